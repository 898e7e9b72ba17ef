from dataclasses import replace

import numpy as np
import pytest
import real_loop
from oracle import Oracle
from scenes import box, flight, small_room
from scipy.integrate import quad
from scipy.stats import norm

from brt_planner import Gaussian, Reason, Refusal, certify
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.risk import _most_alike_before
from brt_planner.steering.separation import Planes

FILTER = {"measurement_noise": [0.01, 0.03]}
WALL = box([0, 4], [10, 5])
EASY = {"risk": {"state": 0.2, "control": 0.2}, "goal__cov": 10}


def alone(beta, earlier, correlation):
    """Return P(X > beta and Y ≤ earlier) for two standard normals, by quadrature."""
    across = np.sqrt(1 - correlation**2)
    chance = quad(lambda x: norm._pdf(x) * norm._cdf((earlier - correlation * x) / across), beta, 9)
    return chance[0]


def swept(beta, earlier, correlation):
    """Return the bound on that chance which docs/method.md gives."""
    turned = np.arccos(correlation) / (2 * np.pi) * np.exp(-(max(beta, earlier) ** 2) / 2)
    return min(norm.sf(beta), max(norm.sf(beta) - norm.sf(earlier), 0) + turned)


def chain(slacks, variances, lagged, pair):
    sigmas = np.sqrt(variances)
    betas, correlations = slacks / sigmas, lagged / sigmas[1:] / sigmas[:-1]
    return np.array([norm.sf(betas[0]), *map(pair, betas[1:], betas[:-1], correlations)])


@pytest.mark.parametrize("kind", ["obstacle", "workspace", "motion", "jerk"])
def test_each_step_adds_the_chance_of_a_first_crossing(kind):
    limits = {
        "obstacle": {"control": [{"a": [0, 1], "b": 1e3}]},
        "workspace": {"jerk": 1e3, "workspace": {"min": [-9, -9], "max": [19, 4]}},
        "motion": {"jerk": 1e3, "state": [{"a": [0, 0, 0, 1, 0, 0.5], "b": 0.45}]},
        "jerk": {"control": [{"a": [0, 1], "b": 2.5}] * 2},
    }[kind]
    walls = [WALL] * (kind == "obstacle")
    keys = small_room(*walls, limits=limits, estimator=FILTER, error_cov=0.004, **EASY)
    scenario, jerks = scenario_from_document(keys), np.outer([0.5, -1, -2, -1, 0.3, 1, 0], [0, 1])
    start, steps, target = flight(scenario, [3, 3.45], [1, 0.12], jerks, [1e-3] * 4 + [0.02] * 2)
    steps = replace(steps, K=steps.K * np.linspace(0.7, 1.1, 7)[:, None, None])
    flown = Oracle(keys).fly(start.mean, start.cov, steps.K, steps.v)
    if kind == "jerk":
        lagged = np.einsum(
            "ki,kij,kj->k", steps.K[1:, 1], flown.lagged[:-1, 6:, 6:], steps.K[:-1, 1]
        )
        terms = 2.5 - jerks[:, 1], np.array(flown.control_covs)[:, 1, 1], lagged
    else:
        a, b, persistent = (
            ([0, 0, 0, 1, 0, 0.5], 0.45, 0) if kind == "motion" else (np.eye(6)[1], 3.7, 0.004)
        )
        terms = (
            b - flown.means @ a,
            flown.covs @ a @ a,
            flown.lagged[:, :6, :6] @ a @ a + persistent,
        )
    exact, expected = chain(*terms, alone), chain(*terms, swept)
    assert (exact <= expected + 1e-9).all()
    assert 1e-3 < expected.sum() < 1.5 * exact.sum()

    certificate = certify(scenario, start, steps, target, bow=False)
    added, expected = certificate.step_risks, np.pad(expected, (0, 8 - len(expected)))
    expected *= 2 if kind == "jerk" else 1  # That limit is given twice.
    if kind == "obstacle":  # A step's two ends count when it is over, and so does the far tail.
        expected[:2] = 0, expected[:2].sum()
        expected[1:] += 4 * np.exp(-((scenario.z_state + 4) ** 2) / 2)
    assert added == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert certificate.risk == pytest.approx(added.sum())
    collides = kind in ("obstacle", "workspace")
    assert certificate.collision_risk == pytest.approx(certificate.risk * collides, abs=1e-9)


