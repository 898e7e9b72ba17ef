"""A limit on how often something is done."""

import math


class Throttle:
    """Lets an action happen at most once in `period` seconds, on any clock."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._last = -math.inf

    def allows(self, now: float) -> bool:
        """Return whether a period has passed, forwards or backwards, and if so begin the next."""
        if is_due := abs(now - self._last) >= self._period:
            self._last = now
        return is_due

    def reset(self) -> None:
        """Allow the next action at once."""
        self._last = -math.inf
