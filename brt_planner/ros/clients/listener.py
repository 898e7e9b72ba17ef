"""Listening to a running system for `brt doctor`. Nothing is sent to it."""

import importlib
import os
import time
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from brt_planner.doctor.capture import FRAMED, Capture, Endpoint, Topic, is_wanted
from brt_planner.ros.node import reliable_qos

#: Seconds that DDS is given to find the first topics, and between the searches for more.
_DISCOVERY_SECONDS = 2.0
_SEARCH_SECONDS = 0.5
#: The queue is deep, so that a busy moment in this process does not look like a gap in a topic.
_BEST_EFFORT = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


def listen(seconds: float) -> Capture:
    """Return what is heard in this many seconds, after the time for discovery."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    name = f"brt_doctor_{os.getpid()}"
    node = Node(name, context=context, enable_rosout=False, start_parameter_services=False)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    topics: dict[str, Topic] = {}
    try:
        time.sleep(_DISCOVERY_SECONDS)
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            for name, (kind, *_) in node.get_topic_names_and_types():
                if name not in topics and is_wanted(name, kind):
                    topics[name] = _subscribe(node, name, kind)
            while time.monotonic() < min(now + _SEARCH_SECONDS, end):
                executor.spin_once(timeout_sec=0.05)
        for topic in topics.values():
            topic.publishers = _endpoints(node, node.get_publishers_info_by_topic(topic.name))
            topic.subscribers = _endpoints(node, node.get_subscriptions_info_by_topic(topic.name))
        names = [name for name, _ in node.get_topic_names_and_types()]
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown(context=context)
    return Capture(list(topics.values()), names, is_live=True)


def _subscribe(node: Node, name: str, kind: str) -> Topic:
    topic = Topic(name, kind)
    qos = _BEST_EFFORT
    if kind in FRAMED.values() and not topic.is_called("pose"):
        # A map may be sent once and latched, and is too large to arrive whole by best effort.
        qos = reliable_qos(node.get_publishers_info_by_topic(name)) or qos
    package, _, class_name = kind.split("/")
    message_type = getattr(importlib.import_module(f"{package}.msg"), class_name)
    node.create_subscription(message_type, name, lambda m: topic.add(time.time(), m), qos)
    return topic


def _endpoints(node: Node, infos: list[Any]) -> list[Endpoint]:
    return [
        Endpoint(
            info.node_name,
            info.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
            info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        )
        for info in infos
        if info.node_name != node.get_name()
    ]
