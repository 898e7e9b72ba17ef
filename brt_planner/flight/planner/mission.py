"""The planner's decisions: when to plan, from where, and what to tell the controller."""

import math
from concurrent.futures import Executor
from dataclasses import replace

from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.planner import report
from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.ledger import Ledger
from brt_planner.flight.planner.pacing import Pacing
from brt_planner.flight.planner.phases import (
    ENDINGS,
    PASSIVE,
    SEEKING,
    Event,
    Outcome,
    Phase,
    next_phase,
)
from brt_planner.flight.planner.progress import Progress
from brt_planner.flight.planner.route import Route, Routes
from brt_planner.flight.planner.search import PendingPlan, Search
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.flight.tick import Mode, Tick
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Notice, Status

#: After this many refusals of a new route, the flight along the old one is stopped.
_TRIES_IN_FLIGHT = 2
#: Seconds of delay that no network explains: a tick this old is from another clock.
_OTHER_CLOCK_SECONDS = 1.0
#: Seconds for which the controller's ticks may still show a return that a stop has cancelled.
_DELIVERY_SECONDS = 0.5
#: A plan that comes too late is worth a warning if its query took more seconds than this.
_SLOW_SECONDS = 1.0


class Mission:
    """Keeps the controller supplied with a plan along the route, from `start` until `stop`.

    Give estimates to `validator.hear`, maps to `map.hear`, and the controller's reports to
    `hear_tick` and `hear_policy`. Call `poll` several times a step, and publish what it returns.
    No call waits for a solver: queries run on `executor`.

    Attributes:
        plan: The latest of the `plans` that were sent.
        failure: Why the latest mission has failed, unless `routes.refusal` says it.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        estimates: EstimateSettings | None = None,
        settings: MissionSettings | None = None,
        live_map: LiveMap | None = None,
    ) -> None:
        self.planner = planner
        self.scenario = scenario = planner.scenario
        self.settings = settings or MissionSettings()
        self.map = live_map or LiveMap(scenario)
        self.validator = EstimateValidator(scenario, estimates)
        self.controller = ControllerView(scenario, self.validator)
        self.routes = Routes(scenario)
        self.progress = Progress(scenario, self.routes, self.controller, self.settings.tolerance)
        self.search = Search(planner, executor, self.settings, Pacing())
        self.ledger = Ledger(scenario)
        self.ledger.close()
        self.phase = Phase.IDLE
        self.outcome = Outcome.NONE
        self.failure = ""
        self.plan: Plan | None = None
        self.plans = 0
        self._executor = executor
        self._events = Notice()
        self._must_stop = False
        self._is_autostart = False
        self._now = -math.inf
        self._stopped_at = -math.inf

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
        if self.phase in PASSIVE and self.routes.refusal:
            return f"send a goal that can be accepted, or call ~/home: {self.routes.refusal}"
        if self.phase in (Phase.RETURNING, Phase.AT_SITE):
            self.stop()  # The controller takes no plan until a stop has ended its return.
        self._is_autostart = autostart
        self._on(Event.START)
        return ""

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        self._stopped_at = self._now
        self._halt(Event.STOP)

    def go_to(self, points: Array) -> None:
        """Pass points (k x 3 or k x axes) and end at the last, or report why not. No `start`."""
        try:
            self._request(Route.through(self.scenario, points))
        except BrtError as error:
            self.refuse_route(error)

    def refuse_route(self, error: BrtError) -> None:
        """Report a request that cannot be taken. A flight under way goes on as it was."""
        self.search.forget_refusals()
        if not self.routes.refuse(error) and self.phase not in PASSIVE:
            self._halt(Event.FAILURE)
        elif self.phase is Phase.PLANNING:
            self._on(Event.OUTDATED)

    def go_home(self) -> str:
        """Fly to the scenario's goal. Return what `start` does."""
        self._request(self.routes.home)
        return self.start()

    def hear_return(self) -> None:
        """Leave the vehicle to the controller, which has begun a return."""
        self._must_stop = False
        self._stopped_at = -math.inf
        self.progress.sent = None
        self.routes.note_stop()
        self._on(Event.RETURN)

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the controller's report."""
        if abs(now - tick.time) > _OTHER_CLOCK_SECONDS + self.scenario.system.dt:
            self._events.post(now, "the controller's clock differs from the planner's")
            return
        if not self.controller.is_heard(now):
            # After a restart the filter needs a few samples before it is worth planning from.
            self._search_afresh()
            self.search.pacing.retry_soon(now)
        self.controller.hear_tick(now, tick)
        self.ledger.hear(tick)
        if tick.is_returning and not tick.has_fault:
            self._follow_return(now, tick)
        else:
            self._heed_controller(tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the controller flies. After a restart, take over its goal too."""
        self.controller.hear_policy(policy)
        if policy.is_plan and not (policy.is_leg or self.plans or self.routes.was_asked):
            if not self.routes.wanted.ends_like(policy):
                self.routes.request(Route(policy.goal))
            self.routes.note_plan()

    def poll(self, now: float) -> ControllerMessage | None:
        """Do what is due, and return a message for the controller if there is a new one."""
        if now < self._now - self.scenario.system.dt:  # Time ran backwards.
            self.progress.sent = self.controller.last = None
            self._search_afresh()
            self._on(Event.OUTDATED)
        self._now = now
        self.map.poll()
        self.controller.observe(now, self.progress.sent)
        can_see = self._map_status(now).level is Level.OK
        if self.controller.drops_plan(now, self.map.scenario, can_see=can_see):
            self._must_stop = True
        self._follow_progress(now)
        if self.outcome is not Outcome.RUNNING and not self.controller.is_under_way:
            self.ledger.close()
        if self._must_stop:
            self._must_stop = False
            self.progress.sent = None
            return Stop(now)
        if can_see:
            self._ask_if_due(now)
        pending = self.search.pending
        return self._collect(now, pending) if pending and pending.future.done() else None

    def status(self, now: float) -> Status:
        """Return what the planner is doing or waiting for, and the recent faults."""
        headline = report.headline(self, now)
        status = replace(headline, values=report.values(self, now) | headline.values)
        return status.joined(self._map_status(now)).with_warnings(
            self.ledger.warning(),
            self.routes.refusal,
            self.validator.dropped.text(now),
            self._events.text(now),
            self.controller.observer.warning(),
        )

    def _map_status(self, now: float) -> Status:
        return self.map.status(now, self.controller.last.state if self.controller.last else None)

    def _on(self, event: Event) -> None:
        """Change the phase, begin or end a mission, and drop what belongs to the phase left."""
        before, self.phase = self.phase, next_phase(self.phase, event)
        if self.phase is before:
            return
        is_running = self.outcome is Outcome.RUNNING
        if event in ENDINGS and is_running:
            self.outcome = ENDINGS[event]
        elif event not in ENDINGS and not is_running:
            self._begin()
        if self.phase is not Phase.PLANNING:
            self.search.cancel()
        if self.phase not in SEEKING:
            self.search.forget_refusals()

    def _begin(self) -> None:
        """Reset all that belongs to one mission."""
        self.outcome = Outcome.RUNNING
        self.failure = ""
        self.ledger = Ledger(self.scenario, self.controller.last_heard)
        self._search_afresh()

    def _search_afresh(self) -> None:
        """Forget the queries so far, but for how long this machine needs for one."""
        if self.phase is Phase.PLANNING:
            self._on(Event.OUTDATED)
        pacing = Pacing(self.search.pacing.lead)
        self.search = Search(self.planner, self._executor, self.settings, pacing)

    def _halt(self, event: Event, failure: str = "") -> None:
        self._must_stop = True
        self.failure = failure or self.failure
        self.routes.note_stop()
        self._on(event)

    def _request(self, route: Route) -> None:
        before = self.routes.wanted
        if not self.routes.request(route):
            return
        if len(route.waypoints) or len(before.waypoints):  # The goal alone tells no plan apart.
            self.progress.note_new_waypoints()
        self._search_afresh()
        if self.phase is Phase.AT_GOAL:
            self._on(Event.OFF_PLAN)

    def _follow_return(self, now: float, tick: Tick) -> None:
        if abs(now - self._stopped_at) <= _DELIVERY_SECONDS:
            return
        if self.phase is not Phase.AT_SITE or tick.mode is Mode.RETURNING:
            self.hear_return()
        if tick.mode is Mode.HOLDING:
            self._on(Event.RETURN_OVER)

    def _heed_controller(self, tick: Tick) -> None:
        """End the mission if the controller can no longer fly it."""
        if tick.has_jumped:  # The controller takes no plan until it has heard a stop.
            self._must_stop = True
            self._on(Event.OUTDATED)
        awaits_handover = self._is_autostart and not self.plans
        if self.phase is Phase.IDLE:
            return
        if tick.mode is Mode.STANDBY and not awaits_handover:
            self._halt(Event.STOP)
        elif tick.has_fault:
            self._halt(Event.FAILURE, "stopped, since the controller has handed back")
        elif tick.has_jumped and not self.settings.resume_after_jump:
            self._halt(
                Event.FAILURE, "stopped, since the estimate jumped: check it, and call ~/start"
            )
        elif self.phase is Phase.RETURNING:
            self._halt(Event.FAILURE, "stopped, since the controller has given up its return")

    def _follow_progress(self, now: float) -> None:
        controller, progress = self.controller, self.progress
        policy, tick = controller.policy, controller.last
        progress.advance(is_under_way=self.phase not in PASSIVE)
        if self.phase not in PASSIVE and progress.has_missed_waypoint():
            self._events.post(now, "a waypoint was missed, so the flight turns back for it")
            progress.need_new_plan()
        if self.phase is Phase.EN_ROUTE and self.ledger.is_overdrawn:
            progress.need_new_plan()  # A new map or more noise has made the rest of it riskier.
        is_on_plan = progress.follows_route and controller.is_in_tube and not self._must_stop
        if policy and is_on_plan and (progress.is_on_latest or self.phase is not Phase.SENT):
            if policy.is_leg:
                self._on(Event.ON_LEG)
            elif controller.has_arrived and not len(self.routes.wanted.waypoints):
                self._on(Event.ARRIVAL)
            else:
                self._on(Event.ON_PLAN)
        elif self.phase is not Phase.SENT:
            self._on(Event.OFF_PLAN)
        elif progress.sent is None or (tick and progress.sent.step(tick.time) >= 1):
            self.search.pacing.retry_soon(now)  # The controller has not taken the plan.
            self._on(Event.OUTDATED)

    def _ask_if_due(self, now: float) -> None:
        validator, tick, search = self.validator, self.controller.last, self.search
        if tick is None or next_phase(self.phase, Event.QUERY) is self.phase:
            return
        is_ready = validator.is_fresh(now) and validator.is_settled
        conditions = Conditions(tick.noise_scale, validator.position_error_cov, self.map.cells)
        if is_ready and self.controller.can_forecast(now) and search.pacing.allows(now, conditions):
            search.ask(
                now,
                self.routes.wanted,
                self.controller,
                conditions,
                max_risk=self.ledger.share(is_last_resort=search.is_last_resort),
                map_interval=self.map.interval,
            )
            self._on(Event.QUERY)

    def _collect(self, now: float, pending: PendingPlan) -> TimedPolicy | None:
        pacing, took = self.search.pacing, now - pending.asked
        try:
            plan = pending.future.result()
        except BrtError as error:
            self._refused(now, error)
            return None
        if now > pending.start - self.scenario.system.dt / 2:
            if took > _SLOW_SECONDS:
                self._events.post(now, f"a plan came too late: its query took {took:.1f} s")
            pacing.lengthen_lead()
            self._on(Event.OUTDATED)
            return None
        if plan.certificate.recovery_steps and self.progress.is_on_sound_leg:
            # The leg being flown keeps the limits or is on its way back, with no new allowance.
            pacing.retry_soon(now)
            self._on(Event.OUTDATED)
            return None
        pacing.note_plan(now, pending.conditions, took)
        self.plan = plan
        self.plans += 1
        policy = self.progress.note_plan(now, pending.start, plan, pending.waypoints)
        if not self.controller.is_heard(now):
            self.ledger.assume(policy.start, plan.certificate.step_risks)
        if policy.is_leg:
            pacing.retry_soon(now)
        self._on(Event.PLAN)
        return policy

    def _refused(self, now: float, error: BrtError) -> None:
        self._on(Event.REFUSAL)
        controller, flown = self.controller, self.controller.policy
        is_hopeless = self.search.note_refusal(now, error, is_hovering=not controller.is_under_way)
        if is_hopeless and self.routes.is_untried:
            self.refuse_route(error)
            if controller.has_arrived:  # To stay at the goal before is no arrival.
                self.outcome = Outcome.FAILED
        elif flown and flown.is_leg and self.progress.follows_route:
            self._on(Event.ON_LEG)
        elif flown and flown.is_plan and not self.progress.follows_route:
            # The old route is not wanted, and a hover is an easier start.
            self._must_stop |= self.search.refusals >= _TRIES_IN_FLIGHT
