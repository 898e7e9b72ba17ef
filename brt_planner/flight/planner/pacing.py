"""When the planner may ask for a plan, and how far ahead the plan starts."""

import math

from brt_planner.flight.promise import Conditions

#: The fewest seconds from a query to its plan's start, which cover solving and delivery.
_SHORTEST_LEAD = 0.2
#: The most such seconds. The controller takes a plan from 10 s ahead for another clock's.
_LONGEST_LEAD = 6.4
#: The next query is given this many times what the last one took.
_LEAD_RESERVE = 2.0
#: The fewest seconds between two plans to one goal.
_SHORTEST_PAUSE = 1.0
#: The pause doubles up to these seconds while plans keep failing in flight, so that a bad estimate
#: cannot make the vehicle swerve from plan to plan.
_LONGEST_PAUSE = 4.0
#: Seconds before another try after a refusal: a few ticks, in which the state can change.
_RETRY_SECONDS = 0.3
#: While a route stays blocked, so many tries come at that pace, and the rest at the shortest pause.
_QUICK_TRIES = 10


class Pacing:
    """Backs off while plans are late or short-lived.

    Attributes:
        lead: Seconds from the next query to its plan's start.
    """

    def __init__(self, lead: float = _SHORTEST_LEAD) -> None:
        self.lead = lead
        self._pause = _SHORTEST_PAUSE
        self._not_before = -math.inf
        self._planned = -math.inf
        self._planned_for: Conditions | None = None

    def allows(self, now: float, conditions: Conditions) -> bool:
        """Whether the pause is over. A plan that worse conditions have ended calls for none."""
        planned_for = self._planned_for
        return now >= self._not_before or bool(planned_for and conditions.exceed(planned_for))

    def retry_soon(self, now: float) -> None:
        """Pause only briefly."""
        self._not_before = now + _RETRY_SECONDS
        self._planned_for = None

    def rest(self, now: float, refusals: int) -> None:
        """Pause for longer if a blocked route has been refused often."""
        if refusals > _QUICK_TRIES:
            self._not_before = now + _SHORTEST_PAUSE

    def lengthen_lead(self) -> None:
        """Give the next query more time."""
        self.lead = min(2 * self.lead, _LONGEST_LEAD)

    def note_plan(self, now: float, conditions: Conditions, took: float) -> None:
        """Begin the pause after a plan, which took so many seconds to find."""
        is_short_lived = now < self._planned + self._pause + _SHORTEST_PAUSE
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if is_short_lived else _SHORTEST_PAUSE
        self._planned = now
        self._planned_for = conditions
        self._not_before = now + self._pause
        self.lead = min(max(_SHORTEST_LEAD, _LEAD_RESERVE * took), _LONGEST_LEAD)
