"""Whether a mission gets anywhere.

A good route may lead away from its goal for a long time, or back out of a dead end. So there are
three tests: waiting in one place, flying to and fro, and only then the distance to the goal.
"""

import math
from collections import deque

import numpy as np

from brt_planner.problem.gaussian import Array

#: Metres between two marks of the vehicle's trail. A hover or a dodge sets no new mark.
_SPACING = 1.5
#: A mark is on new ground if all earlier ones are at least this many metres away.
_NEW_GROUND = 0.9 * _SPACING
#: The most marks that are kept: 3 km of new ground.
_MOST_MARKS = 2000
#: Marks in a row on old ground that are allowed, beyond those of flying back over all of it.
_SPARE_MARKS = 6
#: Exploring may come no nearer to its target for this many times the patience.
_EXPLORING_FACTOR = 5
#: A vehicle that waits within this many metres of its target is blocked by something there.
_CLOSE = 4.0
#: A step of the clock counts for at most this many seconds. A longer one is a jump of the clock.
_LONGEST_STEP = 1.0


class Watchdog:
    """Follows the vehicle on its way to one target: the next waypoint, or the goal.

    Args:
        patience: Seconds for which it may stay in one place. With 0, it is never given up.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._is_armed = False
        self._now: float | None = None
        self.reset()

    @property
    def blames_target(self) -> bool:
        """Whether the target seems to be the cause: the vehicle roams, or waits close to it."""
        return self._seconds_here <= self._patience or self._distance < _CLOSE

    def reset(self) -> None:
        """Forget where the vehicle has been and for how long, since it has a new target."""
        self._new_ground: deque[Array] = deque(maxlen=_MOST_MARKS)
        self._last_mark: Array | None = None
        self._old_marks = 0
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
        target: Array,
        *,
        is_exploring: bool,
        is_looking: bool = False,
    ) -> None:
        """Take the positions of the vehicle and of its target.

        A turn to look counts as exploring, and not as a wait.
        """
        if not self._is_armed:
            return
        seconds = 0.0 if self._now is None else min(max(now - self._now, 0.0), _LONGEST_STEP)
        self._now = now
        self._distance = math.dist(position, target)
        if not is_looking:
            self._seconds_here += seconds
        if is_exploring or is_looking:
            self._seconds_no_nearer += seconds
        if self._last_mark is None or math.dist(position, self._last_mark) >= _SPACING:
            self._set_mark(position)

    def complaint(self) -> str:
        """Return why the mission should be given up, or ""."""
        if not self._patience:
            return ""
        if self._seconds_here > self._patience:
            return f"it has waited for {self._patience:g} s"
        if self._old_marks > len(self._new_ground) + _SPARE_MARKS:
            return f"it has flown {self._old_marks * _SPACING:.0f} m to and fro"
        if self._seconds_no_nearer > _EXPLORING_FACTOR * self._patience:
            return f"it has explored for {self._seconds_no_nearer:.0f} s and come no nearer"
        return ""

    def _set_mark(self, position: Array) -> None:
        self._last_mark = position
        self._seconds_here = 0.0
        earlier = np.reshape(self._new_ground, (-1, len(position)))
        if (np.linalg.norm(earlier - position, axis=1) >= _NEW_GROUND).all():
            self._new_ground.append(position)
            self._old_marks = 0
        else:
            self._old_marks += 1
        if self._distance < self._nearest:
            self._nearest = self._distance
            self._seconds_no_nearer = 0.0
