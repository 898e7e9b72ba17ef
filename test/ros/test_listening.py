"""Over real DDS: the doctor hears a system, and a node hears every topic under a fast clock."""

import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest
from graph import Graph, values_of

# isort: split
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from brt_planner.problem.status import Level, Status
from brt_planner.ros.messages import header, point, vector
from brt_planner.ros.node import ANY_SOURCE, LATCHED, BrtNode, spin
from brt_planner.ros.processes import loopback_environment

pytestmark = pytest.mark.slow


def odometry(now, position, velocity):
    message = Odometry(header=header(now, "odom"), child_frame_id="base_link")
    message.pose.pose.position, message.twist.twist.linear = point(position), vector(velocity)
    return message


def test_the_doctor_hears_qos_a_latched_map_and_the_twist_and_commands_nothing(tmp_path):
    with Graph(tmp_path) as graph:
        node, topic = graph.node, f"/{graph.namespace}/odom"
        source = node.create_publisher(Odometry, topic, qos_profile_sensor_data)
        node.create_subscription(Odometry, topic, print, 10)
        node.create_publisher(OccupancyGrid, "map", LATCHED).publish(
            OccupancyGrid(header=header(0, "building"))
        )
        command = [sys.executable, "-m", "brt_planner", "doctor", "--seconds", "3", "--odom", topic]
        began, offered = time.time(), set()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doctor:
            while doctor.poll() is None:
                now = time.time()
                source.publish(odometry(now, np.array([now - began, 0]), np.array([-1.0, 0])))
                for name, _ in node.get_topic_names_and_types():
                    sources = node.get_publishers_info_by_topic(name)
                    offered |= {name for each in sources if "doctor" in each.node_name}
                time.sleep(0.02)
            text = doctor.stdout.read()
    assert doctor.returncode == 1
    assert f"ERROR {topic}: probe hears nothing from probe, which is best-effort" in text
    assert "map is in 'building', and the odometry in 'odom'" in text
    assert "twist: it is negated" in text
    assert offered <= {"/parameter_events"}


class Flooded(BrtNode):
    """Its clock has moved on whenever it looks, so its timeout never stays the same."""

    def __init__(self, stopping):
        super().__init__("flooded")
        self.set_parameters([Parameter("use_sim_time", value=True)])
        self.polls, self.heard, self._stopping = 0, [], stopping
        self._ticks = self.create_publisher(Clock, "/clock", 1)
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self.create_subscription(Odometry, "odom", self.heard.append, ANY_SOURCE)

    def poll(self):
        self.polls += 1
        self._ticks.publish(Clock(clock=header(self.polls / 1000, "").stamp))
        if self.polls % 20 == 0:
            self._odometry.publish(Odometry())
        if self.polls >= 600:
            self._stopping.set()
        return 0.02 - self.polls % 20 / 1000


def test_other_topics_are_served_under_a_clock_of_1_khz(monkeypatch):
    for name, value in loopback_environment().items():
        monkeypatch.setenv(name, value)
    stopping, nodes = threading.Event(), []
    assert spin(lambda: nodes.append(Flooded(stopping)) or nodes[0], stopping) == 0
    assert len(nodes[0].heard) >= 20


class Reporter(BrtNode):
    """It reports the same words four times, and loses its certificate in between."""

    def __init__(self, stopping, publisher):
        super().__init__("reporter")
        self._diagnostics = publisher
        for certified in ("yes", "no", "no", "yes"):
            self.report(Status(Level.WARN, "a tick was late", {"certified": certified}))
        stopping.set()


def test_a_lost_certificate_is_published_at_once_though_the_words_stay_the_same(monkeypatch):
    for name, value in loopback_environment().items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("brt_planner.ros.node._STATUS_PERIOD", 1e6)
    stopping, publisher = threading.Event(), Mock()
    assert spin(lambda: Reporter(stopping, publisher), stopping) == 0
    sent = [values_of(call.args[0].status[0]) for call in publisher.publish.mock_calls]
    assert [each["certified"] for each in sent] == ["yes", "no", "yes"]
