"""The certificate's term for things that move, against the oracle, by hand and by Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import Oracle
from scenes import flight, open_space
from scipy.stats import norm

from brt_planner import Plan, Tracks, certify, simulate
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.encounters import encounters


def crowd(random, count, axes):
    """Return tracks that differ in every field, about a flight along x."""
    return Tracks.of(
        positions=random.uniform(-1, 1, (count, axes)) * 5,
        velocities=random.normal(size=(count, axes)),
        radius=random.uniform(0.1, 0.6, count),
        cov=random.uniform(0, 0.03, (count, 2)),
        age=random.uniform(0, 0.3, count),
        widening=random.uniform(0.5, 1.5, count),
    )


@pytest.mark.parametrize(("axes", "track_axes"), [(2, 2), (3, 3), (3, 2), (2, 3)])
def test_each_step_has_the_oracles_margin_and_risk(axes, track_axes):
    keys = open_space(axes, horizon=0.95, velocity=0.3, acceleration=0.5)
    tracks = crowd(np.random.default_rng(1), 8 * min(axes, track_axes) - 4, track_axes)
    scenario, oracle = scenario_from_document(keys).with_tracks(tracks), Oracle(keys)
    start, law, _ = flight(scenario, [-1, 0.3, 0][:axes], [2, 0, 0.5][:axes], 13, 0.01)
    flown = oracle.fly(start.mean, start.cov, law.K, law.v)
    margins, tails = oracle.track_steps(flown, tracks)
    met = encounters(scenario, flown.means, flown.covs, bow=False)
    near = margins.min(axis=1) < 1
    assert near.sum() >= 3
    assert met.margins[near] == pytest.approx(margins.min(axis=1)[near], abs=0.02)
    assert (met.nearest[near] == margins.argmin(axis=1)[near]).all()
    assert met.risks[near] == pytest.approx(tails.sum(axis=1)[near], rel=0.25, abs=1e-8)
    beyond = met.risks[10:], met.margins[10:], met.nearest[10:]
    assert [each.tolist() for each in beyond] == [[0] * 3, [np.inf] * 3, [-1] * 3]


def beside_a_post(gap, acceleration=0.0, sigmas=(0.1, 0.3, 0.0), steps=2, bow=True):
    """Return the encounters of a vehicle that stays `gap` metres short of touching a fixed post."""
    tracks = Tracks.of([[90, 0], [gap + 0.75, 0], [0, 90]], np.zeros((3, 2)), radius=0.5)
    scenario = scenario_from_document(open_space(velocity=0, acceleration=0)).with_tracks(tracks)
    means = np.tile([0, 0, 0, 0, acceleration, 0], (steps + 1, 1))
    covs = np.tile(np.diag(np.repeat(sigmas, 2)) ** 2, (steps + 1, 1, 1))
    return encounters(scenario, means, covs, **({} if bow else {"bow": False}))


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_a_step_risks_the_tails_at_both_its_ends(steps):
    met = beside_a_post(0.3, steps=steps)
    assert met.risks == pytest.approx([2 * norm.sf(3)] * max(steps, 1))
    assert met.margins == pytest.approx([0.3 - 0.1 * norm.isf(0.01)] * max(steps, 1))
    assert set(met.nearest) == {1}


def test_a_flight_of_no_steps_takes_no_time():
    tracks = Tracks.of([[1.5, 0]], [[-5, 0]], radius=0.25)
    scenario = scenario_from_document(open_space()).with_tracks(tracks)
    covs = 0.04 * np.eye(6)[None]
    met = encounters(scenario, np.zeros((1, 6)), covs, bow=False)
    assert met.margins == pytest.approx([1 - 0.2 * norm.isf(0.01)])


def test_the_bow_of_the_path_and_its_noise_count():
    weight = 0.1**2 / 6
    # Each is far beyond the search, but for its bow.
    assert beside_a_post(1.4, 600).risks == pytest.approx(
        [2 * norm.sf((1.4 - 600 * weight) / 0.1)] * 2, abs=1e-9
    )
    noisy = beside_a_post(3.5, sigmas=(0.1, 0.3, 300))
    assert noisy.risks == pytest.approx([2 * norm.sf(3.5 / (0.1 + 300 * weight))] * 2, abs=1e-9)
    straight = beside_a_post(0.3, 600, sigmas=(0.1, 0.3, 300), bow=False)
    assert straight.risks == pytest.approx([2 * norm.sf(3)] * 2)


def test_the_search_reaches_as_far_as_the_greatest_bow():
    tracks = Tracks.of([[1.5, 0]], [[0, 0]])
    scenario = scenario_from_document(open_space(velocity=0, acceleration=0)).with_tracks(tracks)
    means = np.zeros((5, 6))
    means[2, 4] = 600
    met = encounters(scenario, means, np.zeros((5, 6, 6)))
    assert met.margins.min() == pytest.approx(1.5 - 0.55 - 600 * 0.1**2 / 6)


def test_tracks_with_no_plane_share_a_bound():
    met = beside_a_post(5.0)
    assert met.risks == pytest.approx([2 * 3 * norm.sf(norm.isf(0.01) + 4)] * 2, abs=0)
    assert (met.margins == np.inf).all()


@pytest.mark.parametrize("axes", [2, 3])
def test_monte_carlo_stays_under_the_bound_and_not_far_under(axes):
    bare = scenario_from_document(open_space(axes, risk=0.2, acceleration=0.3))
    tracks = Tracks.of(
        [[3, -3.0, 0.2][:axes], [5, 1.7, 0][:axes]],
        [[0, 0.9, 0][:axes], [-1.5, 0, 0][:axes]],
        cov=(0.01, 0.02),
        age=0.1,
    )
    scenario = bare.with_tracks(tracks)
    start, law, target = flight(scenario, [0] * axes, [2, 0, 0][:axes], 25, 0.01)
    certificate = certify(scenario, start, law, target)
    plan = Plan(start, law, (), certificate, None, scenario)
    report = simulate(bare, plan, 4000)
    assert certificate.collision_risk / 30 < report.collision_rate < certificate.collision_risk < 1
    assert (report.touches <= 4000 * certificate.track_risks + 3).all()
    assert simulate(bare, replace(plan, scenario=bare), 100).collided == 0
