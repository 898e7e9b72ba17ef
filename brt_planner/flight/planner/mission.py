"""The planner's decisions: when to plan, from where, and what to tell the controller."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.pacing import Pacing
from brt_planner.flight.planner.phases import SEEKING, Event, Phase, next_phase
from brt_planner.flight.planner.progress import Progress
from brt_planner.flight.planner.route import Route, Routes
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.planner.way_home import WayHome
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.flight.tick import Mode, Tick
from brt_planner.planning.exploration import Explorer
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError, Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Notice, Status

#: Refusals of a new goal after which the flight to the old one is stopped, and after which a new
#: goal that is out of reach from a hover is given up.
_TRIES_IN_FLIGHT, _TRIES = 2, 5
_GOAL_AT_FAULT = (Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN, Reason.GOAL_WALLED_OFF)
#: Plans allow for this many times the position error's variance if they can, so that an error that
#: creeps up does not void each of them at once.
_ERROR_RESERVE = 1.2
#: Seconds, or two maps if that is longer, for which a hover waits to see what lies ahead.
_PATIENCE = 0.8
#: Seconds of delay that no network explains: a tick this old is from another clock.
_OTHER_CLOCK = 1.0
_WORDS = {
    Phase.IDLE: "ready: call ~/start to fly",
    Phase.EN_ROUTE: "on the way to the goal",
    Phase.EXPLORING: "exploring: the plan ends where the known space does",
    Phase.AT_GOAL: "at the goal",
}


@dataclass(frozen=True, eq=False)
class _Query:
    """A query under way, from a start time by which so many waypoints are passed."""

    future: Future[Plan]
    asked: float
    start: float
    passed: int
    conditions: Conditions


class Mission:
    """Keeps the controller supplied with a plan along the route, from `start` until `stop`.

    Give estimates to `validator.hear`, maps to `map.hear`, and the controller's reports to
    `hear_tick` and `hear_policy`. Call `poll` several times a step, and publish what it returns.
    No call waits for a solver: queries run on `executor`.

    Attributes:
        plan: The latest of the `plans` that were sent.
        risk: The sum of the risks of the plans sent since the last arrival or `start`.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        estimates: EstimateSettings | None = None,
        settings: MissionSettings | None = None,
        live_map: LiveMap | None = None,
    ) -> None:
        self.planner, self.scenario = planner, planner.scenario
        self.map, self._explorer = live_map or LiveMap(self.scenario), Explorer(planner)
        self.settings, self._executor = settings or MissionSettings(), executor
        self.validator = EstimateValidator(self.scenario, estimates)
        self.controller = ControllerView(self.scenario, self.validator)
        self.routes, self._way_home = Routes(self.scenario), WayHome(planner, executor)
        self.phase, self.plans, self.risk = Phase.IDLE, 0, 0.0
        self.plan: Plan | None = None
        self.progress = Progress(self.routes, self.controller)
        self._query: _Query | None = None
        self._refusals: list[BrtError] = []
        self._pacing, self._other_clock = Pacing(), Notice()
        self._must_stop = self._is_autostart = self._has_jumped = False
        self._now, self._stuck_since = -math.inf, math.inf

    @property
    def seeks_plan(self) -> bool:
        """Whether a flight is wanted, and has no plan."""
        return self.phase in SEEKING

    def start(self, *, autostart: bool = False) -> str:
        """Fly the route as soon as there is a plan. Return why that is refused, or "".

        Standby cancels the request, unless it is an `autostart` that has not had a plan yet.
        """
        if self.controller.last and self.controller.last.mode is Mode.STANDBY:
            return "the vehicle has not been handed over to the controller"
        if self.phase is Phase.IDLE:
            if self.routes.refusal:
                return f"send a goal that can be accepted, or call ~/home: {self.routes.refusal}"
            self._pacing, self.risk, self._has_jumped = Pacing(), 0.0, False
            self._explorer = Explorer(self.planner)
        self._is_autostart = autostart
        self._on(Event.START)
        return ""

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        self._must_stop = True
        self.routes.note_stop()
        self._on(Event.STOP)

    def go_to(self, points: Array) -> None:
        """Pass points (k x 3 or k x axes) and end at the last, or report why not. No `start`."""
        try:
            self._request(Route.through(self.scenario, points))
        except BrtError as error:
            self.refuse_route(error)

    def refuse_route(self, error: BrtError) -> None:
        """Report a request that cannot be taken. A flight under way goes on as it was."""
        self._refusals = []
        if not self.routes.refuse(error) and self.phase is not Phase.IDLE:
            self.stop()
        elif self.phase is Phase.PLANNING:
            self._on(Event.OUTDATED)

    def go_home(self) -> str:
        """Fly to the scenario's goal. Return what `start` does."""
        self._request(self.routes.home)
        return self.start()

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the controller's report."""
        if abs(now - tick.time) > _OTHER_CLOCK + self.scenario.system.dt:
            self._other_clock.post(now, "the controller's clock differs from the planner's")
            return
        awaits_handover = self._is_autostart and not self.plans
        if tick.mode is Mode.STANDBY and self.phase is not Phase.IDLE and not awaits_handover:
            self.stop()
        if tick.has_jumped:  # The controller takes no plan until it has heard a stop.
            self._must_stop = True
            self._on(Event.OUTDATED)
            if not self.settings.resume_after_jump and self.phase is not Phase.IDLE:
                self._has_jumped = True
                self.stop()
        if not self.controller.is_heard(now):
            # After a restart the filter needs a few samples before it is worth planning from.
            self._pacing = Pacing()
            self._pacing.retry_soon(now)
            if self.phase is Phase.PLANNING:
                self._on(Event.OUTDATED)
        self.controller.hear_tick(now, tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the controller flies. After a restart, take over its goal too."""
        self.controller.hear_policy(policy)
        if policy.is_plan and not (policy.is_leg or self.plans or self.routes.was_asked):
            if not self.routes.wanted.ends_like(policy):
                self.routes.request(Route(policy.goal))
            self.routes.note_progress(0)

    def poll(self, now: float) -> ControllerMessage | None:
        """Do what is due, and return a message for the controller if there is a new one."""
        if now < self._now - self.scenario.system.dt:  # Time ran backwards.
            self.progress.sent, self.controller.last, self._pacing = None, None, Pacing()
            self._on(Event.OUTDATED)
        self._now = now
        self.map.poll()
        self.controller.observe(now, self.progress.sent)
        can_see = self._map_status(now).level is Level.OK
        if self.controller.drops_plan(now, self.map.scenario, can_see=can_see):
            self._must_stop = True
        self._follow_progress(now)
        if self._must_stop:
            self._must_stop, self.progress.sent = False, None
            return Stop(now)
        if (
            self.validator.is_fresh(now)
            and self.validator.is_settled
            and self.controller.can_forecast(now)
            and can_see
        ):
            may_ask = next_phase(self.phase, Event.QUERY) is not self.phase
            if may_ask and self._pacing.allows(now, self._conditions()):
                self._ask(now)
            elif self._way_home.is_due(now) and self._query is None:
                self._way_home.ask(now, self.controller.forecast(now, 0.0)[1], self._conditions())
        return (
            self._collect(now, self._query) if self._query and self._query.future.done() else None
        )

    def status(self, now: float) -> Status:
        """Return what the planner is doing or waiting for, and the recent faults."""
        flown = self.controller.policy
        # From leg to leg the phase changes several times a second, and the words should not.
        shown = Phase.EXPLORING if flown and flown.is_leg and self.progress.sent else self.phase
        level, words, values = Level.OK, _WORDS.get(shown, "planning"), self._values(now)
        if self.validator.sample is None:
            level, words = Level.WARN, "waiting for a state estimate"
        elif not self.validator.is_fresh(now):
            level, words = Level.ERROR, self.validator.staleness()
        elif self.controller.last and self.controller.last.mode is Mode.BLIND:
            level, words = Level.WARN, "waiting, since the controller has handed back"
        elif self._has_jumped:
            level, words = (
                Level.WARN,
                "stopped, since the estimate jumped: check it, and call ~/start",
            )
        elif self._refusals:
            level, words = Level.WARN, f"no plan: {self._refusals[-1]}"
            if isinstance(self._refusals[-1], Refusal):
                values["reason"] = self._refusals[-1].reason.value
        elif self.phase is Phase.IDLE and self.routes.refusal:
            words = "waiting for a goal"
        notices = (notice.text(now) for notice in (self.validator.dropped, self._other_clock))
        warnings = self.routes.refusal, *notices, self.controller.observer.warning()
        return Status(level, words, values).joined(self._map_status(now)).with_warnings(*warnings)

    def _map_status(self, now: float) -> Status:
        return self.map.status(now, self.controller.last.state if self.controller.last else None)

    def _values(self, now: float) -> dict[str, str]:
        system, route, policy = self.scenario.system, self.routes.wanted, self.controller.policy
        goal = route.goal[system.position] if system.axes else route.goal
        values = {
            "phase": self.phase.value,
            "goal": " ".join(f"{round(each, 3):.15g}" for each in goal),
            "waypoints_left": str(len(route.waypoints)),
            "way_home": self._way_home.answer,
            "plans": str(self.plans),
            "dropped_estimates": str(self.validator.dropped.count),
        }
        if self.plan:
            values["steps"] = str(len(self.plan.controller))
            values["risk"] = f"{self.plan.certificate.risk:.3g}"
            values["collision_risk"] = f"{self.plan.certificate.collision_risk:.3g}"
            values["mission_risk"] = f"{min(self.risk, 1.0):.3g}"
        if policy and self.phase in (Phase.EN_ROUTE, Phase.AT_GOAL):
            legs = np.diff(policy.rest(now).mean[:, system.position], axis=0)
            values["distance_left"] = f"{np.linalg.norm(legs, axis=1).sum():.2f}"
            values["time_left"] = f"{len(legs) * system.dt:.1f}"
        return values

    def _on(self, event: Event) -> None:
        """Change the phase, and drop what belongs to the phases left behind."""
        self.phase = next_phase(self.phase, event)
        if self.phase is not Phase.PLANNING:
            self._query = None
        if self.phase not in SEEKING:
            self._refusals, self._stuck_since = [], math.inf

    def _request(self, route: Route) -> None:
        before = self.routes.wanted
        if not self.routes.request(route):
            return
        if self.phase is Phase.AT_GOAL:
            self.risk = 0.0
        if len(route.waypoints) or len(before.waypoints):  # The goal alone tells no plan apart.
            self.progress.note_new_waypoints()
        self._refusals, self._pacing, self._explorer = [], Pacing(), Explorer(self.planner)
        if self.phase is Phase.PLANNING:
            self._on(Event.OUTDATED)

    def _follow_progress(self, now: float) -> None:
        controller, progress = self.controller, self.progress
        policy, tick = controller.policy, controller.last
        is_on_plan = progress.follows_route and controller.is_in_tube and not self._must_stop
        if policy and is_on_plan and (progress.is_on_latest or self.phase is not Phase.SENT):
            if self.phase is not Phase.IDLE:
                progress.advance(now)
            on_plan = Event.ARRIVAL if controller.has_arrived else Event.ON_PLAN
            self._on(Event.ON_LEG if policy.is_leg else on_plan)
        elif self.phase is not Phase.SENT:
            self._on(Event.OFF_PLAN)
        elif progress.sent is None or (tick and progress.sent.step(tick.time) >= 1):
            self._pacing.retry_soon(now)  # The controller has not taken the plan.
            self._on(Event.OUTDATED)

    def _conditions(self, reserve: float = 1.0) -> Conditions:
        assert self.controller.last is not None
        error, least = self.validator.position_error_cov, self.scenario.position_error_cov
        error = error + (reserve - 1) * (error - least)
        return Conditions(self.controller.last.noise_scale, error, self.map.cells)

    def _ask(self, now: float) -> None:
        system, lead, policy = self.scenario.system, self._pacing.lead, self.controller.policy
        start, belief = self.controller.forecast(now, lead)
        passed = self.progress.passed(start)
        route = self.routes.wanted.after(passed)
        # A quadrotor's earliest arrival is bounded by counts, and needs no time budget.
        is_timed = self.settings.objective == "cost" or not system.axes
        conditions = self._conditions(1.0 if self._refusals else _ERROR_RESERVE)
        future = self._executor.submit(
            self._explorer.plan,
            conditions.cells,
            belief,
            is_stuck=now - self._stuck_since > max(_PATIENCE, 2 * self.map.interval),
            method=self.settings.method,
            objective=self.settings.objective,
            time_budget=lead / 2 if is_timed else None,
            goal=None if route is self.routes.home else route.goal[system.position],
            waypoints=route.waypoints,
            tolerance=self.settings.tolerance,
            guess=policy.rest(start) if policy and route.ends_like(policy) else None,
            **conditions.options,
        )
        self._query = _Query(future, now, start, passed, conditions)
        self._on(Event.QUERY)

    def _collect(self, now: float, query: _Query) -> TimedPolicy | None:
        dt = self.scenario.system.dt
        try:
            plan = query.future.result()
        except BrtError as error:
            self._refused(now, error)
            return None
        if now > query.start - dt / 2:
            self._pacing.lengthen_lead()
            self._on(Event.OUTDATED)
            return None
        self._pacing.note_plan(now, query.conditions, now - query.asked)
        self.plan, self.plans, self.risk = plan, self.plans + 1, self.risk + plan.certificate.risk
        policy = self.progress.note_plan(now, query.start, plan, query.passed)
        if policy.is_leg:
            self._pacing.retry_soon(now)
        self._on(Event.PLAN)
        return policy

    def _refused(self, now: float, error: BrtError) -> None:
        self._on(Event.REFUSAL)
        self._refusals = [*self._refusals[-_TRIES:], error]
        self._pacing.retry_soon(now)
        flown, tick = self.controller.policy, self.controller.last
        reason = error.reason if isinstance(error, Refusal) else None
        is_hovering = tick is None or tick.mode in (Mode.HOVERING, Mode.HOLDING, Mode.WAITING)
        if reason is Reason.UNKNOWN_SPACE and is_hovering:
            self._stuck_since = min(self._stuck_since, now)
        is_unreachable = (
            reason is Reason.OUT_OF_REACH and is_hovering and len(self._refusals) >= _TRIES
        )
        if self.routes.is_untried and (reason in _GOAL_AT_FAULT or is_unreachable):
            self.refuse_route(error)
        elif (
            flown
            and flown.is_plan
            and not self.progress.follows_route
            and len(self._refusals) >= _TRIES_IN_FLIGHT
        ):
            self._must_stop = True  # The old route is not wanted, and a hover is an easier start.
        elif is_hovering and not self.scenario.system.axes:
            self._pacing.lengthen_lead()  # A hover has time for the SDP.
        elif flown and flown.is_leg and self.progress.follows_route:
            self._on(Event.ON_LEG)
