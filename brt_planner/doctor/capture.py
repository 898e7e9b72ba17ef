"""A system's recorded topics. Messages of rclpy and of rosbags have the same attributes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.calibration.storage import has_name, open_bag
from brt_planner.estimation.ros_readings import seconds
from brt_planner.files.text import PathLike, naming
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level

ODOMETRY = "nav_msgs/msg/Odometry"
FLOATS = "std_msgs/msg/Float64MultiArray"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
CLOCK = "rosgraph_msgs/msg/Clock"
POSE = "geometry_msgs/msg/PoseStamped"
GRID = "nav_msgs/msg/OccupancyGrid"
CLOUD = "sensor_msgs/msg/PointCloud2"
#: The types of the planner's inputs that have a frame of their own, by topic name.
FRAMED = {"map": GRID, "obstacles": CLOUD, "goal_pose": POSE, "waypoints": "nav_msgs/msg/Path"}
_NAMED = {
    **FRAMED,
    "pose": POSE,
    "state/mean": FLOATS,
    "command/jerk": "geometry_msgs/msg/Vector3Stamped",
}


@dataclass(frozen=True)
class Finding:
    """What was seen and, unless all is well, what to do about it."""

    level: Level
    subject: str
    text: str
    remedy: str = ""


@dataclass(frozen=True)
class Endpoint:
    """A node's publisher or subscription, and its QoS."""

    node: str
    is_reliable: bool
    is_latched: bool


@dataclass
class Topic:
    """A topic's messages, with the times at which they came. A bag knows no endpoints."""

    name: str
    kind: str
    times: list[float] = field(default_factory=list)
    messages: list[Any] = field(default_factory=list)
    publishers: list[Endpoint] = field(default_factory=list)
    subscribers: list[Endpoint] = field(default_factory=list)

    def is_called(self, name: str) -> bool:
        """Whether it has this name, in any namespace."""
        return has_name(self.name, name.lstrip("/"))

    def add(self, time: float, message: Any) -> None:
        """Keep a message. Of a map or a cloud, which is large, only the last is kept."""
        if self.kind in FRAMED.values() and self.kind != POSE:
            self.messages.clear()
        self.times.append(time)
        self.messages.append(message)


@dataclass(frozen=True)
class Capture:
    """The topics of interest, and the names of all."""

    topics: list[Topic]
    names: list[str]
    is_live: bool

    def of_kind(self, kind: str) -> list[Topic]:
        """Return the topics of a type on which something came."""
        return [topic for topic in self.topics if topic.kind == kind and topic.times]

    def ros_times(self, topic: Topic) -> Array:
        """Return when the messages came: in simulated time, if there is a `/clock`."""
        for clock in self.of_kind(CLOCK):
            return np.interp(topic.times, clock.times, [seconds(m.clock) for m in clock.messages])
        return np.array(topic.times)


def is_wanted(name: str, kind: str) -> bool:
    """Whether the checks have a use for a topic."""
    is_input = any(has_name(name, end) and kind == wanted for end, wanted in _NAMED.items())
    return is_input or kind in (ODOMETRY, DIAGNOSTICS, CLOCK, GRID)


def capture_bag(path: PathLike) -> Capture:
    """Read a bag, or raise `InputError`."""
    with naming(path):
        bag = open_bag(Path(path), {ODOMETRY, DIAGNOSTICS, CLOCK, *_NAMED.values()})
    topics = []
    for name, kind in bag.types.items():
        if is_wanted(name, kind):
            topics.append(topic := Topic(name, kind))
            for time, message in bag.decoded(name):
                topic.add(time, message)
    return Capture(topics, list(bag.types), is_live=False)
