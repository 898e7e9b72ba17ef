"""Clouds of other sizes than the stated 0.1 m. The octrees are the OctoMap library's own."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner import InputError
from brt_planner.problem.scene.lattice import cube_sides


def block(side, counts, corner=(0, 0, 0)):
    return corner + side * (np.indices(counts).reshape(len(counts), -1).T + 0.5)


def leaves_of(points, side):
    """Return the occupied leaves' centres in single precision, and their sides."""
    tree = pytest.importorskip("octomap").OcTree(side)
    for point in points:
        tree.updateNode(point, True)
    leaves = np.array([[*each.getCoordinate(), each.getSize()] for each in tree.begin_leafs()])
    return leaves[:, :3].astype(np.float32).astype(float), leaves[:, 3]


@pytest.mark.parametrize("side", [0.025, 0.05, 0.08, 0.1, 0.15, 0.2, 0.4])
@pytest.mark.parametrize(
    ("counts", "first"),
    [((9, 6, 5), (37, -3, 1)), ((4, 6, 2), (-200, 2, 4)), ((1, 9, 9), (51, 0, 3))],
    ids=["mixed leaves", "no finest leaf", "a wall"],
)
def test_an_octrees_leaves_get_their_true_sides(side, counts, first):
    centres, sides = leaves_of(block(side, counts, side * np.array(first)), side)
    assert cube_sides(centres, 0.1) == pytest.approx(sides)


@pytest.mark.parametrize(("side", "count"), [(0.05, 16), (0.15, 4), (0.3, 4), (0.2, 8)])
def test_a_box_that_is_one_leaf_is_whole(side, count):
    width = side * count
    centres, _ = leaves_of(block(side, (count,) * 3, (5 * width, -width, width)), side)
    assert cube_sides(centres, 0.1) == pytest.approx([width])


@pytest.mark.parametrize(("side", "found"), [(0.05, 0.1), (0.1, 0.1), (0.2, 0.2), (0.35, 0.35)])
@pytest.mark.parametrize("counts", [(2, 2, 2), (1, 30, 1), (7, 3)])
def test_a_lattice_is_found_wherever_it_begins(side, found, counts):
    centres = block(side, counts, (3.0123, -7.77, 1.0)[: len(counts)])
    assert cube_sides(np.vstack([centres, centres]), 0.1) == pytest.approx(found)


@pytest.mark.parametrize(
    "points",
    [
        [[4.65, 0.15, 1.05]],
        block(1.0, (5, 5, 1), (0.05, 0.05, 1.05)),
        np.random.default_rng(0).uniform(0, 6, (8, 3)),
        np.random.default_rng(0).uniform(0, 1, (2000, 3)),
    ],
    ids=["a cell", "posts", "specks", "a dense scan"],
)
def test_points_that_show_nothing_else_have_the_stated_side(points):
    assert cube_sides(np.array(points), 0.1) == pytest.approx(0.1)


def test_points_that_hide_their_size_are_refused():
    turn = Rotation.from_euler("z", 0.4).apply
    assert cube_sides(turn(block(0.1, (4, 4, 4))), 0.1) == pytest.approx(0.1)
    with pytest.raises(InputError, match=r"0\.2 m apart.*set 'resolution'"):
        cube_sides(turn(block(0.2, (4, 4, 4))), 0.1)
    rough = block(0.4, (1, 8, 8)) + np.random.default_rng(0).uniform(-0.1, 0.1, (64, 3))
    with pytest.raises(InputError, match="leave holes"):
        cube_sides(rough, 0.1)
    octree = leaves_of(block(0.1, (9, 9, 9), (0.1, 0.1, 0.1)), 0.1)[0]
    for moved in turn(octree), octree + np.array([1.0, 0.33, 0]):
        with pytest.raises(InputError, match="moved out of its own frame"):
            cube_sides(moved, 0.1)
    with pytest.raises(InputError, match="leave holes"):
        cube_sides(2 * octree + 0.33, 0.1)
