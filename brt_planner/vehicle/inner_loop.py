"""From an acceleration to four rotor speeds, through thrust and attitude."""

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from brt_planner.estimation.readings import Odometry
from brt_planner.estimation.validator import ABSURD
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.vehicle.airframe import GRAVITY, SPINS, Airframe

#: Seconds between two runs of the inner loop in the simulators.
PERIOD = 0.005
#: Yaw is driven by the rotors' small drag torque, so it is this many times slower than the tilt.
_YAW_LAG_RATIO = 4.0
#: The rate loop is this many times faster than the attitude loop: a damping ratio of 0.87.
RATE_LOOP_RATIO = 3.0
#: The shortest attitude lag, in seconds, that a loop run once a `PERIOD` keeps stable.
_MIN_LAG = 0.05


@dataclass(frozen=True, eq=False)
class BodyState:
    """A rigid body at one time. Its position and velocity are in the world frame.

    Attributes:
        attitude: The rotation matrix from the body frame to the world frame.
        angular_velocity: In the body frame.
    """

    time: float
    position: Array
    velocity: Array
    attitude: Array
    angular_velocity: Array

    @classmethod
    def from_odometry(cls, odometry: Odometry, angular_velocity: Array) -> "BodyState":
        """Return the state at the odometry's stamp, or raise `InputError` if it is unusable."""
        motion = np.abs([odometry.position, odometry.velocity, angular_velocity])
        if not (motion.max(axis=1) <= ABSURD).all():
            raise InputError("it holds NaN or an absurd value")
        attitude = odometry.rotation()
        velocity = attitude @ odometry.velocity
        return cls(odometry.stamp, odometry.position, velocity, attitude, angular_velocity)


def flat_attitude(accel: Array, yaw: float) -> Array:
    """Return the attitude whose thrust gives an acceleration, with the nose toward `yaw`.

    By differential flatness the body's z axis is along accel + g. Its x axis lies in the
    vertical plane of the heading.
    """
    ahead = accel[0] * math.cos(yaw) + accel[1] * math.sin(yaw)
    left = accel[1] * math.cos(yaw) - accel[0] * math.sin(yaw)
    up = accel[2] + GRAVITY
    return np.asarray(
        euler2mat(math.atan2(-left, math.hypot(ahead, up)), math.atan2(ahead, up), yaw)
    )


class InnerLoop:
    """An attitude loop around a faster rate loop, and the mixer. Call it once a `PERIOD`."""

    def __init__(self, airframe: Airframe) -> None:
        self._airframe = airframe
        lag = max(airframe.attitude_lag, _MIN_LAG)
        self._attitude_gain = 1 / (lag * np.array([1.0, 1.0, _YAW_LAG_RATIO]))
        self._rate_gain = RATE_LOOP_RATIO * self._attitude_gain * airframe.inertia
        x, y = airframe.rotor_positions.T
        # Thrusts give the collective thrust and the torques about x, y and z.
        self._mixer = np.linalg.inv([np.ones(4), y, -x, -SPINS * airframe.rotor.torque_ratio])
        # Slow rotors would make the rate loop ring. As with an autopilot's derivative term, the
        # torque is overdriven until it responds in half the rate loop's time.
        self._rotor_step = -math.expm1(-PERIOD / airframe.rotor.lag)
        self._overdrive = max(1.0, 2 * RATE_LOOP_RATIO * airframe.rotor.lag / lag)
        self._torque = np.zeros(3)

    def rotor_speeds(self, body: BodyState, accel: Array, yaw: float = 0.0) -> Array:
        """Return rotor speeds in rad/s for a world-frame acceleration, ignoring drag."""
        airframe = self._airframe
        accel = airframe.reachable(accel)
        # Dividing by the present tilt keeps the vertical part right while the attitude turns.
        thrust = airframe.mass * (accel[2] + GRAVITY) / max(body.attitude[2, 2], 0.5)
        error = body.attitude.T @ flat_attitude(accel, yaw)
        # The tilt error is that of the z axes alone, so that a wrong heading does not spoil it.
        heading = math.atan2(error[1, 0] - error[0, 1], error[0, 0] + error[1, 1])
        rates = self._attitude_gain * (-error[1, 2], error[0, 2], heading)
        torque = self._rate_gain * (rates - body.angular_velocity)
        change = self._overdrive * (torque - self._torque)
        thrusts = self._mix(thrust, self._torque + change)
        self._torque = self._torque + self._rotor_step * change
        return np.asarray(np.sqrt(thrusts / airframe.rotor.thrust_coefficient))

    def _mix(self, thrust: float, torque: Array) -> Array:
        """Return each rotor's thrust. When they saturate, yaw gives way first and tilt last."""
        limit = self._airframe.max_thrust
        tilt = self._mixer[:, 1:3] @ torque[:2]
        # Opposite rotors change by equal and opposite amounts.
        differential = max(tilt.tolist())
        if differential > limit / 2:
            tilt = tilt * (limit / 2 / differential)
            differential = limit / 2
        collective = min(max(thrust / 4, differential), limit - differential)
        margin = min(collective, limit - collective) - differential
        yaw = min(max(self._mixer[0, 3] * torque[2], -margin), margin)
        return np.asarray(np.abs(tilt + collective + yaw * SPINS))
