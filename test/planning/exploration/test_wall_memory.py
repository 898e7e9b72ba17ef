"""The walls that a rolling map forgets."""

import numpy as np
import pytest
import shapely
from lidar import cells_of, least_gap
from looking import NosedMass, RollingLidar, fly_mission

from brt_planner import FlightStack, load_scenario
from brt_planner.planning.exploration import wall_memory
from brt_planner.problem.live_cells import placed
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform

EXPLORE = load_scenario("explore")


def window(x, *occupied, unknown=()):
    """Return a map of 4 x 1 cells of 1 m from x on."""
    values = np.zeros((1, 4))
    values[0, list(occupied)] = 100
    values[0, list(unknown)] = -1
    return placed(OccupancyMap.of_values(values, 1.0, (x, 0, 0), 65), EXPLORE, Transform())


def remembered(memory):
    return sorted(x for walls in memory.walls for x in walls.cubes(100)[0][:, 0])


def test_a_wall_is_kept_only_while_the_map_says_nothing_of_it():
    memory, here = wall_memory.WallMemory(2), np.zeros(2)
    for cells, kept in [
        (window(0, 0, 1, 3), []),
        (window(1, 0, unknown=[2]), [0.5, 3.5]),
        (window(1, 0), [0.5]),
        (window(0, 0), []),
    ]:
        memory.hear(cells, here)
        assert remembered(memory) == kept


def test_only_the_nearest_cells_are_kept(monkeypatch):
    monkeypatch.setattr(wall_memory, "MOST_CELLS", 5)
    memory = wall_memory.WallMemory(2)
    for x in range(0, 40, 4):
        memory.hear(window(x, 0, 1), np.array([x, 0.0]))
    assert remembered(memory) == [25.5, 28.5, 29.5, 32.5, 33.5]
    memory.hear(window(500), np.array([500, 0.0]))
    assert not memory.walls


@pytest.mark.parametrize("as_cloud", [False, True])
def test_a_wall_that_is_longer_than_the_map_is_got_round(as_cloud):
    wall = shapely.box(6, 4, 6.2, 16)
    lidar = RollingLidar(cells_of(wall, (13, 20)), reach=3, as_cloud=as_cloud)
    log = fly_mission(FlightStack(EXPLORE), NosedMass([4, 10]), (8, 10), lidar, seconds=30)
    assert log.arrived
    assert least_gap(wall, log.positions) > 0.3
