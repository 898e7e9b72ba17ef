"""What the planner sends to the controller: a policy tied to the clock, or a stop."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw


@dataclass(frozen=True, eq=False)
class TimedPolicy:
    """A controller whose step k is due at `start + k·dt`, and the law that follows it.

    Attributes:
        issued: When it was asked for. Of two messages, the later one counts.
        start_cov: The covariance of what is steered, at step 0.
        is_plan: True for the planner's plan. False for the controller's own stop or return.
        is_leg: Whether the plan ends before unknown space, and not in the goal.
        is_return: Whether it is the controller's flight to a site.
        easing: The fractions of the hold's gain in its first steps. The controller chooses them.
    """

    issued: float
    start: float
    dt: float
    controller: Controller
    start_cov: Array
    hold: HoldLaw
    is_plan: bool = True
    is_leg: bool = False
    is_return: bool = False
    easing: tuple[float, ...] = ()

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

    def rest(self, time: float) -> Controller:
        """Return the steps that are still to fly at `time`."""
        steps = len(self.controller)
        return self.controller.part(min(max(self.step(time), 0), steps), steps)

    def gain(self, k: int) -> Array:
        """Return the feedback gain at step k ≥ 0."""
        if (held := k - len(self.controller)) < 0:
            return np.asarray(self.controller.K[k])
        return self.easing[held] * self.hold.K if held < len(self.easing) else self.hold.K

    def command(self, k: int, state: Array) -> Array:
        """Return the unclipped control at step k ≥ 0, for states (..., n)."""
        if k < len(self.controller):
            return self.controller.command(k, state)
        return np.asarray((state - self.hold.mean) @ self.gain(k).T + self.hold.v)

    def holding(self, system: LinearSystem, first: int, mean: Array, count: int) -> Controller:
        """Return `count` steps of the law from step `first`, with means that start at `mean`."""
        steps = range(first, first + count)
        means = [mean]
        v = []
        for k in steps:
            v.append(self.command(k, means[-1]))
            means.append(system.A @ means[-1] + system.B @ v[-1])
        return Controller(np.array([self.gain(k) for k in steps]), np.array(v), np.array(means))


@dataclass(frozen=True)
class Stop:
    """The request to give up the plan or the return, stop and hover."""

    issued: float


ControllerMessage = TimedPolicy | Stop
