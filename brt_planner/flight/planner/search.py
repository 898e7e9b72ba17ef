"""The search for a route's plans: the query under way, and what earlier refusals have shown."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial

from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.lookout import Lookout, Stance
from brt_planner.flight.planner.pacing import Pacing
from brt_planner.flight.planner.route import Route
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError, Reason, Refusal

#: The refusals that no other start would avoid.
GOAL_AT_FAULT = (Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN, Reason.GOAL_WALLED_OFF)
#: After this many refusals, a goal that is out of reach from a hover is given up.
_TRIES_FROM_HOVER = 5
#: Plans allow for this many times the position error's variance if they can, so that a slowly
#: growing error does not void each certificate at once.
_ERROR_RESERVE = 1.2
#: While the nose turns, any map may open the way, so the next query comes this many seconds sooner.
_SOONER_WHILE_TURNING = 0.2
#: Seconds, or two maps if that is longer, within which the map shows what the sensor faces.
_MAP_DELAY = 0.8


@dataclass(frozen=True, eq=False)
class PendingPlan:
    """A query under way.

    Attributes:
        query: The call itself, which can be repeated with other `waypoints`.
        asked: When it began.
        start: When its plan is to start.
        route: What will be left of the wanted route by then.
        hover: The policy that it starts from, if that is a hover.
    """

    future: Future[Plan]
    query: partial[Plan]
    asked: float
    start: float
    route: Route
    conditions: Conditions
    hover: TimedPolicy | None


class Search:
    """Asks for the plans of one route. A new route, or a new start, restarts it.

    Attributes:
        last_refusal: The latest one since the last plan.
        refusals: How many have come in a row, with no turn to look or leg flown in between.
        is_turning: Whether the latest query found that the nose has to turn first.
    """

    def __init__(self, planner: Planner, executor: Executor, settings: MissionSettings) -> None:
        self.pacing = Pacing()
        self.pending: PendingPlan | None = None
        self.last_refusal: BrtError | None = None
        self.refusals = 0
        self.is_turning = False
        self.lookout = Lookout(planner, settings.heading)
        self._planner = planner
        self._executor = executor
        self._settings = settings
        self._stuck_since = math.inf

    @property
    def refusal(self) -> BrtError | None:
        """The refusal that the vehicle is waiting on, if any."""
        return self.last_refusal if self.refusals else None

    @property
    def is_last_resort(self) -> bool:
        """Whether the next query keeps nothing in reserve, since the last one was refused."""
        return self.refusals > 0

    def restart(self) -> None:
        """Forget the queries so far, except how long they take on this machine."""
        lookout = Lookout(self._planner, self._settings.heading)
        if self.is_turning:  # A new route needs the same look round.
            lookout.take_over(self.lookout)
        self.lookout = lookout
        self.pacing.restart()
        self.reset_count()

    def reset_count(self) -> None:
        """End the row of refusals."""
        self.refusals = 0
        self.is_turning = False
        self._stuck_since = math.inf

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
        scenario = self._planner.scenario
        system = scenario.system
        settings = self._settings
        policy = controller.policy
        forecast = controller.forecast(now, self.pacing.lead)
        route = route.after(forecast.path, settings.tolerance)
        conditions = conditions.later(forecast.time - now)
        if not self.is_last_resort:
            error = conditions.error_cov
            least = scenario.position_error_cov
            conditions = replace(conditions, error_cov=least + _ERROR_RESERVE * (error - least))
        # A quadrotor's search for the earliest arrival has a bounded number of iterations.
        needs_time_budget = settings.objective == "cost" or not system.axes
        map_delay = max(_MAP_DELAY, 2 * map_interval)
        query = partial(
            self.lookout.plan,
            conditions.cells,
            forecast.belief,
            stance=Stance.of(system, controller, conditions.error_cov, map_delay),
            is_stuck=now - self._stuck_since > map_delay,
            method=settings.method,
            objective=settings.objective,
            time_budget=self.pacing.lead / 2 if needs_time_budget else None,
            goal=None if route.ends_at(scenario.goal.mean) else route.goal[system.position],
            waypoints=route.waypoints,
            tolerance=settings.tolerance,
            max_risk=max_risk,
            guess=policy.rest(forecast.time) if policy and route.ends_like(policy) else None,
            **conditions.options,
        )
        future = self._executor.submit(query)
        hover = None if controller.is_under_way else policy
        self.pending = PendingPlan(future, query, now, forecast.time, route, conditions, hover)

    def cancel(self) -> None:
        """Give up the query under way."""
        if self.pending:
            self.pending.future.cancel()
        self.pending = None

    def note_refusal(self, now: float, error: BrtError, *, is_hovering: bool) -> bool:
        """Count a refusal, and return whether it shows that the route itself is at fault."""
        self.last_refusal = error
        if self.lookout.is_turning:
            self.reset_count()
            self.is_turning = True
            self.pacing.retry_soon(now - _SOONER_WHILE_TURNING)
            return False
        self.pacing.retry_soon(now)
        was_last_resort = self.is_last_resort
        self.is_turning = False
        self.refusals += 1
        if not isinstance(error, Refusal):
            return True
        if is_hovering and error.reason is Reason.UNKNOWN_SPACE:
            self._stuck_since = min(self._stuck_since, now)
        if is_hovering and not self._planner.scenario.system.axes:
            self.pacing.lengthen_lead()  # A hover has time for the SDP.
        if is_hovering and error.reason is Reason.OUT_OF_REACH:
            return self.refusals >= _TRIES_FROM_HOVER
        return was_last_resort and error.reason in GOAL_AT_FAULT
