"""The topics through which the planner hears a goal or waypoints, in any frame."""

import time
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped, Quaternion
from nav_msgs.msg import Path
from std_msgs.msg import Header

from brt_planner.flight.planner.mission import Mission
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.transform import Transform
from brt_planner.ros.frames import Frames, TransformQueue
from brt_planner.ros.heading_topics import goal_heading
from brt_planner.ros.messages import xyz
from brt_planner.ros.node import BrtNode
from brt_planner.ros.throttle import Throttle

#: Seconds for which a request waits for its transform before it is refused.
_TF_DELAY = 1.0
#: Seconds between two lookups of the frame of the route being flown.
_PERIOD = 0.5
#: A route follows its frame once a correction has moved a point by this many metres.
_MIN_CORRECTION = 0.1


@dataclass(eq=False)
class _Request:
    """Points in their own frame, and where they were last put in the world frame."""

    points: Array
    header: Header
    orientation: Quaternion
    placed: Array | None = None
    heading: float | None = None

    def repeats(self, other: "_Request") -> bool:
        """Whether the two have the same points, orientation and frame."""
        same_frame = self.header.frame_id == other.header.frame_id
        same_points = np.array_equal(self.points, other.points)
        return same_frame and same_points and self.orientation == other.orientation


class RouteInput:
    """Keeps a request until the mission can take it, and for as long as its frame can move."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        self._frames = frames
        self._throttle = Throttle(_PERIOD)
        self._waiting = TransformQueue[_Request](node, frames, _TF_DELAY)
        self._followed: _Request | None = None
        self._newest_frame = ""
        self._heard_since_mark = 0
        node.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        node.create_subscription(Path, "waypoints", self._on_waypoints, 1)

    def mark(self) -> None:
        """Make `is_undecided` wait for the requests so far, since a stream of them never ends."""
        self._heard_since_mark = 0

    @property
    def is_undecided(self) -> bool:
        """Whether a request from before the last `mark` is neither accepted nor refused yet."""
        return len(self._waiting) > self._heard_since_mark

    def forget(self) -> None:
        """Drop all requests, so that none can undo what the operator has asked for since."""
        self._waiting.clear()
        self._followed = None

    def poll(self, mission: Mission) -> None:
        """Give the mission a new route, or the rest of one whose frame has been corrected."""
        if self._newest_frame and mission.validator.sample is None:
            return  # The first estimate names the world frame.
        if self._waiting:
            self._take_newest(mission)
        if self._followed and self._throttle.allows(time.monotonic()):
            self._follow(self._followed, mission)

    def _take_newest(self, mission: Mission) -> None:
        try:
            found = self._waiting.pop_newest(mission.validator)
        except InputError as error:
            self._followed = None
            mission.refuse_route(error)
            return
        if found is None:
            return
        request, pose, is_on_vehicle = found
        followed = self._followed
        if followed and request.repeats(followed):  # It is the same route, even if its frame moved.
            request = followed
        else:
            request.placed = _in_world(
                request.points, pose, mission, keeps_height=not is_on_vehicle
            )
            request.heading = goal_heading(request.orientation, pose)
        assert request.placed is not None
        self._followed = request if len(request.points) and not is_on_vehicle else None
        mission.go_to(request.placed, request.heading)

    def _follow(self, request: _Request, mission: Mission) -> None:
        assert request.placed is not None
        if mission.routes.refusal:
            self._followed = None
            return
        try:
            pose, _ = self._frames.pose(request.header, mission.validator)
        except InputError:
            return
        ahead = np.array([*mission.routes.wanted.numbers, len(request.points)]) - 1
        placed = _in_world(request.points, pose, mission, keeps_height=True)
        if np.abs(placed - request.placed)[ahead].max() > _MIN_CORRECTION:
            request.placed = placed
            request.heading = goal_heading(request.orientation, pose)
            mission.move_route(placed, request.heading)

    def _on_goal(self, message: PoseStamped) -> None:
        self._hear(xyz(message.pose.position)[None], message.header, message.pose.orientation)

    def _on_waypoints(self, message: Path) -> None:
        points = np.reshape([xyz(each.pose.position) for each in message.poses], (-1, 3))
        named = (each.header for each in (message, *message.poses) if each.header.frame_id)
        orientation = message.poses[-1].pose.orientation if message.poses else Quaternion()
        self._hear(points, next(named, message.header), orientation)

    def _hear(self, points: Array, header: Header, orientation: Quaternion) -> None:
        self._newest_frame = header.frame_id
        self._heard_since_mark += 1
        self._waiting.add(_Request(points, header, orientation), header)


def _in_world(points: Array, pose: Transform, mission: Mission, *, keeps_height: bool) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):  # The mission refuses what is not finite.
        placed = pose(points)
    if keeps_height and mission.scenario.system.axes == 3:
        is_click = points[:, 2] == 0  # A click on a map sends a height of exactly 0.
        placed[is_click, 2] = mission.routes.wanted.goal[2]
    return placed
