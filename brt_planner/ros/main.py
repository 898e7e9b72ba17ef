"""The executables. This module is light, so that a signal during the imports ends them cleanly."""

import importlib
import os
import signal
import sys
import threading
from functools import partial


def run(module: str, name: str) -> int:
    """Spin a class of `nodes/` until SIGINT or SIGTERM, and return the exit status."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    # The matrices are tiny: threads in the linear algebra would only add jitter.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        from brt_planner.ros.node import spin

        nodes = importlib.import_module(f"brt_planner.ros.nodes.{module}")
        return spin(getattr(nodes, name), stopping)
    except ModuleNotFoundError as error:
        print(f"error: {error}. Source ROS 2, or see docs/install.md.", file=sys.stderr)
        return 2
    finally:
        # Python restores the default handlers as it ends, and `ros2 launch` signals twice.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


# `brt_NAME_node` runs the function NAME.
builder = partial(run, "builder", "BuilderNode")
planner = partial(run, "planner", "PlannerNode")
control = partial(run, "control", "ControlNode")
sim = partial(run, "sim", "SimNode")
scanner = partial(run, "scanner", "ScannerNode")
walkers = partial(run, "walkers", "WalkersNode")
mujoco = partial(run, "mujoco", "MujocoNode")
inner_loop = partial(run, "inner_loop", "InnerLoopNode")
px4 = partial(run, "px4", "Px4Node")
world = partial(run, "world", "WorldNode")
view = partial(run, "view", "ViewNode")
