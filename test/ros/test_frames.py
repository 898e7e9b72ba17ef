import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
from graph import rclpy  # noqa: F401 (skips where there is none)

# isort: split
from geometry_msgs.msg import TransformStamped
from mapper import stamped

from brt_planner.estimation.readings import Odometry
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.ros.frames import Frames


def test_a_sensors_frame_is_taken_at_the_stamp_and_the_maps_as_it_is_now(rooms, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "support" / "tf2_stand_in")
    node = SimpleNamespace(
        setting=lambda *_: "", get_namespace=lambda: "/", create_subscription=Mock()
    )
    frames, world = Frames(node), EstimateValidator(rooms)
    del sys.modules["tf2_ros"]
    world.hear(1, Odometry(np.ones(3), np.eye(4)[0], np.zeros(3), frame="odom", child_frame="body"))
    hear = node.create_subscription.call_args.args[2]
    for time in (1.0, 2.0):
        for parent, child, x in (
            ("map", "odom", time),
            ("odom", "body", 10 * time),
            ("body", "lidar", 0.5),
        ):
            link = TransformStamped(header=stamped(parent, time), child_frame_id=child)
            link.transform.translation.x = x
            hear(link)
    found = {name: frames.pose(name, 1.0, world) for name in ("lidar", "map", "odom", "brt_world")}
    assert {name: (pose.translation[0], follows) for name, (pose, follows) in found.items()} == {
        "lidar": (10.5, False),
        "map": (-2.0, True),
        "odom": (0.0, True),
        "brt_world": (0.0, False),
    }
