"""The real nodes over loopback DDS: command jitter, and memory in a long flight with live maps.

python -m benchmarks.flight jitter [--seconds 30]
python -m benchmarks.flight memory [--minutes 60]
"""

import argparse
import os
import re
import subprocess
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from brt_planner.planning.provide import provide_tree
from brt_planner.ros.messages import header, point
from brt_planner.ros.processes import loopback_environment, node_command, ros_arguments, stop_all

NAMESPACE = "bench"
#: Goals in three rooms, and the cells of a map of them.
GOALS = np.array([[3, 3], [25, 12], [12, 2], [21, 2.5], [5, 12], [13, 12]])
SIDE, SHAPE = 0.05, (280, 540)


class Probe(Node):
    """Hears commands and diagnostics, and sends goals, maps and the clock."""

    def __init__(self) -> None:
        super().__init__("probe", namespace=NAMESPACE)
        self.arrivals: list[float] = []
        self.values: dict[str, dict[str, str]] = {"brt_planner": {}, "brt_control": {}}
        self.goals = self.create_publisher(PoseStamped, "goal_pose", 1)
        self.maps = self.create_publisher(OccupancyGrid, "map", 1)
        self.clock = self.create_publisher(Clock, "/clock", 1)
        self.create_subscription(Vector3Stamped, "command/jerk", self._on_command, 10)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def send_goal(self, position: np.ndarray) -> None:
        goal = PoseStamped()
        goal.pose.position = point(position)
        self.goals.publish(goal)

    def send_map(self, count: int) -> None:
        """Send a map whose walls flicker, with three pillars that move after each 15 maps."""
        cells = np.zeros(SHAPE, np.int8)
        cells[:200, 158:162] = cells[80:, 318:322] = 100
        cells *= np.random.default_rng(count).random(SHAPE) < 0.9
        for y, x in np.random.default_rng(count // 15).integers(0, SHAPE, (3, 2)):
            cells[y : y + 16, x : x + 16] = 100
        info = MapMetaData(resolution=SIDE, height=SHAPE[0], width=SHAPE[1])
        self.maps.publish(OccupancyGrid(info=info, data=array("b", cells.tobytes())))

    def spin(self, seconds: float, commands: float = np.inf) -> None:
        """Listen for this long, or until so many commands have come in all."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0 and len(self.arrivals) < commands:
            rclpy.spin_once(self, timeout_sec=left)

    def _on_command(self, _: Vector3Stamped) -> None:
        self.arrivals.append(time.monotonic())

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            self.values[status.name.rpartition("/")[2]] = {v.key: v.value for v in status.values}


@contextmanager
def flying(scenario: str, **shared: object) -> Iterator[tuple[Probe, dict[str, int]]]:
    """Start planner, controller and simulator, and give the probe and their process ids."""
    _, tree = provide_tree(scenario, None, lambda _: None)
    os.environ.update(loopback_environment())
    rclpy.init(args=[])
    arguments = ros_arguments(NAMESPACE, {"tree": str(tree), "autostart": True, **shared})
    processes = {
        name: subprocess.Popen(node_command(name) + arguments, stderr=subprocess.DEVNULL)
        for name in ("planner", "control", "sim")
    }
    try:
        yield Probe(), {name: process.pid for name, process in processes.items()}
    finally:
        stop_all(processes.values())
        rclpy.try_shutdown()


def bare_timer(seconds: float) -> list[float]:
    """Return the wake-up times of a plain 10 Hz sleep: the jitter of the machine itself."""
    start, times = time.monotonic(), []
    for step in range(round(10 * seconds)):
        time.sleep(max(start + 0.1 * step - time.monotonic(), 0))
        times.append(time.monotonic())
    return times


def jitter(seconds: float) -> None:
    """Print how far the intervals between commands are from 100 ms, as a subscriber sees them."""
    print("load        plans  what        median  99th pct   worst  (ms from 100)")
    for load in ("none", "new goals", "and maps"):
        with (
            flying("rooms", use_map=load == "and maps") as (probe, _),
            ThreadPoolExecutor(1) as thread,
        ):
            probe.spin(60, commands=20)
            probe.arrivals.clear()
            reference = thread.submit(bare_timer, seconds)
            for count in range(round(5 * seconds)):
                if load == "and maps":
                    probe.send_map(count)
                if load != "none" and count % 10 == 0:
                    probe.send_goal(GOALS[count // 10 % len(GOALS)])
                probe.spin(0.2)
            for what, times in (("commands", probe.arrivals), ("bare timer", reference.result())):
                median, high, worst = np.percentile(abs(1e3 * np.diff(times) - 100), [50, 99, 100])
                figures = f"{median:7.2f} {high:9.2f} {worst:7.2f}"
                print(f"{load:10} {probe.values['brt_planner']['plans']:>6}  {what:10} {figures}")


def memory(minutes: float) -> None:
    """Print resident memory through a flight in simulated time, with 5 Hz maps and new goals."""
    now, steps = 1.0, round(600 * minutes)
    with flying("rooms", use_sim_time=True, use_map=True) as (probe, pids):
        print("minute  plans  " + "  ".join(f"{name} (MB)" for name in pids))
        while len(probe.arrivals) <= steps:
            count = len(probe.arrivals)
            now += 0.1
            probe.clock.publish(Clock(clock=header(now, "").stamp))
            probe.spin(0.1, commands=count + 1)
            if len(probe.arrivals) == count:
                continue
            if count % 2:
                probe.send_map(count // 2)
            if count % 200 == 199:
                probe.send_goal(GOALS[count // 200 % len(GOALS)])
            if count == 600 or (count and count % (steps // 6) == 0):
                sizes = "".join(f"{resident_megabytes(pid):13.1f}" for pid in pids.values())
                plans = probe.values["brt_planner"].get("plans", "0")
                print(f"{count / 600:6.0f} {plans:>6} {sizes}", flush=True)


def resident_megabytes(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("jitter", "memory"))
    parser.add_argument("--seconds", type=float, default=30, help="of each phase of jitter")
    parser.add_argument("--minutes", type=float, default=60, help="of simulated flight")
    args = parser.parse_args()
    jitter(args.seconds) if args.what == "jitter" else memory(args.minutes)


if __name__ == "__main__":
    main()
