import json
from dataclasses import replace

import numpy as np
import pytest

from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.problem.tracks import Tracks
from brt_planner.sim.rigid_flights import simulate_airframe
from brt_planner.tree.tree import Tree, root_of
from brt_planner.vehicle.airframe import load_airframe

AIRFRAME = load_airframe()


def plan_for(scenario, position):
    start = Gaussian(np.pad(position, (0, 2 * len(position))), 0.002)
    return Planner(Tree(scenario, (root_of(scenario),))).plan(start)


def test_the_calibrated_scene_is_the_rooms_scene():
    plain, calibrated = (dict(load_scenario(name).document) for name in ("rooms", "rooms_airframe"))
    assert {key for key in calibrated if calibrated[key] != plain.get(key)} == {
        "model",
        "estimator",
    }


@pytest.mark.slow
def test_the_rigid_body_keeps_the_promises_of_the_calibrated_scene():
    scenario = load_scenario("rooms_airframe")
    plan = plan_for(scenario, [6.5, 5.0])
    report = simulate_airframe(scenario, plan, AIRFRAME, flights=20)
    assert report.collided == 0
    assert report.failed <= 1
    assert report.final_mean[:2] == pytest.approx([3, 3], abs=0.04)
    assert covariance_ratio(report.final_cov, scenario.goal.cov) < 1
    ratios = np.sqrt(np.diag(report.final_cov) / np.diag(plan.certificate.final_cov))
    assert ((ratios > 0.3) & (ratios < 1.4)).all()


@pytest.mark.slow
def test_a_storm_breaks_them():
    scenario = load_scenario("rooms_airframe")
    storm = AIRFRAME.model_copy(
        update={"wind": AIRFRAME.wind.model_copy(update={"gust": [9, 9, 0]})}
    )
    report = simulate_airframe(scenario, plan_for(scenario, [6.5, 5.0]), storm, flights=5)
    assert covariance_ratio(report.final_cov, scenario.goal.cov) > 2


def test_the_rigid_body_meets_the_tracks_of_its_plan():
    scenario = load_scenario("rooms_airframe")
    plan = plan_for(scenario, [4.0, 4.0])
    in_the_way = Tracks.of([[4, 4]], [[0, 0]], radius=1)
    plan = replace(plan, scenario=scenario.with_tracks(in_the_way))
    assert simulate_airframe(scenario, plan, AIRFRAME, flights=1).collided == 1


@pytest.mark.slow
def test_three_axes_and_no_estimator():
    limits = {"acceleration": 3, "velocity": 3}
    goal = {"mean": [0, 0, 3, 0, 0, 0, 0, 0, 0]}
    scenario = scenario_from_document({"model": {"axes": 3}, "limits": limits, "goal": goal})
    report = simulate_airframe(scenario, plan_for(scenario, [3.0, -2.0, 1.0]), AIRFRAME, flights=4)
    assert report.final_mean[:3] == pytest.approx([0, 0, 3], abs=0.15)


@pytest.mark.slow
def test_the_command_gives_the_same_figures_for_any_jobs(rooms_tree_file, capsys):
    words = "--mean 4 4 0 0 0 0 --cov 0.002 --plant mujoco --flights 3 --json --jobs"
    results = []
    for jobs in "12":
        assert main(["simulate", str(rooms_tree_file), *words.split(), jobs]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1]
    assert 0 < results[0]["mujoco"]["goal_miss"] < 0.2
