"""When the planner may ask for a plan, and how far ahead the plan starts."""

import math

from brt_planner.flight.promise import Conditions

#: Seconds from a query to its plan's start, which cover solving and delivery. It doubles, up to
#: the longest, while plans come too late.
_LEAD, _LONGEST_LEAD = 0.2, 3.2
#: The next query is given this many times what the last one took.
_LEAD_RESERVE = 2.0
#: Seconds between plans to one goal. It doubles, up to the longest, while plans keep failing in
#: flight, so that a bad estimate cannot make the vehicle swerve from plan to plan.
_PAUSE, _LONGEST_PAUSE = 1.0, 4.0
#: Seconds before another try after a refusal: a few ticks, in which the state can change.
_RETRY = 0.3


class Pacing:
    """Backs off while plans are late or short-lived."""

    def __init__(self) -> None:
        self.lead, self._pause = _LEAD, _PAUSE
        self._not_before = self._planned = -math.inf
        self._planned_for: Conditions | None = None

    def allows(self, now: float, conditions: Conditions) -> bool:
        """Whether the pause is over. A plan that worse conditions have ended calls for none."""
        planned_for = self._planned_for
        return now >= self._not_before or bool(planned_for and conditions.exceed(planned_for))

    def retry_soon(self, now: float) -> None:
        """Pause only briefly."""
        self._not_before, self._planned_for = now + _RETRY, None

    def lengthen_lead(self) -> None:
        """Give the next query more time."""
        self.lead = min(2 * self.lead, _LONGEST_LEAD)

    def note_plan(self, now: float, conditions: Conditions, took: float) -> None:
        """Begin the pause after a plan, which took so many seconds to find."""
        short_lived = now < self._planned + self._pause + _PAUSE
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if short_lived else _PAUSE
        self._planned, self._not_before, self._planned_for = now, now + self._pause, conditions
        self.lead = min(max(_LEAD, _LEAD_RESERVE * took), _LONGEST_LEAD)
