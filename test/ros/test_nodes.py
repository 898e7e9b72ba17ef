"""Flights of the installed nodes, as separate processes over real DDS."""

import shutil
import signal

import numpy as np
import pytest
from flying import touches
from graph import graph as graph
from graph import values_of

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Bool, Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray
from world import World

from brt_planner.files.shipped import share_folder
from brt_planner.flight.tick import Mode
from brt_planner.ros.messages import header, point, xyz
from brt_planner.ros.node import LATCHED
from brt_planner.tree.storage.file import load_tree

pytestmark = pytest.mark.slow


def walk_through(graph, world, publisher, x, y):
    """Let someone walk north through a place, and return how near they came to the vehicle."""
    began, distances = world.time, []

    def stride():
        track = Odometry(header=header(world.time, "odom"), child_frame_id="ann")
        place = np.array([x, y - 4 + 1.5 * (world.time - began)])
        track.pose.pose.position, track.twist.twist.linear.y = point(place), 1.5
        publisher.publish(track)
        distances.append(np.linalg.norm(place - world.vehicle.state[:2]))

    timer = graph.node.create_timer(0.04, stride)
    graph.until(lambda: world.time > began + 4)
    timer.cancel()
    return min(distances)


def test_the_four_nodes_build_a_tree_and_fly_it(graph, tmp_path):
    path = tmp_path / "my trées" / "paper.brt"
    states = graph.listen(Float64MultiArray, "state/mean")
    jerks = graph.listen(Vector3Stamped, "command/jerk")
    graph.start("builder", scenario="paper", tree=str(path), nodes=6.0, jobs=1)
    graph.start("planner", autostart=True)
    graph.start("sim", start=[12, -8], seed=1)
    graph.until(lambda: states)  # The vehicle stands at its start until there is a controller.
    graph.start("control")
    graph.until_says("control", "holding the goal")
    assert np.allclose(states[0].data, [12, -8, 0, 0, 0, 0])
    graph.until(lambda: np.linalg.norm(states[-1].data[:2]) < 1)
    graph.until(lambda: jerks)
    assert np.abs([xyz(jerk.vector) for jerk in jerks]).max() <= 25
    assert len(load_tree(path)) == 6

    # What is latched reaches those who come late.
    paths = graph.listen(Path, "path", LATCHED)
    markers = graph.listen(MarkerArray, "markers", LATCHED)
    trajectories = graph.listen(MultiDOFJointTrajectory, "trajectory", LATCHED)
    graph.until(lambda: paths and trajectories and markers)
    assert np.allclose(xyz(trajectories[-1].points[-1].transforms[0].translation), 0)
    assert len(paths[-1].poses) == len(trajectories[-1].points)
    assert {"tree", "nodes", "goal", "start", "plan"} <= {m.ns for m in markers[-1].markers}

    assert graph.end("builder", signal.SIGTERM) == 0
    graph.start("builder", scenario="paper", tree=str(path), nodes=6)
    graph.until_says("builder", "reused the tree")
    assert graph.end("control", signal.SIGTERM) == 0
    graph.until(lambda: not any(xyz(jerk.vector).any() for jerk in jerks[-2:]))  # It is repeated.
    assert graph.end("sim", signal.SIGTERM) == 0


def test_an_outside_vehicle_flies_on_odometry_in_simulated_time(graph, rooms, rooms_tree_file):
    world = World(graph, rooms, [6.0, 5.0])
    goals = graph.node.create_publisher(PoseStamped, "goal_pose", 1)
    for name in ("planner", "control"):
        graph.start(name, tree=str(rooms_tree_file), use_sim_time=True, use_tracks=True)
    graph.until_says("planner", "waiting for the tracks")
    tracks = graph.node.create_publisher(Odometry, "tracks", 1)
    graph.until_says("planner", "~/start")
    graph.until_says("control", "hovering")
    assert graph.shared_memory_ports("control")  # The default transport is flown too.
    assert world.is_at(6, 5)
    assert graph.call("brt_planner/start").success
    graph.until_says("control", "holding the goal")
    assert world.is_at(3, 3)
    assert walk_through(graph, world, tracks, 3, 3) > 0.9
    graph.until_says("control", "holding the goal")
    assert world.is_at(3, 3)

    goal = PoseStamped(header=header(0, "odom"))
    goal.pose.position.x, goal.pose.position.y = 12.0, 7.0
    goals.publish(goal)
    graph.until_says("planner", "goal_blocked")
    goal.pose.position.x, goal.pose.position.y = 5.0, 2.0
    goals.publish(goal)
    graph.until_says("control", "flying")
    world.time -= 50
    graph.until_says("control", "time ran backwards")
    graph.until_says("control", "holding the goal")
    assert world.is_at(5, 2)
    assert not touches(rooms, np.array(world.states))

    world.sensing = False
    assert graph.until_says("control", "stale").level == DiagnosticStatus.ERROR
    assert graph.call("brt_planner/stop").success


