"""Real nodes as separate processes on loopback DDS, and a node in the test that talks to them."""

import itertools
import os
import platform
import re
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import psutil
import pytest

from brt_planner.ros.processes import loopback_environment, node_command, ros_arguments, stop_all

if platform.machine() != "x86_64":
    pytest.importorskip("rclpy", reason="NO ROS TESTS: there is no rclpy wheel for this processor")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

_COUNT = itertools.count()


def values_of(status):
    return {each.key: each.value for each in status.values}


class Graph:
    """One namespace of nodes. On exit each must end with status 0 and no traceback."""

    def __init__(self, folder):
        os.environ.update(loopback_environment())
        self.folder, self.namespace = Path(folder), f"test{os.getpid()}_{next(_COUNT)}"
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.processes, self.statuses = {}, defaultdict(list)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        statuses = stop_all(self.processes.values())
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)
        print(self.log())
        if not failure:
            assert statuses == [0] * len(statuses)
            assert "Traceback" not in self.log()

    def start(self, name, **parameters):
        installed = Path(sys.executable).with_name(f"brt_{name}_node")
        command = [installed] if installed.exists() else node_command(name)
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                command + ros_arguments(self.namespace, parameters),
                stdout=log,
                stderr=log,
                env={**os.environ, "ROS_LOG_DIR": str(self.folder / "ros")},
            )

    def end(self, name, signal=None):
        process = self.processes.pop(name)
        if signal:
            process.send_signal(signal)
        self.until(lambda: process.poll() is not None)
        for _ in range(20):  # Its last words must not be taken for its successor's.
            self.executor.spin_once(timeout_sec=0)
        return process.returncode

    def shared_memory_ports(self, name):
        """Return the lock files of the Fast DDS ports that a node receives on."""
        files = psutil.Process(self.processes[name].pid).open_files()
        return [file.path for file in files if re.search(r"_port\d+_el$", file.path)]

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("*.log")))

    def listen(self, kind, topic, qos=100):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            assert all(each.poll() is None for each in self.processes.values()), "a node died"
            self.executor.spin_once(timeout_sec=0.02)

    def until_says(self, name, words):
        """Wait for a status from now on that has these words, and return it."""
        heard = self.statuses[name]
        heard.clear()
        self.until(lambda: any(words in status.message for status in heard))
        return next(status for status in heard if words in status.message)

    def deliver(self, topic, message):
        """Publish a message, and wait until its subscribers have acknowledged it.

        A new publisher finds them before they find it, so DDS may have to send the message again.
        A service call that is made in the meantime would overtake it.
        """
        publisher = self.node.create_publisher(type(message), topic, 1)
        self.until(publisher.get_subscription_count)
        publisher.publish(message)
        self.until(lambda: publisher.wait_for_all_acked(Duration()))

    def call(self, service):
        client = self.node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        future = client.call_async(Trigger.Request())
        self.until(future.done)
        return future.result()

    def _on_diagnostics(self, message):
        for status in message.status:
            if status.name.startswith(f"{self.namespace}/brt_"):
                self.statuses[status.name.rpartition("/brt_")[2]].append(status)


@pytest.fixture
def graph(tmp_path):
    with Graph(tmp_path) as graph:
        yield graph
