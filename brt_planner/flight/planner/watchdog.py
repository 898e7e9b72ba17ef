"""Whether a mission gets anywhere.

The way to a goal may lead away from it for long, and out of a dead end over old ground. So the
distance to the goal is only the last of three signs.
"""

import math
from collections import deque

import numpy as np

from brt_planner.problem.gaussian import Array

#: Metres between two marks of the vehicle's trail. A hover or a dodge stays within one such stride.
_STRIDE = 1.5
#: A mark is on new ground if all earlier ones are at least this many metres away.
_NEW_GROUND = 0.9 * _STRIDE
#: The most marks that are kept: 3 km of new ground.
_MOST_MARKS = 2000
#: Strides over old ground that are allowed beside the way back over all of it.
_SPARE_STRIDES = 6
#: Exploring may come no nearer to its aim for this many times the patience.
_DETOUR_PATIENCES = 5
#: A vehicle that waits within this many metres of its aim is kept back by something there.
_CLOSE = 4.0
#: A step of the clock counts for at most this many seconds. A longer one is a leap.
_LONGEST_STEP = 1.0


class Watchdog:
    """Follows the vehicle on its way to one waypoint or goal.

    Args:
        patience: Seconds for which it may stay in one place. With 0, it is never given up.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._is_armed = False
        self._now: float | None = None
        self.reset()

    @property
    def blames_aim(self) -> bool:
        """Whether the complaint is about the aim: the vehicle roams, or waits close by it."""
        return self._seconds_here <= self._patience or self._distance < _CLOSE

    def reset(self) -> None:
        """Forget where the vehicle has been and for how long, since it has a new aim."""
        self._new_ground: deque[Array] = deque(maxlen=_MOST_MARKS)
        self._mark: Array | None = None
        self._old_strides = 0
        self._seconds_here = 0.0
        self._distance = math.inf
        self._nearest = math.inf
        self._seconds_no_nearer = 0.0

    def arm(self) -> None:
        """Begin to watch. The wait for a first estimate, a first map or a handover has no limit."""
        self._is_armed = True

    def hear(
        self,
        now: float,
        position: Array,
        aim: Array,
        *,
        is_exploring: bool,
        is_looking: bool = False,
    ) -> None:
        """Take the vehicle's position, and that of the next waypoint or the goal.

        A turn to look counts as exploring, and not as a wait.
        """
        if not self._is_armed:
            return
        seconds = 0.0 if self._now is None else min(max(now - self._now, 0.0), _LONGEST_STEP)
        self._now = now
        self._distance = math.dist(position, aim)
        if not is_looking:
            self._seconds_here += seconds
        if is_exploring or is_looking:
            self._seconds_no_nearer += seconds
        if self._mark is None or math.dist(position, self._mark) >= _STRIDE:
            self._set_mark(position)

    def complaint(self) -> str:
        """Return why the mission should be given up, or ""."""
        if not self._patience:
            return ""
        if self._seconds_here > self._patience:
            return f"it has waited for {self._patience:g} s"
        if self._old_strides > len(self._new_ground) + _SPARE_STRIDES:
            return f"it has flown {self._old_strides * _STRIDE:.0f} m to and fro"
        if self._seconds_no_nearer > _DETOUR_PATIENCES * self._patience:
            return f"it has explored for {self._seconds_no_nearer:.0f} s and come no nearer"
        return ""

    def _set_mark(self, position: Array) -> None:
        self._mark = position
        self._seconds_here = 0.0
        earlier = np.reshape(self._new_ground, (-1, len(position)))
        if (np.linalg.norm(earlier - position, axis=1) >= _NEW_GROUND).all():
            self._new_ground.append(position)
            self._old_strides = 0
        else:
            self._old_strides += 1
        if self._distance < self._nearest:
            self._nearest = self._distance
            self._seconds_no_nearer = 0.0
