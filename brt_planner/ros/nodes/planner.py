"""`brt_planner_node`: the planner's decisions on ROS topics."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import cast

from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import Trigger

from brt_planner.flight.message import decode, encode
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.phases import Phase
from brt_planner.flight.planner.settings import MissionSettings, OnBlocked
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.planning.planner import Objective, Planner
from brt_planner.problem.errors import InputError
from brt_planner.ros.frames import Frames
from brt_planner.ros.heading_topics import LookOutput, heading_settings
from brt_planner.ros.inputs.maps import MapInput
from brt_planner.ros.inputs.route import RouteInput
from brt_planner.ros.inputs.state import StateInput
from brt_planner.ros.inputs.tracks import TrackInput
from brt_planner.ros.inputs.tree import TreeSource
from brt_planner.ros.messages import floats_message, read_floats, read_report
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.ros.record import SceneRecord
from brt_planner.ros.rviz.display import Display
from brt_planner.ros.throttle import Throttle
from brt_planner.tree.tree import Method

#: How often to look for the result of a query, in seconds.
_BUSY_SECONDS = 0.005
#: Seconds between two `flight_requested`, by which the controller knows that the planner lives.
_HEARTBEAT_SECONDS = 0.25


class PlannerNode(BrtNode):
    """Publishes certified controllers. Slow work runs on other threads, so callbacks never wait."""

    def __init__(self) -> None:
        super().__init__("brt_planner")
        self._source = TreeSource(self)
        self._input = StateInput(self)
        self._frames = Frames(self)
        self._frames.announce(self._input.settings.frame.lstrip("/"))
        self._routes = RouteInput(self, self._frames)
        self._maps = MapInput(self, self._frames)
        self._tracks = TrackInput(self, self._frames)
        self._autostart = self.setting("autostart", False, "Fly without waiting for ~/start.")
        self._look = LookOutput(self)
        self._settings = self._mission_settings()
        self._thread = ThreadPoolExecutor(1)
        self._planner_job: Future[Planner] | None = None
        self._mission: Mission | None = None
        # A `~/start` or `~/home` that waits for the planner to be ready, or for a goal's transform.
        self._deferred: Callable[[Mission], str] | None = None
        self._policy: Float64MultiArray | None = None
        self._was_seeking: bool | None = None
        self._heartbeat = Throttle(_HEARTBEAT_SECONDS)
        self._display = Display(self, self._frames)
        self._record = SceneRecord(self)
        self._controller = self.create_publisher(Float64MultiArray, "controller", LATCHED)
        self._requested = self.create_publisher(Bool, "flight_requested", LATCHED)
        self.create_subscription(Float64MultiArray, "pilot/course", self._on_policy, LATCHED)
        self.create_subscription(
            Float64MultiArray, "controller/report", self._on_report, ANY_SOURCE
        )
        self.create_service(Trigger, "~/start", lambda _, reply: self._leave(Mission.start, reply))
        self.create_service(Trigger, "~/home", self._on_home)
        self.create_service(Trigger, "~/stop", self._on_stop)

    def poll(self) -> float:
        """Let the mission act, and publish what it decides."""
        if (mission := self._mission or self._make_mission_when_ready()) is None:
            return IDLE_SECONDS
        self._routes.poll(mission)
        self._tracks.poll(mission.map.tracks, mission.validator)
        self._maps.poll(mission.map, mission.validator)
        self._frames.announce(mission.validator.frame)
        if self._policy:
            with suppress(InputError):
                policy = decode(read_floats(self._policy), mission.scenario)
                if isinstance(policy, TimedPolicy):
                    mission.hear_policy(policy)
        self._policy = None
        if self._deferred and not self._routes.is_undecided:
            self._deferred(mission)
            self._deferred = None
        if message := mission.poll(self.now()):
            self._controller.publish(floats_message(encode(message)))
        self._publish_heartbeat(mission.seeks_plan)
        self._look.publish(self.now(), mission.look)
        status = mission.status(self.now())
        self.report(status)
        self._display.update(mission, message, status)
        self._record.update(mission.scenario, mission.map.cells)
        return _BUSY_SECONDS if mission.phase is Phase.PLANNING else IDLE_SECONDS

    def close(self) -> None:
        """Stop the background work. The controller finishes its flight."""
        self._requested.publish(Bool(data=False))
        self._thread.shutdown(cancel_futures=True)
        self._display.close()
        self._record.close()
        self._maps.close()

    def _mission_settings(self) -> MissionSettings:
        method = self.setting("method", "fast", "How to plan: fast, tree, route or paper.")
        objective = self.setting("objective", "time", "What plans minimise: time or cost.")
        tolerance = self.setting("tolerance", MissionSettings.tolerance, "Metres from a waypoint.")
        resumes = self.setting("resume_after_jump", False, "Fly on after the estimate has jumped.")
        on_blocked = self.setting("on_blocked", "wait", "At a blocked waypoint: wait or skip.")
        patience = self.setting("patience", MissionSettings.patience, "Seconds with no progress.")
        return MissionSettings(
            objective=cast(Objective, objective),
            tolerance=tolerance,
            resume_after_jump=resumes,
            method=cast(Method, method),
            on_blocked=cast(OnBlocked, on_blocked),
            patience=patience,
            heading=heading_settings(self),
        )

    def _make_mission_when_ready(self) -> Mission | None:
        if self._planner_job is None:
            if tree := self._source.poll():
                self._planner_job = self._thread.submit(Planner, tree)
        elif self._planner_job.done():
            planner = self._planner_job.result()
            self._mission = Mission(
                planner,
                self._thread,
                self._input.settings,
                self._settings,
                self._maps.live_map(planner.scenario),
            )
            self._input.validator = self._mission.validator
            self._routes.mark()  # An early `~/start` also waits for goals that came after it.
            if self._autostart:
                self._mission.start(autostart=True)
        return self._mission

    def _publish_heartbeat(self, is_seeking: bool) -> None:
        if is_seeking != self._was_seeking:
            self._was_seeking = is_seeking
            self._heartbeat.reset()
        if self._heartbeat.allows(self.now()):
            self._requested.publish(Bool(data=is_seeking))

    def _on_policy(self, message: Float64MultiArray) -> None:
        self._policy = message

    def _on_report(self, message: Float64MultiArray) -> None:
        mission = self._mission
        now = self.now()
        if mission and now and (tick := read_report(message, mission.scenario.system.n)):
            mission.hear_tick(now, tick)

    def _leave(
        self, order: Callable[[Mission], str], response: Trigger.Response
    ) -> Trigger.Response:
        mission = self._mission
        refusal = ""
        self._routes.mark()
        if mission:
            self._routes.poll(mission)
        if mission and not self._routes.is_undecided:
            self._deferred = None
            refusal = order(mission)
        else:  # Leaving before a new goal is accepted would mean flying to the old one.
            self._deferred = order
        response.success = not refusal
        response.message = refusal or "the vehicle leaves as soon as it has a plan"
        return response

    def _on_home(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._routes.forget()
        return self._leave(Mission.go_home, response)

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._autostart = False
        self._deferred = None
        if self._mission:
            self._mission.stop()
        else:  # The controller may be flying the plan of a planner that came before this one.
            self._controller.publish(floats_message(encode(Stop(self.now()))))
        response.success = True
        response.message = "braking to a hover"
        return response
