import numpy as np
import pytest
import shapely

from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.pieces import Scene

HOOK = np.array([[0, 0], [0, 3], [0.2, 3], [0.2, 0.2], [2, 0.2], [2, 2], [3, 2], [3, 0]], float)


@pytest.mark.parametrize("outline", [HOOK, HOOK[::-1], HOOK[[0, 1, 7]], HOOK[[0, 1, 3, 7]]])
def test_distances_and_sweeps_agree_with_shapely(outline):
    scene, polygon = Scene(2, [Obstacle("hook", "polygon", outline)]), shapely.Polygon(outline)
    starts, ends = np.random.default_rng(0).uniform(-2, 5, (2, 2000, 2))
    expected = shapely.distance(shapely.points(starts), polygon)
    assert scene.distance(starts, 10) == pytest.approx(expected, abs=1e-9)
    swept = shapely.distance(shapely.linestrings(np.stack([starts, ends], 1)), polygon)
    for radius in (0.0, 0.3):
        assert (scene.collides(starts, ends, radius) == (swept <= radius)).all()


def test_boxes_spheres_and_columns_in_three_axes():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    shapes = [
        (Obstacle("box", "box", np.array([[0, 0, 0], [1, 1, 1]])), np.sqrt(4 + 9 + 16)),
        (Obstacle("sphere", "circle", np.array([[0, 0, 5]]), 0.5), 4.5),
        (Obstacle("column", "polygon", square), np.sqrt(4 + 9)),
    ]
    for obstacle, distance in shapes:
        assert Scene(3, [obstacle]).distance(np.array([[3.0, 4, 5]]), 10) == pytest.approx(distance)


def test_rectangles_tile_exactly_the_blocked_cells_of_a_turned_map():
    blocked = np.random.default_rng(1).random((20, 30)) < 0.4
    blocked[3:12, 5:20] = True
    grid = OccupancyMap(blocked, 0.5, (2.0, -1.0, np.pi / 2))
    rows, columns = np.indices(blocked.shape).reshape(2, -1)
    centres = np.c_[2 - 0.5 * (rows + 0.5), -1 + 0.5 * (columns + 0.5)]
    assert ((Scene(2, occupancy=grid).distance(centres, 1) == 0) == blocked.ravel()).all()
    area = shapely.area(shapely.polygons(grid.rectangles())).sum()
    assert area == pytest.approx(0.25 * blocked.sum())
