"""When to stream setpoints to an autopilot, which ones, and when to hand control back."""

import math
from dataclasses import replace
from enum import Enum

from brt_planner.estimation.validator import STALE_SECONDS
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.vehicle.airframe import Airframe
from brt_planner.vehicle.autopilot import AutopilotMonitor
from brt_planner.vehicle.disturbances import MAX_AGE
from brt_planner.vehicle.hand_back import HandBack
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.setpoints import SetpointGenerator

#: Seconds between setpoints: the rate of PX4's position controller.
PERIOD = 0.02
#: After a pause of this many seconds in our own stream, the autopilot may have begun its failsafe.
PAUSE_SECONDS = 0.5
#: The vertical setpoint, in m/s², while the pilot lands. Any upward one is a request to take off,
#: and the last one stays valid until the autopilot's timeout.
_STAY_DOWN = -1.0
#: The setpoints point down below this fraction of `min_height`.
_LANDING_FRACTION = 0.6
#: The stream ends below this fraction of it.
_SILENT_FRACTION = 0.3


class Stage(str, Enum):
    """Who is flying."""

    WAITING = "waiting"  #: There is no stream, and nothing was handed back.
    STANDBY = "standby"  #: It streams a hover where the vehicle is, so that the pilot can switch.
    ENGAGED = "engaged"  #: The autopilot is in offboard mode, and it streams the commands.
    BRAKING = "braking"  #: After a fault, it stops the vehicle.
    RELEASED = "released"  #: It has handed back, and is silent until the pilot has taken over.


