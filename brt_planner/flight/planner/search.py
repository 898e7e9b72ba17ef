"""The queries for one route: the one under way, and what the earlier ones have taught."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial

from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.lookout import Lookout, Stance
from brt_planner.flight.planner.pacing import Pacing
from brt_planner.flight.planner.route import Route
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.promise import Conditions
from brt_planner.planning.exploration.explorer import Explorer
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError, Reason, Refusal

#: The refusals that no other start could mend.
_GOAL_AT_FAULT = (Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN, Reason.GOAL_WALLED_OFF)
#: After this many refusals, a goal that is out of reach from a hover is given up.
_TRIES_FROM_HOVER = 5
#: Plans allow for this many times the position error's variance if they can, so that an error that
#: creeps up does not void each of them at once.
_ERROR_RESERVE = 1.2
#: While the nose turns, any map may open the way, so the next query comes this many seconds sooner.
_TURNING_HASTE = 0.2
#: Seconds, or two maps if that is longer, for which a hover waits to see what lies ahead.
_PATIENCE_SECONDS = 0.8


@dataclass(frozen=True, eq=False)
class PendingPlan:
    """A query under way, for a plan from the time `start` through so many waypoints.

    Attributes:
        query: The call itself, which can be made again with other `waypoints`.
    """

    future: Future[Plan]
    asked: float
    start: float
    waypoints: int
    conditions: Conditions
    query: partial[Plan]


class Search:
    """Asks for the plans of one route. A new route, or a new start, gets a new search.

    Attributes:
        refusal: The latest of the `refusals` that have come in a row.
        is_turning: Whether the latest query found that the nose has to turn first.
    """

    def __init__(
        self, planner: Planner, executor: Executor, settings: MissionSettings, pacing: Pacing
    ) -> None:
        self.pacing = pacing
        self.pending: PendingPlan | None = None
        self.refusal: BrtError | None = None
        self.refusals = 0
        self.is_turning = False
        self.lookout = Lookout(planner.scenario, Explorer(planner), settings.heading)
        self._scenario = planner.scenario
        self._executor = executor
        self._settings = settings
        self._stuck_since = math.inf

    @property
    def is_last_resort(self) -> bool:
        """Whether the next query keeps nothing in reserve, since the last one was refused."""
        return self.refusal is not None

    def ask(
        self,
        now: float,
        route: Route,
        controller: ControllerView,
        conditions: Conditions,
        *,
        max_risk: float | None,
        map_interval: float,
    ) -> None:
        """Begin a query, from where the vehicle will be once the answer has reached it."""
        system = self._scenario.system
        settings = self._settings
        policy = controller.policy
        forecast = controller.forecast(now, self.pacing.lead)
        route = route.after(forecast.path, settings.tolerance)
        conditions = conditions.later(forecast.time - now)
        if not self.is_last_resort:
            error = conditions.error_cov
            least = self._scenario.position_error_cov
            conditions = replace(conditions, error_cov=least + _ERROR_RESERVE * (error - least))
        # A quadrotor's earliest arrival is bounded by counts, and needs no time budget.
        is_timed = settings.objective == "cost" or not system.axes
        patience = max(_PATIENCE_SECONDS, 2 * map_interval)
        query = partial(
            self.lookout.plan,
            conditions.cells,
            forecast.belief,
            stance=Stance.of(system, controller, conditions.error_cov, patience),
            is_stuck=now - self._stuck_since > patience,
            method=settings.method,
            objective=settings.objective,
            time_budget=self.pacing.lead / 2 if is_timed else None,
            goal=None if route.ends_at(self._scenario.goal.mean) else route.goal[system.position],
            waypoints=route.waypoints,
            tolerance=settings.tolerance,
            max_risk=max_risk,
            guess=policy.rest(forecast.time) if policy and route.ends_like(policy) else None,
            **conditions.options,
        )
        future = self._executor.submit(query)
        waypoints = len(route.waypoints)
        self.pending = PendingPlan(future, now, forecast.time, waypoints, conditions, query)

    def cancel(self) -> None:
        """Give up the query under way."""
        if self.pending:
            self.pending.future.cancel()
        self.pending = None

    def note_refusal(self, now: float, error: BrtError, *, is_hovering: bool) -> bool:
        """Count a refusal, and return whether it shows that the route itself is at fault."""
        self.pacing.retry_soon(now)
        if self.lookout.is_turning:
            self.forget_refusals()
            self.is_turning = True
            self.pacing.retry_soon(now - _TURNING_HASTE)
            return False
        was_last_resort = self.is_last_resort
        self.is_turning = False
        self.refusal = error
        self.refusals += 1
        if not isinstance(error, Refusal):
            return True
        if is_hovering and error.reason is Reason.UNKNOWN_SPACE:
            self._stuck_since = min(self._stuck_since, now)
        if is_hovering and not self._scenario.system.axes:
            self.pacing.lengthen_lead()  # A hover has time for the SDP.
        if is_hovering and error.reason is Reason.OUT_OF_REACH:
            return self.refusals >= _TRIES_FROM_HOVER
        return was_last_resort and error.reason in _GOAL_AT_FAULT

    def forget_refusals(self) -> None:
        """Note that no plan is lacking any more."""
        self.refusal = None
        self.refusals = 0
        self.is_turning = False
        self._stuck_since = math.inf
