"""The executables. This module is light, so that a signal during the imports ends them cleanly."""

import importlib
import os
import signal
import sys
import threading


def run(node: str) -> int:
    """Spin the node "module:Class" until SIGINT or SIGTERM, and return the exit status."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    # The matrices are tiny: threads in the linear algebra would only add jitter.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        from brt_planner.ros.node import spin

        module, _, name = node.partition(":")
        return spin(getattr(importlib.import_module(module), name), stopping)
    except ModuleNotFoundError as error:
        print(f"error: {error}. Source ROS 2, or see docs/install.md.", file=sys.stderr)
        return 2
    finally:
        # Python restores the default handlers as it ends, and `ros2 launch` signals twice.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def builder() -> int:
    """Run `brt_builder_node`."""
    return run("brt_planner.ros.nodes.builder:BuilderNode")


def planner() -> int:
    """Run `brt_planner_node`."""
    return run("brt_planner.ros.nodes.planner:PlannerNode")


def control() -> int:
    """Run `brt_control_node`."""
    return run("brt_planner.ros.nodes.control:ControlNode")


def sim() -> int:
    """Run `brt_sim_node`."""
    return run("brt_planner.ros.nodes.sim:SimNode")


def mujoco() -> int:
    """Run `brt_mujoco_node`."""
    return run("brt_planner.ros.nodes.mujoco:MujocoNode")


def inner_loop() -> int:
    """Run `brt_inner_loop_node`."""
    return run("brt_planner.ros.nodes.inner_loop:InnerLoopNode")


def px4() -> int:
    """Run `brt_px4_node`."""
    return run("brt_planner.ros.nodes.px4:Px4Node")


def world() -> int:
    """Run `brt_world_node`."""
    return run("brt_planner.ros.nodes.world:WorldNode")
