import itertools
from collections import defaultdict
from dataclasses import replace
from unittest.mock import Mock

import graph  # noqa: F401 (it skips these tests where there is no ROS)
import numpy as np
import pytest
from flying import plan_from
from point_mass import PointMass, fly
from rclpy.serialization import serialize_message
from scenes import cubes_of, keys_of, thicket
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner import FlightStack, Gaussian, Tracks, load_scenario
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_of_grid
from brt_planner.problem.status import Level, Status
from brt_planner.ros.messages import xyz
from brt_planner.ros.rviz import display
from brt_planner.ros.rviz.camera import fitted_view
from brt_planner.ros.rviz.markers import (
    goal_markers,
    plan_markers,
    track_markers,
    tree_markers,
    vehicle_markers,
)
from brt_planner.ros.rviz.pen import Pen, numbered
from brt_planner.ros.rviz.preview import Preview
from brt_planner.ros.rviz.scenery import opened_above, scene_markers
from brt_planner.ros.rviz.stage import Stage
from brt_planner.ros.rviz.status_board import status_marker
from brt_planner.tree.tree import root_alone


def pen_for(scenario):
    return Pen("odom", Stage.of(scenario))


def scene_of(scenario):
    return scene_markers(scenario, pen_for(scenario))


def points(markers, name, kind=Marker.LINE_LIST):
    found = [each for each in markers if (each.ns, each.type) == (name, kind)]
    return np.array([xyz(point) for marker in found for point in marker.points])


def area(markers):
    a, b, c = points(markers, "obstacles", Marker.TRIANGLE_LIST).reshape(-1, 3, 3).swapaxes(0, 1)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def test_the_rooms_scene_its_tree_and_a_plan_are_all_shown(rooms, rooms_planner):
    plan, pen = plan_from(rooms_planner, [12.0, 3], cov=0.01), pen_for(rooms)
    markers = scene_of(rooms) + tree_markers(rooms_planner.tree, pen)
    markers += plan_markers(rooms_planner.tree, plan, pen)
    markers = numbered(markers + goal_markers(rooms, np.arange(6.0), np.empty((0, 0)), pen))
    assert serialize_message(MarkerArray(markers=markers))
    assert len({(each.ns, each.id) for each in markers}) == len(markers)
    assert {each.header.frame_id for each in markers} == {"odom"}
    assert area(markers) == pytest.approx(0.2 * (12 + 12) + 0.2 * (5 + 5 + 4.6) + 3.375)
    for name, centre in (("goal", [0, 1, 0]), ("start", [12, 3, 0])):
        assert np.allclose(np.linalg.norm(points(markers, name) - centre, axis=1), 0.3)
    assert len(points(markers, "workspace")) == 8
    assert all(len(points(markers, name)) for name in ("tree", "nodes", "plan"))


def test_a_hop_and_the_stored_edges_after_it_differ_in_colour_and_the_nodes_show(paper_planner):
    tree, pen = paper_planner.tree, pen_for(paper_planner.scenario)
    start = max((node.mean for node in tree.nodes), key=np.linalg.norm)
    plan = paper_planner.plan(Gaussian(start + 0.5, 0.1 * np.eye(6)), method="paper")
    markers = plan_markers(tree, plan, pen)
    hop, stored = points(markers, "hop"), points(markers, "stored edges")
    beads = points(markers, "stored edges", Marker.SPHERE_LIST)[:, :2]
    assert np.allclose(beads, [tree.nodes[each].mean[:2] for each in plan.nodes])
    assert np.allclose([hop[0, :2], hop[-1, :2]], [start[:2] + 0.5, beads[0]], atol=1e-3)
    assert np.allclose([stored[0, :2], stored[-1, :2]], [beads[0], (0, 0)], atol=1e-3)
    colours = {each.ns: str(each.color) for each in markers + tree_markers(tree, pen)}
    assert len({colours[name] for name in ("tree", "hop", "stored edges")}) == 3


def test_the_vehicle_has_its_true_size_and_the_ellipse_its_true_shape(rooms):
    markers = vehicle_markers(np.array([5.0, 6]), 0.5, np.diag([0.04, 0.01]), pen_for(rooms))
    reach = np.linalg.norm(points(markers, "vehicle") - (5, 6, 0), axis=1).max()
    assert reach == pytest.approx(0.5)
    assert np.ptp(points(markers, "ellipse"), axis=0) == pytest.approx([1.2, 0.6, 0])


def test_tracks_have_their_size_and_their_forecasts_reach_to_the_horizon(rooms):
    far = np.full((60, 2), 100)
    tracks = Tracks.of([*far, [3, 4]], [*0 * far, [1, 0]], radius=0.4)
    ways, rims, *bodies = track_markers(rooms.with_tracks(tracks), np.zeros(2), pen_for(rooms))
    assert len(bodies) == 50
    assert (xyz(bodies[0].pose.position)[1], bodies[0].scale.x) == (4, 0.8)
    assert [each.x for each in ways.points[:2]] == [3, 4.5]
    sigma = np.hypot(0.252 * 1.5, 0.11 * 1.5**2 / 2)
    assert rims.points[0].x == pytest.approx(4.5 + 0.4 + 3 * sigma)
    assert track_markers(rooms, np.zeros(2), pen_for(rooms)) == []


def test_a_status_is_spelt_in_rvizs_font_and_has_the_colour_of_the_worst(rooms):
    planner = Status(Level.OK, "3σ", {"more": "at 4 m/s²"})
    statuses = {"planner": planner, "control": Status(Level.ERROR, "é")}
    marker = status_marker(statuses, pen_for(rooms))
    assert marker.text == "planner: 3 sigma; at 4 m/s^2\ncontrol: ?"
    assert marker.color.r > 2 * marker.color.g


