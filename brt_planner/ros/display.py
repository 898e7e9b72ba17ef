"""The planner's topics for people and other programs: its plans, the scene and the vehicle."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.route import Route
from brt_planner.flight.policy import ControllerMessage, TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Status
from brt_planner.problem.system import LinearSystem
from brt_planner.ros.frames import Frames
from brt_planner.ros.markers import (
    goal_markers,
    labelled_line,
    plan_markers,
    tree_markers,
    vehicle_markers,
)
from brt_planner.ros.messages import header, path_message, point, trajectory_message
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.ros.rviz.pen import Pen, numbered
from brt_planner.ros.rviz.scenery import opened_above, scene_markers
from brt_planner.ros.rviz.stage import Stage
from brt_planner.ros.rviz.status_board import StatusBoard, status_marker
from brt_planner.tree.tree import Tree

#: Seconds between two pictures of the vehicle.
_VEHICLE_SECONDS = 0.1
#: RViz drops such a picture after this long, so that a dead planner leaves no status standing.
_VEHICLE_LIFETIME = Duration(sec=3)
#: Metres between two points of the trail.
_STRIDE = 0.1
#: The points that the trail keeps.
_TRAIL_POINTS = 2000
#: The least seconds between two messages of the trail.
_TRAIL_SECONDS = 0.25


@dataclass(frozen=True)
class _Picture:
    """What `markers` shows. It is sent again whenever one of these is another."""

    tree: Tree
    frame: str
    route: Route
    plan: Plan | None


class Display:
    """Builds and publishes the large messages on a thread of its own, in order."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        self._node, self._frames, self._board = node, frames, StatusBoard(node)
        self._trajectory = node.create_publisher(MultiDOFJointTrajectory, "trajectory", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._vehicle = node.create_publisher(MarkerArray, "vehicle_markers", LATCHED)
        self._trail = node.create_publisher(Marker, "trail", LATCHED)
        self._thread = ThreadPoolExecutor(1)
        self._jobs: deque[Future[None]] = deque()
        self._picture: _Picture | None = None
        self._plan: Plan | None = None
        self._scenery: dict[str, list[Marker]] = {}
        self._stage: Stage | None = None
        self._points: deque[Point] = deque(maxlen=_TRAIL_POINTS)
        self._position: Array | None = None
        self._vehicle_time = self._trail_time = -math.inf

    def update(self, mission: Mission, message: ControllerMessage | None, status: Status) -> None:
        """Show whatever is new. A model without axes has nothing to show."""
        system, world = mission.scenario.system, mission.validator.frame or "map"
        if not system.axes:
            return
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
        if message:
            self._plan = mission.plan if isinstance(message, TimedPolicy) else None
            self._later(partial(self._show_message, message, system, world))
        assert mission.planner.tree is not None
        frame = self._frames.for_markers(world)
        picture = _Picture(mission.planner.tree, frame, mission.routes.wanted, self._plan)
        if picture != self._picture:
            self._picture = picture
            self._later(partial(self._show_picture, picture))
        self._stage = self._stage or Stage.of(mission.scenario)
        if tick := mission.controller.last:
            if self._position is None:  # The camera was fitted to the start too.
                self._stage = self._stage.including(tick.state[system.position])
            self._extend_trail(tick.state[system.position], Pen(frame, self._stage))
        is_due = time.monotonic() >= self._vehicle_time + _VEHICLE_SECONDS
        if is_due and self._vehicle.get_subscription_count():
            self._vehicle_time = time.monotonic()
            self._show_vehicle(mission, status, Pen(frame, self._stage))

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)

    def _later(self, job: Callable[[], None]) -> None:
        self._jobs.append(self._thread.submit(job))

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
        tree, route, plan = picture.tree, picture.route, picture.plan
        scenario = tree.scenario
        pen = Pen(picture.frame, Stage.of(scenario))
        if pen.frame not in self._scenery:
            self._scenery = {pen.frame: scene_markers(scenario, pen) + tree_markers(tree, pen)}
        goal = goal_markers(scenario, route.goal, route.waypoints, pen)
        markers = self._scenery[pen.frame] + goal
        if plan:
            markers += plan_markers(tree, plan, pen)
        if scenario.system.axes == 3:
            flight = plan.controller.mean if plan else route.goal[None]
            markers = opened_above(markers, flight[:, 2].min())
        self._markers.publish(MarkerArray(markers=numbered(markers)))

    def _show_vehicle(self, mission: Mission, status: Status, pen: Pen) -> None:
        scenario, controller = mission.scenario, mission.controller
        position = scenario.system.position
        markers = [status_marker(self._board.beside(status), pen)]
        if tick := controller.last:
            cov = controller.observer.state_cov() + scenario.error_cov
            cov = cov[position, position] + mission.validator.position_error_cov
            markers += vehicle_markers(tick.state[position], scenario.vehicle_radius, cov, pen)
            if (policy := controller.policy) and not policy.is_plan:
                name = "return" if tick.mode is Mode.RETURNING else "stop"
                markers += labelled_line(name, policy.rest(tick.time).mean[:, position], pen)
        for marker in markers:
            marker.lifetime = _VEHICLE_LIFETIME
        self._vehicle.publish(MarkerArray(markers=numbered(markers)))

    def _extend_trail(self, position: Array, pen: Pen) -> None:
        if self._position is not None and np.linalg.norm(position - self._position) < _STRIDE:
            return
        self._position = position
        self._points.append(point(position))
        if len(self._points) > 1 and abs(self._node.now() - self._trail_time) >= _TRAIL_SECONDS:
            self._trail_time = self._node.now()
            trail = pen.stroke("trail", Marker.LINE_STRIP)
            trail.points = list(self._points)
            self._trail.publish(trail)
