"""Whether the link to the autopilot is quick enough to fly over."""

import math
from collections import deque

#: The longest round trip in seconds: one step of the usual plan. A wired link takes about 0.01.
MAX_ROUND_TRIP = 0.1
#: This many round trips in a row are judged, since a busy computer can delay a single one.
_SAMPLES = 3


class RoundTrip:
    """The latest round trips of a link. Stamps hide the delay, as MAVROS stamps on arrival.

    Args:
        limit: The longest round trip that is accepted, in seconds. With 0, nothing is checked.
        timeout: Seconds without a round trip after which the link counts as dead.
    """

    def __init__(self, limit: float, timeout: float) -> None:
        self._limit = limit
        self._timeout = timeout
        self._samples: deque[float] = deque(maxlen=_SAMPLES)
        self._heard = -math.inf

    def hear(self, now: float, seconds: float) -> None:
        """Take in a round trip that has just ended."""
        if self.is_silent(now):
            self._samples.clear()
        self._samples.append(seconds if seconds >= 0 else math.inf)
        self._heard = now

    @property
    def seconds(self) -> float | None:
        """The median of the latest round trips."""
        return sorted(self._samples)[len(self._samples) // 2] if self._samples else None

    def is_silent(self, now: float) -> bool:
        """Whether the autopilot has stopped answering, so that setpoints may not reach it."""
        return bool(self._limit) and abs(now - self._heard) > self._timeout

    def fault(self, now: float) -> str:
        """Return why a stream must end, or else the empty string."""
        if self.is_silent(now):
            return "the autopilot does not answer the link's time sync"
        return self._excess(min(self._samples, default=0.0))

    def objection(self, now: float) -> str:
        """Return why a stream may not begin, or else the empty string."""
        return self.fault(now) or self._excess(max(self._samples, default=0.0))

    def _excess(self, seconds: float) -> str:
        if not self._limit or seconds <= self._limit:
            return ""
        return f"the link's round trip is {seconds:.2f} s, and max_round_trip is {self._limit:g}"
