"""A hover's look round: it turns until it has seen all that can be seen near it."""

import math

import numpy as np

from brt_planner.planning.exploration.sight import wrapped
from brt_planner.problem.gaussian import Array

#: The nose aims this fraction of the half angle beyond the first unseen bearing.
_OVERSHOOT = 0.6
#: It aims at most this many radians ahead, since the controller turns the shorter way to an aim.
_LONGEST_TURN = 2.0


class LookRound:
    """Chooses where to turn next, and skips what stays unseen although the sensor faces it.

    Args:
        half_view: Half the sensor's angle, in radians.
    """

    def __init__(self, half_view: float) -> None:
        self._half_view = half_view
        self.reset()

    def reset(self) -> None:
        """Forget this place, since the vehicle leaves it."""
        self._faced_in_vain: list[float] = []
        self._faced_since = math.inf

    def aim(self, unseen: Array, heading: float, onward: float) -> float | None:
        """Return where to turn next, so as to see these bearings and then face `onward`.

        It goes round the way that needs less turning in all. With nothing left, return None.
        """
        half = self._half_view
        for faced in self._faced_in_vain:
            unseen = unseen[np.cos(unseen - faced) < math.cos(half)]
        if not len(unseen):
            return None
        options = []
        for sense in (1, -1):
            # Angles wrap at the trailing edge of the view, which a late map may not show yet.
            ahead = (sense * (unseen - heading) + half) % math.tau - half
            turn = max(ahead.max() - half, 0.0)
            total = turn + abs(wrapped(onward - heading - sense * turn))
            aim = min(ahead.min() + _OVERSHOOT * half, ahead.max(), _LONGEST_TURN)
            options.append((total, sense * aim))
        return wrapped(heading + min(options)[1])

    def note_facing(self, now: float, heading: float | None, map_delay: float) -> None:
        """Take the heading at which the nose rests, or None while it turns.

        What is still unseen there after `map_delay` seconds will stay so, as beyond a map's edge.
        """
        self._faced_since = math.inf if heading is None else min(self._faced_since, now)
        if heading is not None and now > self._faced_since + map_delay:
            self._faced_in_vain.append(heading)
            self._faced_since = math.inf
