"""When the planner may ask for a plan, and how far ahead the plan starts."""

import math
from collections import deque
from statistics import median

from brt_planner.flight.promise import Conditions

#: The fewest seconds from a query to its plan's start, which cover solving and delivery.
_SHORTEST_LEAD = 0.2
#: The most such seconds. The controller rejects a plan from 10 s ahead as being on another clock.
_LONGEST_LEAD = 6.4
#: The lead is this many times the median duration of the last three queries. A query that seeks a
#: new route may then be late, but the next one reuses that route, and is quick.
_LEAD_FACTOR = 1.4
#: Seconds that are added to the lead for the plan's delivery.
_DELIVERY_SECONDS = 0.05
#: The fewest seconds between two plans to one goal.
_SHORTEST_PAUSE = 1.0
#: The pause doubles up to these seconds while plans keep failing in flight, so that a bad estimate
#: cannot make the vehicle swerve from plan to plan.
_LONGEST_PAUSE = 4.0
#: Seconds before another try after a refusal: a few ticks, in which the state can change.
_RETRY_SECONDS = 0.3
#: While a route stays blocked, this many tries come so soon. Later ones wait `_SHORTEST_PAUSE`.
_QUICK_TRIES = 10
#: A leg should take over this many seconds before the previous one brakes.
_HANDOVER_SECONDS = 0.2
#: The most seconds between two legs' queries, so that a newly seen wall is soon planned for.
_LONGEST_LEG_PAUSE = 0.8


class Pacing:
    """Spaces the queries, and backs off while plans are late or short-lived.

    Attributes:
        lead: Seconds from the next query to its plan's start.
    """

    def __init__(self) -> None:
        self.lead = _SHORTEST_LEAD
        self._durations = deque([0.0] * 3, maxlen=3)
        self.restart()

    def restart(self) -> None:
        """End any pause, and forget the plans so far. The lead is kept."""
        self._slowest = 0.0
        self._pause = _SHORTEST_PAUSE
        self._not_before = -math.inf
        self._planned_at = -math.inf
        self._planned_for: Conditions | None = None

    def allows(self, now: float, conditions: Conditions) -> bool:
        """Whether the pause is over. It ends early if conditions are worse than planned for."""
        planned_for = self._planned_for
        return now >= self._not_before or bool(planned_for and conditions.exceed(planned_for))

    def retry_soon(self, now: float) -> None:
        """Pause only briefly."""
        self._not_before = now + _RETRY_SECONDS
        self._planned_for = None

    def pause_on_leg(self, asked: float, braking_time: float) -> None:
        """Pause until the next leg would be just in time to spare this one from braking."""
        pause = min(braking_time - _HANDOVER_SECONDS - self.lead - asked, _LONGEST_LEG_PAUSE)
        # Leave time for that query to be as slow as any so far, be late, and be asked again.
        self._not_before = asked + max(pause - self._slowest, _RETRY_SECONDS)
        self._planned_for = None

    def back_off(self, now: float, refusals: int) -> None:
        """Pause for longer if a blocked route has been refused often."""
        if refusals > _QUICK_TRIES:
            self._not_before = now + _SHORTEST_PAUSE

    def lengthen_lead(self) -> None:
        """Give the next query more time."""
        self.lead = min(2 * self.lead, _LONGEST_LEAD)

    def note_duration(self, seconds: float) -> None:
        """Fit the lead to the time that plans take to find."""
        self._durations.append(seconds)
        self._slowest = max(self._slowest, seconds)
        needed = _LEAD_FACTOR * median(self._durations) + _DELIVERY_SECONDS
        self.lead = min(max(_SHORTEST_LEAD, needed), _LONGEST_LEAD)

    def note_plan(self, now: float, conditions: Conditions) -> None:
        """Begin the pause after a plan."""
        is_short_lived = now < self._planned_at + self._pause + _SHORTEST_PAUSE
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if is_short_lived else _SHORTEST_PAUSE
        self._planned_at = now
        self._planned_for = conditions
        self._not_before = now + self._pause
