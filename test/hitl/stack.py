"""The launch files as a user starts them, and a node that watches, commands and records them."""

import math
import os
import signal
import subprocess
import threading
import time
from contextlib import contextmanager

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from pilot import Failure, require
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from brt_planner.ros.node import LATCHED

RECORDED = {
    "/odom": ("nav_msgs/msg/Odometry", Odometry, 100),
    "/command/jerk": ("geometry_msgs/msg/Vector3Stamped", Vector3Stamped, 100),
    "/engaged": ("std_msgs/msg/Bool", Bool, LATCHED),
}


class Launch:
    """One `ros2 launch`, whose output goes to a file."""

    def __init__(self, log, package, file, **arguments):
        words = [f"{name}:={value}" for name, value in arguments.items()]
        self.log, self._command = log, ["ros2", "launch", package, file, *words]
        self.start()

    def start(self):
        with self.log.open("a") as output:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def require_running(self):
        if self._process.poll() is not None:
            raise Failure(f"a launch has ended: see {self.log}")

    def process(self, executable):
        children = psutil.Process(self._process.pid).children()
        return next(child for child in children if executable in " ".join(child.cmdline()[:3]))

    @contextmanager
    def stalled(self, executable):
        process = self.process(executable)
        process.suspend()
        try:
            yield
        finally:
            process.resume()

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        try:
            self._process.wait(20)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)


class Operator:
    """A node in a thread of its own.

    Attributes:
        statuses: The latest of each node, by its name.
    """

    def __init__(self):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.statuses, self._recording = {}, None
        self._node = node = rclpy.create_node("hitl_operator")
        self._goals = node.create_publisher(PoseStamped, "goal_pose", 1)
        self._services = {
            name: node.create_client(Trigger, f"brt_planner/{name}") for name in ("start", "home")
        }
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._executor.spin)
        self._thread.start()

    def close(self):
        self._executor.shutdown()
        self._thread.join()
        self._node.destroy_node()
        rclpy.shutdown()

    def says(self, name):
        return self.statuses.get(name, DiagnosticStatus()).message

    def value(self, name, key):
        values = self.statuses.get(name, DiagnosticStatus()).values
        return next((each.value for each in values if each.key == key), None)

    def send_goal(self, x, y, heading=0.0):
        goal = PoseStamped()
        goal.pose.orientation.w = math.cos(heading / 2)
        goal.pose.orientation.z = math.sin(heading / 2)
        goal.header.frame_id, goal.pose.position.x, goal.pose.position.y = "map", x, y
        self._goals.publish(goal)

    def call(self, name):
        """Return whether a service of the planner agreed."""
        require(self._services[name].service_is_ready, 10, "the planner has no services")
        future = self._services[name].call_async(Trigger.Request())
        require(future.done, 10, f"the planner does not answer ~/{name}")
        return future.result().success

    @contextmanager
    def recording(self, bag):
        """Write what `brt calibrate` reads to a bag."""
        entries = []

        def keeper(topic):
            return lambda data: entries.append((topic, time.time_ns(), data))

        subscriptions = [
            self._node.create_subscription(kind, topic, keeper(topic), qos, raw=True)
            for topic, (_, kind, qos) in RECORDED.items()
        ]
        yield
        for subscription in subscriptions:
            self._node.destroy_subscription(subscription)
        store = get_typestore(Stores.ROS2_HUMBLE)
        with Writer(bag, version=8) as writer:
            connections = {
                topic: writer.add_connection(topic, name, typestore=store)
                for topic, (name, _, _) in RECORDED.items()
            }
            for topic, stamp, data in list(entries):
                writer.write(connections[topic], stamp, data)

    def _on_diagnostics(self, message):
        self.statuses.update({status.name: status for status in message.status})
