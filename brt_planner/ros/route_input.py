"""The topics through which the planner hears a goal or waypoints, in any frame."""

import time
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from brt_planner.flight.planner.mission import Mission
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.ros.frames import Frames
from brt_planner.ros.messages import read_stamp, xyz
from brt_planner.ros.node import BrtNode

#: A route follows its frame once a correction has moved a point of it by this many metres. That is
#: looked at once in this many seconds.
_MOVED, _PERIOD = 0.1, 0.5


@dataclass(eq=False)
class _Request:
    """Points in their own frame, and where they were last put in the world frame."""

    points: Array
    frame: str
    stamp: float
    placed: Array | None = None


class RouteInput:
    """Keeps the latest request until the mission can take it, and for as long as it can move."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        self._frames, self._looked = frames, 0.0
        self._request: _Request | None = None
        node.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)
        node.create_subscription(Path, "waypoints", self._on_waypoints, 1)

    def poll(self, mission: Mission) -> None:
        """Give the mission a new route, or the rest of one whose frame has been corrected."""
        request, world, wanted = self._request, mission.validator, mission.routes.wanted
        if request is None or (request.frame and world.sample is None):
            return  # The first estimate tells the world frame.
        points, before, axes = request.points, request.placed, mission.scenario.system.axes
        if before is not None:
            if not np.array_equal(wanted.goal[:axes], before[-1, :axes]):
                self._request = None  # It was refused, or home has been asked for since.
            if self._request is None or time.monotonic() < self._looked + _PERIOD:
                return
            points, before = (each[-len(wanted.waypoints) - 1 :] for each in (points, before))
        self._looked = time.monotonic()
        try:
            pose, follows = self._frames.pose(request.frame, request.stamp, world)
        except InputError as error:
            if before is None:
                self._request = None
                mission.refuse_route(error)
            return
        with np.errstate(
            invalid="ignore", over="ignore"
        ):  # The mission refuses what is not finite.
            placed = pose(points)
        if axes == 3:  # A click on a map sends a height of exactly 0.
            placed[points[:, 2] == 0, 2] = wanted.goal[2]
        if before is None or np.abs(placed - before).max() > _MOVED:
            request.placed = placed
            mission.go_to(placed)
        if not (follows and len(placed)):
            self._request = None

    def _on_goal(self, message: PoseStamped) -> None:
        header = message.header
        self._request = _Request(
            xyz(message.pose.position)[None], header.frame_id, read_stamp(header)
        )

    def _on_waypoints(self, message: Path) -> None:
        points = np.reshape([xyz(each.pose.position) for each in message.poses], (-1, 3))
        frames = (each.header.frame_id for each in (message, *message.poses))
        self._request = _Request(points, next(filter(None, frames), ""), read_stamp(message.header))
