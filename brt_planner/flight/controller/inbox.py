"""The controller's queue of messages, which may come early, late, twice or out of order."""

import math
from collections.abc import Iterator

from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.problem.status import Notice

#: A message from further in the future than this many seconds is from another clock.
_FUTURE_SECONDS = 10.0
#: The number of messages that are kept between two ticks. Any older ones are outdated anyway.
_CAPACITY = 8


class Inbox:
    """Holds messages until they are due, and refuses those that a newer one has replaced."""

    def __init__(self) -> None:
        self.refused = Notice()
        self._waiting: list[ControllerMessage] = []
        self._newest = -math.inf

    def put(self, message: ControllerMessage) -> None:
        """Keep a message until the next tick judges it."""
        self._waiting = [*self._waiting, message][-_CAPACITY:]

    def refuse(self, now: float, cause: str) -> None:
        """Report a message that is not obeyed."""
        self.refused.post(now, f"refused a controller message: {cause}")

    def reset(self) -> None:
        """Forget all messages and their times, as when time runs backwards."""
        self._waiting = []
        self._newest = -math.inf

    def discard(self, until: float) -> None:
        """Drop the messages that were issued up to a time, as a return takes their place."""
        self._waiting = [each for each in self._waiting if each.issued > until]

    def aligned(self, time: float) -> float:
        """Return the time of a tick, moved onto the steps of a plan that is due by then."""
        for message in self._waiting:
            if isinstance(message, TimedPolicy) and message.step(time) >= 0:
                return message.start + message.step(time) * message.dt
        return time

    def due(self, now: float, time: float) -> Iterator[ControllerMessage]:
        """Yield the messages to obey at the tick of `time`, oldest first."""
        messages = sorted(self._waiting, key=lambda each: each.issued)
        self._waiting = []
        for message in messages:
            if isinstance(message, Stop):  # It is always safe to obey, whatever its time.
                self._newest = max(self._newest, min(message.issued, now))
                self._waiting = []
                yield message
            elif max(message.issued, message.start) > now + _FUTURE_SECONDS:
                self.refuse(now, "it is from the future: do both nodes use the same clock?")
            elif message.issued < self._newest:
                self.refuse(now, "it is outdated")
            elif message.step(time) < 0:
                self._newest = message.issued
                self._waiting = [message]
            else:
                self._newest = message.issued
                self._waiting = []
                yield message
