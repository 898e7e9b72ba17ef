"""What an autopilot's heartbeats and odometry say about who may fly the vehicle."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brt_planner.vehicle.inner_loop import BodyState

#: The least height above the ground, in metres, at which the stream begins. It is more than an
#: estimator drifts between arming and take-off.
MIN_HEIGHT = 0.5
#: A heartbeat shows what our silence led to only this many seconds after it began: PX4's timeout
#: of 1 s, the age of a heartbeat (1 s) and some margin.
_SETTLING_SECONDS = 2.2
#: With no new heartbeat for this many seconds, the mode is unknown: three have been missed.
_STALE_SECONDS = 3.5
#: A vehicle on the ground never seems faster than this in m/s, averaged over so many seconds.
_FLYING_SPEED, _AVERAGING_SECONDS = 0.3, 0.1
#: A descent of this many metres that ends at rest may have been a landing.
_DESCENT = 0.3
#: PX4's and ArduPilot's names of the mode that follows setpoints.
_OFFBOARD_MODES = ("OFFBOARD", "GUIDED")
#: System states that PX4 reports only when it is disarmed, and ArduPilot when it has landed.
_GROUND_STATES = ("UNINIT", "BOOT", "CALIBRATING", "STANDBY", "POWEROFF")


@dataclass(frozen=True)
class Heartbeat:
    """The mode and the system state, by MAVROS's names. `count` tells a new one from a repeat."""

    mode: str
    state: str
    autopilot: str = ""
    count: str = ""

    @classmethod
    def from_report(cls, values: Mapping[str, str]) -> "Heartbeat":
        """Read the values of MAVROS's "Heartbeat" entry on `/diagnostics`."""
        keys = ("Mode", "System status", "Autopilot type", "Heartbeats since startup")
        return cls(*(values.get(key, "").upper() for key in keys))


class AutopilotMonitor:
    """Tells whether a stream may begin, and whether the autopilot follows it.

    Args:
        min_height: Above the place where the vehicle was last seen disarmed, or else above z = 0.
        hitl: Whether FLIGHT_TERMINATION means "armed", as older PX4 has it with hardware in the
            loop, where the real motors are locked down.

    Attributes:
        may_have_landed: Whether the vehicle has kept still since we began or since a descent.
            Odometry cannot tell such a hover from a landing on a roof.
    """

    def __init__(self, min_height: float = MIN_HEIGHT, *, hitl: bool = False) -> None:
        self.heartbeat = Heartbeat("", "")
        self.may_have_landed = True
        self._min_height = min_height
        self._healthy = ("ACTIVE", "FLIGHT_TERMINATION") if hitl else ("ACTIVE",)
        self._heard = -math.inf
        self._ground, self._peak = 0.0, -math.inf
        self._body: BodyState | None = None
        self._velocity = np.zeros(3)

    def hear_heartbeat(self, now: float, heartbeat: Heartbeat) -> None:
        """Take in a report. MAVROS repeats its last one while the link is down."""
        if not heartbeat.count or heartbeat != self.heartbeat:
            self.heartbeat, self._heard = heartbeat, now
            # A heartbeat is late, so the vehicle may be climbing away already.
            still = np.linalg.norm(self._velocity) < _FLYING_SPEED
            if self._body and still and heartbeat.state in _GROUND_STATES:
                self._ground, self.may_have_landed = self._body.position[2], True

    def hear_body(self, body: BodyState, *, flying: bool) -> None:
        """Take in new odometry. A descent is no landing while we are `flying` the vehicle."""
        seconds = abs(body.time - self._body.time) if self._body else 0.0
        share = min(seconds / _AVERAGING_SECONDS, 0.5)
        self._body, self._velocity = body, self._velocity + share * (body.velocity - self._velocity)
        height = body.position[2]
        self._peak = height if flying else max(self._peak, height)
        if np.linalg.norm(self._velocity) > _FLYING_SPEED:
            self.may_have_landed = False
        elif height < self._peak - _DESCENT:
            self.may_have_landed, self._peak = True, height

    @property
    def is_offboard(self) -> bool:
        """Whether the autopilot follows setpoints. With a low battery it is CRITICAL, and does."""
        heartbeat = self.heartbeat
        return heartbeat.mode in _OFFBOARD_MODES and heartbeat.state in (*self._healthy, "CRITICAL")

    def fault(self) -> str:
        """Return why the stream must end at once, or else the empty string."""
        mode, state = self.heartbeat.mode, self.heartbeat.state
        if state in _GROUND_STATES:
            return "the vehicle is disarmed or on the ground"
        if state in self._healthy or self.is_offboard:
            return ""
        if state == "CRITICAL":
            return f"the autopilot is in a failsafe ({mode})"
        return f"the autopilot reports {state or 'no state'}"

    def warning(self, now: float) -> str:
        """Return what the pilot should know although the flight goes on."""
        if not 0 <= now - self._heard <= _STALE_SECONDS:
            return "no heartbeat report from MAVROS on /diagnostics: check 'system_id'"
        if self.is_offboard and self.heartbeat.state == "CRITICAL":
            return "the autopilot reports CRITICAL but still obeys: is the battery low?"
        return ""

    def is_low(self, share: float = 1.0) -> bool:
        """Whether the vehicle is below a share of the least height."""
        return not self._body or self._body.position[2] < self._ground + share * self._min_height

    def objection(self, now: float, silent_since: float) -> str:
        """Return why a stream may not begin, or else the empty string.

        PX4 drops its failsafe and returns to offboard mode if setpoints resume. So a heartbeat
        must first show a mode that the pilot chose after the stream had ended.
        """
        if not 0 <= now - self._heard <= _STALE_SECONDS:
            return "the autopilot's mode is unknown"
        if fault := self.fault():
            return fault
        if self.is_offboard:
            return f"choose another mode, and then {self.heartbeat.mode} afresh"
        if self.is_low():
            return f"the vehicle is on the ground or under {self._min_height:g} m: take off first"
        if self._heard < silent_since + _SETTLING_SECONDS:
            return "waiting for a newer heartbeat"
        return ""
