"""Converts the recorder's times to the flight's.

The recorder may use wall time while the flight runs in simulated time. The controller's ticks carry
both, so every other message is interpolated between the ticks that were recorded around it.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from brt_planner.flight.tick import Tick
from brt_planner.review.logbook import times_of

#: A step of more seconds than this between two ticks means that the clock was reset.
_CLOCK_JUMP = 3600.0
#: The real-time factor is taken as 1 unless the ticks span more seconds than this.
_MIN_SPAN = 1.0

_Value = TypeVar("_Value")


class FlightClock:
    """Seconds of flight since the recorder's time `first`. They never run backwards.

    Attributes:
        real_time_factor: The seconds of flight in each second of the recorder's clock.
    """

    def __init__(self, ticks: list[tuple[float, Tick]], first: float) -> None:
        self._received = times_of(ticks) if ticks else np.array([first])
        steps = np.diff([tick.time for _, tick in ticks])
        steps = np.where((steps > 0) & (steps < _CLOCK_JUMP), steps, np.diff(self._received))
        span = np.ptp(self._received)
        self.real_time_factor = float(steps.sum() / span) if span > _MIN_SPAN else 1.0
        self.tick_times = np.cumsum([self.real_time_factor * (self._received[0] - first), *steps])

    def retimed(self, entries: Sequence[tuple[float, _Value]]) -> list[tuple[float, _Value]]:
        """Return the entries with the flight's times in place of the recorder's."""
        received = times_of(entries)
        beyond = received - received.clip(self._received[0], self._received[-1])
        times = np.interp(received, self._received, self.tick_times)
        times = (times + self.real_time_factor * beyond).clip(min=0.0)
        return list(zip(times.tolist(), (value for _, value in entries), strict=True))
