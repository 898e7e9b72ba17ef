"""Which of a mapper's cells count, map after map, with the vehicle's radius at 0.3 m."""

import numpy as np
import pytest
from scenes import keys_of

from brt_planner import InputError
from brt_planner.estimation.readings import Sample
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.live_map import LiveMap, MapSettings
from brt_planner.problem.false_cells import Balls
from brt_planner.problem.live_cells import Cloud, FreeCubes
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.transform import Transform

FLAT = scenario_from_document(keys_of("rooms", obstacles=[]))
SPACE = scenario_from_document(keys_of("windows", obstacles=[], vehicle_radius=0.3))
WALL = [(60, y) for y in range(30, 50)]


def as_grid(cells, rest=0):
    values = np.full((80, 80), rest)
    for x, y in cells:
        values[y, x] = 100
    return OccupancyMap.of_values(values, 0.1, (0, 0, 0), 65)


def as_cloud(cells):
    centres = [(0.1 * x + 0.05, 0.1 * y + 0.05, 1.55) for x, y in cells]
    return Cloud(centres, 0.1, MapSettings.heights)


class Maps:
    """Gives a `LiveMap` five maps a second, and tells which cells it then blocks."""

    def __init__(self, form, scenario=FLAT, pose=None, **settings):
        self.live, self.time = LiveMap(scenario, MapSettings(**settings)), 0.0
        self.form, self.pose, self.axes = form, pose or Transform(), scenario.system.axes

    def show(self, cells, at=(4, 4)):
        self.time += 0.2
        position = self.pose(np.array([*at, 1.5]))[: self.axes]
        self.live.locate(Sample(self.time, np.pad(position, (0, self.axes)), np.eye(1), True))
        self.live.hear(self.time, self.form(cells), self.pose)
        return [cell for cell in cells if self.blocks(cell)]

    def blocks(self, cell):
        point = self.pose(np.array([*(0.1 * np.array(cell) + 0.05), 1.55]))[: self.axes]
        boxes = [(each.low, each.high) for each in self.live.cells.blocked]
        return any(((low < point) & (point < high)).all(axis=1).any() for low, high in boxes)


both = pytest.mark.parametrize("form", [as_grid, as_cloud])
turned = pytest.mark.parametrize("pose", [None, Transform.of_planar(3, 1, 0.5)])


@both
@turned
def test_the_vehicles_own_cells_are_left_out_and_named_until_the_mapper_clears_them(form, pose):
    maps, propeller = Maps(form, pose=pose), [(42, 40), (42, 41), (37, 40)]
    assert maps.show(propeller + WALL) == WALL
    assert "inside the vehicle's body, first at (" in maps.live.warnings()[0]
    assert maps.show(propeller + WALL, at=(2, 4)) == WALL
    assert maps.show(WALL, at=(1, 4)) == WALL
    assert not maps.live.warnings()
    assert maps.show(propeller, at=(1, 4)) == propeller


@both
def test_what_only_touches_the_vehicle_is_an_obstacle(form):
    assert Maps(form).show(WALL, at=(5.9, 4)) == WALL
    assert Maps(form).show([(43, 40)]) == [(43, 40)]
    maps, post = Maps(form), [(45, 40)]
    for x in 4.0, 4.2, 4.4, 4.5:
        assert maps.show(post, at=(x, 4)) == post


def test_the_cells_of_a_tracked_thing_are_left_out_but_not_the_wall_that_it_passes():
    maps, person = Maps(as_grid), [(57, 40), (58, 40), (59, 40)]
    maps.show(WALL)
    maps.live.tracks.bodies = lambda _: Balls(np.array([[5.8, 4.0]]), np.array([0.5]))
    assert maps.show(person + WALL) == WALL


def test_a_map_from_before_the_first_estimate_is_sorted_once_that_comes():
    maps = Maps(as_cloud)
    maps.live.hear(0, as_cloud([(41, 40)]))
    assert maps.blocks((41, 40))
    maps.live.locate(Sample(0, np.array([4.0, 4, 0, 0]), np.eye(1), True))
    maps.live.poll()
    assert not maps.blocks((41, 40))


