"""When to stream setpoints to an autopilot, which ones, and when to hand control back."""

from dataclasses import replace
from enum import Enum

import numpy as np

from brt_planner.estimation.validator import STALE_SECONDS
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.vehicle.airframe import GRAVITY, Airframe
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.setpoints import SetpointGenerator

#: Seconds between setpoints: the rate of PX4's position controller.
PERIOD = 0.02
#: PX4 flies its last setpoint until its timeout. So before falling silent the stream brakes, for
#: at most so many seconds and so hard (m/s²), and then stays level for a few setpoints.
_BRAKING_SECONDS = 1.0
_BRAKING_ACCEL = 4.0
_LEVEL_SECONDS = 0.1


class Stage(str, Enum):
    """Who is flying."""

    WAITING = "waiting"
    STANDBY = "standby"
    ENGAGED = "engaged"
    BRAKING = "braking"
    RELEASED = "released"


class Offboard:
    """The link to an autopilot. It only ever gives setpoints: the pilot arms and picks the mode.

    WAITING: There is no odometry yet, and no stream.
    STANDBY: It streams a hover where the vehicle is, so that offboard mode may be entered.
    ENGAGED: The autopilot is armed and in offboard mode, and it streams the commands.
    BRAKING: The odometry or the commands went stale. It stops the vehicle by dead reckoning.
    RELEASED: It is silent until the autopilot has left offboard mode and odometry is back.
    """

    def __init__(self, airframe: Airframe, scenario: Scenario) -> None:
        self.stage = Stage.WAITING
        self._setpoints = SetpointGenerator(airframe, scenario, PERIOD)
        self._airframe = airframe
        self._body: BodyState | None = None
        self._offboard: bool | None = None
        self._fault, self._stamp = "", 0.0
        self._velocity = np.zeros(3)
        self._braking: list[Array] = []

    def hear_body(self, now: float, body: BodyState) -> None:
        """Take in odometry. Its age is counted from now, whatever the autopilot's clock says."""
        if body.time and body.time == self._stamp:
            return  # A repeated measurement must not make stale odometry look fresh.
        self._stamp = body.time
        self._body, self._velocity = replace(body, time=now), body.velocity

    def hear_command(self, now: float, stamp: float, accel: Array) -> None:
        """Take in the controller's acceleration."""
        self._setpoints.hear(now, stamp, accel)

    def hear_mode(self, *, offboard: bool) -> None:
        """Take in whether the autopilot is armed and in offboard mode."""
        self._offboard = offboard

    def tick(self, now: float) -> Array | None:
        """Return the setpoint to send, or None for silence. Call it once a `PERIOD`."""
        body = self._body
        if body and not -PERIOD <= now - body.time <= STALE_SECONDS:
            body = None
        self._change_stage(now, body)
        if self.stage is Stage.BRAKING:
            return self._braking.pop(0)
        if body is None or self.stage is Stage.RELEASED:
            return None
        if self.stage is Stage.ENGAGED:
            sent = self._setpoints.setpoint(now, body)
        else:
            sent = self._setpoints.hover(body, in_charge=False)
        # Until the next odometry, the velocity is what the setpoints make of it.
        self._velocity = self._velocity + PERIOD * (sent - self._cruise(self._velocity))
        return sent

    def shut_down(self) -> list[Array]:
        """Return the last setpoints to send, one each `PERIOD`, before the link shuts down."""
        if self.stage in (Stage.STANDBY, Stage.ENGAGED):
            self._brake("the bridge is shutting down")
        return self._braking

    def status(self) -> Status:
        """Return the stage in words for the operator."""
        level, words = {
            Stage.WAITING: (Level.WARN, "waiting for the autopilot's odometry"),
            Stage.STANDBY: (Level.OK, "streaming a hover: switch to offboard mode when ready"),
            Stage.ENGAGED: (Level.OK, "in offboard mode, following the controller"),
            Stage.BRAKING: (Level.ERROR, f"{self._fault}: braking"),
            Stage.RELEASED: (Level.ERROR, f"{self._fault}: handed back to the autopilot"),
        }[self.stage]
        if self.stage is Stage.STANDBY and self._offboard is None:
            level, words = Level.WARN, "streaming a hover, but the autopilot's mode is unknown"
        elif self.stage is Stage.STANDBY and self._offboard:
            level, words = Level.WARN, "hovering in offboard mode, but the controller is silent"
        return Status(level, words, {"stage": self.stage.value})

    def _change_stage(self, now: float, body: BodyState | None) -> None:
        commanded = self._setpoints.is_commanded(now)
        if self.stage is Stage.BRAKING:
            self.stage = Stage.BRAKING if self._braking else Stage.RELEASED
        elif self.stage in (Stage.WAITING, Stage.RELEASED):
            if body and (self.stage is Stage.WAITING or not self._offboard):
                self.stage, self._setpoints.anchor = Stage.STANDBY, None
        elif body is None:
            self._brake("the odometry is stale")
        elif not self._offboard:
            self.stage = Stage.STANDBY
        elif self.stage is Stage.ENGAGED and not commanded:
            self._brake("the controller's commands have stopped")
        elif self.stage is Stage.STANDBY and commanded:
            self.stage = Stage.ENGAGED
            self._setpoints.take_charge(body)

    def _cruise(self, velocity: Array) -> Array:
        """Return the setpoint that keeps a velocity."""
        return np.asarray(self._setpoints.trim + self._airframe.drag * velocity * (1, 1, 0))

    def _brake(self, fault: str) -> None:
        # The attitude lags, so the acceleration of the moment has yet to add to the velocity.
        lag = self._airframe.attitude_lag * np.array([1, 1, 0])
        velocity = self._velocity
        if self._body is not None:
            up = self._body.attitude[:, 2]
            leaning = GRAVITY * up / max(up[2], 0.5)
            velocity = velocity + lag * (leaning - self._cruise(self._body.velocity))
        seconds = min(np.abs(velocity).max() / _BRAKING_ACCEL, _BRAKING_SECONDS)
        steps = max(1, round(seconds / PERIOD))
        accel = np.clip(-velocity / (steps * PERIOD), -_BRAKING_ACCEL, _BRAKING_ACCEL)
        slowing = [self._cruise(velocity + k * PERIOD * accel) + accel for k in range(steps)]
        level = [self._setpoints.trim] * round(_LEVEL_SECONDS / PERIOD)
        self._braking = [self._airframe.reachable(each) for each in slowing + level]
        self.stage, self._fault = Stage.BRAKING, fault
