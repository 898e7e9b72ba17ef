"""The planner's topics for people and other programs: trajectory, path, markers and trail."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import Path
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem
from brt_planner.ros.markers import plan_markers, trail_marker, tree_markers
from brt_planner.ros.messages import header, path_message, point, trajectory_message
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.tree.tree import Tree

#: The trail has a point for each stride (m), keeps this many, and goes out this often (s).
_STRIDE, _TRAIL_POINTS, _TRAIL_SECONDS = 0.1, 2000, 0.25


class Display:
    """Builds and publishes the large messages on a thread of its own, in order."""

    def __init__(self, node: BrtNode) -> None:
        self._node = node
        self._trajectory = node.create_publisher(MultiDOFJointTrajectory, "trajectory", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", LATCHED)
        self._trail = node.create_publisher(Marker, "trail", LATCHED)
        self._thread = ThreadPoolExecutor(1)
        self._jobs: deque[Future[None]] = deque()
        self._shown: tuple[Tree, str] | None = None
        self._scenery: list[Marker] = []
        self._points: deque[Point] = deque(maxlen=_TRAIL_POINTS)
        self._position: Array | None = None
        self._trail_time = 0.0

    def update(self, mission: Mission, message: ControllerMessage | None) -> None:
        """Show whatever is new. A model without axes has nothing to show."""
        system, frame = mission.scenario.system, mission.validator.frame or "map"
        if not system.axes:
            return
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
        tree = mission.planner.tree
        assert tree is not None
        if message:
            self._jobs.append(self._thread.submit(self._show_message, message, system, frame))
        if message or self._shown != (tree, frame):
            is_new, self._shown = self._shown != (tree, frame), (tree, frame)
            plan = None if isinstance(message, Stop) else mission.plan
            self._jobs.append(self._thread.submit(self._show_markers, tree, is_new, plan, frame))
        if mission.controller.last:
            self._extend_trail(mission.controller.last.state[system.position], frame)

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)

    def _show_message(self, message: ControllerMessage, system: LinearSystem, frame: str) -> None:
        if isinstance(message, TimedPolicy):
            self._trajectory.publish(trajectory_message(message, system, frame))
            self._path.publish(path_message(message, system, frame))
        else:
            self._trajectory.publish(MultiDOFJointTrajectory(header=header(message.issued, frame)))
            self._path.publish(Path(header=header(message.issued, frame)))

    def _show_markers(self, tree: Tree, is_new: bool, plan: Plan | None, frame: str) -> None:
        if is_new:
            self._scenery = tree_markers(tree, frame)
        planned = plan_markers(tree.scenario, plan, frame) if plan else []
        clear = Marker(header=header(0.0, frame), action=Marker.DELETEALL)
        self._markers.publish(MarkerArray(markers=[clear, *self._scenery, *planned]))

    def _extend_trail(self, position: Array, frame: str) -> None:
        if self._position is not None and np.linalg.norm(position - self._position) < _STRIDE:
            return
        self._position = position
        self._points.append(point(position))
        if len(self._points) > 1 and abs(self._node.now() - self._trail_time) >= _TRAIL_SECONDS:
            self._trail_time = self._node.now()
            self._trail.publish(trail_marker(list(self._points), frame))
