"""The topic and the parameters through which the planner and the controller hear a tracker."""

import math

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from brt_planner.estimation.readings import in_world
from brt_planner.estimation.ros_readings import read_odometry
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_tracks import DEFAULT_COV, LIFETIME, LiveTracks
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array, max_sigma
from brt_planner.problem.tracks import NO_TRACKS, PERSON_RADIUS, Tracks
from brt_planner.problem.transform import Transform
from brt_planner.ros.frames import Frames
from brt_planner.ros.messages import measurement_time
from brt_planner.ros.node import BrtNode, take_queued
from brt_planner.ros.throttle import Throttle

#: A tracker sends all its tracks at once, so they must queue.
_QOS = QoSProfile(depth=bounds.TRACKS, reliability=ReliabilityPolicy.BEST_EFFORT)
#: The minimum seconds between two updates of the tracks.
_PERIOD = 0.02


class TrackInput:
    """Subscribes to `tracks` if `use_tracks` is set, and places them in the world frame.

    A tracker that sees nothing sends nothing, so it counts as alive while it has a publisher.
    """

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        is_used = node.setting("use_tracks", False, "Avoid what a tracker reports on tracks.")
        self._radius = node.non_negative("track_radius", PERSON_RADIUS, "Of each track, in metres.")
        self._node = node
        self._frames = frames
        self._waiting: dict[str, Odometry] = {}
        self._throttle = Throttle(_PERIOD)
        self._stale_at = math.inf
        self._subscription = None
        if is_used:
            self._subscription = node.create_subscription(Odometry, "tracks", self._keep, _QOS)

    def poll(self, live: LiveTracks, world: EstimateValidator) -> None:
        """Pass on what is new, once an estimate has named the world frame."""
        now = self._node.now()
        if self._subscription is None or not self._throttle.allows(now):
            return
        live.expect()
        take_queued(self._subscription)  # The node's loop is too slow for a crowd.
        messages = self._waiting
        self._waiting = {}
        if not world.sample:
            return
        if messages:
            self._stale_at = now + LIFETIME
            live.hear(now, self._read(now, messages, live, world))
        elif self._node.count_publishers(self._subscription.topic_name):
            live.hear(now, NO_TRACKS)
        if now > self._stale_at:
            self._stale_at = math.inf
            live.drop(now, f"the last tracks: they are stale, since none came for {LIFETIME:g} s")

    def _keep(self, message: Odometry) -> None:
        if len(self._waiting) <= bounds.TRACKS:  # One more than the limit shows the excess.
            self._waiting[message.child_frame_id] = message

    def _read(
        self, now: float, messages: dict[str, Odometry], live: LiveTracks, world: EstimateValidator
    ) -> Tracks:
        if len(messages) > bounds.TRACKS:
            messages.popitem()
            live.drop(now, f"all tracks after the first {bounds.TRACKS}")
        poses: dict[str, Transform] = {}  # A lookup in tf2 is too slow to make for each track.
        rows = {}
        for name, message in messages.items():
            frame = message.header.frame_id
            try:
                if frame not in poses:
                    poses[frame] = self._fixed_pose(message.header, world)
                rows[name] = _row(now, message, poses[frame], live.axes)
            except InputError as error:
                live.drop(now, f"track '{name}': {error}")
        if not rows:
            return NO_TRACKS
        positions, velocities, variances, ages = zip(*rows.values(), strict=True)
        return Tracks.of(positions, velocities, self._radius, variances, ids=rows, age=ages)

    def _fixed_pose(self, source: Header, world: EstimateValidator) -> Transform:
        pose, is_on_vehicle = self._frames.pose(source, world)
        if is_on_vehicle:
            name = source.frame_id
            raise InputError(f"its frame '{name}' moves with the vehicle: use a fixed one")
        return pose


def _row(
    now: float, message: Odometry, pose: Transform, axes: int
) -> tuple[Array, Array, list[float], float]:
    """Return a track's position, velocity, their largest variances, and its age."""
    track = read_odometry(message)
    if not track.child_frame:
        raise InputError("it needs a name in child_frame_id")
    age = now - measurement_time(message.header, now)
    if age > LIFETIME:
        raise InputError(f"it is stale, by {age:.1f} s")
    to_world = pose.rotation @ track.rotation()
    position = pose(as_array(track.position, "its position")[None])[0]
    velocity = to_world @ as_array(track.velocity, "its velocity")
    covs = (
        in_world(track.position_cov, pose.rotation, np.full(axes, DEFAULT_COV[0])),
        in_world(track.velocity_cov, to_world, np.full(axes, DEFAULT_COV[1])),
    )
    return position[:axes], velocity[:axes], [float(max_sigma(cov)) ** 2 for cov in covs], age
