"""One flight of the four nodes as separate processes, watched from a fifth."""

import os
import subprocess
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from brt_planner.flight.message import decode
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode, Tick
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.review.demo import Demo, DemoFlight
from brt_planner.ros.clients.transcript import Transcript
from brt_planner.ros.messages import read_floats, read_report
from brt_planner.ros.node import in_namespace
from brt_planner.ros.processes import loopback_environment, node_command, ros_arguments, stop_all
from brt_planner.sim.scanner import RESOLUTION
from brt_planner.sim.walkers import RADIUS
from brt_planner.tree.storage.file import load_tree
from brt_planner.tree.tree import Tree

#: The flight is given up after this many seconds without a plan being flown.
_WAIT_SECONDS = 30.0
#: Seconds to keep listening after the arrival, so that the planner can report it.
_LINGER_SECONDS = 0.5


class _Watcher(Node):
    def __init__(self, namespace: str) -> None:
        super().__init__("brt_demo", namespace=namespace)
        self.transcript = Transcript(self)
        self.tree: Tree | None = None
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def ticks(self, first: int = 0) -> list[Tick]:
        """Return the controller's reports from an index on. The tree gives their state's size."""
        if self.tree is None:
            return []
        reports = self.transcript.heard["controller/report"][first:]
        ticks = (read_report(report, self.tree.scenario.system.n) for _, report in reports)
        return list(filter(None, ticks))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {each.key: each.value for each in status.values}
            if status.name == in_namespace(self, "brt_builder"):
                if "reason" in values:
                    raise Refusal(Reason(values["reason"]), status.message)
                if "tree" in values and self.tree is None:
                    self.tree = load_tree(values["tree"], verify=False)


def fly_nodes(demo: Demo) -> DemoFlight:
    """Run the nodes over loopback DDS until the vehicle arrives. The states are the controller's.

    Raises:
        Refusal: There was no tree, or no flight.
        InputError: A node exited. Its log says why.
    """
    os.environ.update(loopback_environment())
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    namespace = f"demo{os.getpid()}"
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    processes = {}
    failure = None
    try:
        watcher = _Watcher(namespace)
        for name, parameters in _nodes(demo).items():
            command = node_command(name) + ros_arguments(namespace, parameters)
            processes[name] = subprocess.Popen(command)
        _watch(watcher, processes)
        rclpy.spin_until_future_complete(watcher, Future(), timeout_sec=_LINGER_SECONDS)
    except Refusal as refusal:
        if not watcher.ticks():
            raise
        failure = refusal
    finally:
        stop_all(processes.values())
        rclpy.try_shutdown()
    assert watcher.tree is not None
    sent = watcher.transcript.heard["controller"]
    messages = [decode(read_floats(message), watcher.tree.scenario) for _, message in sent]
    ticks = watcher.ticks()
    return DemoFlight(
        watcher.tree,
        [message for message in messages if isinstance(message, TimedPolicy)],
        np.array([tick.time for tick in ticks]),
        np.array([tick.state for tick in ticks]),
        np.array([tick.heading for tick in ticks]),
        failure,
        watcher.transcript.logbook(),
    )


def _nodes(demo: Demo) -> dict[str, dict[str, object]]:
    """Return the parameters of each node that the demo needs."""
    simulator = {"start": " ".join(map(str, demo.start)), "seed": demo.seed, "world": demo.world}
    nodes: dict[str, dict[str, object]] = {
        "builder": {"scenario": demo.scenario, "tree": str(demo.tree or "")},
        "sim": simulator,
    }
    shared = demo.heading_options
    if demo.true_world:
        axes = demo.true_world.system.axes
        side = {"resolution": RESOLUTION[axes]}
        sight = {"reach": demo.reach, "field_of_view": demo.field_of_view}
        topics = ("map",) if axes == 2 else ("obstacles", "free_cells")
        nodes["scanner"] = {"world": demo.world, **side, **sight}
        shared |= side | {f"use_{topic}": True for topic in topics}
    if demo.walkers:
        nodes["walkers"] = {"scenario": demo.scenario, "walkers": demo.walkers, "seed": demo.seed}
        shared |= {"use_tracks": True, "track_radius": RADIUS}
    return nodes | {"planner": {"autostart": True, **shared}, "control": shared}


def _watch(watcher: _Watcher, processes: dict[str, subprocess.Popen[bytes]]) -> None:
    last_progress = time.monotonic()
    mode = Mode.WAITING
    while mode is not Mode.HOLDING:
        rclpy.spin_once(watcher, timeout_sec=0.1)
        mode = next((tick.mode for tick in watcher.ticks(-1)), mode)
        for name, process in processes.items():
            if process.poll() is not None:
                raise InputError(f"brt_{name}_node ended with status {process.returncode}")
        building = watcher.tree is None and watcher.count_publishers("tree")
        if mode is Mode.FLYING or building:
            last_progress = time.monotonic()
        elif time.monotonic() > last_progress + _WAIT_SECONDS:
            raise Refusal(Reason.OUT_OF_TIME, f"no flight in {_WAIT_SECONDS:g} s: the log says why")
