"""Whether a return that is wanted has failed.

The controller and the planner each report the outcome, so each runs this on the same ticks.
"""

import math

from brt_planner.flight.tick import Mode, Tick

#: Seconds without a way to a site after which a return has failed: several whole searches.
_PATIENCE_SECONDS = 5.0


class ReturnWatch:
    """Follows the ticks. The search for a return goes on, so a failed one may yet be flown.

    Attributes:
        has_failed: Whether the vehicle has waited in vain for a way to a site.
    """

    def __init__(self) -> None:
        self.has_failed = False
        self._waiting_since = math.inf

    def hear(self, tick: Tick) -> None:
        """Take the controller's report."""
        has_no_way = tick.is_returning and not math.isfinite(tick.seconds_to_site)
        is_waiting = has_no_way and tick.mode is not Mode.FLYING
        self._waiting_since = min(self._waiting_since, tick.time) if is_waiting else math.inf
        self.has_failed = tick.time - self._waiting_since > _PATIENCE_SECONDS
