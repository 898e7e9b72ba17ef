from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import ROOT, at_rest, box, cubes_of, flight, keys_of, open_space, small_room, thicket
from scipy.stats import chi, norm

from brt_planner import (
    Controller,
    Gaussian,
    InputError,
    Reason,
    Refusal,
    Tracks,
    certify,
    load_tree,
)
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.voxels import voxels_of_grid
from brt_planner.steering.encounters import encounters

#: A stored edge into the goal, which no change to the planner alters.
NODE = load_tree(ROOT / "test/data/paper_format_1.brt", verify=False).nodes[1]
START, EDGE = NODE.belief, NODE.edge
ESTIMATOR = {"measurement_noise": [0.03, 0.06]}


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("tamper", "word"),
    [
        (lambda c: replace(c, K=0.5 * c.K), "final covariance"),
        (lambda c: replace(c, K=changed(c.K, 3, 40 * c.K[3])), "jerk|covariance"),
        (lambda c: replace(c, K=changed(c.K, (5, 0, 0), np.nan)), "finite"),
        (lambda c: replace(c, K=1e200 * c.K), "finite"),
        (lambda c: replace(c, v=changed(c.v, (4, 1), c.v[4, 1] + 1e-4)), "step 5 is 1e-05 away"),
        (lambda c: replace(c, v=changed(c.v, (4, 1), np.inf)), "finite"),
        (lambda c: replace(c, mean=c.mean - 1e-5), "step 0 is 1e-05 away from the start"),
        (lambda c: replace(c, mean=changed(c.mean, (2, 0), np.nan)), "not finite"),
        (lambda c: replace(c, mean=changed(c.mean, (7, 0), 0)), "dynamics"),
        (lambda c: c.part(0, len(c) - 1), "misses the target"),
    ],
)
def test_a_tampered_controller_is_rejected(paper, tamper, word):
    certify(paper, START, EDGE)
    with pytest.raises(Refusal, match=word) as refusal:
        certify(paper, START, tamper(EDGE))
    assert refusal.value.reason is Reason.UNCERTIFIED


def agreed_verdict(scenario, oracle, start, steps, target):
    """Return whether a flight is certified, having checked that the oracle agrees."""
    try:
        margin = certify(scenario, start, steps, target, bow=False).obstacle_margin
    except Refusal:
        margin = -1
    faults = oracle.faults(start.mean, start.cov, steps.K, steps.v, (target.mean, target.cov))
    if not 0 <= margin < 0.01:  # The oracle's fan of directions cannot settle a closer call.
        assert (margin >= 0) == (not faults)
    return margin >= 0


def test_a_wider_start_or_a_tighter_limit_is_rejected(paper):
    with pytest.raises(Refusal):
        certify(paper, Gaussian(START.mean, 2 * START.cov), EDGE)
    for changes, word in ({"limits__jerk": 20}, "jerk"), ({"limits__velocity": 1}, "velocity"):
        with pytest.raises(Refusal, match=word):
            certify(scenario_from_document(keys_of("paper", **changes)), START, EDGE)


def test_sizes_that_do_not_fit_are_bad_input(paper):
    with pytest.raises(InputError, match="has 3 numbers"):
        certify(paper, Gaussian([0, 0, 0], 1), EDGE)
    with pytest.raises(InputError, match="the target has 3 numbers"):
        certify(paper, START, EDGE, Gaussian([0, 0, 0], 1))
    with pytest.raises(InputError, match=r"gains are \(1, 6\)"):
        certify(paper, START, replace(EDGE, K=EDGE.K[:, :1], v=EDGE.v[:, :1]))
    with pytest.raises(InputError, match="a controller needs"):
        replace(EDGE, v=EDGE.v[1:])


def test_a_thin_wall_between_two_samples_is_found():
    changes = {"vehicle_radius": 0, "limits__velocity": 30}
    scenario = scenario_from_document(small_room(box([4.99, 0], [5.01, 6]), **changes))
    start, jump, target = flight(scenario, [4.0, 3], [20.0, 0], 1, 1e-6)
    with pytest.raises(Refusal, match=r"step 0 .* obstacles\[0\]"):
        certify(scenario, start, jump, target)


