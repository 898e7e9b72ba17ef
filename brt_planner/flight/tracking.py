"""How far the vehicle is from the tube of states that a policy predicts."""

import numpy as np

from brt_planner.flight.clearance import clearance
from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import roll_covs

#: The tube's half-width in standard deviations: chance alone leaves it once in an hour or so.
TUBE_SIGMAS = 4.5
#: Added to that, in m and m/s, for scenarios with next to no noise.
TUBE_FLOOR = 0.03
#: Steps of the hold law after which its mean and covariance count as settled.
_SETTLING_STEPS = 80
#: Seconds for which the tracking error is predicted: about as long as feedback needs to turn it.
_LOOK_AHEAD = 0.6
#: The share of the planned clearance that the tracking error may use up.
_USABLE_CLEARANCE = 0.85
#: Clearance beyond this many metres is more than the tube ever lets the vehicle use.
_AMPLE = 1.0


class TrackingMonitor:
    """The means and variances that a policy promises, through its end and into the hold."""

    def __init__(self, scenario: Scenario, policy: TimedPolicy) -> None:
        system, steps = scenario.system, len(policy.controller)
        self.policy = policy
        means = list(policy.controller.mean)
        for k in range(steps, steps + _SETTLING_STEPS):
            u = scenario.limits.clip(policy.command(k, means[-1]))
            means.append(system.A @ means[-1] + system.B @ u)
        gains = np.array([policy.gain(k) for k in range(len(means))])
        self._closed, self._means = system.A + system.B @ gains, np.array(means)
        self._watched = system.position_and_velocity if system.axes else slice(None)
        self._noise = roll_covs(scenario, 0 * policy.start_cov, gains[:-1])
        self._from_start = roll_covs(scenario, policy.start_cov, gains[:-1]) - self._noise
        # The estimate and the tick are up to half a step apart.
        self._slack = np.abs(np.gradient(self._means, axis=0)) / 2 + TUBE_FLOOR
        self._clearance: tuple[Scenario, Array] | None = None

    def step(self, time: float) -> int:
        """Return the step whose belief holds at a time. The last one holds for ever."""
        return min(max(self.policy.step(time), 0), len(self._means) - 1)

    def cov(self, time: float, noise_scale: float) -> Array:
        """Return the covariance that is predicted for a time."""
        k = self.step(time)
        return np.asarray(self._from_start[k] + noise_scale**2 * self._noise[k])

    def offset(
        self, time: float, state: Array, cov: Array, noise_scale: float, *, whole: bool = False
    ) -> float:
        """Return how far a state is from the mean, in half-widths of the tube.

        `cov` is the covariance of the estimate's own noise, which widens the tube. Unless `whole`,
        accelerations are left out: they are seldom measured, and soon show in velocity.
        """
        k = self.step(time)
        sigma = np.sqrt(np.maximum(self.cov(time, noise_scale).diagonal(), cov.diagonal()))
        offsets = np.abs(state - self._means[k]) / (TUBE_SIGMAS * sigma + self._slack[k])
        return float((offsets if whole else offsets[self._watched]).max())

    def nears_contact(self, time: float, state: Array, scenario: Scenario) -> bool:
        """Whether the tracking error is about to use up the clearance, even inside the tube."""
        position = scenario.system.position
        if not scenario.system.axes:
            return False
        if self._clearance is None or self._clearance[0] is not scenario:
            self._clearance = scenario, _spare(scenario, self._means[:, position])
        ahead = self.step(time) + np.arange(round(_LOOK_AHEAD / self.policy.dt) + 1)
        ahead = ahead.clip(max=len(self._means) - 1)
        errors = [state - self._means[ahead[0]]]
        for k in ahead[:-1]:
            errors.append(self._closed[k] @ errors[-1])
        moved, planned = np.array(errors)[:, position], self._clearance[1][ahead]
        if (np.linalg.norm(moved, axis=1) < _USABLE_CLEARANCE * planned).all():
            return False
        left = _spare(scenario, self._means[ahead, position] + moved)
        return bool((left < (1 - _USABLE_CLEARANCE) * planned).any())


def _spare(scenario: Scenario, positions: Array) -> Array:
    radius = scenario.vehicle_radius
    return clearance(scenario, positions, radius + _AMPLE) - radius
