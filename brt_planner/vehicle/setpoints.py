"""From the controller's commands to the acceleration setpoints of a real vehicle."""

import math
from collections import deque

import numpy as np

from brt_planner.estimation.validator import ABSURD, STALE_SECONDS
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.vehicle.airframe import GRAVITY, Airframe
from brt_planner.vehicle.disturbances import DisturbanceFilter
from brt_planner.vehicle.inner_loop import RATE_LOOP_RATIO, BodyState

#: The hover's position error is clipped to this many metres, which bounds its speed.
_MAX_OFFSET = 0.5
#: Above this speed, in m/s, the hover only brakes, and its anchor moves with the vehicle.
_SETTLING_SPEED = 0.7
#: The maximum acceleration of a hover or a stop on each axis, in m/s²: about 20° of tilt.
MAX_ACCEL = 4.0
#: The hover's velocity gain is this over the attitude's lag: a phase margin near 70°.
_VELOCITY_GAIN = 0.375
#: The maximum velocity gain, in 1/s, which keeps the hover stable on late odometry.
_MAX_VELOCITY_GAIN = 2.5
#: The position gain, as a fraction of the square of the velocity gain.
_POSITION_GAIN = 0.4
#: A hand-back compensates for the weakest wind estimate of this many seconds. A pilot who takes
#: over between two heartbeats looks like a strong wind, but for a shorter time.
_WIND_MEMORY = 4.0
#: A step in the jerk is smoothed over this fraction of the attitude's lag, to keep the lead finite.
_SMOOTHING = 0.2
#: Where the altitude is planned, the controller also compensates for a wrong thrust. The setpoints
#: take that over in this many seconds, slowly enough for the controller's model to stay true.
_HANDOVER_SECONDS = 10.0
#: The vehicle counts as pinned if the wind estimate needs this fraction of the maximum tilt, or
#: this many m/s². No wind that can be flown in does.
_PINNED_TILT_FRACTION = 0.9
_PINNED_ACCEL = 7.0
#: It also does below this thrust scale, which no payload or weak battery explains.
_PINNED_SCALE = 0.55
_WEIGHT = np.array([0.0, 0.0, GRAVITY])
_HORIZONTAL = np.array([1.0, 1.0, 0.0])


def _tilt(thrust: Array) -> Array:
    """Return the angle that a thrust leans by, as a horizontal vector."""
    across = math.hypot(thrust[0], thrust[1]) + 1e-12
    return np.asarray(thrust[:2] * (math.atan2(across, max(thrust[2], 1.0)) / across))


def _thrust(tilt: Array, lift: float) -> Array:
    """Return the thrust with this tilt and this vertical part: the inverse of `_tilt`."""
    angle = math.hypot(tilt[0], tilt[1]) + 1e-12
    across = math.tan(min(angle, 1.5)) * max(lift, 1.0) / angle
    return np.array([across * tilt[0], across * tilt[1], lift])