def test_a_long_thin_ellipse_passes_a_corner_by_a_turned_plane():
    scenario = scenario_from_document(small_room(box([5, 3], [6, 4]), vehicle_radius=0))
    cov = 1e-6 * np.eye(6)
    cov[:2, :2] += 0.1 * np.array([[1, -1], [-1, 1]]) / 2
    start, hover, target = flight(scenario, [4.5, 3.3], [0.0, 0], 1, cov)
    assert 0 < certify(scenario, start, hover, target).obstacle_margin < 0.15


@pytest.mark.slow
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
        start, steps, target = flight(scenario, position, rng.uniform(-3, 3, axes), 2, cov)
        verdicts.append(agreed_verdict(scenario, oracle, start, steps, target))
    assert 50 < sum(verdicts) < 220


def test_the_risk_of_one_wall_is_its_gaussian_tail():
    keys = small_room(box([5, 0], [6, 6]), limits={"jerk": 1e3}, model__noise=[0, 0, 1e-9])
    scenario = scenario_from_document(keys)
    start, hover, target = flight(
        scenario, [4.35, 3], [0.0, 0], 1, [0.01, 0.01, 0, 0, 0, 0], [0, 0, 0]
    )
    certificate = certify(scenario, start, hover, target)
    assert certificate.obstacle_margin == pytest.approx(0.35 - 0.309023, abs=1e-5)
    assert certificate.risk == pytest.approx(norm.sf(3.5), rel=1e-3)
    assert certificate.obstacle_risks == pytest.approx([2 * norm.sf(3.5)], rel=1e-3)  # Both ends.


def test_a_flight_of_no_steps_is_checked_where_it_stands():
    scenario = scenario_from_document(small_room(box([5, 0], [6, 6])))
    start = at_rest(5.5, 3)
    stay = Controller(np.empty((0, 2, 6)), np.empty((0, 2)), start.mean[None])
    with pytest.raises(Refusal, match="too near"):
        certify(scenario, start, stay, start)


def weave(keys, seed=0, steps=12):
    """Return the scenario, and a flight with random jerks that is near every kind of limit."""
    scenario, rng = scenario_from_document(keys), np.random.default_rng(seed)
    axes = scenario.system.axes
    root = rng.normal(0, 0.012, (3 * axes, 3 * axes))
    jerks = rng.uniform(-4, 4, (steps, axes))
    position, velocity = [4, 0.52, 1][:axes], [2.4, 0.0, 0.0][:axes]
    return scenario, *flight(
        scenario, position, velocity, jerks * [1, 0.1, 0.1][:axes], root @ root.T
    )


def tight_room(**changes):
    """Return keys in which `weave` has a margin of 0.01 to each kind of limit."""

    def keys(velocity, jerk, depth):
        return small_room(
            box([0, 2 - depth], [10, 3]),
            limits={"velocity": velocity, "jerk": jerk},
            risk={"state": 0.02, "control": 0.04},
            cost={"Q": [1, 2, 3, 4, 5, 6], "R": 7},
            **changes,
        )

    oracle, (_, start, controller, _) = Oracle(keys(9, 99, 0.1), beyond=99), weave(keys(9, 99, 0.1))
    spare = margins(oracle, oracle.fly(start.mean, start.cov, controller.K, controller.v))
    return keys(9.01 - spare["state"], 99.01 - spare["control"], 0.09 + spare["obstacle"])


def margins(oracle, flown):
    least = {}
    for kind, _, z, slack, variance in oracle.slacks(flown):
        least[kind] = min(least.get(kind, np.inf), slack - z * variance**0.5)
    return least


