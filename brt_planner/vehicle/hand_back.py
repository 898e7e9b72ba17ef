"""The last setpoints before the stream ends: a stop, and then level flight.

An autopilot flies its last setpoint until its timeout, so that one must be harmless.
"""

import math

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.setpoints import MAX_ACCEL, SetpointGenerator

#: The brake lasts at most this many seconds, since it may rely on dead reckoning.
_BRAKING_SECONDS = 1.0
#: A brake with a jerk limit begins to ease off after at most this many seconds.
_GENTLE_BRAKING_SECONDS = 2.0
#: The time constant with which the brake removes the last of the speed, in seconds.
_STOP_SECONDS = 0.1
#: The brake is over below this speed, in m/s.
_STOPPED_SPEED = 0.1
#: The level setpoint is repeated for this many seconds, in case one is lost.
_LEVEL_SECONDS = 0.1


class HandBack:
    """One hand-back, which begins at `now`.

    Args:
        jerk: The limit on the rate of change of the setpoints, in m/s³. It may be infinite.
        last_body: If given, the brake uses dead reckoning from it, and ignores later odometry.
    """

    def __init__(
        self, now: float, setpoints: SetpointGenerator, jerk: float, last_body: BodyState | None
    ) -> None:
        self._setpoints = setpoints
        self._jerk = jerk
        self._last_body = last_body
        seconds = _GENTLE_BRAKING_SECONDS if jerk < math.inf else _BRAKING_SECONDS
        self._braking_ends = now + seconds
        self._level_since = math.inf
        self._level = setpoints.level_thrust()

    def is_over(self, now: float) -> bool:
        """Whether the stream may end."""
        return now >= self._level_since + _LEVEL_SECONDS

    def stop_braking(self, now: float) -> None:
        """Go on to level flight."""
        self._braking_ends = min(self._braking_ends, now)

    def setpoint(self, now: float, body: BodyState) -> Array:
        """Return the setpoint for the next period."""
        setpoints = self._setpoints
        velocity, drag = setpoints.coast(now, self._last_body or body)
        # The wind estimate is frozen, so a vehicle that responds late is not pushed ever harder.
        cruise = self._level + drag
        thrust = setpoints.filter.thrust
        # The speed that remains if the present acceleration is removed at the jerk limit.
        accel = thrust - cruise
        easing = accel * np.linalg.norm(accel) / (2 * self._jerk)
        residual = velocity + setpoints.filter.pending_velocity() + easing
        if np.abs(residual).max() < _STOPPED_SPEED:
            self.stop_braking(now)
        is_braking = now < self._braking_ends
        braking = cruise - (residual / _STOP_SECONDS).clip(-MAX_ACCEL, MAX_ACCEL)
        change = (braking if is_braking else self._level) - thrust
        size = float(np.linalg.norm(change))
        max_change = self._jerk * setpoints.period * setpoints.filter.scale
        if size > max_change:
            change *= max_change / size
        elif not is_braking:
            self._level_since = min(self._level_since, now)
        return setpoints.filter.send(now, thrust + change, velocity)
