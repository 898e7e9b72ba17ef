"""How far the vehicle is from the tube of states that a policy predicts."""

import numpy as np

from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: The tube's half-width in standard deviations: chance alone leaves it once in an hour or so.
TUBE_SIGMAS = 4.5
#: Added to that, in m and m/s, for scenarios with next to no noise.
_TUBE_FLOOR = 0.03
#: Seconds of the hold law after which its mean and covariance count as settled.
_SETTLING_SECONDS = 8.0
#: Seconds for which the tracking error is predicted: about as long as feedback needs to turn it.
_LOOK_AHEAD = 0.6
#: The fraction of the planned clearance that the tracking error may use up.
_USABLE_CLEARANCE = 0.85


class TrackingMonitor:
    """The means and variances that a policy promises, through its end and into the hold.

    Each step is worked out when it is first asked for, so a new policy costs its tick nothing.
    """

    def __init__(self, scenario: Scenario, policy: TimedPolicy) -> None:
        system = scenario.system
        self.policy = policy
        self._scenario = scenario
        self._settled_step = len(policy.controller) + round(_SETTLING_SECONDS / system.dt)
        self._watched = system.position_and_velocity if system.axes else slice(None)
        self._means = list(policy.controller.mean)
        # For each step, two parts: what is left of the start's covariance, and what noise adds.
        self._covs = [np.array([policy.start_cov, 0 * policy.start_cov])]

    def ease(self, policy: TimedPolicy) -> None:
        """Take the same policy with its `easing`, and drop what was predicted without that."""
        self.policy = policy
        del self._means[len(policy.controller) + 1 :]
        del self._covs[len(policy.controller) + 1 :]

    def step(self, time: float) -> int:
        """Return the step whose belief applies at a time. The settled one applies for ever."""
        return min(max(self.policy.step(time), 0), self._settled_step)

    def mean(self, time: float) -> Array:
        """Return the mean that is predicted for a time."""
        return self._mean(self.step(time))

    def cov(self, time: float, noise_scale: float) -> Array:
        """Return the covariance that is predicted for a time."""
        from_start, from_noise = self._cov_parts(self.step(time))
        return np.asarray(from_start + noise_scale**2 * from_noise)

    def beliefs(self, time: float, steps: int, noise_scale: float) -> tuple[Array, Array]:
        """Return the means and the covariances at a time and at so many steps after it."""
        ahead = [min(self.step(time) + k, self._settled_step) for k in range(steps + 1)]
        parts = np.array([self._cov_parts(k) for k in ahead])
        return np.array([self._mean(k) for k in ahead]), parts[:, 0] + noise_scale**2 * parts[:, 1]

    def half_widths(self, time: float, cov: Array, noise_scale: float) -> Array:
        """Return the tube's half-width in each entry of the state.

        `cov` is the covariance of the estimate's own noise, which widens the tube.
        """
        k = self.step(time)
        sigma = np.sqrt(np.maximum(self.cov(time, noise_scale).diagonal(), cov.diagonal()))
        # The estimate and the tick are up to half a step apart.
        before = max(k - 1, 0)
        motion = np.abs(self._mean(k + 1) - self._mean(before)) / (k + 1 - before)
        return np.asarray(TUBE_SIGMAS * sigma + motion / 2 + _TUBE_FLOOR)

    def offset(
        self, time: float, state: Array, cov: Array, noise_scale: float, *, whole: bool = False
    ) -> float:
        """Return how far a state is from the mean, in half-widths of the tube.

        Unless `whole`, accelerations are left out: they are seldom measured, and soon show in
        velocity.
        """
        offsets = np.abs(state - self.mean(time)) / self.half_widths(time, cov, noise_scale)
        return float((offsets if whole else offsets[self._watched]).max())

    def nears_contact(self, time: float, state: Array, scenario: Scenario) -> bool:
        """Whether the tracking error is about to use up the clearance, even inside the tube."""
        position = scenario.system.position
        radius = scenario.vehicle_radius
        if not scenario.system.axes:
            return False
        first = self.step(time)
        ahead = range(first, first + round(_LOOK_AHEAD / self.policy.dt) + 1)
        errors = [state - self._mean(first)]
        for k in ahead[:-1]:
            errors.append(self._closed_loop(k) @ errors[-1])
        means = np.array([self._mean(k) for k in ahead])[:, position]
        moved = np.array(errors)[:, position]
        reach = np.linalg.norm(moved, axis=1).max() / _USABLE_CLEARANCE + _TUBE_FLOOR
        both = np.array([means, means + moved])
        planned, left = clearance(scenario, both, radius + reach) - radius
        return bool((left < (1 - _USABLE_CLEARANCE) * planned).any())

    def _closed_loop(self, k: int) -> Array:
        system = self._scenario.system
        return np.asarray(system.A + system.B @ self.policy.gain(k))

    def _cov_parts(self, k: int) -> Array:
        covs = self._covs
        while len(covs) <= k:
            closed = self._closed_loop(len(covs) - 1)
            covs.append(closed @ covs[-1] @ closed.T)
            covs[-1][1] += self._scenario.process_cov
        return covs[k]

    def _mean(self, k: int) -> Array:
        system = self._scenario.system
        means = self._means
        while len(means) <= k:
            u = self._scenario.limits.clip(self.policy.command(len(means) - 1, means[-1]))
            means.append(system.A @ means[-1] + system.B @ u)
        return np.asarray(means[k])
