"""How far the vehicle is from the tube of states that a policy predicts."""

import numpy as np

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


class TrackingMonitor:
    """The means and variances that a policy promises, through its end and into the hold."""

    def __init__(self, scenario: Scenario, policy: TimedPolicy) -> None:
        system, steps = scenario.system, len(policy.controller)
        self.policy = policy
        means = list(policy.controller.mean)
        for k in range(steps, steps + _SETTLING_STEPS):
            u = scenario.limits.clip(policy.command(k, means[-1]))
            means.append(system.A @ means[-1] + system.B @ u)
        gains = np.array([policy.gain(k) for k in range(len(means) - 1)])
        covs = roll_covs(scenario, policy.start_cov, gains)
        self._watched = system.position_and_velocity if system.axes else slice(None)
        self._means = np.array(means)
        self._variances = np.diagonal(covs, axis1=1, axis2=2).copy()
        # The estimate and the tick are up to half a step apart.
        self._slack = np.abs(np.gradient(self._means, axis=0)) / 2 + TUBE_FLOOR

    def offset(self, time: float, state: Array, cov: Array, *, whole: bool = False) -> float:
        """Return how far a state is from the mean, in half-widths of the tube.

        `cov` is the covariance of the estimate's own noise, which widens the tube. Unless
        `whole`, accelerations are left out: they are seldom measured, and soon show in velocity.
        """
        k = min(max(self.policy.step(time), 0), len(self._means) - 1)
        sigma = np.sqrt(np.maximum(self._variances[k], np.diag(cov)))
        width = TUBE_SIGMAS * sigma + self._slack[k]
        offsets = np.abs(state - self._means[k]) / width
        return float((offsets if whole else offsets[self._watched]).max())
