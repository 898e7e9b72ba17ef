from types import SimpleNamespace

import numpy as np
import pytest
import real_loop
from scenes import at_rest, box, flight, small_room

from brt_planner import Planner, certify, simulate
from brt_planner.files.scenario_reader import scenario_from_document

FILTER = {"measurement_noise": [0.02, 0.04]}
#: Each loop's keys, and the least share of the certified deviations that the real ones reach.
LOOPS = {
    "plain": ({}, 0.95),
    "filter": ({"estimator": FILTER}, 0.97),
    "old samples": ({"estimator": {"delay": 0.2}}, 0.97),
    "late commands": ({"model__command_delay": 0.075}, 0.95),
    "lag": ({"model__lag": 0.15}, 0.8),
    "lag, noisy position": ({"model__lag": 0.15, "model__noise": [0.03, 0.001, 0.01]}, 0.8),
    "wind": ({"model__wind": {"acceleration": 0.5, "time": 2}}, 0.9),
    "quick gusts": ({"model__wind": {"acceleration": [0.2, 0.1], "time": 0.2}}, 0.65),
    "all": (
        {
            "model__lag": 0.1,
            "model__command_delay": 0.05,
            "model__wind": {"acceleration": 0.4, "time": 3},
            "estimator": {**FILTER, "delay": 0.1},
            "error_cov": [[0.01, 0.005], [0.005, 0.02]],
        },
        0.9,
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_the_certified_deviations_bound_the_real_loops_and_are_tight(name):
    changes, tightness = LOOPS[name]
    keys = small_room(limits={"jerk": 1e3}, goal__cov=10, **changes)
    scenario = scenario_from_document(keys)
    start, hover, target = flight(scenario, [3, 3], 0, 50, 1e-4)
    certificate = certify(scenario, start, hover, target)
    flown = real_loop.fly(keys, start.mean, start.cov, hover.K, hover.v)
    certified = np.sqrt(np.diag(certificate.final_cov))
    real = np.sqrt(np.einsum("kii->ki", real_loop.moments(flown.states)[1])).max(axis=0)
    assert (real <= 1.0001 * certified).all()
    assert (real >= tightness * certified).all()

    real_jerk = real_loop.moments(flown.commands)[1][-1]
    jerk = hover.K[-1] @ certificate.covs[-2] @ hover.K[-1].T
    if scenario.system.wind:
        assert (np.diag(real_jerk) <= np.diag(jerk)).all()
    else:
        assert real_jerk == pytest.approx(jerk, rel=1e-4, abs=1e-9)

    report = simulate(scenario, SimpleNamespace(start=start, controller=hover, scenario=None), 2000)
    assert np.sqrt(np.diag(report.final_cov)) == pytest.approx(real, rel=0.12)


@pytest.mark.slow
def test_a_plan_round_a_corner_keeps_its_promises_on_the_real_loop():
    real = {**LOOPS["all"][0], "model__lag": 0.15, "model__wind": {"acceleration": 0.2, "time": 3}}
    risk = {"state": 0.02, "control": 0.02}
    keys = small_room(box([3, 0], [3.2, 4]), **real, risk=risk, goal__cov=[0.05] * 2 + [0.8] * 4)
    plan = Planner(scenario_from_document(keys)).plan(at_rest(5, 2, 0.002))
    flown = real_loop.fly(
        keys, plan.start.mean, plan.start.cov, plan.controller.K, plan.controller.v
    )
    states, jerks = real_loop.samples(flown, 3000)
    across = np.abs(states[:, :2] - [[3.1], [0]]) - [[0.1], [4]]
    touching = np.linalg.norm(across.clip(0), axis=1) < 0.3
    beyond = np.abs(states[:, 2:]) > [[3], [3], [4], [4]]
    # No instant, on a step or between two, is riskier than ε, and the corner comes near to it.
    assert 0.002 < touching.mean(axis=1).max() < 0.02
    assert max(beyond.mean(axis=2).max(), (np.abs(jerks) > 15).mean(axis=2).max()) < 0.03
    assert touching.any(axis=0).mean() < plan.certificate.collision_risk