def corridor(**changes):
    """Return a flight of 3 s between a wall and a row of posts, with 3 deviations to spare."""
    posts = [{"circle": {"center": [x, 2.3], "radius": 0.3}} for x in (3, 4.5)]
    keys = small_room(WALL, *posts, limits={"jerk": 1e3}, **{**EASY, **changes})
    scenario = scenario_from_document(keys)
    return keys, scenario, *flight(scenario, [2, 3.3], [1, 0], 30, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "looseness"),
    [
        ({"error_cov": 0.025}, 4.5),
        (
            {
                "error_cov": 0.02,
                "estimator": {**FILTER, "delay": 0.1},
                "model__command_delay": 0.05,
            },
            4.5,
        ),
        (
            {
                "error_cov": 0.015,
                "model__lag": 0.1,
                "model__wind": {"acceleration": 0.9, "time": 2},
            },
            60,
        ),
    ],
)
def test_flights_of_the_real_loop_collide_less_often_than_the_bound(changes, looseness):
    keys, scenario, start, steps, target = corridor(**changes)
    flown = real_loop.fly(keys, start.mean, start.cov, steps.K, steps.v)
    x, y = real_loop.samples(flown, 20_000)[0][:, :2].swapaxes(0, 1)
    hits = (y > 3.7) | (np.hypot(x - 3, y - 2.3) < 0.6) | (np.hypot(x - 4.5, y - 2.3) < 0.6)
    bound = certify(scenario, start, steps, target).collision_risk
    assert bound / looseness < hits.any(axis=0).mean() < bound


def test_planes_that_turn_with_the_flight_are_paired_with_their_own_kind():
    scenario = corridor(error_cov=0.0144, model__noise=0)[1]
    start, steps, target = flight(scenario, [2, 3.3], [1, 0], 30, 0)
    certificate = certify(scenario, start, steps, target)
    # A fixed offset collides with the wall, or with one of two posts: each 0.4 m away.
    assert 2 * norm.sf(0.4 / 0.12) < certificate.collision_risk < 9 * norm.sf(0.4 / 0.12)
    assert certificate.obstacle_risks.sum() > 70 * norm.sf(0.4 / 0.12)


@pytest.mark.parametrize(
    "changes", [{"model__lag": 0.01}, {"model__wind": {"acceleration": 0.1, "time": 1}}]
)
def test_where_the_covariances_are_only_bounds_each_time_counts_in_full(changes):
    keys = small_room(
        WALL, limits={"jerk": 1e3, "velocity": 1.1}, error_cov=0.01, **EASY, **changes
    )
    scenario = scenario_from_document(keys)
    start, steps, target = flight(scenario, [2, 3.4], [1, 0], 9, 1e-3)
    certificate = certify(scenario, start, steps, target, bow=False)
    tails = norm.sf(0.3 / np.sqrt(scenario.position_covs(certificate.covs)[:, 1, 1]))
    assert certificate.collision_risk == pytest.approx(tails.sum(), rel=0.02)
    limits = certificate.state_risks.sum()
    assert certificate.risk == pytest.approx(certificate.collision_risk + limits)
    assert limits > 0.01


@pytest.mark.parametrize(("ratio", "beta"), [(0.3, 2), (0.95, 2), (1.5, 0.7), (np.inf, 2)])
def test_the_bows_own_deviation_is_in_the_risk(ratio, beta):
    keys = small_room(WALL, limits={"jerk": 1e3}, model__noise=0, risk={"state": 0.5})
    scenario, sigma = scenario_from_document(keys), 0.05 / (1 + ratio)
    bow, slack = 0.05 - sigma, 0.05 * beta
    cov = [0, sigma**2, 0, 0, 0, (600 * bow) ** 2]
    # The position, or the position with its bow, is beyond the wall.
    second, first = np.hypot(sigma, bow), slack / max(sigma, 1e-9)
    exact = alone(slack / second, first, sigma / second) + norm.sf(first)
    turned = swept(beta, beta, np.sqrt(1 - ratio**2)) if ratio < 1 else norm.sf(beta)
    for steps in (0, 1) if sigma else (0,):
        risk = certify(scenario, *flight(scenario, [2, 3.7 - slack], 0, steps, cov, 3 * [0])).risk
        assert exact < risk == pytest.approx(norm.sf(beta) + 2 * turned + 4 * np.exp(-8), rel=1e-4)


