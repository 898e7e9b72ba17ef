"""What `scenario:=paper method:=paper rviz:=true` starts, as separate processes over real DDS."""

import os

import numpy as np
import pytest
import yaml
from graph import graph as graph

# isort: split
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray
from world import World

from brt_planner import load_tree
from brt_planner.flight.message import decode
from brt_planner.ros.messages import floats_message, header, read_floats, xyz
from brt_planner.ros.node import LATCHED

pytestmark = pytest.mark.slow


@pytest.fixture
def rviz_file(tmp_path, monkeypatch):
    """Install an `rviz2` that only keeps the file that it is given, and return where."""
    for name in ("share/ament_index/resource_index/packages/rviz2", "lib/rviz2/rviz2"):
        (program := tmp_path / name).parent.mkdir(parents=True)
        program.touch(0o755)
    program.write_text(f'#!/bin/sh\ncp "$2" "{tmp_path}/seen.rviz"\n')
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path / "seen.rviz"


def newest(heard, name):
    return [each for each in heard[-1].markers if each.ns == name] if heard else []


def middle(markers):
    points = np.array([xyz(point)[:2] for marker in markers for point in marker.points])
    return (points.min(axis=0) + points.max(axis=0)) / 2


def says(heard, words):
    return any(words in each.text for each in newest(heard, "status"))


def test_the_papers_chain_of_stored_edges_is_flown_and_shown(graph, paper, rviz_file):
    path = graph.folder / "paper.brt"
    scene, live = (
        graph.listen(MarkerArray, name, LATCHED) for name in ("markers", "vehicle_markers")
    )
    plans = graph.listen(Float64MultiArray, "controller", LATCHED)
    goals = graph.node.create_publisher(PoseStamped, "goal_pose", 1)
    graph.start("view", scenario="paper", start="90 -60")
    graph.start("builder", scenario="paper", tree=str(path), method="paper", nodes=5, jobs=1)
    shared = {"use_sim_time": True, "stepped": True, "default_covariance": 1e-6}
    graph.start("planner", method="paper", autostart=True, **shared)
    graph.start("control", **shared)
    assert graph.end("view") == 0
    view = yaml.safe_load(rviz_file.read_text())["Visualization Manager"]
    assert view["Views"]["Current"]["Focal Point"]["X"] == pytest.approx(30)
    assert not any(each["Enabled"] for each in view["Displays"] if each["Class"].endswith("/Map"))

    graph.until_says("builder", "built the tree")
    tree = load_tree(path)
    world = World(graph, paper, tree.nodes[np.argmax(tree.depths())].mean[:2])
    # The paper's edges have no room for a filter's error, so the whole state goes in place of odom.
    world.sensing, states = False, graph.node.create_publisher(Float64MultiArray, "state/mean", 1)
    graph.node.create_timer(0.01, lambda: states.publish(floats_message(world.vehicle.state)))
    graph.until(lambda: newest(scene, "stored edges") and says(live, "control: holding the goal"))
    assert world.is_at(0, 0)
    assert np.allclose(middle(newest(live, "vehicle")), 0, atol=0.5)
    flown = decode(read_floats(plans[-1]), paper).controller
    (beads,) = [each for each in newest(scene, "stored edges") if each.type == Marker.SPHERE_LIST]
    joined = np.argmin([np.abs(n.mean[:2] - xyz(beads.points[0])[:2]).max() for n in tree.nodes])
    stored = [tree.nodes[each].edge for each in tree.route(int(joined))]
    assert (tree.recipe.method, len(stored) > 1) == ("paper", True)
    assert np.array_equal(flown.K[paper.horizon :], np.concatenate([each.K for each in stored]))
    assert np.array_equal(flown.v[paper.horizon :], np.concatenate([each.v for each in stored]))

    assert graph.call("brt_planner/stop").success
    goal = PoseStamped(header=header(0, "map"))
    goal.pose.position.x = 4.0
    goals.publish(goal)
    graph.until(lambda: np.allclose(middle(newest(scene, "goal")), (4, 0), atol=0.01))
    goal.pose.position.x = np.inf
    goals.publish(goal)
    graph.until(lambda: says(live, "refused the goal"))
