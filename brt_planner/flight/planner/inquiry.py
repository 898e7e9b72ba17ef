"""Why a route keeps being refused: which waypoint is at fault, and whether that can ever change.

Both are found by asking again, so they hold whatever the cause: a cell, a wall or a narrow gap.
"""

import bisect
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial

from brt_planner.flight.planner.route import Route
from brt_planner.flight.planner.search import PendingPlan
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array

#: Seconds, or two maps if that is longer, for which a route is refused before anything is given up.
#: A false cell has gone by then.
_CONFIRM_SECONDS = 1.0
#: The refusals that tell of the route. The others tell of the start, the noise or the budget.
_NO_WAY = (
    Reason.GOAL_BLOCKED,
    Reason.GOAL_TOO_UNCERTAIN,
    Reason.GOAL_WALLED_OFF,
    Reason.OUT_OF_REACH,
)


@dataclass(frozen=True)
class Finding:
    """What an inquiry has found out about a refusal.

    Attributes:
        number: That of a waypoint to skip, or None.
        is_lasting: Whether the scenario alone refuses the route, so that no new map can help.
    """

    refusal: Refusal
    number: int | None = None
    is_lasting: bool = False


class Inquiry:
    """Looks into the refusals that have come since the last plan, at ever longer intervals."""

    def __init__(self, planner: Planner, executor: Executor, settings: MissionSettings) -> None:
        self._planner = planner
        self._executor = executor
        self._settings = settings
        self._job: Future[Finding] | None = None
        self._refused_since = math.inf
        self._waited = 0.0

    def can_tell_more(self, pending: PendingPlan) -> bool:
        """Whether the refusal of this query need not be the route's end."""
        return self._may_skip(pending) or _may_change(pending)

    def hear(
        self, now: float, refusal: Refusal, pending: PendingPlan, route: Route, map_interval: float
    ) -> None:
        """Take a refusal for which the query's route is at fault. Look into it if that is due."""
        self._refused_since = min(self._refused_since, now)
        waited = now - self._refused_since
        if self._job is None and waited >= max(
            _CONFIRM_SECONDS, 2 * map_interval, 2 * self._waited
        ):
            self._waited = waited
            self._job = self._executor.submit(self._examine, refusal, pending, route)

    def finding(self) -> Finding | None:
        """Return a finding once, when it has come."""
        if self._job is None or not self._job.done():
            return None
        job = self._job
        self._job = None
        return job.result()

    def close(self) -> None:
        """Forget the refusals so far: there is a plan, or another route."""
        if self._job:
            self._job.cancel()
        self._job = None
        self._refused_since = math.inf
        self._waited = 0.0

    def _may_skip(self, pending: PendingPlan) -> bool:
        return self._settings.on_blocked == "skip" and pending.waypoints > 0

    def _examine(self, refusal: Refusal, pending: PendingPlan, route: Route) -> Finding:
        try:
            if self._may_skip(pending):
                if number := _blocked_waypoint(pending, route):
                    return Finding(refusal, number)
                route = route.last(0)
            is_lasting = not (_may_change(pending) and self._scenario_allows(pending, route))
        except Refusal:  # It was not the route that a query failed on, so nothing is proved.
            is_lasting = False
        return Finding(refusal, is_lasting=is_lasting)

    def _scenario_allows(self, pending: PendingPlan, route: Route) -> bool:
        """Whether the route has a plan without the live map and the tracks."""
        _, start = pending.query.args
        asked = {key: pending.query.keywords[key] for key in ("method", "goal", "tolerance")}
        return _has_way(partial(self._planner.plan, start, **asked), route.waypoints)


def _may_change(pending: PendingPlan) -> bool:
    """Whether a query has met more than the scenario's own obstacles."""
    return bool(pending.conditions.cells.blocked or pending.conditions.tracks)


def _blocked_waypoint(pending: PendingPlan, route: Route) -> int | None:
    """Return the number of the last waypoint that is at fault, or None if the goal alone is."""
    stance = replace(pending.query.keywords["stance"], is_hovering=False)  # No turn to look.
    # Things that move soon leave, and only hide what else is in the way.
    query = partial(pending.query, is_stuck=False, stance=stance, tracks=None)

    def has_way(first: int) -> bool:
        return _has_way(query, route.waypoints[first:])

    # The route from its first waypoint on was refused. Find the first from which it is not.
    count = len(route.waypoints)
    first_free = bisect.bisect_left(range(count + 1), True, lo=1, key=has_way)
    return route.numbers[first_free - 1] if first_free <= count else None


def _has_way(query: Callable[..., Plan], waypoints: Array) -> bool:
    """Whether a query finds a way by these waypoints, as far as the map is known.

    Raises:
        Refusal: It fails for another reason.
    """
    try:
        query(waypoints=waypoints)
    except Refusal as refusal:
        if refusal.reason in _NO_WAY:
            return False
        if refusal.reason is not Reason.UNKNOWN_SPACE:
            raise
    return True
