"""Why a route keeps being refused: which waypoint is at fault, and whether that can ever change.

Both are found by repeating the query, so they hold whatever the cause: a cell, a wall or a gap.
"""

import bisect
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial

from brt_planner.flight.planner.search import GOAL_AT_FAULT, PendingPlan
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array

#: Seconds, or two maps if that is longer, for which a route is refused before anything is given up.
#: A false cell has gone by then.
_CONFIRM_SECONDS = 1.0
#: The refusals that the route causes. The others come from the start, the noise or the budget.
_ROUTE_AT_FAULT = (*GOAL_AT_FAULT, Reason.OUT_OF_REACH)


@dataclass(frozen=True)
class Finding:
    """What an inquiry has found out about a refusal.

    Attributes:
        blocked_waypoint: The number of a waypoint to skip, or None.
        is_permanent: Whether the scenario alone refuses the route, so that no new map can help.
    """

    refusal: Refusal
    blocked_waypoint: int | None = None
    is_permanent: bool = False


class Inquiry:
    """Examines the refusals that have come since the last plan, at intervals that double."""

    def __init__(self, planner: Planner, executor: Executor, settings: MissionSettings) -> None:
        self._planner = planner
        self._executor = executor
        self._settings = settings
        self._job: Future[Finding] | None = None
        self._refused_since = math.inf
        self._last_wait = 0.0

    def can_tell_more(self, pending: PendingPlan) -> bool:
        """Whether a skipped waypoint, or a change in the map, could overcome a query's refusal."""
        return self._may_skip(pending) or _has_live_obstacles(pending)

    def hear(self, now: float, refusal: Refusal, pending: PendingPlan, map_interval: float) -> None:
        """Take a refusal for which the query's route is at fault. Examine it if that is due."""
        self._refused_since = min(self._refused_since, now)
        waited = now - self._refused_since
        is_due = waited >= max(_CONFIRM_SECONDS, 2 * map_interval, 2 * self._last_wait)
        if is_due and self._job is None:
            self._last_wait = waited
            self._job = self._executor.submit(self._examine, refusal, pending)

    def take_finding(self) -> Finding | None:
        """Return a finding once, when it has come."""
        job = self._job
        if job is None or not job.done():
            return None
        self._job = None
        return job.result()

    def reset(self) -> None:
        """Forget the refusals so far: there is a plan, or another route."""
        if self._job:
            self._job.cancel()
        self._job = None
        self._refused_since = math.inf
        self._last_wait = 0.0

    def _may_skip(self, pending: PendingPlan) -> bool:
        return self._settings.on_blocked == "skip" and len(pending.route.waypoints) > 0

    def _examine(self, refusal: Refusal, pending: PendingPlan) -> Finding:
        waypoints = pending.route.waypoints
        try:
            if self._may_skip(pending):
                if number := _blocked_waypoint(pending):
                    return Finding(refusal, number)
                waypoints = waypoints[:0]  # The goal is refused even without them.
            may_clear = _has_live_obstacles(pending) and self._scenario_allows(pending, waypoints)
        except Refusal:  # A query failed on something other than the route, which proves nothing.
            return Finding(refusal)
        return Finding(refusal, is_permanent=not may_clear)

    def _scenario_allows(self, pending: PendingPlan, waypoints: Array) -> bool:
        """Whether there is a plan by these waypoints without the live map and the tracks."""
        _, start = pending.query.args
        options = {key: pending.query.keywords[key] for key in ("method", "goal", "tolerance")}
        return _has_way(partial(self._planner.plan, start, **options), waypoints)


def _has_live_obstacles(pending: PendingPlan) -> bool:
    """Whether a query had to avoid more than the scenario's own obstacles."""
    return bool(pending.conditions.cells.blocked or pending.conditions.tracks)


def _blocked_waypoint(pending: PendingPlan) -> int | None:
    """Return the number of the last waypoint that is at fault, or None if the goal alone is."""
    route = pending.route
    stance = replace(pending.query.keywords["stance"], is_hovering=False)  # No turn to look.
    # Moving things soon leave, and would only hide what else is in the way.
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
        if refusal.reason in _ROUTE_AT_FAULT:
            return False
        if refusal.reason is not Reason.UNKNOWN_SPACE:
            raise
    return True