@pytest.mark.parametrize("estimator", [{}, {"measurement_noise": [0.01, 0.03]}])
def test_covariances_margins_cost_and_risks_are_the_oracles(estimator):
    keys = tight_room(estimator=estimator)
    scenario, start, controller, target = weave(keys)
    oracle, law = Oracle(keys, beyond=4), (start.mean, start.cov, controller.K, controller.v)
    certificate, flown = certify(scenario, start, controller, target, bow=False), oracle.fly(*law)
    assert np.allclose(certificate.covs, flown.estimate_covs, rtol=0, atol=1e-12)
    assert np.allclose(certificate.final_cov, flown.covs[-1], rtol=0, atol=1e-12)
    for kind, risk in oracle.risks(*law).items():
        assert getattr(certificate, f"{kind}_margin") == pytest.approx(0.01, abs=1e-3)
        assert getattr(certificate, f"{kind}_risks").sum() == pytest.approx(risk, rel=0.03)
        assert risk > 1e-3
    assert certificate.risk < sum(oracle.risks(*law).values())
    offsets = flown.means[:-1] - scenario.goal.mean
    variances = np.einsum("kii->i", flown.covs[:-1]) + (offsets**2).sum(axis=0)
    effort = np.einsum("kii->", flown.control_covs) + (controller.v**2).sum()
    assert certificate.cost == pytest.approx(variances @ [1, 2, 3, 4, 5, 6] + 7 * effort)


@pytest.mark.parametrize(
    ("kind", "key", "words"),
    [
        (
            "state",
            "velocity",
            r"the velocity limit of .* in \+x is exceeded by 0.001 at step",
        ),
        ("control", "jerk", r"the jerk limit of .* is exceeded by 0.001 at step"),
    ],
)
def test_a_limit_is_passed_with_a_hair_to_spare_and_not_without(kind, key, words):
    def verdict(limit):
        return certify(*weave(small_room(limits={"jerk": 1e3, key: limit}, estimator=ESTIMATOR)))

    needed = 50 - getattr(verdict(50), f"{kind}_margin")
    assert getattr(verdict(needed + 1e-9), f"{kind}_margin") == pytest.approx(1e-9, rel=1e-3)
    with pytest.raises(Refusal):
        verdict(needed - 1e-9)
    with pytest.raises(Refusal, match=words):
        verdict(needed - 1e-3)


def test_the_first_broken_step_is_the_one_named():
    scenario = scenario_from_document(small_room(box([5, 0], [6, 6]), limits__velocity=9))
    with pytest.raises(Refusal, match=r"step 2 comes 0.0\d+ m too near obstacles\[0\]"):
        certify(scenario, *flight(scenario, [4.1, 3], [2, 0], 6, 1e-6))
    with pytest.raises(Refusal, match=r"face y = 6 is exceeded by 0.1\d* at step 3"):
        certify(scenario, *flight(scenario, [2, 5.2], [0, 2], 6, 1e-6))


def test_the_goal_must_hold_the_estimators_error_too():
    keys = small_room(estimator=ESTIMATOR, goal__cov=1)
    scenario = scenario_from_document(keys)
    start, hover, _ = flight(scenario, [1.5, 3], [0, 0], 10, 1e-4)
    final = Oracle(keys).fly(start.mean, start.cov, hover.K, hover.v).covs[-1]
    certify(replace(scenario, goal=Gaussian(start.mean, 1.0001 * final)), start, hover)
    narrow = final + np.diag([-1e-6, 1, 1, 1, 1, 1])
    with pytest.raises(Refusal, match="final covariance exceeds"):
        certify(replace(scenario, goal=Gaussian(start.mean, narrow)), start, hover)


@pytest.mark.parametrize(("far", "miss"), [(0, 3e-9), (-5e6, 3e-6)])
def test_the_means_may_miss_by_rounding_alone(far, miss):
    scenario = scenario_from_document({})
    start, hover, target = flight(scenario, [far, 0], [0, 0], 3, 1e-4)

    def aim(offset):
        moved = changed(target.mean, 1, offset)
        return certify(scenario, start, hover, Gaussian(moved, target.cov))

    unbounded = aim(miss / 10)
    assert unbounded.state_margin == unbounded.obstacle_margin == np.inf
    assert unbounded.obstacle_risks.tolist() == [0, 0, 0]
    with pytest.raises(Refusal, match=f"misses the target by {miss:g}"):
        aim(miss)


