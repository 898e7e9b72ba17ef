"""The nodes with a mapper's topics and other frames, over real DDS and with no tree."""

import numpy as np
import pytest
import shapely
import yaml
from graph import graph as graph
from lidar import Lidar, cells_of, centres_of, least_gap
from scenes import keys_of

# isort: split
from geometry_msgs.msg import PoseStamped
from mapper import cloud_message, cubes_message, grid_message, stamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from transforms import link
from transforms import tf2_ros as tf2_ros
from visualization_msgs.msg import MarkerArray
from world import World

from brt_planner import load_scenario
from brt_planner.ros.node import LATCHED

pytestmark = pytest.mark.slow

SIZE, WALL = (10, 7), shapely.box(4.9, 0, 5.1, 4.5)
TRUTH = cells_of(WALL, SIZE)


def started(graph, start, goal, **parameters):
    """Start both nodes in an empty scenario, and return the vehicle."""
    axes, path = len(start), graph.folder / "empty.yaml"
    changes = {"obstacles": [], "goal__mean": [*goal] + [0] * 2 * axes}
    workspace = {"min": [0] * axes, "max": [*SIZE, 3.2][:axes]}
    keys = keys_of("rooms" if axes == 2 else "windows", limits__workspace=workspace, **changes)
    path.write_text(yaml.safe_dump(keys))
    for name in ("planner", "control"):
        graph.start(name, scenario=str(path), use_sim_time=True, **parameters)
    return World(graph, load_scenario(path), start)


def send_goal(graph, frame, x, y, stamp=0):
    goal = PoseStamped()
    goal.header, goal.pose.position.x, goal.pose.position.y = stamped(frame, stamp), x, y
    graph.deliver("goal_pose", goal)


def at_5_hz(graph, world, publish):
    last = [0.0]

    def tick():
        if world.time >= last[0] + 0.2:
            last[0] = world.time
            publish()

    return graph.node.create_timer(0.02, tick)


def test_it_explores_on_a_turned_grid_and_stops_when_the_mapper_does(graph):
    # The frame `map` is turned by a right angle, with its origin in the corner (10, 0).
    turned = {"transforms": f"map 10 0 0 {np.pi / 2}", "use_map": True, "map_timeout": 5}
    world, lidar = started(graph, [1.5, 1.5], [1.5, 5], **turned), Lidar(TRUTH, reach=4)
    graph.until_says("planner", "waiting for the map")
    maps = graph.node.create_publisher(OccupancyGrid, "map", 1)

    def publish():
        maps.publish(grid_message(np.rot90(lidar.scan(world.vehicle.state)), "map", world.time))

    mapper = at_5_hz(graph, world, publish)
    send_goal(graph, "map", 1.5, 1.5)
    assert graph.call("brt_planner/start").success
    graph.until_says("planner", "exploring")
    graph.until_says("control", "holding the goal")
    assert world.is_at(8.5, 1.5)
    assert least_gap(WALL, np.array(world.states)) > 0.3
    mapper.cancel()
    assert graph.until_says("control", "the map is stale").level == bytes([2])


def test_a_latched_map_and_a_best_effort_cloud_both_count_and_other_frames_are_refused(graph):
    graph.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(
        grid_message(TRUTH, "odom", 0)
    )
    clouds = graph.node.create_publisher(PointCloud2, "obstacles", qos_profile_sensor_data)
    post = shapely.Point(6.2, 4.4).buffer(0.5)
    world = started(
        graph, [1.5, 1.5], [8.5, 1.5], use_map=True, use_obstacles=True, map_timeout=1e6
    )
    frames = ["camera_init"]
    points = centres_of(cells_of(post, SIZE))
    at_5_hz(graph, world, lambda: clouds.publish(cloud_message(points, frames[-1], world.time)))
    assert graph.call("brt_planner/start").success
    graph.until_says("control", "refused the obstacles: it is in the frame 'camera_init'")
    send_goal(graph, "map", 3.0, 3.0)
    # The line has room for the map's fault alone, so this one is among the values.
    words = "refused the goal: it is in the frame 'map', not 'odom'"
    graph.until(lambda: any(words in e.value for s in graph.statuses["planner"] for e in s.values))
    assert world.is_at(1.5, 1.5)
    frames.append("odom")
    assert graph.call("brt_planner/home").success
    graph.until_says("control", "holding the goal")
    assert world.is_at(8.5, 1.5)
    assert least_gap(WALL | post, np.array(world.states)) > 0.3


