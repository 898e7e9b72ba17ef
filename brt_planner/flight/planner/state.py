"""Where the latest mission stands, and all that is reset when another begins."""

from concurrent.futures import Executor

from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.inquiry import Inquiry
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
from brt_planner.flight.planner.route import Routes
from brt_planner.flight.planner.search import Search
from brt_planner.flight.planner.settings import MissionSettings
from brt_planner.flight.planner.watchdog import Watchdog
from brt_planner.flight.return_watch import ReturnWatch
from brt_planner.guidance.endpoint_checks import place
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.status import Notice


class MissionState:
    """What the operator's orders, the controller's reports and the queries all act on.

    Attributes:
        failure: Why the latest mission has failed, unless `routes.refusal` says it.
        refusal: That of the latest query, until one has a plan.
        must_stop: Whether the controller is yet to be sent a stop.
        notice: The latest passing event that the operator should hear of.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        settings: MissionSettings,
        controller: ControllerView,
    ) -> None:
        self._planner = planner
        self._executor = executor
        self.scenario = scenario = planner.scenario
        self.settings = settings
        self.controller = controller
        self.routes = Routes(scenario)
        self.progress = Progress(scenario, self.routes, controller, settings.tolerance)
        self.search = Search(planner, executor, settings, Pacing())
        self.inquiry = Inquiry(planner, executor, settings)
        self.watchdog = Watchdog(settings.patience)
        self.return_watch = ReturnWatch()
        self.ledger = Ledger(scenario)
        self.ledger.close()
        self.phase = Phase.IDLE
        self.outcome = Outcome.NONE
        self.failure = ""
        self.refusal: BrtError | None = None
        self.must_stop = False
        self.notice = Notice()

    def on(self, event: Event) -> None:
        """Change the phase, begin or end a mission, and drop what belongs to the phase left."""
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
            self.search.forget_refusals()
        if self.phase in PASSIVE or event is Event.PLAN:
            self.forget_refusals()

    def halt(self, event: Event, failure: str = "") -> None:
        """Stop the vehicle, and end the mission by this event."""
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
            self.outcome = Outcome.FAILED  # To stay at the goal before is no arrival.

    def search_afresh(self) -> None:
        """Forget the queries so far, but for how long this machine needs for one."""
        if self.phase is Phase.PLANNING:
            self.on(Event.OUTDATED)
        pacing = Pacing(self.search.pacing)
        self.search = Search(self._planner, self._executor, self.settings, pacing)
        self.forget_refusals()

    def forget_refusals(self) -> None:
        """Note that the refusals so far say nothing of the next query."""
        self.refusal = None
        self.search.forget_refusals()
        self.inquiry.close()

    def _begin(self) -> None:
        self.outcome = Outcome.RUNNING
        self.failure = ""
        self.ledger = Ledger(self.scenario, self.controller.last_heard)
        self.watchdog = Watchdog(self.settings.patience)
        self.search_afresh()
