"""Gazebo Classic on the topics that ros_gz_bridge gives Harmonic, by way of rotors.cc."""

import socket
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from brt_planner.ros.messages import header, point, vector


def for_classic(harmonic: str, port: int) -> str:
    """Return the same world with Harmonic's systems replaced by the one plugin."""
    root = ElementTree.fromstring(harmonic)
    world, model = root.find("world"), root.find("world/model[@name='quadrotor']")
    plugin = ElementTree.Element("plugin", name="rotors", filename="/brt/librotors.so")
    ElementTree.SubElement(plugin, "port").text = str(port)
    for system in model.findall("plugin"):
        if system.get("name").endswith("MulticopterMotorModel"):
            ElementTree.SubElement(plugin, "motor").extend(system)
        else:
            plugin.append(system.find("odom_publish_frequency"))
    for parent in (world, model):
        for system in parent.findall("plugin"):
            parent.remove(system)
    model.append(plugin)
    return ElementTree.tostring(root, encoding="unicode")


class Relay(Node):
    """Rotor speeds take effect one odometry period late, as a real bridge might make them."""

    def __init__(self, namespace: str) -> None:
        super().__init__("gazebo_relay", namespace=namespace)
        self._channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._channel.bind(("127.0.0.1", 0))
        self._channel.settimeout(60)
        self._speeds, self._awaited = np.zeros(4), False
        self._clock_out = self.create_publisher(Clock, "/clock", 1)
        self._odometry = self.create_publisher(Odometry, "vehicle/odom", 1)
        self.create_subscription(Float64MultiArray, "command/rotor_speeds", self._on_speeds, 1)

    def start_gazebo(self, root: Path, harmonic: str) -> subprocess.Popen:
        """Start the server in its chroot, with no model database to reach for."""
        (root / "brt/world.sdf").write_text(for_classic(harmonic, self._channel.getsockname()[1]))
        environment = {
            "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": "/brt",
            "GAZEBO_MASTER_URI": "http://127.0.0.1:11345",
            "GAZEBO_MODEL_DATABASE_URI": "",
            "GAZEBO_IP": "127.0.0.1",
            "IGN_IP": "127.0.0.1",
        }
        return subprocess.Popen(["chroot", root, "gzserver", "/brt/world.sdf"], env=environment)

    def step(self) -> np.ndarray:
        """Pass on one period. Return time, pose (7), twist (6) and the count of touches."""
        data, gazebo = self._channel.recvfrom(1024)
        self._channel.sendto(self._speeds.tobytes(), gazebo)
        state = np.frombuffer(data)
        message = Odometry(header=header(state[0], "map"), child_frame_id="base_link")
        message.pose.pose.position = point(state[1:4])
        turn = message.pose.pose.orientation
        turn.w, turn.x, turn.y, turn.z = map(float, state[4:8])
        message.twist.twist.linear = vector(state[8:11])
        message.twist.twist.angular = vector(state[11:14])
        self._clock_out.publish(Clock(clock=message.header.stamp))
        self._odometry.publish(message)
        self._awaited, deadline = True, time.monotonic() + 1
        while self._awaited and time.monotonic() < deadline:
            rclpy.spin_once(self, timeout_sec=0.05)
        return state

    def _on_speeds(self, message: Float64MultiArray) -> None:
        self._speeds, self._awaited = np.array(message.data), False
