from dataclasses import replace

import graph  # noqa: F401 (it skips these tests where there is no ROS)
import numpy as np
import pytest
from flying import plan_from
from rclpy.serialization import serialize_message
from scenes import cubes_of, thicket
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_of_grid
from brt_planner.ros.markers import plan_markers, tree_markers
from brt_planner.ros.messages import xyz
from brt_planner.tree.tree import Tree, root_of


def points(markers, name, kind=Marker.LINE_LIST):
    (marker,) = [each for each in markers if (each.ns, each.type) == (name, kind)]
    return np.array([xyz(point) for point in marker.points])


def area(markers):
    a, b, c = points(markers, "obstacles", Marker.TRIANGLE_LIST).reshape(-1, 3, 3).swapaxes(0, 1)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def test_the_rooms_scene_its_tree_and_a_plan_are_all_shown(rooms, rooms_planner):
    plan = plan_from(rooms_planner, [12.0, 3], cov=0.01)
    markers = tree_markers(rooms_planner.tree, "odom") + plan_markers(rooms, plan, "odom")
    assert serialize_message(MarkerArray(markers=markers))
    assert len({(each.ns, each.id) for each in markers}) == len(markers)
    assert {each.header.frame_id for each in markers} == {"odom"}
    assert area(markers) == pytest.approx(0.2 * (12 + 12) + 0.2 * (5 + 5 + 4.6) + 3.375)
    for name, centre in (("goal", [3, 3, 0]), ("start", [12, 3, 0])):
        assert np.allclose(np.linalg.norm(points(markers, name) - centre, axis=1), 0.3)
    assert len(points(markers, "workspace")) == 8
    assert all(len(points(markers, name)) for name in ("tree", "nodes", "plan"))


def test_a_map_is_shown_as_its_blocked_cells(rooms):
    blocked = np.random.default_rng(0).random((20, 30)) < 0.3
    scenario = replace(rooms, scene=Scene(2, occupancy=OccupancyMap(blocked, 0.5, (1, 2, 0.4))))
    markers = tree_markers(Tree(scenario, (root_of(scenario),)), "map")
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
    markers = tree_markers(Tree(scenario, (root_of(scenario),)), "map")
    (column,) = [each for each in markers if each.type == Marker.CYLINDER]
    assert area(markers) == pytest.approx(10)
    assert [*xyz(column.pose.position), *xyz(column.scale)] == [7, 7, 1.5, 1, 1, 3]
    assert np.allclose(np.ptp(points(markers, "goal"), axis=0), 0.6)
    assert len(points(markers, "workspace")) == 24


@pytest.mark.parametrize("axes", [2, 3])
def test_voxels_are_shown_as_cubes_and_unknown_space_is_not(axes):
    blocked = thicket(axes)
    voxels, unseen = (voxels_of_grid(each, 0.1, [0] * axes) for each in (blocked, ~blocked))
    scenario = scenario_from_document({"model": {"axes": axes}})
    scenario = scenario.with_cells(voxels, replace(unseen, unknown=True))
    markers = tree_markers(Tree(scenario, (root_of(scenario),)), "map")
    assert np.allclose(
        points(markers, "obstacles", Marker.CUBE_LIST)[:, :axes], cubes_of(blocked).mean(axis=1)
    )