class SetpointGenerator:
    """Gives an acceleration setpoint once a `period`, several times in each step of the plan.

    A command is the acceleration to reach one step after its stamp, so the reference is a ramp
    whose slope is the jerk. The setpoint adds the drag, leads by the lags of the attitude and
    the rotors, and scales the whole thrust by its estimated error, so that a wrong mass or a
    sagging battery leaves the tilt right. The lead makes the setpoint briefly exceed
    `limits.acceleration`, but not the vehicle.

    There is no feedback on the planned axes: the certified gains stay in charge. The altitude of a
    two-axis plan, and every axis when no command is fresh, is held by a PD law. A body's time is
    that of its measurement.

    Attributes:
        anchor: The point that the held axes keep to. None until the first setpoint.
        filter: The estimate of the thrust's error and of the wind.
    """

    def __init__(self, airframe: Airframe, scenario: Scenario, period: float) -> None:
        self.anchor: Array | None = None
        self.filter = DisturbanceFilter(airframe, period, scenario.command_delay)
        self._airframe = airframe
        self.period = period
        self._axes = scenario.system.axes
        self._dt = scenario.system.dt
        self._timeout = max(STALE_SECONDS, 2.5 * self._dt)
        self._velocity_gain = min(_VELOCITY_GAIN / airframe.attitude_lag, _MAX_VELOCITY_GAIN)
        self._stamp = -math.inf
        self._time = -math.inf
        self._from = self._to = self._reference = np.zeros(3)
        self._tilt_rate: Array = np.zeros(2)
        # The wind and the thrust's scale that are compensated here, and not by the commands.
        self._wind = np.zeros(3)
        self._scale = 1.0
        self._is_following = False
        self._winds = deque([np.zeros(3)], maxlen=round(_WIND_MEMORY / period))

    def hear(self, now: float, stamp: float, accel: Array | None) -> None:
        """Take in a command. None withdraws the last one. NaN or an absurd one is dropped."""
        if accel is None:
            self._stamp = -math.inf
        elif (np.abs(accel) <= ABSURD[2]).all():
            self._from = self._to if self.is_commanded(now) else self._reference
            self._to = np.append(accel[: self._axes], np.zeros(3 - self._axes))
            # Jitter is compensated. Catching up with a longer delay would need steps in the tilt.
            self._stamp = min(max(stamp, now - self.period), now) if stamp else now

    def begin_at(self, accel: Array, velocity: Array, wind: Array) -> None:
        """Set the initial motion and wind, so that the first setpoints continue from there."""
        self._reference = accel
        self._wind = wind * _HORIZONTAL
        self.filter.begin_at(self._cruise(velocity) + accel, wind)

    def is_commanded(self, now: float) -> bool:
        """Whether the last command is still fresh."""
        return -self._dt <= now - self._stamp <= self._timeout

    @property
    def is_pinned(self) -> bool:
        """Whether more tilt or thrust gains no speed, as when something holds the vehicle."""
        limit = min(_PINNED_TILT_FRACTION * GRAVITY * self._airframe.max_slope, _PINNED_ACCEL)
        return bool(np.linalg.norm(self.filter.wind) > limit or self.filter.scale < _PINNED_SCALE)

    def setpoint(self, now: float, body: BodyState) -> Array:
        """Return the setpoint for the next period: the commands if they are fresh, or a hover."""
        position, velocity = self._motion(now, body)
        if not self.is_commanded(now):
            self._move_anchor(position, velocity)
            return self._send(now, self._feedback(position, velocity), velocity)
        elapsed = now - self._time if self._is_following and now > self._time else self.period
        self._time = now
        self._is_following = True
        # The ramp runs on for one period, in case the next command is only a little late.
        ramped = min(max(now - self._stamp, 0.0), self._dt) + self.period
        before = self._reference
        self._reference = after = self._from + ramped / self._dt * (self._to - self._from)
        cruise = self._cruise(velocity)
        if self._axes == 3:
            self._scale += elapsed / _HANDOVER_SECONDS * (self.filter.scale - self._scale)
            cruise[2] *= self.filter.scale / self._scale
        lift = cruise[2] + (before[2] + after[2]) / 2
        lift += self._airframe.rotor.lag * (after[2] - before[2]) / elapsed
        gained = self._airframe.drag * elapsed * after * _HORIZONTAL
        tilt = self._lead(_tilt(cruise + before), _tilt(cruise + gained + after), elapsed)
        thrust = _thrust(tilt, lift)
        if self._axes == 2:
            thrust[2] += self._feedback(position, velocity)[2]
        return self.filter.send(now, thrust, velocity)

    def coast(self, now: float, body: BodyState) -> tuple[Array, Array]:
        """Stop following commands. Return the predicted velocity, and the thrust for its drag."""
        velocity = self._motion(now, body)[1]
        self._leave_commands()
        return velocity, self._airframe.drags * velocity

    def level_thrust(self) -> Array:
        """Return the thrust of a hover in the weakest recent wind."""
        return np.asarray(_WEIGHT - min(self._winds, key=np.linalg.norm))

    def forget_wind(self) -> None:
        """Reset the wind estimate, when the disturbance has turned out not to be wind."""
        self.filter.begin_at(_WEIGHT, np.zeros(3))
        self._winds.append(np.zeros(3))

    def standby(self, now: float, body: BodyState) -> Array:
        """Return a hover that is safe to switch to at any moment, while someone else may fly.

        Nothing is estimated, and the anchor stays near the vehicle. If the hover is being
        flown, its proportional term balances the wind, and the commands continue from there.
        """
        self.filter.restart(body)
        self._winds.append(np.zeros(3))
        if self.anchor is None or np.linalg.norm(body.velocity) > _SETTLING_SPEED / 2:
            self.anchor = body.position
        self.anchor = body.position + (self.anchor - body.position).clip(-_MAX_OFFSET, _MAX_OFFSET)
        self.filter.begin_at(_WEIGHT, -self._feedback(body.position, np.zeros(3)))
        accel = self._feedback(body.position, body.velocity) + self.filter.wind
        return self._send(now, accel, body.velocity)

    def _motion(self, now: float, body: BodyState) -> tuple[Array, Array]:
        """Update the filter, and return its predicted position and velocity."""
        self.filter.update(body)
        self._winds.append(self.filter.wind)
        return self.filter.predict(now)

    def _cruise(self, velocity: Array) -> Array:
        """Return the thrust that keeps a velocity."""
        return np.asarray(_WEIGHT + self._airframe.drags * velocity - self._wind)

    def _send(self, now: float, accel: Array, velocity: Array) -> Array:
        """Return the setpoint for a hover's acceleration, compensated for drag and wind."""
        self._leave_commands()
        return self.filter.send(now, self._cruise(velocity) + accel, velocity)

    def _leave_commands(self) -> None:
        self._wind = self.filter.wind
        self._scale = self.filter.scale
        self._reference = np.zeros(3)
        self._tilt_rate = np.zeros(2)
        self._is_following = False

    def _lead(self, before: Array, after: Array, elapsed: float) -> Array:
        """Return the tilt to ask for, so that the vehicle's goes from one to the other.

        An attitude loop responds as 1 / (1 + τ s + τ² s² / 3). This applies the inverse.
        """
        lag = self._airframe.attitude_lag
        rate = (after - before) / elapsed
        tilt_accel = (rate - self._tilt_rate) / max(_SMOOTHING * lag, elapsed)
        self._tilt_rate = self._tilt_rate + elapsed * tilt_accel
        return np.asarray((before + after) / 2 + lag * rate + lag**2 / RATE_LOOP_RATIO * tilt_accel)

    def _move_anchor(self, position: Array, velocity: Array) -> None:
        """Move the anchor to the vehicle on the axes that were following commands, or are fast."""
        moving = math.hypot(velocity[0], velocity[1]) > _SETTLING_SPEED
        if self.anchor is not None and (self._is_following or moving):
            planned = self._axes if self._is_following else 2
            self.anchor = np.append(position[:planned], self.anchor[planned:])

    def _feedback(self, position: Array, velocity: Array) -> Array:
        if self.anchor is None:
            self.anchor = position
        offset = (self.anchor - position).clip(-_MAX_OFFSET, _MAX_OFFSET)
        accel = self._velocity_gain * (_POSITION_GAIN * self._velocity_gain * offset - velocity)
        return np.asarray(accel.clip(-MAX_ACCEL, MAX_ACCEL))
