"""Starting nodes as child processes that talk over loopback only. This does not import ROS."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import yaml


def loopback_environment() -> dict[str, str]:
    """Return the variables that keep DDS on this machine, in a domain chosen by the process id."""
    variables = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
    }
    if os.environ.get("ROS_DISTRO") == "humble":  # It knows only the older name.
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


def ros_arguments(namespace: str, parameters: Mapping[str, object]) -> list[str]:
    """Return the command-line words that set a node's namespace and parameters."""
    words = ["--ros-args", "-r", f"__ns:=/{namespace}"]
    for name, value in parameters.items():
        style = '"' if isinstance(value, str) else None
        text = yaml.dump([value], default_style=style, default_flow_style=True, width=10**6)
        words += ["-p", f"{name}:={text.strip()[1:-1]}"]
    return words


def node_command(name: str) -> list[str]:
    """Return the command of `brt_NAME_node`, however the package is installed."""
    return [
        sys.executable,
        "-c",
        f"from brt_planner.ros.main import {name} as m; raise SystemExit(m())",
    ]


def stop_all(processes: Iterable[subprocess.Popen[Any]], patience: float = 15.0) -> list[int]:
    """Interrupt processes, kill those that do not end, and return their exit statuses."""
    processes = list(processes)
    for process in processes:
        process.send_signal(signal.SIGINT)
    for process in processes:
        try:
            process.wait(patience)
        except subprocess.TimeoutExpired:
            process.kill()
    return [process.wait() for process in processes]
