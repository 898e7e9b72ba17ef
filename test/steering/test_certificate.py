from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, small_room

from brt_planner import Controller, Gaussian, InputError, Reason, Refusal, certify
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.lqr.gains import Regulators

START = Gaussian([12, -8, 0, 0, 0, 0], 0.1)


@pytest.fixture(scope="module")
def controller(paper_planner):
    return paper_planner.plan(START).controller


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


def coast(scenario, position, velocity, steps, cov, gain=None):
    """Return a start, a controller that keeps its velocity, and a target that any end fits."""
    axes = len(position)
    means = np.tile(np.r_[position, velocity, np.zeros(axes)], (steps + 1, 1))
    means[:, :axes] += np.outer(np.arange(steps + 1) * scenario.system.dt, velocity)
    K = np.tile(Regulators(scenario).cruising.K if gain is None else gain, (steps, 1, 1))
    return (
        Gaussian(means[0], cov),
        Controller(K, np.zeros((steps, axes)), means),
        Gaussian(means[-1], 1e3),
    )


@pytest.mark.parametrize(
    ("tamper", "word"),
    [
        (lambda c: replace(c, K=0.5 * c.K), "final covariance"),
        (lambda c: replace(c, K=changed(c.K, 3, 40 * c.K[3])), "jerk|covariance"),
        (lambda c: replace(c, K=changed(c.K, (5, 0, 0), np.nan)), "finite"),
        (lambda c: replace(c, K=1e200 * c.K), "finite"),
        (lambda c: replace(c, v=changed(c.v, (4, 1), c.v[4, 1] + 1e-4)), "step 5"),
        (lambda c: replace(c, v=changed(c.v, (4, 1), np.inf)), "finite"),
        (lambda c: replace(c, mean=c.mean + 1e-5), "the start"),
        (lambda c: replace(c, mean=changed(c.mean, (7, 0), 0)), "dynamics"),
        (lambda c: c.part(0, len(c) - 1), "misses the target"),
    ],
)
def test_a_tampered_controller_is_rejected(paper, controller, tamper, word):
    certify(paper, START, controller)
    with pytest.raises(Refusal, match=word) as refusal:
        certify(paper, START, tamper(controller))
    assert refusal.value.reason is Reason.UNCERTIFIED


def test_a_wider_start_or_a_tighter_limit_is_rejected(paper, controller):
    with pytest.raises(Refusal):
        certify(paper, Gaussian(START.mean, 1.0), controller)
    for changes, word in ({"limits__jerk": 24.9}, "jerk"), ({"limits__velocity": 5}, "velocity"):
        with pytest.raises(Refusal, match=word):
            certify(scenario_from_document(keys_of("paper", **changes)), START, controller)


def test_sizes_that_do_not_fit_are_bad_input(paper, controller):
    with pytest.raises(InputError, match="has 3 numbers"):
        certify(paper, Gaussian([0, 0, 0], 1), controller)
    with pytest.raises(InputError, match="a controller needs"):
        replace(controller, v=controller.v[1:])


def test_a_thin_wall_between_two_samples_is_found():
    changes = {"vehicle_radius": 0, "limits__velocity": 30}
    scenario = scenario_from_document(small_room(box([4.99, 0], [5.01, 6]), **changes))
    start, jump, target = coast(scenario, [4.0, 3], [20.0, 0], 1, 1e-6)
    with pytest.raises(Refusal, match=r"step 0 .* obstacles\[0\]"):
        certify(scenario, start, jump, target)


def test_a_long_thin_ellipse_passes_a_corner_by_a_turned_plane():
    scenario = scenario_from_document(small_room(box([5, 3], [6, 4]), vehicle_radius=0))
    cov = 1e-6 * np.eye(6)
    cov[:2, :2] += 0.1 * np.array([[1, -1], [-1, 1]]) / 2
    start, hover, target = coast(scenario, [4.5, 3.3], [0.0, 0], 1, cov)
    assert 0 < certify(scenario, start, hover, target).obstacle_margin < 0.15


@pytest.mark.parametrize("axes", [2, 3])
def test_obstacle_verdicts_agree_with_the_oracle(axes):
    rng, verdicts = np.random.default_rng(axes), []
    shapes = [
        {"polygon": [[4, 1], [7, 1], [7, 1.3], [4.3, 1.3], [4.3, 4], [4, 4]]},
        {"circle": {"center": [6, 4, 2][:axes], "radius": 0.5}},
        box([2, 2, 1][:axes], [3, 2.5, 2][:axes]),
    ]
    keys = keys_of("windows" if axes == 3 else "rooms", obstacles=shapes, limits={"jerk": 1e3})
    scenario, oracle = scenario_from_document(keys), Oracle(keys)
    for _ in range(250):
        position, root = (
            rng.uniform([1.5, 0, 0], [7.5, 5, 3])[:axes],
            rng.normal(0, 0.06, (axes, axes)),
        )
        cov = np.pad(root @ root.T, (0, 2 * axes))
        start, flight, target = coast(scenario, position, rng.uniform(-3, 3, axes), 2, cov)
        try:
            margin = certify(scenario, start, flight, target).obstacle_margin
        except Refusal:
            margin = -1
        faults = oracle.faults(start.mean, cov, flight.K, flight.v, (target.mean, target.cov))
        verdicts.append(margin >= 0)
        if not 0 <= margin < 0.01:  # The oracle's fan of directions cannot settle a closer call.
            assert (margin >= 0) == (not faults)
    assert 50 < sum(verdicts) < 220


def test_the_risk_of_one_wall_is_its_gaussian_tail():
    keys = small_room(box([5, 0], [6, 6]), limits={"jerk": 1e3}, model__noise=[0, 0, 1e-9])
    scenario = scenario_from_document(keys)
    start, hover, target = coast(
        scenario, [4.35, 3], [0.0, 0], 1, [0.01, 0.01, 0, 0, 0, 0], np.zeros((2, 6))
    )
    certificate = certify(scenario, start, hover, target)
    assert certificate.obstacle_margin == pytest.approx(0.35 - 0.309023, abs=1e-5)
    assert certificate.risk == pytest.approx(2 * 2.32629e-4, rel=1e-3)  # Both ends, at 3.5 sigma.


def test_a_flight_of_no_steps_is_checked_where_it_stands():
    scenario = scenario_from_document(small_room(box([5, 0], [6, 6])))
    start = at_rest(5.5, 3)
    stay = Controller(np.empty((0, 2, 6)), np.empty((0, 2)), start.mean[None])
    with pytest.raises(Refusal, match="too near"):
        certify(scenario, start, stay, start)
