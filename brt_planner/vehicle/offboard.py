"""When to stream setpoints to an autopilot, which ones, and when to hand control back."""

import math
from collections import deque
from dataclasses import replace
from enum import Enum

import numpy as np

from brt_planner.estimation.validator import STALE_SECONDS
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.vehicle.airframe import Airframe
from brt_planner.vehicle.autopilot import AutopilotMonitor
from brt_planner.vehicle.disturbances import MAX_AGE
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.setpoints import SetpointGenerator

#: Seconds between setpoints: the rate of PX4's position controller.
PERIOD = 0.02
#: PX4 flies its last setpoint until its timeout. So before falling silent the stream brakes, for
#: at most so many seconds or down to this speed (m/s), and then stays level for a few setpoints.
_BRAKING_SECONDS, _STOPPED_SPEED, _LEVEL_SECONDS = 1.0, 0.1, 0.1
#: After a pause of this many seconds in our own stream, the autopilot may have begun its failsafe.
_PAUSE_SECONDS = 0.5
#: The vertical setpoint, in m/s², of a vehicle that may be on the ground. Any upward one is a
#: request to take off. In the air this one dips the vehicle, which shows that it flies.
_STAY_DOWN = -1.0
#: The dip lasts until a heartbeat tells of the switch: at most these seconds, and these metres.
_DIP_SECONDS, _DEEPEST_DIP = 2.0, 0.6
#: When the pilot lands, the setpoints point down from the first share of the least height on, and
#: end at the second. The last one stays valid until the autopilot's timeout.
_LANDING_SHARE, _SILENT_SHARE = 0.6, 0.3


class Stage(str, Enum):
    """Who is flying."""

    WAITING = "waiting"  #: There is no stream, and nothing was handed back.
    STANDBY = "standby"  #: It streams a hover where the vehicle is, so that the pilot can switch.
    ENGAGED = "engaged"  #: The autopilot is in offboard mode, and it streams the commands.
    BRAKING = "braking"  #: After a fault, it stops the vehicle.
    RELEASED = "released"  #: It has handed back, and is silent until the pilot has taken over.


_IN_CHARGE = (Stage.ENGAGED, Stage.BRAKING)