def test_with_three_axes_it_keeps_to_the_free_cells_of_an_octomap(graph):
    both = {"use_obstacles": True, "use_free_cells": True}
    world = started(graph, [1.5, 1.5, 1.5], [8.5, 1.5, 1.5], **both)
    cubes = np.c_[0.8 * np.argwhere(np.ones((12, 4, 4))) + 0.4, np.full(192, 0.8)]
    box = np.array([[7.0, 1.4, 1.4, 0.4]])
    occupied = graph.node.create_publisher(MarkerArray, "obstacles", LATCHED)
    occupied.publish(cubes_message(box, "odom", 0))
    free = graph.node.create_publisher(MarkerArray, "free_cells", LATCHED)
    free.publish(cubes_message(cubes[cubes[:, 0] < 4.8], "odom", 0))
    assert graph.call("brt_planner/start").success
    graph.until_says("planner", "the way on is unknown")
    assert 3 < np.array(world.states)[:, 0].max() < 4.5
    free.publish(cubes_message(cubes, "odom", 0))
    graph.until_says("control", "holding the goal")
    assert world.is_at(8.5, 1.5)
    gaps = (np.abs(np.array(world.states)[:, :3] - box[:, :3]) - 0.2).clip(0)
    assert np.linalg.norm(gaps, axis=1).min() > keys_of("windows")["vehicle_radius"]


def test_with_tf2_a_correction_moves_the_map_and_a_goal_waits_for_its_transform(graph, tf2_ros):
    links, drift = tf2_ros.TransformBroadcaster(graph.node), [0.0]
    graph.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(
        grid_message(TRUTH, "map", 0)
    )
    world = started(graph, [1.5, 1.5], [1.5, 5], use_map=True)
    graph.until_says("control", "tf2 cannot take 'map' into 'odom'")

    def locate():
        links.sendTransform(link("map", "odom", world.time, drift[-1]))
        links.sendTransform(link("odom", "base_link", world.time, world.vehicle.state[0]))

    at_5_hz(graph, world, locate)
    graph.until_says("planner", "ready")
    graph.until(lambda: graph.statuses["planner"][-1].level == bytes([0]))
    world.timer.cancel()  # While the clock stands still, the goal's transform cannot come.
    send_goal(graph, "base_link", 2.0, 1.5, stamp=world.time + 0.3)
    assert graph.call("brt_planner/start").success
    for _ in range(2):  # The first status may have been sent before the call.
        graph.until_says("planner", "ready")
    world.timer.reset()
    graph.until_says("control", "holding the goal")
    assert world.is_at(3.5, 1.5)
    assert np.array(world.states)[:, 1].max() < 2  # It did not leave for the scenario's goal first.

    send_goal(graph, "map", 2.5, 1.5)
    graph.until(lambda: abs(world.vehicle.state[0] - 2.5) < 0.3)
    drift.append(-1.0)  # All of the map is now a metre further along x.
    graph.until(lambda: abs(world.vehicle.state[0] - 3.5) < 0.05)
    view = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(view, graph.node)
    graph.until(lambda: "brt_world: \n  parent: 'odom'" in view.all_frames_as_yaml())
    del listener
    send_goal(graph, f"{graph.namespace}/brt_world", 6.0, 1.5)
    graph.until_says("planner", "the goal is inside an obstacle")
