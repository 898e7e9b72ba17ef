"""The last setpoints before a silence: a stop, and then level flight.

An autopilot flies its last setpoint until its timeout, so that one must be harmless.
"""

import math

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.setpoints import MAX_ACCEL, SetpointGenerator

#: The brake lasts at most this many seconds, since it may go by dead reckoning.
_BRAKING_SECONDS = 1.0
#: One that keeps a jerk limit begins to ease off after at most this many seconds.
_GENTLE_BRAKING_SECONDS = 2.0
#: The brake takes the last of the speed away with this time constant, in seconds.
_STOP_SECONDS = 0.1
#: The brake is over below this speed, in m/s.
_STOPPED_SPEED = 0.1
#: The level setpoint is repeated for this many seconds, in case one is lost.
_LEVEL_SECONDS = 0.1


class HandBack:
    """One hand-back, which begins at `now`.

    Args:
        jerk: The most by which the setpoints may change, in m/s³. It may be infinite.
        last_body: If given, the brake goes by dead reckoning from it, whatever comes later.
    """

    def __init__(
        self, now: float, setpoints: SetpointGenerator, jerk: float, last_body: BodyState | None
    ) -> None:
        self._setpoints = setpoints
        self._jerk = jerk
        self._last_body = last_body
        self._braking_ends = now + (
            _GENTLE_BRAKING_SECONDS if jerk < math.inf else _BRAKING_SECONDS
        )
        self._level_since = math.inf
        self._level = setpoints.level_thrust()

    def is_over(self, now: float) -> bool:
        """Whether the stream may fall silent."""
        return now >= self._level_since + _LEVEL_SECONDS

    def stop_braking(self, now: float) -> None:
        """Go on to level flight."""
        self._braking_ends = min(self._braking_ends, now)

    def setpoint(self, now: float, body: BodyState) -> Array:
        """Return the setpoint for the next period."""
        setpoints = self._setpoints
        velocity, drag = setpoints.coast(now, self._last_body or body)
        # No wind is learnt meanwhile, so a vehicle that answers late is not pushed ever harder.
        cruise = self._level + drag
        thrust = setpoints.filter.thrust
        # The speed that remains if the present acceleration is taken away as fast as is allowed.
        accel = thrust - cruise
        easing = accel * np.linalg.norm(accel) / (2 * self._jerk)
        left = velocity + setpoints.filter.pending_velocity() + easing
        if np.abs(left).max() < _STOPPED_SPEED:
            self.stop_braking(now)
        is_braking = now < self._braking_ends
        braking = cruise - (left / _STOP_SECONDS).clip(-MAX_ACCEL, MAX_ACCEL)
        change = (braking if is_braking else self._level) - thrust
        size = float(np.linalg.norm(change))
        most = self._jerk * setpoints.period * setpoints.filter.scale
        if size > most:
            change *= most / size
        elif not is_braking:
            self._level_since = min(self._level_since, now)
        return setpoints.filter.send(now, thrust + change, velocity)
