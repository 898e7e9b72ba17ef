"""The topic and the parameters through which the planner and the controller hear a tracker."""

import math

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from brt_planner.estimation.readings import in_world
from brt_planner.estimation.validator import OTHER_CLOCK, EstimateValidator
from brt_planner.flight.live_tracks import DEFAULT_COV, LIFETIME, LiveTracks
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array, max_sigma
from brt_planner.problem.tracks import NO_TRACKS, PERSON_RADIUS, Tracks
from brt_planner.ros.frames import Frames
from brt_planner.ros.messages import read_odometry
from brt_planner.ros.node import BrtNode

#: A tracker sends all its tracks at once, so they must queue.
TRACKS_QOS = QoSProfile(depth=bounds.TRACKS, reliability=ReliabilityPolicy.BEST_EFFORT)
#: The least seconds between two looks at what has come.
_PERIOD = 0.02


class TrackInput:
    """Subscribes to `tracks` if `use_tracks` is set, and places them in the world frame.

    A tracker that sees nothing sends nothing, so it counts as alive while it has a publisher.
    """

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        is_used = node.setting("use_tracks", False, "Keep from what a tracker sends on tracks.")
        self._radius = node.setting("track_radius", PERSON_RADIUS, "Of each track, in metres.")
        if not 0 <= self._radius <= bounds.LARGEST_VALUE:
            raise InputError(
                f"the parameter 'track_radius' must be 0 or more, not {self._radius:g}"
            )
        self._node = node
        self._frames = frames
        self._waiting: dict[str, Odometry] = {}
        self._looked_at = -math.inf
        self._silent_at = math.inf
        self._subscription = None
        if is_used:
            self._subscription = node.create_subscription(
                Odometry, "tracks", self._keep, TRACKS_QOS
            )

    def poll(self, live: LiveTracks, world: EstimateValidator) -> None:
        """Pass on what is new, once an estimate has told the world frame."""
        now = self._node.now()
        if self._subscription is None or abs(now - self._looked_at) < _PERIOD:
            return
        self._looked_at = now
        live.expect()
        messages = self._waiting
        self._waiting = {}
        if not world.sample:
            return
        if messages:
            self._silent_at = now + LIFETIME
            live.hear(now, self._read(now, messages, live, world))
        elif self._node.count_publishers(self._subscription.topic_name):
            live.hear(now, NO_TRACKS)
        if now > self._silent_at:
            self._silent_at = math.inf
            live.drop(now, f"the last tracks: they are stale, since none came for {LIFETIME:g} s")

    def _keep(self, message: Odometry) -> None:
        if len(self._waiting) < bounds.TRACKS:
            self._waiting[message.child_frame_id] = message

    def _read(
        self, now: float, messages: dict[str, Odometry], live: LiveTracks, world: EstimateValidator
    ) -> Tracks:
        rows = {}
        for name, message in messages.items():
            try:
                rows[name] = self._row(now, message, live.axes, world)
            except InputError as error:
                live.drop(now, f"track '{name}': {error}")
        if not rows:
            return NO_TRACKS
        positions, velocities, variances, ages = zip(*rows.values(), strict=True)
        return Tracks.of(positions, velocities, self._radius, variances, ids=rows, age=ages)

    def _row(
        self, now: float, message: Odometry, axes: int, world: EstimateValidator
    ) -> tuple[Array, Array, list[float], float]:
        """Return a track's position, velocity, their largest variances, and its age."""
        track = read_odometry(message)
        if not track.child_frame:
            raise InputError("it needs a name in child_frame_id")
        age = now - track.stamp
        if not (track.stamp and 0 <= age < OTHER_CLOCK):
            age = 0.0
        if age > LIFETIME:
            raise InputError(f"it is stale, by {age:.1f} s")
        pose, rides = self._frames.pose(message.header, world)
        if rides:
            raise InputError(f"its frame '{track.frame}' moves with the vehicle: use a fixed one")
        turn = pose.rotation @ track.rotation()
        position = pose(as_array(track.position, "its position")[None])[0]
        velocity = turn @ as_array(track.velocity, "its velocity")
        covs = (
            in_world(track.position_cov, pose.rotation, np.full(axes, DEFAULT_COV[0])),
            in_world(track.velocity_cov, turn, np.full(axes, DEFAULT_COV[1])),
        )
        return position[:axes], velocity[:axes], [float(max_sigma(cov)) ** 2 for cov in covs], age
