"""The real tf2_ros where ROS is installed, and otherwise its stand-in."""

import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from mapper import stamped

STAND_IN = Path(__file__).parent / "tf2_stand_in"


@pytest.fixture
def tf2_ros(monkeypatch):
    """The module, which the nodes that a test starts then find too."""
    if not importlib.util.find_spec("tf2_ros"):
        monkeypatch.syspath_prepend(STAND_IN)
        monkeypatch.setenv("PYTHONPATH", str(STAND_IN), prepend=os.pathsep)
    module = importlib.import_module("tf2_ros")
    yield module
    if Path(module.__file__).parent == STAND_IN:
        del sys.modules["tf2_ros"]


def link(parent, child, time=0.0, x=0.0, yaw=0.0):
    found = TransformStamped(header=stamped(parent, time), child_frame_id=child)
    found.transform.translation.x = float(x)
    found.transform.rotation.z, found.transform.rotation.w = np.sin(yaw / 2), np.cos(yaw / 2)
    return found
