"""One flight of the four nodes as separate processes, watched from a fifth."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_msgs.msg import Float64MultiArray

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.flight.message import decode
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode, Tick
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.review.logbook import Logbook
from brt_planner.ros.messages import read_floats, read_report
from brt_planner.ros.node import LATCHED
from brt_planner.ros.processes import loopback_environment, node_command, ros_arguments, stop_all
from brt_planner.ros.transcript import Transcript
from brt_planner.sim.scanner import RESOLUTION
from brt_planner.sim.walkers import RADIUS
from brt_planner.tree.storage.file import load_tree
from brt_planner.tree.tree import Tree

#: The flight is given up after this many seconds without a plan being flown.
_WAIT_SECONDS = 30.0
#: Seconds to listen on after the arrival, in which the planner reports it.
_LAST_WORDS_SECONDS = 0.5


class _Watcher(Node):
    def __init__(self, namespace: str) -> None:
        super().__init__("brt_demo", namespace=namespace)
        self.transcript = Transcript(self)
        self.tree: Tree | None = None
        self.ticks: list[Tick] = []
        self._reports: list[Float64MultiArray] = []
        self.messages: list[Array] = []
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self.create_subscription(Float64MultiArray, "controller/report", self._on_tick, 100)
        self.create_subscription(Float64MultiArray, "controller", self._on_message, LATCHED)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {each.key: each.value for each in status.values}
            if status.name == f"{self.get_namespace()[1:]}/brt_builder":
                if "reason" in values:
                    raise Refusal(Reason(values["reason"]), status.message)
                if "tree" in values and self.tree is None:
                    self.tree = load_tree(values["tree"], verify=False)

    def _on_tick(self, message: Float64MultiArray) -> None:
        """Keep a report until the tree, which may come later, says how large its state is."""
        self._reports.append(message)
        if self.tree:
            size, reports, self._reports = self.tree.scenario.system.n, self._reports, []
            self.ticks += filter(None, (read_report(report, size) for report in reports))

    def _on_message(self, message: Float64MultiArray) -> None:
        self.messages.append(read_floats(message))


def fly_nodes(
    scenario: str,
    tree: Path | None,
    start: list[float],
    seed: int,
    world: str = "",
    walkers: int = 0,
) -> tuple[Tree, list[TimedPolicy], Array, Array, Refusal | None, Logbook]:
    """Run builder, planner, controller and simulator over loopback DDS until the vehicle arrives.

    Given a `world`, a scanner shows it to the planner and the controller as the vehicle flies.
    Given `walkers`, so many people cross the workspace.

    Returns:
        The tree, the plans that were sent, the controller's times and states, why the vehicle
        did not arrive, if it did not, and all that a review shows.

    Raises:
        Refusal: There was no tree, or no flight.
        InputError: A node ended, having said why.
    """
    os.environ.update(loopback_environment())
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    namespace = f"demo{os.getpid()}"
    nodes: dict[str, dict[str, object]] = {
        "builder": {"scenario": scenario, "tree": str(tree or "")},
        "planner": {"autostart": True},
        "control": {},
        "sim": {"start": " ".join(map(str, start)), "seed": seed},
    }
    if world:
        axes = load_scenario(world).system.axes
        side = {"resolution": RESOLUTION[axes]}
        topics = ("map",) if axes == 2 else ("obstacles", "free_cells")
        nodes["scanner"], nodes["sim"]["world"] = {"world": world, **side}, world
        for name in ("planner", "control"):
            nodes[name] |= {**side, **{f"use_{topic}": True for topic in topics}}
    if walkers:
        nodes["walkers"] = {"scenario": scenario, "walkers": walkers, "seed": seed}
        for name in ("planner", "control"):
            nodes[name] |= {"use_tracks": True, "track_radius": RADIUS}
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    processes, failure = {}, None
    try:
        watcher = _Watcher(namespace)
        for name, parameters in nodes.items():
            command = node_command(name) + ros_arguments(namespace, parameters)
            processes[name] = subprocess.Popen(command)
        _watch(watcher, processes)
        rclpy.spin_until_future_complete(watcher, Future(), timeout_sec=_LAST_WORDS_SECONDS)
    except Refusal as refusal:
        if watcher.tree is None or not watcher.ticks:
            raise
        failure = refusal
    finally:
        stop_all(processes.values())
        rclpy.try_shutdown()
    assert watcher.tree is not None
    messages = [decode(message, watcher.tree.scenario) for message in watcher.messages]
    times = np.array([tick.time for tick in watcher.ticks])
    states = np.array([tick.state for tick in watcher.ticks])
    policies = [message for message in messages if isinstance(message, TimedPolicy)]
    return watcher.tree, policies, times, states, failure, watcher.transcript.logbook()


def _watch(watcher: _Watcher, processes: dict[str, "subprocess.Popen[bytes]"]) -> None:
    last_progress, mode = time.monotonic(), Mode.WAITING
    while mode is not Mode.HOLDING or watcher.tree is None:
        rclpy.spin_once(watcher, timeout_sec=0.1)
        mode = watcher.ticks[-1].mode if watcher.ticks else Mode.WAITING
        for name, process in processes.items():
            if process.poll() is not None:
                raise InputError(f"brt_{name}_node ended with status {process.returncode}")
        building = watcher.tree is None and watcher.count_publishers("tree")
        if mode is Mode.FLYING or building:
            last_progress = time.monotonic()
        elif time.monotonic() > last_progress + _WAIT_SECONDS:
            raise Refusal(Reason.OUT_OF_TIME, f"no flight in {_WAIT_SECONDS:g} s: the log says why")
