"""A stand-in for `ros2 bag record`, which has no wheel, driven by record.launch.py's own command.

As the real one, it finds topics by a pattern, latches where the publisher does, and keeps SQLite's
journal beside the file.
"""

import re
import runpy
import sys
import time
from pathlib import Path
from unittest.mock import MagicMock, patch

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_HUMBLE)


def launched_pattern(**arguments):
    """Return the `--regex` that record.launch.py gives the recorder."""
    arguments = {"bag": "", "namespace": "", "odom_topic": "odom", "pose_topic": "pose"} | arguments
    launch = MagicMock(LaunchConfiguration=arguments.__getitem__)
    modules = dict.fromkeys(("launch", "launch.actions", "launch.substitutions"), launch)
    with patch.dict(sys.modules, modules):
        path = Path(__file__).parents[2] / "launch" / "record.launch.py"
        runpy.run_path(str(path))["generate_launch_description"]()
    command = launch.ExecuteProcess.call_args.kwargs["cmd"]
    return "".join(command[command.index("--regex") + 1])


class Recorder:
    """Records on a node that someone else spins. Until `close`, its bag is a killed recorder's."""

    def __init__(self, node, folder, pattern):
        self._node, self._pattern, self._topics = node, pattern, set()
        self._writer = Writer(folder, version=8)
        self._writer.open()
        self._database = self._writer.storage.conn
        self._database.commit()
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute("PRAGMA synchronous = OFF")
        self._timer = node.create_timer(0.1, self._discover)
        self._subscriptions = []

    def has(self, name):
        """Whether a message has been written on a topic with this ending."""
        counts = self._writer.counts
        return any(e.topic.endswith(name) and counts[e.id] for e in self._writer.connections)

    def close(self):
        self._timer.cancel()
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._writer.close()

    def _discover(self):
        for topic, (kind, *_) in self._node.get_topic_names_and_types():
            if topic not in self._topics and re.search(self._pattern, topic):
                for publisher in self._node.get_publishers_info_by_topic(topic)[:1]:
                    self._subscribe(topic, kind, publisher.qos_profile)

    def _subscribe(self, topic, kind, offered):
        from rclpy.qos import QoSProfile

        package, _, name = kind.split("/")
        message = getattr(__import__(f"{package}.msg").msg, name)
        connection = self._writer.add_connection(topic, kind, typestore=STORE)

        def write(data):
            self._writer.write(connection, time.time_ns(), data)
            self._database.commit()

        qos = QoSProfile(depth=100, reliability=offered.reliability, durability=offered.durability)
        self._topics.add(topic)
        subscription = self._node.create_subscription(message, topic, write, qos, raw=True)
        self._subscriptions.append(subscription)
