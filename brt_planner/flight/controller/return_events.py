"""The events that call for a return: a lost planner and a low battery."""

import re
from collections.abc import Sequence

from brt_planner.problem.errors import InputError

#: The events on which the controller can return, and how the status names them.
EVENTS = {"planner_lost": "the planner is lost", "low_battery": "the battery is low"}
#: Seconds of silence after which a planner that was heard counts as lost.
PLANNER_TIMEOUT = 2.0
#: The charge, from 0 to 1, below which the battery is low unless the user says otherwise.
LOW_BATTERY = 0.2


class ReturnEvents:
    """Listens for the events in `return_on`: their names, or one text with commas between them.

    Raises:
        InputError: An event is not known, or the charge is out of range.
    """

    def __init__(self, return_on: Sequence[str] = (), low_battery: float = LOW_BATTERY) -> None:
        names = re.findall(r"\w+", return_on) if isinstance(return_on, str) else return_on or ()
        self._wanted = [each for each in names if each != "none"]
        self._low_battery = low_battery
        for event in self._wanted:
            if event not in EVENTS:
                raise InputError(f"'return_on' takes {' and '.join(EVENTS)}, not {event!r}")
        if not 0 <= low_battery <= 1:
            raise InputError(f"'low_battery' must be from 0 to 1, not {low_battery:g}")
        self._planner_heard = 0.0
        self._heartbeats = 0
        self._charge = 1.0

    def hear_planner(self, now: float) -> None:
        """Note that the planner is alive."""
        self._planner_heard = now
        self._heartbeats += 1

    def hear_battery(self, charge: float) -> None:
        """Take the charge, from 0 to 1. Any other value means that it is not known."""
        if 0 <= charge <= 1:
            self._charge = charge

    def present(self, now: float) -> list[str]:
        """Return the events of `return_on` that hold now."""
        # One message is no heartbeat yet: a planner that starts up may still wait for its clock.
        holds = {
            "planner_lost": self._heartbeats > 1 and now - self._planner_heard > PLANNER_TIMEOUT,
            "low_battery": self._charge < self._low_battery,
        }
        return [event for event in self._wanted if holds[event]]
