"""The planner's topics for people and other programs: its plans, the scene and the vehicle."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.route import Route
from brt_planner.flight.policy import ControllerMessage, TimedPolicy
from brt_planner.planning.plan import Plan
from brt_planner.problem.status import Status
from brt_planner.problem.system import LinearSystem
from brt_planner.ros.frames import Frames
from brt_planner.ros.messages import header, path_message, trajectory_message
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.ros.rviz.markers import goal_markers, plan_markers, tree_markers
from brt_planner.ros.rviz.pen import Pen, numbered
from brt_planner.ros.rviz.scenery import opened_above, scene_markers
from brt_planner.ros.rviz.stage import Stage
from brt_planner.ros.rviz.vehicle_view import VehicleView
from brt_planner.tree.tree import Tree


class _Picture(NamedTuple):
    """What `markers` shows. It is published again whenever one of these changes."""

    tree: Tree
    pen: Pen
    route: Route
    plan: Plan | None


class Display:
    """Builds and publishes the large messages on a thread of its own, in order."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        self._frames = frames
        self._vehicle = VehicleView(node)
        self._trajectory = node.create_publisher(MultiDOFJointTrajectory, "trajectory", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._thread = ThreadPoolExecutor(1)
        self._jobs: deque[Future[None]] = deque()
        self._picture: _Picture | None = None
        self._sent: ControllerMessage | None = None
        self._stage: Stage | None = None
        self._has_seen_vehicle = False
        self._scenery: dict[Pen, list[Marker]] = {}

    def update(self, mission: Mission, message: ControllerMessage | None, status: Status) -> None:
        """Show whatever is new. A model without axes has nothing to show."""
        system = mission.scenario.system
        world = mission.validator.frame or "map"
        if not system.axes:
            return
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()  # This raises what the job raised.
        if message:
            self._sent = message
            self._jobs.append(self._thread.submit(self._show_message, message, system, world))
        assert mission.planner.tree is not None
        pen = Pen(self._frames.for_markers(world), self._stage_of(mission))
        picture = _Picture(mission.planner.tree, pen, mission.routes.wanted, self._plan_of(mission))
        if picture != self._picture:
            self._picture = picture
            self._jobs.append(self._thread.submit(self._show_picture, picture))
        self._vehicle.update(mission, status, pen)

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)

    def _plan_of(self, mission: Mission) -> Plan | None:
        """Return the latest plan, unless a stop or a return has taken its place."""
        sent = self._sent
        flown = mission.controller.policy
        if not isinstance(sent, TimedPolicy):
            return None
        is_given_up = flown and not flown.is_plan and flown.start > sent.start
        return None if is_given_up else mission.plan

    def _stage_of(self, mission: Mission) -> Stage:
        """Return what the camera was fitted to: the scene and the start."""
        self._stage = self._stage or Stage.of(mission.scenario)
        if (tick := mission.controller.last) and not self._has_seen_vehicle:
            self._stage = self._stage.including(tick.state[mission.scenario.system.position])
            self._has_seen_vehicle = True
        return self._stage

    def _show_message(self, message: ControllerMessage, system: LinearSystem, frame: str) -> None:
        if isinstance(message, TimedPolicy):
            self._trajectory.publish(trajectory_message(message, system, frame))
            self._path.publish(path_message(message, system, frame))
        else:
            self._trajectory.publish(MultiDOFJointTrajectory(header=header(message.issued, frame)))
            self._path.publish(Path(header=header(message.issued, frame)))

    def _show_picture(self, picture: _Picture) -> None:
        if picture is not self._picture:
            return  # A newer one is waiting.
        tree, pen, route, plan = picture
        if pen not in self._scenery:
            self._scenery = {pen: scene_markers(tree.scenario, pen) + tree_markers(tree, pen)}
        markers = self._scenery[pen] + goal_markers(tree.scenario, route.goal, route.waypoints, pen)
        if plan:
            markers += plan_markers(tree, plan, pen)
        if tree.scenario.system.axes == 3:
            flight = plan.controller.mean if plan else route.goal[None]
            markers = opened_above(markers, flight[:, 2].mean())
        self._markers.publish(MarkerArray(markers=numbered(markers)))
