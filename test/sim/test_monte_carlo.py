from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import shapely
from scenes import keys_of
from scipy.stats import binom

from benchmarks.estimator import plans_with_and_without_the_error
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.parallel import Workers
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.sim.monte_carlo import simulate
from brt_planner.sim.report import combine, tally

FLIGHTS = 10_000


def plausible(counts, chances):
    """Whether every count is within the one-in-a-million quantiles of its binomial."""
    low, high = binom.interval(1 - 1e-6, FLIGHTS, chances)
    return bool(((low <= counts) & (counts <= high)).all())


@pytest.fixture(scope="module")
def paper_plan(paper_tree):
    return Planner(paper_tree).plan(Gaussian([12, -8, 3, 0, 0, 0], 0.5))


def test_unclipped_flights_match_the_certificate_at_every_step(paper, paper_plan):
    report, certificate = simulate(paper, paper_plan, FLIGHTS), paper_plan.certificate
    assert certificate.control_risks.max() > 0.01
    assert plausible(report.control_crossings, certificate.control_risks)
    assert report.final_cov == pytest.approx(certificate.final_cov, abs=0.006)
    assert report.final_mean == pytest.approx(paper.goal.mean, abs=0.015)
    assert report.control_rate <= report.failure_rate <= certificate.risk


def test_clipping_bounds_what_is_applied(paper, paper_plan):
    quiet = replace(paper, system=replace(paper.system, D=np.zeros((6, 6))))
    clipped, free = (simulate(quiet, paper_plan, 50, clip=clip).samples for clip in (True, False))
    assert np.abs(np.diff(clipped[..., 4:], axis=1)).max() <= 2.5 + 1e-9
    assert np.abs(np.diff(free[..., 4:], axis=1)).max() > 2.5 + 1e-3


def test_flights_among_walls_stay_under_the_whole_flight_bound(rooms, rooms_tree):
    plan = Planner(rooms_tree).plan(Gaussian([12, 2, 0, 0, 0, 0], 0.01))
    report, certificate = simulate(rooms, plan, FLIGHTS), plan.certificate
    assert plausible(report.state_crossings, certificate.state_risks)
    assert report.collided <= binom.ppf(1 - 1e-6, FLIGHTS, certificate.obstacle_risks.sum())
    assert report.failed <= binom.ppf(1 - 1e-6, FLIGHTS, certificate.risk)


@pytest.mark.parametrize(
    ("speed", "query"), [(0, {"error_cov": 0.0144}), (0, {"max_risk": 0.003}), (3.3, {})]
)
def test_a_querys_own_error_budget_and_recovery_are_flown(rooms, rooms_planner, speed, query):
    plan = rooms_planner.plan(Gaussian([13, 10.5, -speed, 0, 0, 0], 0.002), **query)
    report, certificate = simulate(rooms, plan, 2000), plan.certificate
    assert bool(speed) == bool(certificate.recovery_steps)
    assert np.diag(report.final_cov) == pytest.approx(np.diag(certificate.final_cov), rel=0.15)
    assert report.failed <= binom.ppf(1 - 1e-6, 2000, certificate.risk)
    assert certificate.risk <= query.get("max_risk", 0.1)
    assert report.recovery_rate == certificate.recovery_risk == bool(speed)


def test_the_collision_risk_holds_with_the_jerk_clipped():
    scenario = scenario_from_document(keys_of("rooms", limits__jerk=2, risk__control=0.05))
    plan = Planner(scenario).plan(Gaussian([11, 11, 0, 0, 0, 0], 0.002))
    report = simulate(scenario, plan, FLIGHTS, clip=True)
    assert 20 < report.collided <= FLIGHTS * plan.certificate.collision_risk


def test_with_a_filter_in_the_loop_the_promises_hold_and_without_its_error_they_break():
    scenario, aware, naive = plans_with_and_without_the_error()
    kept, broken = (simulate(scenario, plan, FLIGHTS) for plan in (aware, naive))
    most = binom.ppf(1 - 1e-6, FLIGHTS, scenario.risk_state) / FLIGHTS

    assert plausible(kept.state_crossings, aware.certificate.state_risks)
    assert plausible(kept.control_crossings, aware.certificate.control_risks)
    assert scenario.risk_state / 4 < kept.state_rate <= most
    assert covariance_ratio(kept.final_cov, aware.certificate.final_cov) == pytest.approx(
        1, abs=0.07
    )
    assert covariance_ratio(aware.certificate.final_cov, scenario.goal.cov) <= 1

    assert broken.state_rate > 2 * most
    assert covariance_ratio(broken.final_cov, scenario.goal.cov) > 1.2


@pytest.mark.slow
def test_the_result_depends_on_the_seed_and_not_on_the_workers(paper, paper_plan):
    alone = simulate(paper, paper_plan, 2500, seed=3)
    with Workers(jobs=2) as workers:
        workers.start()
        shared = simulate(paper, paper_plan, 2500, seed=3, workers=workers)
    for name, value in vars(alone).items():
        assert np.array_equal(value, getattr(shared, name)), name
    assert alone.flights == 2500
    assert not np.array_equal(alone.samples, simulate(paper, paper_plan, 50, seed=4).samples)


def test_no_flights_is_bad_input(paper, paper_plan):
    with pytest.raises(InputError, match="flights must be from 1"):
        simulate(paper, paper_plan, 0)


def test_collisions_are_swept_and_counted_as_shapely_counts_them():
    wall = {"box": {"min": [2, 0], "max": [2.01, 3]}}
    scenario = scenario_from_document({"obstacles": [wall], "vehicle_radius": 0.1})
    states = np.random.default_rng(0).normal(0, 0.4, (400, 6, 6))
    states[..., :2] += np.c_[np.arange(6) * 2 - 5, np.full(6, 3.2)]
    report = tally(scenario, states, np.zeros((400, 5, 2)), False, np.random.default_rng(0))
    steps = shapely.linestrings(np.stack([states[:, :-1, :2], states[:, 1:, :2]], axis=2))
    touches = shapely.distance(steps, shapely.box(2, 0, 2.01, 3)) <= 0.1
    assert np.array_equal(report.touches, touches.sum(axis=0))
    assert 50 < report.collided == report.failed == touches.any(axis=1).sum() < 350


def test_combined_reports_are_the_report_of_all_the_flights(rooms):
    random = np.random.default_rng(1)
    states, controls = random.normal(3, 2, (90, 4, 6)), random.normal(0, 9, (90, 3, 2))
    count = partial(tally, rooms, recovering=False, random=np.random.default_rng(0))
    parts = [count(states[a:b], controls[a:b]) for a, b in ((0, 7), (7, 60), (60, 90))]
    for name, value in vars(count(states, controls)).items():
        assert np.allclose(getattr(combine(parts), name), value), name
