"""Fly in Gazebo through the real nodes, and judge the flight by Gazebo's own truth."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rclpy
from relay import Relay
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.flight.tick import Mode
from brt_planner.ros.node import LATCHED
from brt_planner.ros.processes import loopback_environment, node_command, ros_arguments, stop_all
from brt_planner.vehicle.onboard import ALTITUDE

NAMESPACE = "gazebo"
LONGEST_SECONDS = 90


def fly(args, world):
    """Return the states with the mode of the controller, the count of plans, and exit statuses."""
    vehicle = {"airframe": args.airframe, "start": args.start}
    nose = {"heading": "travel", "field_of_view": 70}
    nodes = {
        "world": {**vehicle, "world": str(world)},
        "builder": {"scenario": args.scenario},
        "planner": {"use_sim_time": True, "autostart": True, **nose},
        "control": {"use_sim_time": True, **nose},
        "inner_loop": vehicle,
    }
    relay, modes, plans = Relay(NAMESPACE), [Mode.WAITING], []
    relay.create_subscription(Float64MultiArray, "pilot/tick", lambda m: modes.append(m.data[1]), 9)
    relay.create_subscription(Float64MultiArray, "controller", plans.append, LATCHED)
    processes = [
        subprocess.Popen(node_command(name) + ros_arguments(NAMESPACE, parameters))
        for name, parameters in nodes.items()
    ]
    rows, end = [], LONGEST_SECONDS
    try:
        if processes[0].wait(600):
            sys.exit("no world was written")
        with relay.running(args.prefix, args.server, world):
            while not rows or rows[-1][0] < end:
                rows.append(np.append(relay.step(), modes[-1]))
                if modes[-1] == Mode.HOLDING:
                    end = min(end, rows[-1][0] + 2)
                if any(process.poll() is not None for process in processes[1:]):
                    break
    finally:
        statuses = stop_all(processes)
    return np.array(rows), len(plans), statuses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", type=Path, help="the folder with Gazebo and the bridge")
    parser.add_argument("server", help="Gazebo's command there")
    parser.add_argument("--scenario", default="rooms_airframe")
    parser.add_argument("--airframe", default="")
    parser.add_argument("--start", default="")
    args = parser.parse_args()
    scenario = load_scenario(args.scenario)
    os.environ.update(loopback_environment())
    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as folder:
        rows, plans, statuses = fly(args, Path(folder) / "world.sdf")
    rclpy.try_shutdown()

    axes, planned = scenario.system.axes, np.isin(rows[:, -1], (Mode.FLYING, Mode.HOLDING))
    if not planned.any():
        sys.exit("no plan was flown")
    path, flying = rows[planned, 1:4], rows[rows[:, -1] == Mode.FLYING, 0]
    miss = np.abs(path[-1, :axes] - scenario.goal.mean[:axes])
    clearance = scenario.scene.distance(path[:, :axes], 10).min() - scenario.vehicle_radius
    before = rows[np.argmax(rows[:, 3] > rows[0, 3] + 0.1), -2]
    contacts = rows[-1, -2] - before
    checks = {
        f"flew from {path[0].round(2)} in {np.ptp(flying):.1f} s": rows[-1, -1] == Mode.HOLDING,
        f"plans sent: {plans}": plans == 1,
        f"ended {np.linalg.norm(miss):.3f} m from the goal": all(
            miss < 3 * np.sqrt(np.diag(scenario.goal.cov))[:axes]
        ),
        "Gazebo's contact sensor felt the ground before the take-off": before > 0,
        f"contacts since the take-off: {contacts:.0f}": contacts == 0,
        f"least clearance beyond the vehicle's radius: {clearance:.3f} m": clearance > 0,
        f"exit statuses of the nodes: {statuses}": not any(statuses),
    }
    strides = np.diff(path, axis=0)
    noses = Rotation.from_quat(np.roll(rows[planned, 4:8], -1, axis=1)).apply([1, 0, 0])[1:]
    aside = np.abs(np.angle((strides @ [1, 1j, 0]) / (noses @ [1, 1j, 0])))
    mean = np.degrees(np.average(aside, weights=np.linalg.norm(strides, axis=1)))
    checks[f"the nose was {mean:.0f}° off the course on average"] = mean < 25
    if axes == 2:
        climb = np.abs(path[:, 2] - ALTITUDE).max()
        checks[f"greatest error in altitude: {climb:.3f} m"] = climb < 0.15
    for words, passed in checks.items():
        print("ok    " if passed else "FAILED", words)
    failed = sum(not passed for passed in checks.values())
    print(f"{len(checks) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