@pytest.mark.parametrize("axes", [2, 3])
def test_obstacles_beyond_the_planes_share_the_tail_of_a_ball(axes):
    keys = {"model": {"axes": axes, "noise": 0}, "obstacles": [box([9, 9], [10, 10])]}
    scenario = scenario_from_document({**keys, "limits": {"jerk": 1e3}})
    cov = scenario.system.state([0.01, 0.04, 0.01][:axes], 1.0)
    start, drift, target = flight(scenario, [0] * axes, 0, 2, cov, [0, 0, 0])
    certificate = certify(scenario, start, drift, target)
    ball = chi(axes).sf(norm.isf(1e-3) + 4)
    assert certificate.obstacle_risks == pytest.approx([4 * ball] * 2, rel=1e-6, abs=0)
    assert certificate.risk == pytest.approx(8 * ball, rel=1e-6, abs=0)
    assert certificate.obstacle_margin == pytest.approx(4 * 0.05**0.5)


def test_a_wall_counts_by_the_wider_end_of_a_step():
    keys = small_room(box([5, 0], [6, 6]), limits={"jerk": 1e3}, model__noise=0, goal__cov=1)
    scenario = scenario_from_document(keys)
    start, drift, target = flight(scenario, [4.1, 3], 0, 1, [0, 0, 1, 0, 0, 0], [0, 0, 0])
    assert certify(scenario, start, drift, target).risk == pytest.approx(norm.sf(6), rel=0.05)
    # Here the deviations are 0.01, 0.1 and 0.01 m: the second step begins at its wider end.
    cov = np.diag([1e-4, 0, 1, 0, 0, 0])
    cov[np.ix_([2, 4], [2, 4])] = [[0.99, -19.8], [-19.8, 396]]
    risks = certify(
        scenario, *flight(scenario, [4.1, 3], 0, 2, cov, [0, 0, 0]), bow=False
    ).obstacle_risks
    assert risks == pytest.approx([norm.sf(6)] * 2, rel=0.05)


def test_a_certain_vehicle_may_graze_a_wall():
    keys = small_room(box([5, 0], [6, 6]), limits={"jerk": 1e3}, model__noise=0)
    scenario = scenario_from_document(keys)
    assert certify(scenario, *flight(scenario, [4.699, 3], [0, 1], 3, 0)).risk < 1e-9
    with pytest.raises(Refusal, match="too near"):
        certify(scenario, *flight(scenario, [4.701, 3], [0, 1], 3, 0))


def test_the_margin_is_no_more_than_the_distance_searched():
    scenario = scenario_from_document(small_room(box([5, 0], [6, 6]), model__noise=0))
    for x, margin in (4.35, 0.35 - 0.05 * norm.isf(1e-3)), (4, 4 * 0.05):
        hover = flight(scenario, [x, 3], 0, 1, [0.0025, 0, 0, 0, 0, 0], [0, 0, 0])
        assert certify(scenario, *hover).obstacle_margin == pytest.approx(margin)


def test_a_certain_state_on_its_limit_has_no_risk_and_no_risk_exceeds_one():
    keys = {"model": {"noise": 0}, "limits": {"velocity": 3}, "risk": {"state": 0.5}}
    scenario = scenario_from_document(keys)
    assert certify(scenario, *flight(scenario, [0, 0], [3, 0], 5, 0)).risk == 0
    assert certify(scenario, *flight(scenario, [0, 0], [3, 0], 25, 1e-3)).risk == 1


def test_a_flight_of_no_steps_in_the_clear_has_its_risk():
    scenario = scenario_from_document(small_room(box([5, 0], [6, 6]), limits={"jerk": 1}))
    certificate = certify(scenario, *flight(scenario, [4.35, 3], 0, 0, 0.01))
    assert certificate.control_margin == np.inf
    assert norm.sf(3.5) <= certificate.risk <= 2.1 * norm.sf(3.5)


