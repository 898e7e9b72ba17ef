"""Whether the tree can take the vehicle home from where it is, asked now and then."""

import math
from concurrent.futures import Executor, Future

from brt_planner.flight.promise import Conditions
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Gaussian

#: Seconds between two checks: as often as `/diagnostics` repeats.
_PERIOD = 1.0


class WayHome:
    """Asks beside the planner's queries, and never waits for the answer.

    Attributes:
        answer: "yes", "no", or "unknown" before the first check and with no tree.
    """

    def __init__(self, planner: Planner, executor: Executor) -> None:
        self.answer = "unknown"
        self._planner, self._executor = planner, executor
        self._check: Future[Plan | None] | None = None
        self._asked = -math.inf

    def is_due(self, now: float) -> bool:
        """Take a finished answer, and return whether to ask again."""
        if self._check and self._check.done():
            self.answer, self._check = "yes" if self._check.result() else "no", None
        return bool(self._planner.tree and not self._check and abs(now - self._asked) >= _PERIOD)

    def ask(self, now: float, belief: Gaussian, conditions: Conditions) -> None:
        """Begin a check."""
        self._asked = now
        self._check = self._executor.submit(self._find, belief, conditions)

    def _find(self, belief: Gaussian, conditions: Conditions) -> Plan | None:
        cells = conditions.cells.blocked
        planner = self._planner
        if cells:
            planner = planner.in_scene(planner.scenario.with_cells(*cells))
        return planner.way_home(belief, **conditions.options)
