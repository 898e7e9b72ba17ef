"""A ROS 2 bag of `odom` and `command/jerk`, written as `ros2 bag record` would, with no ROS."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from transforms3d.quaternions import quat2mat

#: The recorder's clock is the wall's, far from the stamps.
_EPOCH = 1.7e9


class Recorder:
    """Collects messages in the order of their times."""

    def __init__(self) -> None:
        self.entries: list[tuple[str, float, Any]] = []
        self._store = get_typestore(Stores.ROS2_JAZZY)

    def make(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def header(self, time: float) -> Any:
        stamp = self.make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self.make("std_msgs/Header", stamp, "map")

    def vector(self, values: Any, kind: str = "Vector3") -> Any:
        return self.make(f"geometry_msgs/{kind}", *np.append(values, 0.0)[:3])

    def odometry(self, now, position, velocity, cov, stamp, attitude, topic="/odom") -> None:
        """Take the arguments of `FlightStack.odometry`. The twist goes into the body's frame."""
        turn = self.make("geometry_msgs/Quaternion", *attitude[1:], attitude[0])
        pose = self.make("geometry_msgs/Pose", self.vector(position, "Point"), turn)
        if velocity is None:
            message = self.make("geometry_msgs/PoseStamped", self.header(stamp), pose)
            self.entries.append((topic.replace("odom", "pose"), now, message))
            return
        linear = self.vector(np.append(velocity, 0.0)[:3] @ quat2mat(attitude))
        twist = self.make("geometry_msgs/Twist", linear, self.vector([0, 0]))
        covs = [np.diag([*part, 0, 0, 0]).ravel().astype(float) for part in (cov[:3], cov[3:])]
        message = self.make(
            "nav_msgs/Odometry",
            self.header(stamp),
            "base_link",
            self.make("geometry_msgs/PoseWithCovariance", pose, covs[0]),
            self.make("geometry_msgs/TwistWithCovariance", twist, covs[1]),
        )
        self.entries.append((topic, now, message))

    def jerk(self, now: float, jerk: Any, topic: str = "/command/jerk") -> None:
        message = self.make("geometry_msgs/Vector3Stamped", self.header(now), self.vector(jerk))
        self.entries.append((topic, now, message))

    def write(self, path: Path, storage: StoragePlugin = StoragePlugin.MCAP) -> Path:
        connections, store = {}, self._store
        with Writer(path, version=9, storage_plugin=storage) as writer:
            for topic, time, message in self.entries:
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                data = store.serialize_cdr(message, kind)
                writer.write(connections[topic], round((_EPOCH + time) * 1e9), data)
        return path