class Offboard:
    """The link to an autopilot. It only ever gives setpoints: the pilot arms and picks the mode.

    Args:
        autopilot: What is known of the autopilot. With None, the vehicle is in the air and always
            obeys, and the stream resumes when the commands do.
    """

    def __init__(
        self, airframe: Airframe, scenario: Scenario, autopilot: AutopilotMonitor | None = None
    ) -> None:
        self.stage = Stage.WAITING
        self.setpoints = SetpointGenerator(airframe, scenario, PERIOD)
        self._autopilot = autopilot
        self._dt = scenario.system.dt
        self._body: BodyState | None = None
        self._heard = -math.inf
        self._now = -math.inf
        self._sent: float | None = None
        self._stamp = 0.0
        self._fault = ""
        self._withdrawn = False
        self._jerk_limit = float(control_scale(scenario).min())
        self._hand_back: HandBack | None = None

    def hear_body(self, now: float, body: BodyState) -> None:
        """Take in odometry. A stamp that is zero or from another clock tells nothing of its age."""
        if body.time and body.time == self._stamp:
            return  # A repeated measurement must not make stale odometry look fresh.
        is_our_clock = body.time and -self._dt <= now - body.time <= MAX_AGE
        self._stamp = body.time
        self._heard = now
        self._body = body if is_our_clock else replace(body, time=now)
        if self._autopilot:
            self._autopilot.height = float(body.position[2])

    def hear_command(self, now: float, stamp: float, accel: Array | None) -> None:
        """Take in the controller's acceleration, or None if it hands control back."""
        self._withdrawn = accel is None
        self.setpoints.hear(now, stamp, accel)

    def tick(self, now: float) -> Array | None:
        """Return the setpoint to send, or None for silence. Call it once a `PERIOD`."""
        if self._sent is None:  # An earlier bridge may have streamed until now.
            self._sent = now
        elif now < self._sent:  # A clock that ran backwards counts as a pause.
            self._sent = now - 2 * PAUSE_SECONDS
        self._now = now
        self.stage = self._next_stage(now, self._sent)
        if self.stage in (Stage.WAITING, Stage.RELEASED):
            return None
        self._sent = now
        return self._setpoint(now)

    def shut_down(self) -> list[Array]:
        """Return the last setpoints to send, one each `PERIOD`, before the link shuts down."""
        if self.stage in (Stage.STANDBY, Stage.ENGAGED):
            self.stage = self._brake(self._now, "the bridge is shutting down")
        last = []
        while self.stage is Stage.BRAKING:
            last.append(self.tick(self._now + PERIOD))
        return [setpoint for setpoint in last if setpoint is not None]

    def status(self) -> Status:
        """Return the stage in words for the operator."""
        autopilot = self._autopilot
        objection = self._objection(self._now)
        level, words = {
            Stage.WAITING: (Level.WARN, f"not streaming: {objection}"),
            Stage.STANDBY: (Level.OK, "streaming a hover: switch to offboard mode when ready"),
            Stage.ENGAGED: (Level.OK, "in offboard mode, following the controller"),
            Stage.BRAKING: (Level.ERROR, f"{self._fault}: braking"),
            Stage.RELEASED: (Level.ERROR, f"{self._fault}: handed back to the autopilot"),
        }[self.stage]
        if self.stage is Stage.RELEASED and autopilot and objection != self._fault:
            words += f" ({objection})"
        elif self.stage is Stage.STANDBY and autopilot and autopilot.is_offboard:
            level = Level.WARN
            words = "hovering in offboard mode, but the controller is silent"
        status = Status(level, words, {"stage": self.stage.value})
        if autopilot is None:
            return status
        if (seconds := autopilot.round_trip.seconds) is not None:
            status.values["round_trip"] = f"{seconds:.4f}"
        return status.with_warnings(autopilot.warning(self._now))

    def _next_stage(self, now: float, sent: float) -> Stage:
        """Return the next stage. The first rule that applies decides."""
        stage = self.stage
        autopilot = self._autopilot
        if stage in (Stage.WAITING, Stage.RELEASED):
            if self._objection(now):
                return stage
            self.setpoints.anchor = None
            stage = Stage.STANDBY
        elif autopilot and (fault := autopilot.fault()):
            self._fault = fault
            return Stage.WAITING if stage is Stage.STANDBY else Stage.RELEASED
        elif autopilot and now - sent > PAUSE_SECONDS:
            self._fault = "the bridge was held up"
            return Stage.RELEASED
        if stage is Stage.BRAKING:
            assert self._hand_back is not None
            if autopilot and autopilot.round_trip.is_silent(now):
                # A stream that outlasts the timeout would cancel the failsafe if the link revived.
                self._hand_back.stop_braking(now)
            return Stage.RELEASED if self._hand_back.is_over(now) else stage
        if not self._is_fresh(now):
            return self._brake(now, "the odometry is stale", blind=True)
        if autopilot and (fault := autopilot.round_trip.fault(now)):
            return self._brake(now, fault, blind=True)
        if autopilot and not autopilot.is_offboard:
            has_landed = stage is Stage.STANDBY and autopilot.is_low(_SILENT_FRACTION)
            return Stage.WAITING if has_landed else Stage.STANDBY
        if autopilot and self.setpoints.is_pinned:
            self.setpoints.forget_wind()
            return self._brake(now, "the vehicle does not follow, as if grounded or caught")
        if self._withdrawn:
            return self._brake(now, "the controller gave up")
        if not self.setpoints.is_commanded(now):
            stopped = stage is Stage.ENGAGED
            return self._brake(now, "the controller's commands have stopped") if stopped else stage
        return Stage.ENGAGED

    def _is_fresh(self, now: float) -> bool:
        return -PERIOD <= now - self._heard <= max(STALE_SECONDS, 1.5 * self._dt)

    def _objection(self, now: float) -> str:
        """Return why a stream may not begin, or else the empty string."""
        if self._sent is None or not self._is_fresh(now):
            return "waiting for the autopilot's odometry"
        if self._autopilot:
            return self._autopilot.objection(now, self._sent)
        resumes = self.stage is Stage.WAITING or self.setpoints.is_commanded(now)
        return "" if resumes else "waiting for the controller"

    def _brake(self, now: float, fault: str, *, blind: bool = False) -> Stage:
        """Begin to brake. A `blind` brake ignores further odometry, which may be late."""
        jerk = self._jerk_limit if self._autopilot and self._autopilot.limits_jerk else math.inf
        self._hand_back = HandBack(now, self.setpoints, jerk, self._body if blind else None)
        self._fault = fault
        return Stage.BRAKING

    def _setpoint(self, now: float) -> Array:
        body = self._body
        autopilot = self._autopilot
        assert body is not None
        if self.stage is Stage.BRAKING and self._hand_back:
            setpoint = self._hand_back.setpoint(now, body)
        elif self.stage is Stage.STANDBY and autopilot:
            setpoint = self.setpoints.standby(now, body)
        else:
            setpoint = self.setpoints.setpoint(now, body)
        if autopilot and not autopilot.is_offboard and autopilot.is_low(_LANDING_FRACTION):
            setpoint[2] = min(setpoint[2], _STAY_DOWN)
        return setpoint
