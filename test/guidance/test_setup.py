from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, cubes_of, keys_of, small_room, thicket

from brt_planner import InputError, Planner
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.guidance.setup import Setup
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_of_grid


def pillar(x, y, axes=2):
    return voxels_of_grid(np.ones((8,) * axes, bool), 0.1, [x, y, 0.3][:axes])


@pytest.mark.parametrize("axes", [2, 3])
def test_updated_guidance_is_what_a_new_setup_would_make(axes):
    workspace = {"min": [0] * axes, "max": [14, 4, 1.2][:axes]}
    keys = keys_of("windows" if axes == 3 else "rooms", limits__workspace=workspace)
    base = scenario_from_document({**keys, "obstacles": [box([9, 1], [10, 2])]})
    wood, first = voxels_of_grid(thicket(axes), 0.1, [0] * axes), Setup(base)
    for cells in (
        [pillar(12, 1, axes)],
        [pillar(12.5, 3.5, axes), pillar(99, 0, axes)],
        [pillar(7, 2, axes)],
        [],
    ):
        scenario = base.with_cells(wood, *cells)
        updated, new = Setup(scenario, first).roadmap, Setup(scenario).roadmap
        near = new.field.ample
        assert np.allclose(updated.field.values.clip(max=near), new.field.values.clip(max=near))
        assert np.array_equal(updated.points, new.points)
        assert np.array_equal(updated.steps.indices, new.steps.indices)
        assert np.allclose(updated.clearances.clip(max=near), new.clearances.clip(max=near))
    again = Setup(base.with_cells(replace(wood, origin=wood.origin + 1e-6)), first)
    assert again.field.values is updated.field.values


@pytest.mark.parametrize("yaw", [0, 0.4])
def test_the_field_of_a_nav2_map_is_the_distance_to_its_cells(yaw):
    scenario = scenario_from_document(small_room(box([8, 1], [9, 2])))
    scene = Scene(
        2, scenario.scene.obstacles, OccupancyMap(thicket(2).T.copy(), 0.1, (1, 0.5, yaw))
    )
    field = Setup(replace(scenario, scene=scene)).field
    points = field.centres(np.indices(field.values.shape).reshape(2, -1).T)
    walls = np.minimum(points, [10, 6] - points).min(axis=1)
    exact = np.minimum(scene.distance(points, 2), walls) - 0.3
    assert np.allclose(
        field.values.ravel().clip(max=field.ample), exact.clip(max=field.ample), atol=1e-5
    )


@pytest.mark.parametrize("open_space", [False, True])
def test_a_planner_in_a_new_scene_goes_round_what_has_appeared(rooms_planner, open_space):
    keys = keys_of("rooms", obstacles=[]) if open_space else keys_of("rooms")
    planner = Planner(scenario_from_document(keys)) if open_space else rooms_planner
    start = at_rest(7, 3)
    oracle = Oracle(keys, cubes_of(np.ones((8, 8), bool)) + np.array([4.6, 2.5]))
    straight = planner.plan(start)
    assert oracle.plan_faults(straight)
    seeing = planner.in_scene(planner.scenario.with_cells(pillar(4.6, 2.5)))
    for plan in (
        seeing.plan(start),
        seeing.plan(start, guess=straight.controller),
        seeing.way_home(start),
    ):
        assert plan is None or not oracle.plan_faults(plan)
    assert not oracle.plan_faults(seeing.plan(start, objective="cost", time_budget=0.2))
    cleared = seeing.in_scene(seeing.scenario.with_cells())
    assert len(cleared.plan(start).controller) == len(straight.controller)


def test_a_planner_for_another_vehicle_is_not_derived(rooms_planner):
    with pytest.raises(InputError, match="another risk "):
        rooms_planner.in_scene(replace(rooms_planner.scenario, risk_state=0.01))