def test_either_node_may_die_and_restart_in_flight(graph, paper, paper_tree_file, monkeypatch):
    # As docs/ros.md says: over shared memory, the successor of a killed node may hear nothing.
    for variable in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.setenv(variable, str(share_folder() / "config" / "fastdds_udp.xml"))
    world = World(graph, paper, [90.0, -60.0])
    shared = {"tree": str(paper_tree_file), "use_sim_time": True}
    graph.start("planner", autostart=True, **shared)
    graph.start("control", **shared)
    graph.until_says("control", "flying")
    assert not graph.shared_memory_ports("control") + graph.shared_memory_ports("planner")
    graph.end("control", signal.SIGKILL)
    graph.start("control", **shared)
    # It takes up the old plan or gets a new one, and keeps to it.
    ticks = graph.listen(Float64MultiArray, "pilot/tick")
    graph.until(lambda: [tick.data[1] for tick in ticks[-12:]] == [Mode.FLYING] * 12)

    graph.end("planner", signal.SIGKILL)
    assert not world.is_at(0, 0)
    graph.until_says("control", "holding the goal")
    assert world.is_at(0, 0)

    graph.start("planner", autostart=True, **shared)
    assert graph.until_says("planner", "at the goal").level == DiagnosticStatus.OK
    assert graph.end("planner", signal.SIGTERM) == 0


def test_the_controller_returns_through_the_tree_when_the_planner_is_killed(
    graph, rooms, rooms_tree_file
):
    world = World(graph, rooms, [7.0, 11.0])
    shared = {"tree": str(rooms_tree_file), "use_sim_time": True}
    charges = graph.node.create_publisher(BatteryState, "battery", 1)
    graph.start("planner", **shared)
    graph.start("control", return_on=["planner_lost", "low_battery"], **shared)
    graph.until_says("planner", "~/start")
    graph.until_says("control", "hovering")
    goal = PoseStamped(header=header(0, "odom"))
    goal.pose.position.x, goal.pose.position.y = 9.5, 11.0
    graph.deliver("goal_pose", goal)
    graph.until(lambda: values_of(graph.statuses["planner"][-1]).get("goal") == "9.5 11")
    assert graph.call("brt_planner/start").success
    graph.until_says("control", "flying")
    graph.end("planner", signal.SIGKILL)
    values = values_of(graph.until_says("control", "the planner is lost; returning"))
    assert values["outcome"] == "running"
    graph.until(lambda: values_of(graph.statuses["control"][-1])["certified"] == "yes")
    assert float(values["seconds_to_site"]) > 3
    assert world.vehicle.state[0] > 8  # It is behind the wall.
    graph.node.create_timer(0.1, lambda: charges.publish(BatteryState(percentage=0.1)))
    graph.until_says("control", "the battery is low")
    assert values_of(graph.until_says("control", "holding at a site"))["outcome"] == "returned"
    assert world.is_at(3, 3)
    assert not touches(rooms, np.array(world.states))
    assert graph.call("brt_control/return").success


def test_heartbeats_that_come_before_the_clock_do_not_make_the_planner_lost(
    graph, rooms, rooms_tree_file
):
    graph.start("control", return_on="planner_lost", tree=str(rooms_tree_file), use_sim_time=True)
    graph.until_says("control", "waiting for a state estimate")
    heartbeats = graph.node.create_publisher(Bool, "flight_requested", LATCHED)
    for _ in range(3):
        heartbeats.publish(Bool())
        graph.until_says("control", "waiting for a state estimate")
    world = World(graph, rooms, [7.0, 11.0])
    graph.until(lambda: len(world.jerks) >= 5)
    assert "the planner is lost" not in graph.until_says("control", "").message


def test_a_tree_that_is_not_verified_is_never_flown(graph, tmp_path, paper_tree_file):
    path, data = tmp_path / "tree.brt", paper_tree_file.read_bytes()
    jerks = graph.listen(Vector3Stamped, "command/jerk")
    graph.start("sim", tree=str(paper_tree_file))
    graph.start("control", tree=str(path), default_covariance=1)
    graph.until_says("control", "waiting for the tree")
    path.write_bytes(data[:-40] + bytes([data[-40] ^ 1]) + data[-39:])
    assert graph.until_says("control", "refused the tree").level == DiagnosticStatus.ERROR
    graph.until_says("sim", "standing still")
    assert not jerks
    shutil.copy(paper_tree_file, path)
    graph.until(lambda: jerks)


def test_an_interrupted_builder_exits_cleanly(graph, tmp_path):
    graph.start("builder", scenario="paper", tree=str(tmp_path / "big.brt"), nodes=5000)
    graph.until_says("builder", "building")
    assert graph.end("builder", signal.SIGINT) == 0
    assert not (tmp_path / "big.brt").exists()


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("planner", {"autostart": "soon"}, "'autostart' must be true or false"),
        ("builder", {"scenario": "nowhere.yaml"}, "nowhere.yaml"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(graph, name, parameters, words):
    graph.start(name, **parameters)
    assert graph.end(name) == 2
    assert words in graph.log().splitlines()[-1]
