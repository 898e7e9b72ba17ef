"""Whether the ticks keep their time."""

import math

from brt_planner.problem.status import Notice

#: A tick is late from this fraction of a step on. A smaller delay is the caller's polling period.
_LATE_FRACTION = 0.6
#: The operator is told once the recent delays add up to this many seconds.
_NOTICEABLE_SECONDS = 0.15
#: The time constant, in seconds, with which delays are forgotten.
_MEMORY_SECONDS = 2.5


class Lateness:
    """Counts late ticks, and says so when they add up. The certificates assume none.

    Attributes:
        is_harmful: Whether the latest tick was late, and the recent delays are enough to report.
    """

    def __init__(self, dt: float) -> None:
        self.count = 0
        self.notice = Notice()
        self.is_harmful = False
        self._dt = dt
        self._lost = 0.0

    def hear(self, now: float, due: float) -> bool:
        """Take the time of a tick and the time at which it was due. Return whether it is late."""
        delay = now - due
        self._lost *= math.exp(-self._dt / _MEMORY_SECONDS)
        is_late = delay >= _LATE_FRACTION * self._dt
        if is_late:
            self.count += 1
            self._lost += delay
        self.is_harmful = is_late and self._lost >= _NOTICEABLE_SECONDS
        if self.is_harmful:
            self.notice.post(now, f"late ticks, by {delay:.2f} s: is the computer short of CPU?")
        return is_late
