import numpy as np
import pytest
from oracle import Oracle
from scenes import cubes_of, keys_of, thicket

from brt_planner import Gaussian, Planner, Reason, Refusal, build_tree, load_tree, save_tree
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.voxels import voxels_of_grid

pytestmark = pytest.mark.slow


def thicket_scenario(axes):
    """Return the keys and the scenario of a thicket with a clearing at each end."""
    blocked = thicket(axes, seed=1)
    blocked[:14] = blocked[-14:] = False
    goal, workspace = [0.7, 2, 1][:axes], {"min": [0] * axes, "max": [6, 4, 2][:axes]}
    keys = keys_of("windows" if axes == 3 else "rooms", obstacles=[], limits__workspace=workspace)
    keys |= {"vehicle_radius": 0.15, "goal": {**keys["goal"], "mean": goal + [0] * 2 * axes}}
    voxels = voxels_of_grid(blocked, 0.1, [0] * axes)
    return Oracle(keys, cubes_of(blocked)), scenario_from_document(keys).with_cells(voxels)


@pytest.mark.parametrize("axes", [2, 3])
def test_plans_through_a_thicket_pass_the_oracle_on_its_cubes(axes):
    oracle, scenario = thicket_scenario(axes)
    planner, in_the_way = Planner(scenario), []
    for y in (0.6, 3.4):
        plan = planner.plan(Gaussian(scenario.system.state([5.3, y, 1][:axes]), 0.002))
        assert not oracle.plan_faults(plan)
        start, goal = plan.controller.mean[[0, -1], None, :axes]
        in_the_way.append(scenario.scene.collides(start, goal, scenario.vehicle_radius)[0])
    assert any(in_the_way)
    inside = (scenario.scene.low[0] + scenario.scene.high[0]) / 2
    with pytest.raises(Refusal, match="the map's blocked cells about") as refusal:
        planner.plan(
            Gaussian(scenario.system.state(inside.clip(0.4, [5.6, 3.6, 1.6][:axes])), 0.002)
        )
    assert refusal.value.reason is Reason.START_BLOCKED


def test_a_tree_among_voxels_holds_them(tmp_path):
    oracle, scenario = thicket_scenario(2)
    save_tree(build_tree(scenario, nodes=6, jobs=1), tmp_path / "tree.brt")
    tree = load_tree(tmp_path / "tree.brt")
    assert np.array_equal(tree.scenario.scene.low, scenario.scene.low)
    assert len(tree) > 1
    assert not oracle.tree_faults(tree)
