"""The bow: how far the real path curves away from the straight lines between a plan's positions.

Under jerk that is constant over each step, the vehicle flies the cubic B-spline of the positions,
and a lag smooths that further. The result differs from each straight line by a weighted sum of the
nearby accelerations, with weights that add up to dt²/6 + lag²/2. So it cuts the inside of a turn.
"""

import numpy as np

from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.separation import Planes

#: Accelerations older than this many lags weigh under 10⁻⁴, and are lumped with the oldest one.
_MEMORY = 10.0
#: With no limit on the acceleration, plans seldom use more than this many seconds of full jerk.
_SECONDS_OF_JERK = 0.5


def bow_weights(dt: float, lag: float) -> tuple[int, Array]:
    """Return (first, w) for which the bow at position j is Σ w[i]·a[j + first + i]."""
    if not lag:
        return -1, np.array([dt**2 / 6])
    behind = int(np.ceil(_MEMORY * lag / dt))
    ahead = int(np.ceil(lag / dt))
    # The lag adds ∫ g(r) a(t + r) dr, with g(r) = lag·exp(r/lag − 1) − max(r, 0) up to r = lag.
    # The acceleration is linear between steps, so the weights are second differences of ∬ g.
    times = dt * np.arange(-behind - 1, ahead + 2)
    r = np.minimum(times, lag)
    integral = lag**3 * np.exp(r / lag - 1) - r.clip(0.0) ** 3 / 6 + lag**2 / 2 * (times - r)
    weights = np.diff(integral, 2) / dt
    weights[0] += lag**2 / 2 - weights.sum()
    weights[behind] += dt**2 / 6
    return -behind - 1, weights


class Bow:
    """The bow of one flight, given its means and its true covariances.

    Attributes:
        sigma: At each position, a bound on the bow's standard deviation in any direction.
        size: At each position, a bound on the length of its mean.
    """

    def __init__(self, scenario: Scenario, means: Array, covs: Array) -> None:
        first, self._weights = bow_weights(scenario.system.dt, scenario.lag)
        # Before the start and after the end, the acceleration is taken to stay as it is there.
        steps = np.arange(len(means))[:, None] + first + np.arange(len(self._weights))
        steps = steps.clip(0, len(means) - 1)
        part = scenario.system.acceleration
        self._accelerations = means[steps, part]
        self.sigma: Array = max_sigma(covs[:, part, part])[steps] @ self._weights
        self.size: Array = np.linalg.norm(self._accelerations, axis=2) @ self._weights
        self._z = scenario.z_state

    def toward(self, planes: Planes) -> Array:
        """Return a bound (2 x planes) on the mean bow toward each plane, at both its ends."""
        away = np.einsum("epwi,pi->epw", self._accelerations[planes.ends], planes.normal)
        return np.maximum(-away, 0.0) @ self._weights

    def allowance(self, planes: Planes) -> Array:
        """Return what the certificate takes off each plane's margins (2 x planes)."""
        return self.toward(planes) + self._z * self.sigma[planes.ends]


def bow_allowance(scenario: Scenario, acceleration: Array | float) -> Array:
    """Return the metres of bow under a constant acceleration."""
    return np.asarray(acceleration * (scenario.system.dt**2 / 6 + scenario.lag**2 / 2))


def worst_bow(scenario: Scenario, planes: Planes) -> Array:
    """Return the most metres that a flight within the limits can bow toward each plane."""
    limits = scenario.limits
    most = limits.state.half_widths()[scenario.system.acceleration]
    if not np.isfinite(most).all():
        most = np.minimum(most, _SECONDS_OF_JERK * limits.control.half_widths())
    return bow_allowance(scenario, np.abs(planes.normal) @ np.nan_to_num(most, posinf=0.0))
