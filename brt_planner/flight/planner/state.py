"""The state of the latest mission, and what each change of phase resets."""

from concurrent.futures import Executor

from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.inquiry import Inquiry
from brt_planner.flight.planner.ledger import Ledger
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
from brt_planner.flight.planner.route import Routes
from brt_planner.flight.planner.search import Search
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.planner.watchdog import Watchdog
from brt_planner.flight.return_watch import ReturnWatch
from brt_planner.guidance.endpoint_checks import place
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.status import Notice, Status


class MissionState:
    """What the operator's orders, the controller's reports and the queries all act on.

    Attributes:
        failure: Why the latest mission has failed, unless `routes.refusal` says it.
        must_stop: Whether the controller is yet to be sent a stop.
        notice: The latest one-off event to tell the operator of.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        settings: MissionSettings,
        validator: EstimateValidator,
        live_map: LiveMap,
    ) -> None:
        self.scenario = scenario = planner.scenario
        self.settings = settings
        self.validator = validator
        self.map = live_map
        self.controller = ControllerView(scenario, validator)
        self.routes = Routes(scenario)
        self.progress = Progress(scenario, self.routes, self.controller, settings.tolerance)
        self.search = Search(planner, executor, settings)
        self.inquiry = Inquiry(planner, executor, settings)
        self.watchdog = Watchdog(settings.patience)
        self.return_watch = ReturnWatch()
        self.ledger = Ledger(scenario)
        self.ledger.close()
        self.phase = Phase.IDLE
        self.outcome = Outcome.NONE
        self.failure = ""
        self.must_stop = False
        self.notice = Notice()

    def map_status(self, now: float) -> Status:
        """Return the live map's status at the vehicle. No plan may be flown unless it is OK."""
        tick = self.controller.last
        return self.map.status(now, tick.state if tick else None)

    def on(self, event: Event) -> None:
        """Change the phase, begin or end a mission, and reset what belongs to the old phase."""
        before = self.phase
        self.phase = next_phase(self.phase, event)
        if self.phase is before:
            return
        is_running = self.outcome is Outcome.RUNNING
        if event in ENDINGS and is_running:
            self.outcome = ENDINGS[event]
        elif event not in ENDINGS and not is_running:
            self._begin()
        if event is Event.ARRIVAL:
            self.routes.note_arrival()
        if self.phase is not Phase.PLANNING:
            self.search.cancel()
        if self.phase not in SEEKING:
            self.search.reset_count()
        if self.phase in PASSIVE or event is Event.PLAN:
            self.forget_refusals()

    def halt(self, event: Event, failure: str = "") -> None:
        """Stop the vehicle, and end the mission with this event."""
        self.must_stop = True
        self.failure = failure or self.failure
        self.routes.note_stop()
        self.on(event)

    def skip(self, number: int, why: str, now: float) -> None:
        """Leave a waypoint out, and tell the operator."""
        route = self.routes.wanted
        point = place(route.waypoints[route.numbers.index(number)])
        self.notice.post(now, f"waypoint {number} at {point} {why}")
        self.routes.skip(number)
        self.progress.need_new_plan()
        self.forget_refusals()
        self.watchdog.reset()
        self.on(Event.OUTDATED)

    def refuse_route(self, error: BrtError) -> None:
        """Report a request that cannot be taken. A flight under way goes on as it was."""
        self.forget_refusals()
        if not self.routes.refuse(error) and self.phase not in PASSIVE:
            self.halt(Event.FAILURE)
        elif self.phase is Phase.PLANNING:
            self.on(Event.OUTDATED)
        if self.phase not in PASSIVE and self.progress.rests_at_goal:
            self.progress.keep_plan()
            self.outcome = Outcome.FAILED  # Staying at the previous goal is no arrival.

    def restart_search(self) -> None:
        """Drop the query under way, and forget the earlier ones."""
        if self.phase is Phase.PLANNING:
            self.on(Event.OUTDATED)
        self.search.restart()
        self.forget_refusals()

    def forget_refusals(self) -> None:
        """Forget the refusals so far, since they say nothing about the next query."""
        self.search.last_refusal = None
        self.search.reset_count()
        self.inquiry.reset()

    def _begin(self) -> None:
        self.outcome = Outcome.RUNNING
        self.failure = ""
        self.ledger = Ledger(self.scenario, self.controller.last_heard)
        self.watchdog = Watchdog(self.settings.patience)
        self.restart_search()
