"""Where the nose points. Yaw is outside the certified model, and only decides what is seen."""

import math
from dataclasses import dataclass
from numbers import Real

from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.planning.exploration.sight import bearing, toward, wrapped
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.status import Notice
from brt_planner.problem.system import LinearSystem

#: The nose points to where the vehicle will be in this many seconds, so that it leads into a bend.
_LEAD_SECONDS = 0.8
#: A move of fewer metres than this in that time has no direction worth turning to.
_LEAST_MOVE = 0.25
#: The planner repeats where to look. Its last request expires after this many seconds.
_LOOK_SECONDS = 1.0
#: The yaw follows its command while it is within this many radians of it.
_YAW_TOLERANCE = 0.5
#: Seconds without following before a warning. A slow vehicle falls behind during a long turn.
_LAG_SECONDS = 10.0

_MOVING = Mode.FLYING, Mode.BRAKING, Mode.RETURNING
_NOT_IN_CHARGE = Mode.WAITING, Mode.STANDBY, Mode.BLIND


@dataclass(frozen=True)
class HeadingSettings:
    """How to point the nose, and what the sensor sees about it.

    Attributes:
        heading: `hold` commands no heading. `travel` follows the flight, and turns to look.
        field_of_view: The sensor's horizontal angle about the nose, in degrees.
        max_yaw_rate: In rad/s.
    """

    heading: str = "hold"
    field_of_view: float = 360.0
    max_yaw_rate: float = 1.5

    def __post_init__(self) -> None:
        angle = self.field_of_view
        rate = self.max_yaw_rate
        if self.heading not in ("hold", "travel"):
            raise InputError(f"'heading' must be hold or travel, not {self.heading!r}")
        if not (isinstance(angle, float | Real) and 10 <= angle <= 360):
            raise InputError(f"'field_of_view' must be from 10 to 360 degrees, not {angle!r}")
        if not (isinstance(rate, float | Real) and 0 < rate < math.inf):
            raise InputError(f"'max_yaw_rate' must be above 0 rad/s, not {rate!r}")

    @property
    def turns(self) -> bool:
        """Whether a heading is commanded."""
        return self.heading == "travel"


def travel_bearing(system: LinearSystem, policy: TimedPolicy, time: float) -> float | None:
    """Return the direction in which a policy is about to go, or None if it hardly moves."""
    path = policy.rest(time).mean[: round(_LEAD_SECONDS / system.dt) + 1, system.position]
    move = path[-1] - path[0]
    return bearing(move) if math.hypot(*move[:2]) >= _LEAST_MOVE else None


class Nose:
    """The controller's heading: where the planner asks it to look, or else along the flight.

    Attributes:
        heading: The latest command, in radians from east. None until there is a reason to turn.
        lag: Posted while the measured yaw does not follow the commands.

    Raises:
        InputError: The model has no position to travel in.
    """

    def __init__(self, system: LinearSystem, settings: HeadingSettings | None = None) -> None:
        self.heading: float | None = None
        self.lag = Notice()
        self._followed_at = -math.inf
        self._system = system
        self._settings = settings or HeadingSettings()
        self._look: float | None = None
        self._look_heard_at = -math.inf
        if self._settings.turns and not system.axes:
            raise needs_axes("heading: travel")

    def hear_look(self, now: float, look: float | None) -> None:
        """Take the direction that the planner wants seen. None or NaN leaves it to the flight."""
        self._look = look if look is not None and math.isfinite(look) else None
        self._look_heard_at = now

    def turn(self, time: float, mode: Mode, policy: TimedPolicy | None, yaw: float) -> float:
        """Turn for one tick, beginning from the measured `yaw`. Return where the nose points."""
        if not self._settings.turns or mode in _NOT_IN_CHARGE:
            self.heading = None
            return yaw
        present = yaw if self.heading is None else self.heading
        if not yaw or abs(wrapped(present - yaw)) < _YAW_TOLERANCE:  # Exactly 0 means unknown.
            self._followed_at = time
        elif abs(time - self._followed_at) > _LAG_SECONDS:
            self.lag.post(time, "the vehicle does not follow command/heading")
        if (wanted := self._wanted(time, mode, policy)) is None:
            return present
        most = self._settings.max_yaw_rate * self._system.dt
        self.heading = toward(present, wanted, most)
        return self.heading

    def _wanted(self, time: float, mode: Mode, policy: TimedPolicy | None) -> float | None:
        is_fresh = abs(time - self._look_heard_at) <= _LOOK_SECONDS
        if self._look is not None and is_fresh and mode is not Mode.RETURNING:
            return self._look
        return travel_bearing(self._system, policy, time) if policy and mode in _MOVING else None
