import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, rows_of, small_room, smaller, start_of

from brt_planner import Gaussian, InputError, Reason, Refusal, certify, max_covar, opt_steer
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.sdp.blocks import split

REFERENCE = rows_of("paper_edges")


def faults(keys, start, controller, target):
    return Oracle(keys).faults(
        start.mean, start.cov, controller.K, controller.v, (target.mean, target.cov)
    )


@pytest.mark.parametrize("row", REFERENCE)
def test_max_covar_matches_the_reference(paper, row):
    target = Gaussian(row["target_mean"], row["target_cov"])
    if row["max_covar_lambda_min"] is None:
        with pytest.raises(Refusal) as refusal:
            max_covar(paper, row["mean"], target)
        assert refusal.value.reason is Reason.INFEASIBLE
        return
    start, controller = max_covar(paper, row["mean"], target)
    assert np.linalg.eigvalsh(start.cov)[0] == pytest.approx(row["max_covar_lambda_min"], rel=5e-3)
    assert not faults(keys_of("paper"), start, controller, target)


@pytest.mark.parametrize("row", REFERENCE)
def test_opt_steer_matches_the_reference(paper, row):
    start, target = start_of(row), Gaussian(row["target_mean"], row["target_cov"])
    if row["opt_steer_cost"] is None:
        with pytest.raises(Refusal) as refusal:
            opt_steer(paper, start, target)
        assert refusal.value.reason is Reason.INFEASIBLE
        return
    controller = opt_steer(paper, start, target)
    cost = certify(paper, start, controller, target).cost
    assert cost == pytest.approx(row["opt_steer_cost"], rel=5e-3)
    assert not faults(keys_of("paper"), start, controller, target)


def test_a_covariance_past_max_covar_is_infeasible(paper):
    mean = [1, -1, 0, 0, 0, 0]
    largest = max_covar(paper, mean)[0].cov
    assert len(opt_steer(paper, Gaussian(mean, 0.98 * largest))) == paper.horizon
    with pytest.raises(Refusal) as refusal:
        opt_steer(paper, Gaussian(mean, 1.05 * largest))
    assert refusal.value.reason is Reason.INFEASIBLE


def test_the_weaker_terminal_condition_and_moved_tangents_each_allow_more(paper):
    target, mean = Gaussian(np.zeros(6), [0.1, 0.1, 0.5, 0.5, 2, 2]), [2, 1, 0, 0, 0, 0]
    spectral, loewner, refined = (
        max_covar(paper, mean, target, **options)
        for options in ({}, {"terminal": "loewner"}, {"terminal": "loewner", "refinements": 1})
    )
    assert spectral[0].cov[0, 0] * 1.05 < loewner[0].cov[0, 0] < refined[0].cov[0, 0] / 1.05
    assert not faults(keys_of("paper"), *refined, target)


def test_a_singular_start_is_steered(paper):
    start = Gaussian([3, 0, 0, 0, 0, 0], [0.04, 0.04, 0.01, 0.01, 0, 0])
    assert not faults(keys_of("paper"), start, opt_steer(paper, start), paper.goal)


def test_a_coupled_system_with_general_half_spaces():
    keys = keys_of("cart")
    cart = scenario_from_document(keys)
    assert len(split(cart, [])) == 1
    start, controller = max_covar(cart, [0, 0.5, 0.1], terminal="loewner", refinements=1)
    assert start.cov[0, 0] > 0.01
    assert not faults(keys, start, controller, cart.goal)


def test_axes_split_unless_something_ties_them(paper):
    assert [block.states for block in split(paper, [np.eye(6)])] == [(0, 2, 4), (1, 3, 5)]
    assert len(split(paper, [np.eye(6) + np.eye(6, k=1)])) == 1


def test_an_obstacle_shrinks_the_edge_and_a_wall_forbids_it():
    mean, options = at_rest(3.5, 3).mean, {"terminal": "loewner"}
    free = max_covar(scenario_from_document(small_room()), mean, **options)[0]
    keys = small_room(box([2, 3.6], [4, 4]))
    beside = scenario_from_document(keys)
    start, controller = max_covar(beside, mean, **options)
    assert start.cov[1, 1] < 0.5 * free.cov[1, 1]
    assert not faults(keys, start, controller, beside.goal)
    with pytest.raises(Refusal, match="obstacle"):
        max_covar(scenario_from_document(small_room(box([2.5, 0], [2.51, 6]))), mean, **options)


@pytest.mark.parametrize("seed", range(5))
def test_smaller_covariances_reuse_controllers_and_controllers_chain(paper, seed):
    rng = np.random.default_rng(seed)
    near, first = max_covar(paper, rng.uniform(-1, 1, 6))
    far, second = max_covar(paper, near.mean + rng.uniform(-1, 1, 6), near)
    for _ in range(10):
        start = Gaussian(far.mean, smaller(rng, far.cov))
        assert not faults(keys_of("paper"), start, second, near)
        assert not faults(keys_of("paper"), start, second.then(first), paper.goal)
        assert certify(paper, start, second.then(first)).control_margin >= 0


@pytest.mark.parametrize(
    ("mean", "options", "word"),
    [
        ([1, 2], {}, "has 2 numbers"),
        ([0] * 6, {"steps": 0}, "steps"),
        ([0] * 6, {"terminal": "x"}, "terminal"),
    ],
)
def test_wrong_arguments_are_named(paper, mean, options, word):
    with pytest.raises(InputError, match=word):
        max_covar(paper, mean, **options)
