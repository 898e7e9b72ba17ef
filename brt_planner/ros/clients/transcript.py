"""What a recorder would hear, kept in memory, for a review with no bag."""

import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64, Float64MultiArray, String

from brt_planner.review import wire
from brt_planner.review.logbook import Logbook
from brt_planner.review.topics import TOPICS, Reader

_CLASSES = {each.__name__: each for each in (DiagnosticArray, Float64, Float64MultiArray, String)}
#: These may have been published before the listener is discovered.
_LATCHED_TOPICS = wire.SCENARIO, wire.CELLS, "controller", "pilot/course"
_DEPTH = 100


class Transcript:
    """Listens on a node in the vehicle's namespace, for as long as that node is spun.

    Attributes:
        heard: Each topic's messages, with the times of their arrival.
    """

    def __init__(self, node: Node) -> None:
        self._namespace = node.get_namespace().strip("/")
        self.heard: dict[str, list[tuple[float, Any]]] = {topic: [] for topic in TOPICS}
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for topic, kind in TOPICS.items():
            message = _CLASSES[kind.rpartition("/")[2]]
            qos = latched if topic in _LATCHED_TOPICS else _DEPTH
            node.create_subscription(message, topic, partial(self._keep, topic), qos)

    def logbook(self) -> Logbook:
        """Return the flight so far, or raise `InputError` if nothing was heard."""
        return Reader(self.heard, self._namespace).logbook([])

    def _keep(self, topic: str, message: Any) -> None:
        self.heard[topic].append((time.monotonic(), message))
