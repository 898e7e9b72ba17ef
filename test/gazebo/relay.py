"""Gazebo on the ROS topics that ros_gz_bridge gives it, by way of bridge.cc."""

import contextlib
import os
import select
import signal
import subprocess
import threading
from xml.etree import ElementTree

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from brt_planner.ros.messages import header, point, vector
from brt_planner.sim.sdf import MOTOR_TOPIC, ODOMETRY_TOPIC

CONTACT_TOPIC = "/contacts"
CONTACT_SYSTEM = '<plugin filename="gz-sim-contact-system" name="gz::sim::systems::Contact"/>'
CONTACT_SENSOR = f"""
<sensor name="touch" type="contact">
  <contact><collision>hull_collision</collision><topic>{CONTACT_TOPIC}</topic></contact>
</sensor>"""


def add_contact_sensor(world):
    tree = ElementTree.parse(world)
    tree.find("world").append(ElementTree.fromstring(CONTACT_SYSTEM))
    tree.find(".//link[@name='base_link']").append(ElementTree.fromstring(CONTACT_SENSOR))
    tree.write(world)


class Relay(Node):
    """Gazebo runs at its own pace and waits for no command, as under gazebo.launch.py."""

    def __init__(self, namespace):
        super().__init__("gazebo_relay", namespace=namespace)
        self._clock_out = self.create_publisher(Clock, "/clock", 1)
        self._odometry = self.create_publisher(Odometry, "vehicle/odom", 1)
        self.create_subscription(Float64MultiArray, "command/rotor_speeds", self._on_speeds, 1)

    @contextlib.contextmanager
    def running(self, prefix, server, world):
        add_contact_sensor(world)
        self._bridge = subprocess.Popen(
            [prefix / "bridge", ODOMETRY_TOPIC, MOTOR_TOPIC, CONTACT_TOPIC],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        command = ["micromamba", "run", "--prefix", prefix, *server.split(), "-r", "-s", world]
        gazebo = subprocess.Popen(command, start_new_session=True)
        threading.Thread(target=self._spin, daemon=True).start()
        self._lines = self._read_lines()
        try:
            yield
        finally:
            os.killpg(gazebo.pid, signal.SIGKILL)
            self._bridge.kill()

    def step(self):
        """Pass on one odometry. Return time, pose (7), twist (6) and the count of contacts."""
        state = np.array(next(self._lines).split(), float)
        message = Odometry(header=header(state[0], "map"), child_frame_id="base_link")
        message.pose.pose.position = point(state[1:4])
        turn = message.pose.pose.orientation
        turn.w, turn.x, turn.y, turn.z = map(float, state[4:8])
        message.twist.twist.linear = vector(state[8:11])
        message.twist.twist.angular = vector(state[11:14])
        self._clock_out.publish(Clock(clock=message.header.stamp))
        self._odometry.publish(message)
        return state

    def _read_lines(self):
        rest, pipe = b"", self._bridge.stdout
        while select.select([pipe], [], [], 60)[0] and (data := pipe.read(1 << 16)):
            *lines, rest = (rest + data).split(b"\n")
            yield from lines
        raise SystemExit("Gazebo sends no odometry")

    def _spin(self):
        with contextlib.suppress(ExternalShutdownException, BrokenPipeError):
            rclpy.spin(self)

    def _on_speeds(self, message):
        self._bridge.stdin.write(f"{' '.join(map(repr, message.data))}\n".encode())
