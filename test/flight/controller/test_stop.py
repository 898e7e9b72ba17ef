from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import box, keys_of, small_room

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.controller.stop.search import StopSolver
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.hold import hold_law


def stopper(keys, budget=None):
    """Return a function from a belief to its stop, which the oracle has checked."""
    scenario, oracle = scenario_from_document(keys), Oracle(keys)
    scenario = replace(scenario, risk_flight=budget) if budget else scenario
    solver, hold = StopSolver(scenario, Setup(scenario).ladder), hold_law(scenario)

    def stop(mean, cov=1e-4, **options):
        found = solver.solve(scenario, [Gaussian(mean, cov)], hold.cov, **options)
        if found:
            law = found.controller
            anywhere = law.mean[-1], 1e6 * np.eye(len(mean))
            assert not oracle.faults(mean, cov, law.K, law.v, anywhere, bow=True)
            assert np.abs(law.mean[-1, scenario.system.axes :]).max() < 1e-6
        return found

    stop.sigma = np.sqrt(hold.cov[0, 0])
    return stop


@pytest.fixture(scope="module")
def in_rooms():
    return stopper(keys_of("rooms"))


def test_a_flight_has_a_stop_from_its_own_belief_at_each_step(in_rooms, rooms_planner):
    plan = rooms_planner.plan(Gaussian([22, 7.5, 0, 0, 0, 0], 1e-3), method="route")
    means, covs = plan.controller.mean, plan.certificate.covs
    for k in range(0, len(means), 8):
        stop = in_rooms(means[k], covs[k], path=means[k:, :2])
        assert np.linalg.norm(stop.controller.mean[-1, :2] - means[k, :2]) < 4


def test_it_is_about_as_short_as_its_margins_allow(in_rooms):
    length = in_rooms([10, 2, 2.7, 0, 0, 0]).controller.mean[-1, 0] - 10
    assert 1 < length / (2.7**2 / (2 * 4) + 2.7 * 4 / (2 * 15) + 2.7 * 0.1) < 1.25


@pytest.mark.parametrize("start", [[7.45, 5], [0.45, 5]], ids=["obstacle", "workspace"])
def test_it_ends_six_deviations_clear(in_rooms, start):
    x = in_rooms([*start, 0, 0, 0, 0]).controller.mean[-1, 0]
    assert 6 <= (min(x, 7.9 - x) - 0.3) / in_rooms.sigma + 1e-3 < 6.5


def test_in_a_narrow_place_it_ends_in_the_middle():
    stop = stopper(small_room(box([3, 0], [7, 2.55]), box([3, 3.45], [7, 6])))
    assert stop([4, 3.03, 1, 0, 0, 0]).controller.mean[-1, 1] == pytest.approx(3, abs=0.01)


def test_it_follows_the_abandoned_path_round_what_lies_straight_ahead():
    stop = stopper(small_room(box([5.3, 0], [5.5, 2.6]), vehicle_radius=0.1))
    start, time = [4, 2.1, 2.6, 0.6, 0, 2.5], 0.1 * np.arange(20)
    path = np.c_[4 + 2.6 * time, np.minimum(2.1 + 1.1 * time + 1.3 * time**2, 4)]
    assert stop(start) is None
    assert stop(start, path=path).controller.mean[-1, 1] > 2.6


def test_there_is_none_when_a_wall_is_too_near(in_rooms):
    assert in_rooms([6.6, 5, 2.7, 0, 0, 0]) is None


def test_it_ends_at_a_given_place(in_rooms):
    means = in_rooms([12, 3, 0, 0, 0, 0], toward=np.array([13.0, 2.0])).controller.mean
    assert np.allclose(means[-1, :2], [13, 2], atol=0.05)
    assert np.abs(means[:, 2:4]).max() < 1


def test_with_three_axes_it_keeps_off_the_floor():
    stop = stopper(keys_of("windows"))
    assert stop([3, 5, 1.5, 2, -1, -2, 0, 0, 0]).controller.mean[-1, 2] > 0.3 + 5.9 * stop.sigma


@pytest.mark.parametrize(
    ("keys", "mean"),
    [
        (keys_of("paper"), [0, 0, 25, -12, 3, 3]),
        (
            keys_of("rooms", model__dt=0.02, model__noise=[0.002, 0.009, 0.04]),
            [10, 2, 2.7, 0, 0, 0],
        ),
    ],
    ids=["fast", "short steps"],
)
def test_a_stop_may_take_many_steps(keys, mean):
    assert len(stopper(keys)(mean).controller) > 20


def test_under_a_budget_it_takes_a_hundredth_of_it():
    stop = stopper(keys_of("rooms", risk__flight=1e-3))([10, 2, 2.5, 1, 0, 0])
    assert 1e-7 < stop.certificate.risk < 1e-5


def test_it_follows_the_noise_and_the_position_error(rooms):
    present = replace(rooms.with_noise_scale(1.5), position_error_cov=0.05**2)
    keys = keys_of("rooms", model__noise=[0.0075, 0.03, 0.15], error_cov=0.05**2)
    solver, cov = StopSolver(rooms, Setup(rooms).ladder), hold_law(rooms).under(present).cov
    start = Gaussian([6.2, 5, 1.5, 0, 0, 0], 1e-4)
    law = solver.solve(present, [start], cov, noise_scale=1.5).controller
    anywhere = law.mean[-1], 1e6 * np.eye(6)
    assert not Oracle(keys).faults(start.mean, start.cov, law.K, law.v, anywhere, bow=True)
    assert cov[0, 0] == pytest.approx(1.5**2 * hold_law(rooms).cov[0, 0] + 0.05**2)
    assert 7.6 - law.mean[-1, 0] > 5.99 * np.sqrt(cov[0, 0])


def test_beliefs_that_need_stops_of_different_lengths_may_share_a_search(rooms):
    solver, cov = StopSolver(rooms, Setup(rooms).ladder), hold_law(rooms).cov
    too_wide = Gaussian([7.5, 5, 0, 0, 0, 0], [0.01, 0.01, 0, 0, 0, 0])
    fast = Gaussian([7.3, 5, 0, 2.5, 0, 2], 1e-4)
    stop = solver.solve(rooms, [too_wide, fast], cov).controller
    assert len(stop) > 20
    assert np.array_equal(stop.mean[0], fast.mean)


def test_the_margins_of_a_small_budget_give_way_before_the_speed_limit_does():
    stop = stopper(keys_of("rooms"), budget=1e-7)([10, 2, 2.0, 0, 3.5, 0])
    assert stop.certificate.recovery_steps == 0
    assert stop.controller.mean[:, 2].max() < 3
