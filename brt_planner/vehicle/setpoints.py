"""From the controller's commands to the acceleration setpoints of a real vehicle."""

import numpy as np

from brt_planner.estimation.validator import ABSURD, STALE_SECONDS
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.vehicle.airframe import GRAVITY, Airframe
from brt_planner.vehicle.inner_loop import RATE_LOOP_RATIO, BodyState

#: The hover's position error is clipped to this many metres, which bounds its speed...
_MAX_OFFSET = 0.5
#: ...and above this speed, in m/s, it gives up the point and only brakes.
_SETTLING_SPEED = 0.7
#: The most that the hover asks of an axis, and learns as trim, in m/s²: about 20° of tilt.
_HOVER_ACCEL, _MAX_TRIM = 4.0, 3.0
#: The hover's velocity gain is this over the lag that it acts through (a phase margin near 70°),
#: and at most so many 1/s. The position and integral gains are shares of its square and of itself.
_VELOCITY_GAIN, _MAX_VELOCITY_GAIN, _POSITION_GAIN, _INTEGRAL_GAIN = 0.375, 4.0, 0.4, 0.2
#: A step in the jerk is smoothed over this share of the attitude's lag, to keep the lead finite.
_SMOOTHING = 0.2


def _tilt(accel: Array) -> Array:
    """Return the angle that the thrust leans by, as a horizontal vector."""
    across = np.hypot(accel[0], accel[1]) + 1e-12
    return np.asarray(accel[:2] * np.arctan2(across, max(accel[2] + GRAVITY, 1.0)) / across)


def _accel(tilt: Array, vertical: float) -> Array:
    angle = np.hypot(tilt[0], tilt[1]) + 1e-12
    return np.append(
        tilt / angle * np.tan(min(angle, 1.5)) * max(vertical + GRAVITY, 1.0), vertical
    )


class SetpointGenerator:
    """Gives an acceleration setpoint once a `period`, several times in each step of the plan.

    A command is the acceleration to reach one step after its stamp, so the reference is a ramp
    whose slope is the jerk. The setpoint adds the drag, and leads by what the vehicle's attitude
    and rotors lag. There is no feedback on the planned axes: the certified gains stay
    in charge. The altitude of a two-axis plan, and every axis when no command is fresh, is held
    by a PID law.

    Attributes:
        anchor: The point that the held axes keep to. None until the first setpoint.
        trim: What the thrust must add for no acceleration: wind, or a wrong mass.
    """

    def __init__(self, airframe: Airframe, scenario: Scenario, period: float) -> None:
        self.anchor: Array | None = None
        self.trim: Array = np.zeros(3)
        self._airframe, self._period = airframe, period
        self._axes, self._dt = scenario.system.axes, scenario.system.dt
        self._timeout = max(STALE_SECONDS, 2.5 * self._dt)
        lags = airframe.attitude_lag * np.array([1.0, 1.0, 0.6])  # Thrust answers before tilt.
        self._damping = np.minimum(_VELOCITY_GAIN / lags, _MAX_VELOCITY_GAIN)
        self._stamp = -np.inf
        self._from = self._to = self._reference = np.zeros(3)
        self._rate: Array = np.zeros(2)
        self._following = False

    def hear(self, now: float, stamp: float, accel: Array) -> None:
        """Take in a command, of which the planned axes count. NaN or an absurd one is dropped."""
        if not (np.abs(accel) <= ABSURD[2]).all():
            return
        target = np.zeros(3)
        target[: self._axes] = accel[: self._axes]
        self._from = self._to if self.is_commanded(now) else self._reference
        self._to = target
        self._stamp = stamp if 0 <= now - stamp < self._dt else now

    def begin_at(self, accel: Array) -> None:
        """Say what acceleration the vehicle already has, so that the first ramp starts there."""
        self._reference = accel

    def is_commanded(self, now: float) -> bool:
        """Whether a command came lately."""
        return -self._dt <= now - self._stamp <= self._timeout

    def setpoint(self, now: float, body: BodyState) -> Array:
        """Return the setpoint for the next period: the commands if they are fresh, or a hover."""
        if not self.is_commanded(now):
            return self.hover(body)
        share = min(max((now + self._period - self._stamp) / self._dt, 0.0), 1.0)
        before, self._reference = self._reference, self._from + share * (self._to - self._from)
        steady = self.trim + self._airframe.drag * body.velocity * (1, 1, 0)
        # Slopes are taken between setpoints, which makes up for a command that came late.
        lift = (before[2] + self._reference[2]) / 2 + self.trim[2]
        lift += self._airframe.rotor.lag * (self._reference[2] - before[2]) / self._period
        if self._axes == 2:
            lift = self._hold(body, learning=np.array([0.0, 0.0, 1.0]))[2]
        self._following = True
        gained = self._airframe.drag * self._period * self._reference * (1, 1, 0)
        tilt = self._lead(_tilt(steady + before), _tilt(steady + gained + self._reference))
        return self._airframe.reachable(_accel(tilt, lift))

    def _lead(self, before: Array, after: Array) -> Array:
        """Return the tilt to ask for, so that the vehicle's goes from one to the other.

        An attitude loop answers as 1 / (1 + τ s + τ² s² / 3). This applies the inverse.
        """
        lag, rate = self._airframe.attitude_lag, (after - before) / self._period
        turning = (rate - self._rate) / max(_SMOOTHING * lag, self._period)
        self._rate = self._rate + self._period * turning
        return np.asarray((before + after) / 2 + lag * rate + lag**2 / RATE_LOOP_RATIO * turning)

    def hover(self, body: BodyState, *, in_charge: bool = True) -> Array:
        """Return the setpoint that brakes and then keeps still.

        Unless `in_charge`, someone else may be flying. Nothing is then learnt and the point to
        hold stays near the vehicle, so that the setpoint is safe to switch to at any moment.
        """
        anchor = body.position if self.anchor is None else self.anchor
        if self._following or np.linalg.norm(body.velocity[:2]) > _SETTLING_SPEED:
            planned = self._axes if self._following else 2
            anchor = np.append(body.position[:planned], anchor[planned:])
        if not in_charge:
            moving = np.linalg.norm(body.velocity) > _SETTLING_SPEED / 2
            anchor = body.position + np.clip(anchor - body.position, -_MAX_OFFSET, _MAX_OFFSET) * (
                not moving
            )
            self.trim = np.zeros(3)
        self.anchor, self._reference, self._following = anchor, np.zeros(3), False
        self._rate = np.zeros(2)
        return self._airframe.reachable(self._hold(body, learning=np.full(3, float(in_charge))))

    def take_charge(self, body: BodyState) -> None:
        """Go on from a hover that was not in charge: its proportional term becomes the trim."""
        if self.anchor is not None:
            self.trim = self._proportional(self.anchor - body.position)
        self.anchor = body.position

    def _proportional(self, offset: Array) -> Array:
        return np.asarray(
            _POSITION_GAIN * self._damping**2 * np.clip(offset, -_MAX_OFFSET, _MAX_OFFSET)
        )

    def _hold(self, body: BodyState, learning: Array) -> Array:
        if self.anchor is None:
            self.anchor = body.position
        feedback = self._proportional(self.anchor - body.position) - self._damping * body.velocity
        # Far from the point the two terms cancel, so a long climb winds nothing up.
        learnt = learning * _INTEGRAL_GAIN * self._damping * self._period * feedback.clip(-1, 1)
        self.trim = np.clip(self.trim + learnt, -_MAX_TRIM, _MAX_TRIM)
        return np.asarray(self.trim + np.clip(feedback, -_HOVER_ACCEL, _HOVER_ACCEL))