def test_the_space_that_the_vehicle_has_filled_is_free_and_no_more():
    maps = Maps(lambda cells: as_grid(cells, rest=-1))
    for x in 4.0, 4.2, 4.4:
        maps.show([], at=(x, 4))
    path = np.array([[4.0, 4], [4.2, 4], [4.4, 4]])
    assert maps.live.scenario.scene.distance(path, 1).min() > 0.3 - 1e-9
    assert all(maps.blocks(cell) for cell in [(35, 40), (48, 40), (42, 44), (42, 35)])
    maps.show([], at=(-0.1, 4))  # A camera's map begins at its lens.
    assert maps.live.status(maps.time, np.array([-0.1, 4, 0, 0, 0, 0])).level == 0


@both
@turned
def test_a_lone_cell_counts_after_so_many_maps_running_and_any_other_at_once(form, pose):
    maps, speck, pair = Maps(form, pose=pose, confirm_maps=3), [(20, 20)], [(10, 10), (11, 11)]
    assert maps.show([(70, 70)]) == [(70, 70)]  # The first map may be the only one.
    assert maps.show(speck + pair + WALL) == pair + WALL
    assert maps.show(speck + pair[:1]) == []
    assert maps.show(pair[:1]) == pair[:1]
    assert [maps.show(speck) for _ in range(4)] == [[], [], speck, speck]


def test_a_corrected_pose_confirms_nothing():
    maps = Maps(as_grid, confirm_maps=2)
    maps.show([])
    maps.show([(20, 20)])
    maps.live.hear(maps.time, as_grid([(20, 20)]), Transform.of_planar(0.02, 0, 0))
    assert not maps.blocks((20, 20))


@pytest.mark.parametrize("is_free_first", [False, True])
def test_a_speck_leaves_no_hole_in_the_free_cubes(is_free_first):
    maps = Maps(as_cloud, SPACE, confirm_maps=2)
    maps.show([])
    cells = [
        (x, y, z) for x, y, z in np.ndindex(9, 9, 30) if (x, y) not in [(2, 2), (6, 6)] or z != 15
    ]
    free = FreeCubes(0.1 * np.array(cells) + 0.05, 0.1)
    for reading in [as_cloud([(2, 2)]), free][:: -1 if is_free_first else 1]:
        maps.live.hear(1.0, reading)
    maps.live.poll()
    assert (maps.blocks((2, 2)), maps.blocks((6, 6))) == (False, True)


@pytest.mark.parametrize("count", [0, 1.5, 21, "2", np.nan])
def test_confirm_maps_must_be_a_count(count):
    with pytest.raises(InputError, match="'confirm_maps' must be a whole number"):
        MapSettings(confirm_maps=count)


def test_maps_that_come_late_are_not_silence():
    live = LiveMap(FLAT)
    for now in np.arange(5, 9, 0.5):
        assert "stale" not in live.status(now).message
        live.hear(now, as_grid([]), made=now - 2)
    assert live.status(now).values["map_age"] == "2.0"
    assert "late" in live.warnings()[0]
    assert "stale" in live.status(now + 1.6).message


def test_a_silent_mapper_is_stale_after_the_clock_has_run_backwards():
    live = LiveMap(FLAT)
    for now in np.arange(60, 62, 0.5):
        live.hear(now, as_grid([]))
    assert "stale" in live.status(5.0).message
    live.hear(5.0, as_grid([]))
    assert live.status(5.0).level == 0


@both
def test_a_refusal_hints_at_a_floor_but_not_at_walls(form):
    floor = [(x, y) for x, y in np.ndindex(80, 80) if round(np.hypot(x - 40, y - 40)) > 15]
    for cells, is_floor in (floor, True), (WALL, False):
        maps = Maps(form)
        maps.show(cells)
        assert not maps.live.warnings()
        assert any("floor" in each for each in maps.live.warnings(is_refused=True)) == is_floor
