"""The user's choices of how to plan."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from brt_planner.flight.heading import HeadingSettings
from brt_planner.guidance.route.query import TOLERANCE
from brt_planner.planning.planner import Objective
from brt_planner.problem.errors import InputError
from brt_planner.tree.tree import Method

OnBlocked = Literal["wait", "skip"]


@dataclass(frozen=True)
class MissionSettings:
    """How to plan.

    Attributes:
        objective: As in `Planner.plan`.
        tolerance: How near each waypoint to pass, in metres.
        resume_after_jump: Whether to fly on after the estimate has jumped, without a `start`.
        method: As in `Planner.plan`.
        on_blocked: Whether to wait for a waypoint that turns out to be blocked, or to skip it.
        patience: Seconds for which a mission may get nowhere before it fails, or 0 for ever.
    """

    objective: Objective = "time"
    tolerance: float = TOLERANCE
    resume_after_jump: bool = False
    method: Method = "fast"
    on_blocked: OnBlocked = "wait"
    patience: float = 45.0
    heading: HeadingSettings = field(default_factory=HeadingSettings)

    def __post_init__(self) -> None:
        if self.objective not in get_args(Objective):
            raise InputError(f"'objective' must be time or cost, not '{self.objective}'")
        if self.method not in get_args(Method):
            methods = ", ".join(get_args(Method))
            raise InputError(f"'method' must be one of {methods}, not '{self.method}'")
        if self.on_blocked not in get_args(OnBlocked):
            raise InputError(f"'on_blocked' must be wait or skip, not '{self.on_blocked}'")
        if not self.patience >= 0:
            raise InputError(f"'patience' must be 0 or more seconds, not {self.patience:g}")
        if not self.tolerance > 0:
            raise InputError(f"'tolerance' must be above 0 metres, not {self.tolerance:g}")
