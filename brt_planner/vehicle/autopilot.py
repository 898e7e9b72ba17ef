"""What an autopilot's reports say about who may fly the vehicle."""

import math
from dataclasses import dataclass

from brt_planner.vehicle.round_trip import RoundTrip

#: The minimum height above the ground, in metres, at which the stream begins. An autopilot detects
#: a landing a second or more late.
MIN_HEIGHT = 0.5
#: A heartbeat shows the autopilot's reaction this many seconds after our stream has ended: PX4's
#: timeout of 1 s, plus time for the link and for PX4 to act.
_SETTLING_SECONDS = 1.5
#: With no new heartbeat for this many seconds, the mode is unknown: three have been missed.
_STALE_SECONDS = 3.5
#: The mode that follows setpoints, which PX4 calls OFFBOARD.
_ARDUPILOT_OFFBOARD = "GUIDED"
#: System states that PX4 reports only when it is disarmed, and ArduPilot when it has landed.
_GROUND_STATES = ("UNINIT", "BOOT", "CALIBRATING", "STANDBY", "POWEROFF")


@dataclass(frozen=True)
class Heartbeat:
    """The autopilot's mode and its system state, by MAVLink's names."""

    mode: str
    state: str

    @property
    def has_offboard_mode(self) -> bool:
        """Whether the mode is the one that follows setpoints."""
        return self.mode in ("OFFBOARD", _ARDUPILOT_OFFBOARD)


class AutopilotMonitor:
    """Tells whether a stream may begin, and whether the autopilot follows it.

    Args:
        round_trip: Of the link over which the reports come.
        min_height: Above the place where the vehicle last stood, or else above z = 0.
        hitl: Whether FLIGHT_TERMINATION means "armed", as older PX4 has it with hardware in the
            loop, where the real motors are locked down.

    Attributes:
        height: The odometry's latest z. The owner updates it.
    """

    def __init__(
        self, round_trip: RoundTrip, min_height: float = MIN_HEIGHT, *, hitl: bool = False
    ) -> None:
        self.round_trip = round_trip
        self.heartbeat = Heartbeat("", "")
        self.height: float | None = None
        self._min_height = min_height
        self._healthy = ("ACTIVE", "FLIGHT_TERMINATION") if hitl else ("ACTIVE",)
        self._heard = -math.inf
        self._is_landed: bool | None = None
        self._ground = 0.0

    def hear_heartbeat(self, now: float, heartbeat: Heartbeat) -> None:
        """Take in a heartbeat that has just come from the autopilot itself."""
        self.heartbeat = heartbeat
        self._heard = now
        if heartbeat.state in _GROUND_STATES:
            self._mark_ground()

    def hear_landed(self, is_landed: bool) -> None:
        """Take in what the autopilot's land detector says."""
        self._is_landed = is_landed
        if is_landed:
            self._mark_ground()

    @property
    def is_offboard(self) -> bool:
        """Whether the autopilot follows setpoints. With a low battery it is CRITICAL, and does."""
        obeys = self.heartbeat.state in (*self._healthy, "CRITICAL")
        return obeys and self.heartbeat.has_offboard_mode

    @property
    def limits_jerk(self) -> bool:
        """Whether the autopilot follows a step in the setpoints only at a jerk limit."""
        return self.heartbeat.mode == _ARDUPILOT_OFFBOARD

    def fault(self) -> str:
        """Return why the stream must end at once, or else the empty string."""
        mode = self.heartbeat.mode
        state = self.heartbeat.state
        if self._is_landed or state in _GROUND_STATES:
            return "the vehicle is disarmed or on the ground"
        if state in self._healthy or self.is_offboard:
            return ""
        if state == "CRITICAL":
            return f"the autopilot is in a failsafe ({mode})"
        return f"the autopilot reports {state or 'no state'}"

    def warning(self, now: float) -> str:
        """Return what the pilot should know although the flight goes on."""
        if not self._knows_mode(now):
            return "no heartbeat comes from the autopilot"
        if self.is_offboard and self.heartbeat.state == "CRITICAL":
            return "the autopilot reports CRITICAL but still obeys: is the battery low?"
        if self._is_landed is None:
            return "the autopilot reports no landed state, so only min_height guards the ground"
        return ""

    def is_low(self, fraction: float = 1.0) -> bool:
        """Whether the vehicle is below this fraction of `min_height`."""
        return self.height is None or self.height < self._ground + fraction * self._min_height

    def objection(self, now: float, silent_since: float) -> str:
        """Return why a stream may not begin, or else the empty string.

        PX4 drops its failsafe and returns to offboard mode if setpoints resume. So a heartbeat
        must first show a mode that the pilot chose after the stream had ended.
        """
        if not self._knows_mode(now):
            return "the autopilot's mode is unknown"
        if reason := self.round_trip.objection(now) or self.fault():
            return reason
        if self.is_offboard:
            return f"choose another mode, and then {self.heartbeat.mode} afresh"
        if self.is_low():
            return f"the vehicle is on the ground or under {self._min_height:g} m: take off first"
        if self._heard < silent_since + _SETTLING_SECONDS:
            return "waiting for a newer heartbeat"
        return ""

    def _knows_mode(self, now: float) -> bool:
        return 0 <= now - self._heard <= _STALE_SECONDS

    def _mark_ground(self) -> None:
        if self.height is not None:
            self._ground = self.height
