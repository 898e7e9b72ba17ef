import numpy as np
import pytest
import shapely
from scenes import keys_of
from scipy.spatial.transform import Rotation

from brt_planner import InputError
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.cell_states import KnownFree
from brt_planner.problem.live_cells import Cloud, FreeCubes, placed
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform

FLAT = scenario_from_document(keys_of("rooms", obstacles=[]))
SPACE = scenario_from_document(keys_of("windows", obstacles=[]))
ALL_HEIGHTS = (-np.inf, np.inf)


def grid_of(values, resolution=0.1, origin=(0, 0, 0)):
    return OccupancyMap.of_values(values, resolution, origin, 65)


def shape_of(cells):
    return shapely.union_all(shapely.box(*cells.low.T, *cells.high.T))


def holds(maps, points):
    low, high = (np.vstack([getattr(each, side) for each in maps]) for side in ("low", "high"))
    return ((low <= points[:, None]) & (points[:, None] <= high)).all(axis=2).any(axis=1)


def squares(mask, yaw, shift):
    y, x = 0.1 * np.array(np.nonzero(mask))
    whole = shapely.union_all(shapely.box(x, y, x + 0.1, y + 0.1))
    return shapely.affinity.translate(shapely.affinity.rotate(whole, yaw, (0, 0), True), *shift)


@pytest.mark.parametrize("yaw", [0, 0.003, 0.4, np.pi / 4, np.pi / 2, -2.5])
def test_a_grids_cells_are_covered_wherever_its_frame_lies(yaw):
    cells = np.random.default_rng(0).choice([0, 64, 65, 100, -1], (30, 40), p=[0.9] + [0.025] * 4)
    grid = grid_of(cells, origin=(1, 0, 0))
    found = placed(grid, FLAT, Transform.of([3, -2, 0], [yaw]))
    shift = 3 + np.cos(yaw), -2 + np.sin(yaw)
    occupied, mine = squares(cells >= 65, yaw, shift), shape_of(*found.occupied)
    growth = 1e-6 if yaw in (0, np.pi / 2) else 0.21
    assert mine.buffer(5e-4).covers(occupied)
    assert occupied.buffer(growth).covers(mine)
    fence = shape_of(*found.fences)
    free = fence.envelope - fence - mine - shape_of(*found.unknown)
    assert squares((cells >= 0) & (cells < 65), yaw, shift).buffer(5e-4).covers(free.buffer(-1e-9))
    assert free.area > 0.5 * 12
    assert found.covers(np.array(free.centroid.coords[0]))
    assert not found.covers(np.array([30.0, 0]))


def test_a_box_that_is_known_free_clears_only_the_unknown_cells_wholly_inside_it():
    grid = grid_of([[-1, 100, -1], [-1, -1, -1]], 1.0)
    found = placed(grid, FLAT, Transform(), KnownFree((-1.5, -1, 2.5, 1.5)))
    fence = shape_of(*found.fences)
    free = fence.envelope - fence - shape_of(*found.occupied) - shape_of(*found.unknown)
    assert free.equals(shapely.box(-1, -1, 2, 1) - shapely.box(1, 0, 2, 1))


def test_with_three_axes_a_grids_cells_are_columns():
    found = placed(grid_of([[0, 100]], 0.5), SPACE, Transform())
    floor, ceiling = (side[2] for side in SPACE.limits.state.box())
    assert holds(found.occupied, np.array([[0.7, 0.2, floor], [0.7, 0.2, ceiling]])).all()
    assert not holds(found.blocked, np.array([[0.2, 0.2, floor]])).any()


@pytest.mark.parametrize("turn", [[0], [0.7], [0.3, -0.5, 1.0]])
def test_a_clouds_cubes_are_covered_and_only_free_cubes_are_free(turn):
    rng, pose = np.random.default_rng(1), Transform.of([5, 4, 1], turn)
    rotation = Rotation.from_euler("ZYX", [*turn, 0, 0][:3])
    centres = 0.2 * rng.integers(-9, 9, (60, 3)) + 0.1
    inside = np.repeat(centres, 30, axis=0) + rng.uniform(-0.099, 0.099, (1800, 3))
    found = placed(Cloud(centres, 0.2, ALL_HEIGHTS), SPACE, pose)
    assert holds(found.occupied, rotation.apply(inside) + np.array([5, 4, 1])).all()

    cubes = np.array([[0.8, 0.8, 0.8, 1.6], [1.8, 0.2, 0.2, 0.4], [-0.1, 0.1, 0.1, 0.2]])
    points = rng.uniform(-0.5, 2.3, (4000, 3))
    is_free = (np.abs(points[:, None] - cubes[:, :3]).max(axis=2) < cubes[:, 3] / 2).any(axis=1)
    found, points = (
        placed(FreeCubes(cubes, 0.2), SPACE, pose),
        rotation.apply(points) + np.array([5, 4, 1]),
    )
    is_open = ~holds(found.blocked, points) & [found.covers(each) for each in points]
    assert not (is_open & ~is_free).any()
    assert is_open.sum() >= (1 if turn == [0] else 0.2) * is_free.sum()


