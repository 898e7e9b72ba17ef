"""`brt_planner_node`: the planner's decisions on ROS topics."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import cast, get_args

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from brt_planner.flight.message import decode, encode
from brt_planner.flight.mission import Mission
from brt_planner.flight.phases import Phase
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.planning.planner import Objective, Planner
from brt_planner.problem.errors import InputError
from brt_planner.ros.display import Display
from brt_planner.ros.messages import floats_message, read_floats, read_tick, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.ros.state_input import StateInput
from brt_planner.ros.tree_source import TreeSource

#: How often to look for the result of a query, in seconds.
_BUSY_SECONDS = 0.005


class PlannerNode(BrtNode):
    """Publishes certified controllers. Everything slow runs beside its callbacks."""

    def __init__(self) -> None:
        super().__init__("brt_planner")
        self._source = TreeSource(self)
        self._input = StateInput(self)
        self._autostart = self.setting("autostart", False, "Fly without waiting for ~/start.")
        objective = self.setting("objective", "time", "What plans minimise: time or cost.")
        if objective not in get_args(Objective):
            raise InputError(f"the parameter 'objective' must be time or cost, not '{objective}'")
        self._objective = cast(Objective, objective)
        self._queries, self._trees = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._warming: Future[Planner] | None = None
        self._mission: Mission | None = None
        self._asked = False
        self._goal: PoseStamped | None = None
        self._policy: Float64MultiArray | None = None
        self._display = Display(self)
        self._controller = self.create_publisher(Float64MultiArray, "controller", LATCHED)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        self.create_subscription(Float64MultiArray, "pilot/course", self._on_policy, LATCHED)
        self.create_subscription(Float64MultiArray, "pilot/tick", self._on_tick, ANY_SOURCE)
        self.create_service(Trigger, "~/start", self._on_start)
        self.create_service(Trigger, "~/stop", self._on_stop)

    def poll(self) -> float:
        """Let the mission act, and publish what it decides."""
        if (mission := self._mission or self._prepare()) is None:
            return IDLE_SECONDS
        if self._goal:
            mission.set_goal(xyz(self._goal.pose.position), self._goal.header.frame_id)
        if self._policy:
            with suppress(InputError):
                policy = decode(read_floats(self._policy), mission.scenario)
                if isinstance(policy, TimedPolicy):
                    mission.hear_policy(policy)
        self._goal = self._policy = None
        if message := mission.poll(self.now()):
            self._controller.publish(floats_message(encode(message)))
        self._display.update(mission, message)
        self.report(mission.status(self.now()))
        return _BUSY_SECONDS if mission.phase is Phase.PLANNING else IDLE_SECONDS

    def close(self) -> None:
        """Stop the background work. The controller finishes its flight."""
        if self._mission:
            self._mission.goals.cancel()
        for thread in (self._queries, self._trees):
            thread.shutdown(cancel_futures=True)
        self._display.close()

    def _prepare(self) -> Mission | None:
        if self._warming is None:
            if tree := self._source.poll():
                self._warming = self._trees.submit(Planner, tree)
        elif self._warming.done():
            planner, settings = self._warming.result(), self._input.settings
            self._mission = Mission(planner, self._queries, settings, self._objective, self._trees)
            self._input.validator = self._mission.validator
            if self._autostart or self._asked:
                self._mission.start(autostart=self._autostart)
        return self._mission

    def _on_goal(self, message: PoseStamped) -> None:
        self._goal = message

    def _on_policy(self, message: Float64MultiArray) -> None:
        self._policy = message

    def _on_tick(self, message: Float64MultiArray) -> None:
        mission, now = self._mission, self.now()
        if mission and now and (tick := read_tick(message, mission.scenario.system.n)):
            mission.hear_tick(now, tick)

    def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._asked = True
        response.success = self._mission.start() if self._mission else True
        response.message = (
            "the vehicle leaves as soon as it has a plan"
            if response.success
            else "the vehicle has not been handed over to the controller"
        )
        return response

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._autostart = self._asked = False
        if self._mission:
            self._mission.stop()
        else:  # The controller may be flying the plan of a planner that came before this one.
            self._controller.publish(floats_message(encode(Stop(self.now()))))
        response.success, response.message = True, "braking to a hover"
        return response