def test_the_risk_of_collision_is_at_most_one():
    keys = small_room(WALL, limits={"jerk": 1e3}, model__lag=0.1, risk={"state": 0.5}, goal__cov=10)
    scenario = scenario_from_document(keys)
    assert certify(scenario, *flight(scenario, [2, 3.69], 0, 9, 1e-3)).collision_risk == 1


def test_each_plane_is_paired_with_the_most_alike_of_the_step_before():
    rng = np.random.default_rng(0)
    step, normal = rng.choice([0, 1, 2, 2, 2, 4, 5], 40), rng.normal(size=(40, 3))
    likeness = np.where(step == step[:, None] - 1, normal @ normal.T, -np.inf)
    expected = np.where(np.isin(step, (0, 4)), -1, likeness.argmax(axis=1))
    assert np.array_equal(_most_alike_before(Planes(step, step, normal, 0 * step)), expected)
    two = Planes(np.array([0, 0, 1]), step[:3], np.eye(3)[[0, 1, 1]], step[:3])
    assert _most_alike_before(two).tolist() == [-1, -1, 1]


def test_a_position_error_widens_what_obstacles_see_but_not_what_the_goal_does():
    scenario = scenario_from_document(small_room(box([2.2, 0], [3, 6])))
    start, hover, _ = flight(scenario, [1.5, 3], 0, 20, 1e-4)
    plain = certify(scenario, start, hover)
    wide = replace(scenario, position_error_cov=[0.01, 0.1])
    assert np.allclose(
        certify(wide, start, hover).final_cov - plain.final_cov, np.diag([0.01, 0.1, 0, 0, 0, 0])
    )
    for error, words in ([0.02, 0], "too near obstacles"), ([0, 0.8], "workspace's face y"):
        with pytest.raises(Refusal, match=words):
            certify(replace(scenario, position_error_cov=error), start, hover)


def test_a_whole_flight_is_held_to_its_budget_and_a_part_is_not():
    scenario = scenario_from_document(small_room(box([1.92, 0], [3, 6])))
    start, hover, _ = flight(scenario, [1.5, 3], 0, 20, 1e-4)
    risk = certify(scenario, start, hover).risk
    assert certify(replace(scenario, risk_flight=1.001 * risk), start, hover).risk <= 1.001 * risk
    tight = replace(scenario, risk_flight=0.999 * risk)
    with pytest.raises(Refusal, match="over the budget") as refusal:
        certify(tight, start, hover)
    assert refusal.value.reason is Reason.OVER_BUDGET
    certify(tight, start, hover, Gaussian(start.mean, scenario.goal.cov))


def test_far_obstacles_do_not_use_up_a_small_budget():
    keys = small_room(box([8, 0], [9, 6]), limits={"jerk": 1e3}, risk__flight=1e-13)
    scenario = scenario_from_document(keys)
    certificate = certify(scenario, *flight(scenario, [1.5, 3], 0, 20, 1e-4)[:2])
    assert certificate.risk == pytest.approx(
        80 * np.exp(-((norm.isf(1e-13) + 4) ** 2) / 2), 1e-6, 0
    )


def test_a_clipped_command_counts_as_a_collision_but_a_crossed_speed_does_not():
    def certificate(**limits):
        scenario = scenario_from_document(small_room(WALL, limits=limits, **EASY))
        return certify(scenario, *flight(scenario, [2, 3.6], [1, 0], 9, 1e-3))

    free, clipped, fast = (
        certificate(jerk=1e3),
        certificate(jerk=3),
        certificate(jerk=1e3, velocity=1.1),
    )
    assert clipped.collision_risk == pytest.approx(clipped.risk)
    assert min(clipped.risk, fast.risk) > 1.1 * free.risk
    assert fast.collision_risk == pytest.approx(free.collision_risk)