def test_a_point_for_a_large_leaf_of_an_octree_blocks_all_of_it():
    cloud = Cloud([[0.05, 0.05, 0.05], [1.2, 0.4, -0.4]], 0.1, ALL_HEIGHTS)
    (cells,) = placed(cloud, SPACE, Transform()).occupied
    assert (cells.high - cells.low).prod(axis=1).sum() == pytest.approx(0.1**3 + 0.8**3)
    assert cells.high.max(axis=0) == pytest.approx([1.6, 0.8, 0.1])


@pytest.mark.parametrize("side", [0.05, 0.15, 0.2])
def test_cubes_that_give_their_sides_keep_them_whatever_the_stated_resolution(side):
    cubes = side * np.array([[0.5, 0.5, 0.5, 1], [3, 1, 1, 2], [8, 8, 8, 8]])
    (cells,) = placed(Cloud(cubes, 0.1, ALL_HEIGHTS), SPACE, Transform()).occupied
    assert (cells.high - cells.low).prod(axis=1).sum() == pytest.approx(521 * side**3)
    (unknown,) = placed(FreeCubes(cubes, 0.1), SPACE, Transform()).unknown
    volume = (unknown.high - unknown.low).prod(axis=1).sum()
    assert volume == pytest.approx((12**3 - 521) * side**3)


def test_with_two_axes_only_cells_that_reach_into_the_band_count():
    points = [[1.05, 1.05, 0.05], [2.05, 1.05, 0.95], [3.05, 1.05, 2.55]]
    (cells,) = placed(Cloud(points, 0.1, (0.98, 2.0)), FLAT, Transform()).occupied
    assert np.allclose([cells.low, cells.high], [[[2, 1]], [[2.1, 1.1]]])


@pytest.mark.parametrize(
    ("reading", "scenario", "words"),
    [
        (grid_of([[0]], 0), FLAT, "resolution"),
        (grid_of([[0]], np.nan), FLAT, "resolution"),
        (Cloud([[0, np.nan, 0]], 0.1, ALL_HEIGHTS), FLAT, "finite"),
        (Cloud([[0, 0]], 0.1, ALL_HEIGHTS), SPACE, "rows of 3"),
        (Cloud([[0, 0, 0], [1e9, 0, 0]], 0.1, ALL_HEIGHTS), FLAT, "outliers"),
        (FreeCubes([[0, 0, 0, 1]], 0.1), FLAT, "three axes"),
        (FreeCubes([[0, 0, 0, 0.1], [1.03, 0, 0, 0.1]], 0.1), SPACE, "whole cells"),
        (FreeCubes([[0, 0, 0, 1e3]], 0.1), SPACE, "more than the limit"),
        (FreeCubes([], 0.1), SPACE, "no free cell"),
    ],
)
def test_a_malformed_map_is_refused_by_its_fault(reading, scenario, words):
    with pytest.raises(InputError, match=words):
        placed(reading, scenario, Transform())


def test_a_grid_must_be_rows_of_numbers_in_a_level_frame():
    for values in [0, 0], np.empty((0, 0)):
        with pytest.raises(InputError, match="rows of numbers"):
            grid_of(values)
    with pytest.raises(InputError, match="tilted by 57"):
        placed(grid_of([[0]]), FLAT, Transform.of([0, 0, 0], [0, 1, 0]))


def test_a_turned_grid_is_fenced_along_its_own_sides():
    found = placed(grid_of(np.zeros((40, 60))), FLAT, Transform.of_planar(0, 0, 0.5))
    edge, grid = shape_of(*found.edges), squares(np.ones((40, 60)), 0.5, (0, 0))
    assert grid.buffer(1e-3).covers(edge.envelope - edge)
    assert not len(found.unknown[0])
    assert not found.covers(np.array([4.0, 0.5]))