@pytest.mark.slow
@pytest.mark.parametrize("axes", [2, 3])
def test_verdicts_among_voxels_agree_with_the_oracle_on_their_cubes(axes):
    rng, blocked, verdicts = np.random.default_rng(axes), thicket(axes), []
    keys = keys_of(
        "windows" if axes == 3 else "rooms", obstacles=[], limits={"jerk": 1e3}, vehicle_radius=0.15
    )
    scenario = scenario_from_document(keys).with_cells(voxels_of_grid(blocked, 0.1, [0] * axes))
    oracle = Oracle(keys, cubes_of(blocked))
    for _ in range(120 if axes == 2 else 50):
        root = rng.normal(0, 0.025, (axes, axes))
        cov, position = np.pad(root @ root.T, (0, 2 * axes)), rng.uniform(0, [6, 4, 2][:axes])
        start, steps, target = flight(scenario, position, rng.uniform(-2, 2, axes), 1, cov)
        verdicts.append(agreed_verdict(scenario, oracle, start, steps, target))
    assert 0.2 < np.mean(verdicts) < 0.8


def test_a_start_over_a_limit_passes_only_on_request_and_only_if_it_returns():
    scenario = scenario_from_document(keys_of("rooms", obstacles=[], risk__control=0.3))
    jerks = np.outer([-5, -5, 0, 0, 0, 0, 5, 5] + [0] * 10, [1, 0])
    start, steps, target = flight(scenario, [5, 5], [3.2, 0], jerks, 1e-4)
    with pytest.raises(Refusal, match=r"velocity limit of 3 in \+x is exceeded by 0.231 at step 0"):
        certify(scenario, start, steps, target)
    certificate = certify(scenario, start, steps, target, recover=True)
    speeds = steps.mean[:, 2] + scenario.z_state * np.sqrt(certificate.covs[:, 2, 2])
    assert certificate.recovery_steps == np.flatnonzero(speeds > 3)[-1] + 1 == 5
    with pytest.raises(Refusal, match="velocity limit"):
        certify(scenario, *flight(scenario, [5, 5], [3.2, 0], 18, 1e-4), recover=True)
    for recover in (False, True):
        slow = flight(scenario, [5, 5], [1, 0], 3, 1e-4)
        assert certify(scenario, *slow, recover=recover).recovery_steps == 0


def test_the_certificate_adds_the_tracks_risk_and_names_the_one_too_near():
    bare = scenario_from_document(open_space())
    start, law, target = flight(bare, [0, 0], [2, 0], 25, 0.002)
    alone = certify(bare, start, law, target)
    assert (alone.track_margin, alone.collision_risk) == (np.inf, 0)
    assert alone.track_risks.tolist() == [0] * 25

    def among(y, **options):
        tracks = Tracks.of([[50, 0], [3, y]], [[0, 0], [0, 0]], ids=["far", "Ada"])
        return certify(bare.with_tracks(tracks), start, law, target, **options)

    passing = among(2.0)
    met = encounters(
        bare.with_tracks(Tracks.of([[3, 2]], [[0, 0]])), law.mean, bare.true_covs(passing.covs)
    )
    assert passing.track_margin == met.margins.min() < among(2.0, bow=False).track_margin
    assert passing.track_risks == pytest.approx(met.risks, abs=1e-8)
    assert passing.step_risks - alone.step_risks == pytest.approx([0, *passing.track_risks])
    assert passing.collision_risk == pytest.approx(passing.risk) != 0
    with pytest.raises(Refusal, match=r"step 1\d comes 0\.\d+ m too near track Ada") as caught:
        among(1.3)
    assert caught.value.reason is Reason.TRACK_IN_THE_WAY


def test_tracks_count_toward_the_budget():
    keys = open_space()
    scenario = scenario_from_document(keys | {"risk": keys["risk"] | {"flight": 0.001}})
    start, law, _ = flight(scenario, [0, 0], [0, 0], 25, 0.002)
    certify(scenario, start, law)
    with pytest.raises(Refusal, match="over the budget"):
        certify(scenario.with_tracks(Tracks.of([[1.6, 0]], [[0, 0]])), start, law)
