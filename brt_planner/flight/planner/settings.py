"""The user's choices of how to plan."""

from dataclasses import dataclass
from typing import get_args

from brt_planner.guidance.route.query import TOLERANCE
from brt_planner.planning.planner import Objective
from brt_planner.problem.errors import InputError
from brt_planner.tree.tree import Method


@dataclass(frozen=True)
class MissionSettings:
    """How to plan.

    Attributes:
        tolerance: How near each waypoint to pass, in metres.
        resume_after_jump: Whether to fly on after the estimate has jumped, without a `start`.
        method: As in `Planner.plan`.
    """

    objective: Objective = "time"
    tolerance: float = TOLERANCE
    resume_after_jump: bool = False
    method: Method = "fast"

    def __post_init__(self) -> None:
        if self.objective not in get_args(Objective):
            raise InputError(f"'objective' must be time or cost, not '{self.objective}'")
        if self.method not in get_args(Method):
            methods = ", ".join(get_args(Method))
            raise InputError(f"'method' must be one of {methods}, not '{self.method}'")
        if not self.tolerance > 0:
            raise InputError(f"'tolerance' must be above 0 metres, not {self.tolerance:g}")