class Offboard:
    """The link to an autopilot. It only ever gives setpoints: the pilot arms and picks the mode.

    Args:
        autopilot: What is known of the autopilot. With none, the vehicle is in the air and always
            obeys, and the stream resumes when the commands do.
    """

    def __init__(
        self, airframe: Airframe, scenario: Scenario, autopilot: AutopilotMonitor | None = None
    ) -> None:
        self.stage = Stage.WAITING
        self.setpoints = SetpointGenerator(airframe, scenario, PERIOD)
        self._autopilot, self._dt = autopilot, scenario.system.dt
        self._body: BodyState | None = None
        self._heard = self._now = -math.inf
        self._sent: float | None = None
        self._stamp = self._braking_ends = 0.0
        self._fault, self._withdrawn = "", False
        self._dips: deque[tuple[float, float]] = deque(maxlen=round(_DIP_SECONDS / PERIOD))

    def hear_body(self, now: float, body: BodyState) -> None:
        """Take in odometry. A stamp that is zero or from another clock tells nothing of its age."""
        if body.time and body.time == self._stamp:
            return  # A repeated measurement must not make stale odometry look fresh.
        is_ours = body.time and -self._dt <= now - body.time <= MAX_AGE
        self._stamp, self._heard = body.time, now
        self._body = body if is_ours else replace(body, time=now)
        if self._autopilot:
            self._autopilot.hear_body(self._body, flying=self.stage in _IN_CHARGE)

    def hear_command(self, now: float, stamp: float, accel: Array | None) -> None:
        """Take in the controller's acceleration, or None if it hands control back."""
        self._withdrawn = accel is None
        self.setpoints.hear(now, stamp, accel)

    def tick(self, now: float) -> Array | None:
        """Return the setpoint to send, or None for silence. Call it once a `PERIOD`."""
        if self._sent is None or now < self._sent:
            # An earlier bridge may have streamed until now. A clock that ran back is a pause too.
            self._sent = now - 2 * _PAUSE_SECONDS * (self._sent is not None)
        self._now = now
        before, self.stage = self.stage, self._next_stage(now, self._sent)
        if before is Stage.STANDBY and self.stage is Stage.ENGAGED:
            self._undo_dip(now)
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
        autopilot, objection = self._autopilot, self._objection(self._now)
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
            level, words = Level.WARN, "hovering in offboard mode, but the controller is silent"
            if autopilot.may_have_landed:
                words = "in offboard mode, but the vehicle seems to be on the ground: staying down"
        status = Status(level, words, {"stage": self.stage.value})
        return status.with_warnings(autopilot.warning(self._now) if autopilot else "")

    def _next_stage(self, now: float, sent: float) -> Stage:
        """All transitions. The first rule that applies decides."""
        stage, autopilot = self.stage, self._autopilot
        if stage in (Stage.WAITING, Stage.RELEASED):
            if self._objection(now):
                return stage
            self.setpoints.anchor, stage = None, Stage.STANDBY
        elif autopilot and (fault := autopilot.fault()):
            self._fault = fault
            return Stage.WAITING if stage is Stage.STANDBY else Stage.RELEASED
        elif autopilot and now - sent > _PAUSE_SECONDS:
            self._fault = "the bridge was held up"
            return Stage.RELEASED
        if stage is Stage.BRAKING:
            return stage if now < self._braking_ends + _LEVEL_SECONDS else Stage.RELEASED
        if not self._is_fresh(now):
            return self._brake(now, "the odometry is stale")
        if autopilot and not autopilot.is_offboard:
            has_landed = stage is Stage.STANDBY and autopilot.is_low(_SILENT_SHARE)
            return Stage.WAITING if has_landed else Stage.STANDBY
        if autopilot and self.setpoints.is_pinned:
            assert self._body is not None
            self.setpoints.begin_at(np.zeros(3), self._body.velocity, wind=np.zeros(3))
            return self._brake(now, "the vehicle does not follow, as if grounded or caught")
        if self._withdrawn:
            return self._brake(now, "the controller gave up")
        if not self.setpoints.is_commanded(now):
            stopped = stage is Stage.ENGAGED
            return self._brake(now, "the controller's commands have stopped") if stopped else stage
        return stage if autopilot and autopilot.may_have_landed else Stage.ENGAGED

    def _undo_dip(self, now: float) -> None:
        """Hold the height from before the dip, now that the vehicle is known to fly."""
        anchor = self.setpoints.anchor
        recent = [height for time, height in self._dips if 0 <= now - time <= _DIP_SECONDS]
        if anchor is not None and recent:
            rise = np.clip(max(recent) - anchor[2], 0.0, _DEEPEST_DIP)
            self.setpoints.anchor = anchor + np.array([0.0, 0.0, rise])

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

    def _brake(self, now: float, fault: str) -> Stage:
        self._fault, self._braking_ends = fault, now + _BRAKING_SECONDS
        return Stage.BRAKING

    def _setpoint(self, now: float) -> Array:
        body, autopilot = self._body, self._autopilot
        assert body is not None
        if self.stage is Stage.BRAKING:
            setpoint, speed = self.setpoints.brake(now, body, level=now >= self._braking_ends)
            if speed < _STOPPED_SPEED:
                self._braking_ends = min(self._braking_ends, now)
        elif self.stage is Stage.STANDBY and autopilot:
            setpoint = self.setpoints.standby(now, body)
        else:
            setpoint = self.setpoints.setpoint(now, body)
        if autopilot:
            is_landing = not autopilot.is_offboard and autopilot.is_low(_LANDING_SHARE)
            if is_landing or autopilot.may_have_landed:
                setpoint[2] = min(setpoint[2], _STAY_DOWN)
                self._dips.append((now, float(body.position[2])))
        return setpoint
