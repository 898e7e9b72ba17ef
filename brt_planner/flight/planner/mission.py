"""The planner's interface: the operator's orders and the controller's reports in, messages out."""

import math
from concurrent.futures import Executor

from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.planner import queries, report
from brt_planner.flight.planner.following import follow_flight
from brt_planner.flight.planner.phases import PASSIVE, SEEKING, Event, Outcome, Phase
from brt_planner.flight.planner.route import Route
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.planner.state import MissionState
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.flight.tick import Mode, Tick
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Status

#: Seconds of delay that no network explains: a tick this old is from another clock.
_OTHER_CLOCK_SECONDS = 1.0
#: Seconds by which a message may lag a service call. Within them, ticks may still show a return
#: that a stop has cancelled, and a path may arrive after the start that was meant for it.
_DELIVERY_SECONDS = 0.5


class Mission:
    """Keeps the controller supplied with a plan along the route, from `start` until `stop`.

    Give estimates to `validator.hear`, maps to `map.hear`, and the controller's reports to
    `hear_tick` and `hear_policy`. Call `poll` several times a step, and publish what it returns.
    No call waits for a solver: queries run on `executor`.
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
        settings = settings or MissionSettings()
        self.map = live_map or LiveMap(scenario)
        self.validator = EstimateValidator(scenario, estimates)
        self.state = MissionState(planner, executor, settings, self.validator, self.map)
        self.controller = self.state.controller
        self.routes = self.state.routes
        self.progress = self.state.progress
        self._is_autostart = False
        self._now = -math.inf
        self._stopped_at = -math.inf
        self._started_at_goal = -math.inf

    @property
    def phase(self) -> Phase:
        """What the planner is doing."""
        return self.state.phase

    @property
    def seeks_plan(self) -> bool:
        """Whether a flight is wanted and has no plan, unless it only waits for the nose to turn."""
        return self.phase in SEEKING and not self.state.search.is_turning

    @property
    def look(self) -> float | None:
        """Where the nose should point, or None to leave that to the flight."""
        if self.phase in PASSIVE:
            return None
        if self.progress.rests_at_goal:
            return self.routes.wanted.heading
        return self.state.search.lookout.look(self.controller, self.map.cells)

    @property
    def plan(self) -> Plan | None:
        """The latest plan that was sent."""
        return self.progress.plan

    @property
    def plans(self) -> int:
        """How many plans were sent."""
        return self.progress.plans

    def start(self, *, autostart: bool = False) -> str:
        """Fly the route as soon as there is a plan. Return why that is refused, or "".

        Standby cancels the request, unless it is an `autostart` that has not had a plan yet.
        """
        state = self.state
        if self.controller.last and self.controller.last.mode is Mode.STANDBY:
            return "the vehicle has not been handed over to the controller"
        if self.routes.refusal and (self.phase in PASSIVE or state.outcome is Outcome.FAILED):
            if self.phase is not Phase.RETURNING:
                state.outcome = Outcome.FAILED
            return f"send a goal that can be accepted, or call ~/home: {self.routes.refusal}"
        if self.phase in (Phase.RETURNING, Phase.AT_SITE):
            self.stop()  # The controller takes no plan until a stop has ended its return.
        self._is_autostart = autostart
        if not self._lap_again() and self.phase is Phase.AT_GOAL:
            self._started_at_goal = self._now
        state.on(Event.START)
        return ""

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        self._stopped_at = self._now
        self.state.halt(Event.STOP)

    def go_to(self, points: Array, heading: float | None = None) -> None:
        """Set the route through points (k x 3 or k x axes), or report why not. No `start`."""
        try:
            self._request(Route.through(self.scenario, points, heading))
        except BrtError as error:
            self.refuse_route(error)

    def move_route(self, points: Array, heading: float | None = None) -> None:
        """Move the last requested route to these points, after a correction of their frame."""
        try:
            self.routes.move(Route.through(self.scenario, points, heading))
        except BrtError as error:
            self.refuse_route(error)
        else:
            self.progress.need_new_plan()
            self._replan()

    def refuse_route(self, error: BrtError) -> None:
        """Report a request that cannot be taken. A flight under way goes on as it was."""
        self.state.refuse_route(error)

    def go_home(self) -> str:
        """Fly to the scenario's goal. Return what `start` does."""
        self._request(self.routes.home)
        return self.start()

    def hear_return(self) -> None:
        """Leave the vehicle to the controller, which has begun a return."""
        self.state.must_stop = False
        self._stopped_at = -math.inf
        self.progress.sent = None
        self.routes.note_stop()
        self.state.on(Event.RETURN)

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the controller's report."""
        state = self.state
        if abs(now - tick.time) > _OTHER_CLOCK_SECONDS + self.scenario.system.dt:
            state.notice.post(now, "the controller's clock differs from the planner's")
            return
        if not self.controller.is_heard(now):
            # After a restart the filter needs a few samples before it is worth planning from.
            state.restart_search()
            state.search.pacing.retry_soon(now)
        self.controller.hear_tick(now, tick)
        state.ledger.hear(tick)
        state.return_watch.hear(tick)
        if tick.is_returning and not tick.has_fault:
            self._follow_return(now, tick)
        else:
            self._check_controller(tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the controller flies. After a restart, take over its goal too."""
        self.controller.hear_policy(policy)
        if policy.is_plan and not (policy.is_leg or self.plans or self.routes.was_asked):
            if not self.routes.wanted.ends_like(policy):
                self.routes.request(Route(policy.goal))
            self.routes.note_plan()

    def poll(self, now: float) -> ControllerMessage | None:
        """Do what is due, and return a message for the controller if there is a new one."""
        state = self.state
        controller = self.controller
        if now < self._now - self.scenario.system.dt:  # Time ran backwards.
            self.progress.sent = controller.last = None
            state.restart_search()
            state.on(Event.OUTDATED)
        self._now = now
        self.map.poll()
        controller.observe(now, self.progress.sent)
        can_see = state.map_status(now).level is Level.OK
        if controller.drops_plan(now, self.map.scenario, can_see=can_see):
            state.must_stop = True
        follow_flight(state, now)
        if state.must_stop:
            state.must_stop = False
            self.progress.sent = None
            return Stop(now)
        if can_see:
            queries.ask_if_due(state, now)
        return queries.collect(state, now)

    def status(self, now: float) -> Status:
        """Return what the planner is doing or waiting for, and the recent faults."""
        return report.status(self.state, now)

    def _request(self, route: Route) -> None:
        before = self.routes.wanted
        if self.routes.request(route):
            self._take_new_route(before)
        elif abs(self._now - self._started_at_goal) <= _DELIVERY_SECONDS:
            self._lap_again()

    def _lap_again(self) -> bool:
        """Fly the last path again, if it was sent again after its end. Return whether it was."""
        before = self.routes.wanted
        if is_wanted := self.routes.lap_again():
            self._take_new_route(before)
        return is_wanted

    def _take_new_route(self, before: Route) -> None:
        # The goal alone does not tell the plans of two paths apart.
        if len(self.routes.wanted.waypoints) or len(before.waypoints):
            self.progress.note_new_waypoints()
        self.state.watchdog.reset()
        self._replan()

    def _replan(self) -> None:
        self.state.restart_search()
        if self.phase is Phase.AT_GOAL:
            self.state.on(Event.OFF_PLAN)

    def _follow_return(self, now: float, tick: Tick) -> None:
        if abs(now - self._stopped_at) <= _DELIVERY_SECONDS:
            return
        if self.phase is not Phase.AT_SITE or tick.mode is Mode.RETURNING:
            self.hear_return()
        if tick.mode is Mode.HOLDING:
            self.state.on(Event.RETURN_OVER)

    def _check_controller(self, tick: Tick) -> None:
        """End the mission if the controller can no longer fly it."""
        state = self.state
        if tick.has_jumped:  # The controller takes no plan until it has heard a stop.
            state.must_stop = True
            state.on(Event.OUTDATED)
        if self.phase is Phase.IDLE:
            return
        awaits_handover = self._is_autostart and not self.plans
        if tick.mode is Mode.STANDBY and not awaits_handover:
            state.halt(Event.STOP)
        elif tick.has_fault:
            state.halt(Event.FAILURE, "stopped, since the controller has handed back")
        elif tick.has_jumped and not state.settings.resume_after_jump:
            state.halt(
                Event.FAILURE, "stopped, since the estimate jumped: check it, and call ~/start"
            )
        elif self.phase is Phase.RETURNING:
            state.halt(Event.FAILURE, "stopped, since the controller has given up its return")