@pytest.mark.parametrize(("name", "start"), [("rooms", ()), ("windows", ()), ("paper", (90, -60))])
def test_the_camera_has_the_scene_the_start_and_the_status_in_sight_and_little_else(name, start):
    scenario = load_scenario(name)
    stage = Stage.of(scenario).including(np.array(start or scenario.goal.mean[:2]))
    camera = fitted_view(stage)["Visualization Manager"]["Views"]["Current"]
    # As RViz's orbit places its eye, which sees 45° from top to bottom.
    turn = Rotation.from_euler("ZY", [camera["Yaw"], -camera["Pitch"]])
    eye = np.array([*camera["Focal Point"].values()]) + turn.apply([camera["Distance"], 0, 0])
    corners = [*itertools.product(*zip(stage.low, stage.high, strict=True)), stage.caption]
    behind, across, up = turn.inv().apply(corners - eye).T
    on_screen = np.abs([across / 1.3, up]) / (-behind * np.tan(np.pi / 8))
    assert 0.8 < on_screen.max() < 1


def test_a_map_is_shown_as_its_blocked_cells(rooms):
    blocked = np.random.default_rng(0).random((20, 30)) < 0.3
    scenario = replace(rooms, scene=Scene(2, occupancy=OccupancyMap(blocked, 0.5, (1, 2, 0.4))))
    markers = scene_of(scenario)
    assert area(markers) == pytest.approx(0.25 * blocked.sum())


def test_three_axes_get_solids_and_columns_from_floor_to_ceiling():
    scenario = scenario_from_document(
        {
            "model": {"axes": 3, "dt": 0.1, "noise": 0.01},
            "goal": {"mean": [1, 1, 1, *[0] * 6], "cov": 0.01},
            "limits": {"workspace": {"min": [0, 0, 0], "max": [9, 9, 3]}},
            "obstacles": [
                {"box": {"min": [3, 3, 1], "max": [4, 5, 2]}},
                {"circle": {"center": [7, 7], "radius": 0.5}},
            ],
        }
    )
    markers = scene_of(scenario)
    (column,) = [each for each in markers if each.type == Marker.CYLINDER]
    assert area(markers) == pytest.approx(10)
    # With colours of its own at the corners, RViz does not light a box, and so leaves none black.
    assert len(markers[0].colors) == len(markers[0].points)
    assert all(each.r > 0.3 and each.a < 1 for each in markers[0].colors)
    assert [*xyz(column.pose.position), *xyz(column.scale)] == [7, 7, 1.5, 1, 1, 3]
    assert len(points(markers, "workspace")) == 24


@pytest.mark.parametrize("axes", [2, 3])
def test_voxels_are_shown_as_cubes_and_unknown_space_is_not(axes):
    blocked = thicket(axes)
    voxels, unseen = (voxels_of_grid(each, 0.1, [0] * axes) for each in (blocked, ~blocked))
    scenario = scenario_from_document({"model": {"axes": axes}})
    scenario = scenario.with_cells(voxels, replace(unseen, unknown=True))
    markers = scene_of(scenario)
    found = points(markers, "obstacles", Marker.CUBE_LIST)[:, :axes]
    assert sorted(found.round(6).tolist()) == sorted(cubes_of(blocked).mean(1).round(6).tolist())


def test_voxels_are_coloured_by_height_and_those_above_the_flight_are_seen_through():
    column = voxels_of_grid(np.ones((1, 1, 4), bool), 0.5, [3, 3, 0])
    markers = scene_of(scenario_from_document(keys_of("windows", obstacles=[])).with_cells(column))
    layers = [each for each in opened_above(markers, 1.0) if each.type == Marker.CUBE_LIST]
    assert len({str(each.color) for each in layers}) == 4
    assert [each.scale.x < 0.2 for each in layers] == [False, False, True, True]
    assert {each.scale.x for each in markers if each.type == Marker.CUBE_LIST} == {0.5}


def test_the_scene_shows_while_the_tree_is_built_and_so_does_a_failure(rooms):
    node = Mock(get_namespace=lambda: "/uav1")
    preview = Preview(node)
    preview.show(root_alone(rooms), Status(Level.OK, "building the tree, 0%"))
    preview.show(root_alone(rooms), Status(Level.ERROR, "no tree"))
    markers, last = (each.args[0].markers for each in node.create_publisher().publish.mock_calls)
    assert last[-1].text == "builder: no tree"
    assert area(markers) == pytest.approx(area(scene_of(rooms)))
    assert markers[-1].text == "builder: building the tree, 0%"
    assert {each.header.frame_id for each in markers} == {"uav1/brt_world"}


def test_a_plan_is_no_longer_shown_once_the_controller_has_given_it_up(rooms_planner, monkeypatch):
    monkeypatch.setattr(display, "ThreadPoolExecutor", lambda _: ImmediateExecutor())
    publishers = defaultdict(lambda: Mock(get_subscription_count=lambda: 0))
    node = Mock(now=lambda: 0.0, create_publisher=lambda _, topic, qos: publishers[topic])
    shown = display.Display(node, Mock(for_markers=str))
    stack, vehicle = FlightStack(rooms_planner), PointMass([12.0, 3])

    def names_after(message):
        shown.update(stack.mission, message, Status(Level.OK, ""))
        return {each.ns for each in publishers["markers"].publish.call_args.args[0].markers}

    stack.start()
    fly(stack, vehicle, 5, until="flying")
    fly(stack, vehicle, 0.3)
    assert "plan" in names_after(stack.mission.controller.policy)
    assert stack.return_to_site()
    fly(stack, vehicle, 0.3)
    assert "plan" not in names_after(None)
