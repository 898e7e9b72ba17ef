"""Poses and an estimator's resets reach the real control node."""

from types import SimpleNamespace

import pytest
from graph import graph as graph

# isort: split
from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Empty
from world import World


@pytest.mark.slow
def test_it_hovers_on_poses_alone_and_takes_a_reset_for_a_jump(graph, rooms, rooms_tree_file):
    world = World(graph, rooms, [6.0, 5.0])
    poses = graph.node.create_publisher(PoseStamped, "pose", qos_profile_sensor_data)
    resets = graph.node.create_publisher(Empty, "odom/reset", 1)
    world.odometry = SimpleNamespace(
        publish=lambda odom: poses.publish(PoseStamped(header=odom.header, pose=odom.pose.pose))
    )
    graph.start("control", tree=str(rooms_tree_file), use_sim_time=True)
    graph.until_says("control", "hovering")
    world.vehicle.state[2], pushed = 0.3, world.time
    graph.until(lambda: world.time > pushed + 2 and resets.get_subscription_count())
    assert world.vehicle.state[:4] == pytest.approx([6, 5, 0, 0], abs=0.2)
    resets.publish(Empty())
    graph.until_says("control", "jumped")
