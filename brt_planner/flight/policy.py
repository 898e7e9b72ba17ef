"""A controller tied to the clock, and the tube that the vehicle should stay in as it flies it."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.hold import HoldLaw

#: The tube's half-width, in standard deviations of each position and velocity...
TUBE_SIGMAS = 4.5
#: ...and this much more, for scenarios with next to no noise.
TUBE_FLOOR = 0.03
#: Steps of the hold law after which its mean and covariance count as settled.
_SETTLING_STEPS = 80


@dataclass(frozen=True, eq=False)
class TimedPolicy:
    """A controller whose step k is due at `start + k·dt`, and the law that follows it.

    Attributes:
        issued: When it was made. Of two orders, the later one counts.
        start_cov: The covariance of what is steered, at step 0.
        is_plan: True for a certified plan, False for a braking manoeuvre.
    """

    issued: float
    start: float
    dt: float
    controller: Controller
    start_cov: Array
    hold: HoldLaw
    is_plan: bool = True

    @property
    def goal(self) -> Array:
        """The last mean."""
        return np.asarray(self.controller.mean[-1])

    def step(self, time: float) -> int:
        """Return the step that is due at `time`: negative before the start."""
        return round((time - self.start) / self.dt)

    def is_over(self, time: float) -> bool:
        """Whether the hold law has taken over."""
        return self.step(time) >= len(self.controller)

    def gain(self, k: int) -> Array:
        """Return the feedback gain at step k ≥ 0."""
        return np.asarray(self.controller.K[k]) if k < len(self.controller) else self.hold.K

    def command(self, k: int, state: Array) -> Array:
        """Return the unclipped control at step k ≥ 0, for states (..., n)."""
        if k < len(self.controller):
            return self.controller.command(k, state)
        return np.asarray((state - self.hold.mean) @ self.hold.K.T + self.hold.v)


@dataclass(frozen=True)
class Stop:
    """The order to give up the plan, brake and hover."""

    issued: float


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
        self._watched = slice(2 * system.axes or system.n)
        self._means = np.array(means)
        self._variances = np.diagonal(covs, axis1=1, axis2=2).copy()
        # The estimate and the tick are up to half a step apart.
        self._slack = np.abs(np.gradient(self._means, axis=0)) / 2 + TUBE_FLOOR

    def offset(self, time: float, state: Array, spread: Array, *, whole: bool = False) -> float:
        """Return how far a state is from the mean, where 1 is the tube's wall.

        `spread` is the covariance of the estimate's own noise, which widens the tube. Unless
        `whole`, accelerations are left out: they are seldom measured, and soon show in velocity.
        """
        k = min(max(self.policy.step(time), 0), len(self._means) - 1)
        sigma = np.sqrt(np.maximum(self._variances[k], np.diag(spread)))
        width = TUBE_SIGMAS * sigma + self._slack[k]
        offsets = np.abs(state - self._means[k]) / width
        return float((offsets if whole else offsets[self._watched]).max())
