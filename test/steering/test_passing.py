"""The planes between a path and the forecasts."""

import numpy as np
import pytest
from oracle import fan
from scenes import open_space

from brt_planner import Tracks
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.passing import covered_steps, near_tracks, pass_tracks


@pytest.mark.parametrize(("horizon", "steps"), [(0, 0), (0.05, 1), (0.1 * 3, 3), (9, 40)])
def test_a_step_is_covered_if_it_begins_within_the_horizon(horizon, steps):
    assert covered_steps(scenario_from_document(open_space(horizon=horizon)), 40) == steps


@pytest.mark.parametrize("seed", range(3))
def test_each_plane_is_the_best_and_no_near_track_lacks_one(seed):
    """The steps are long and few, so that what lies between their ends matters."""
    random, count, sigmas, reach = np.random.default_rng(seed), 300, 3.0, 0.7
    tracks = Tracks.of(
        random.uniform(-9, 9, (count, 2)),
        random.normal(size=(count, 2)) * random.choice([0, 3], (count, 1)),
        radius=random.uniform(0, 1, count),
        cov=random.uniform(0, 0.3, (count, 2)) ** 2,
        age=random.uniform(-2, 0.3, count),
    )
    scenario = scenario_from_document(open_space(horizon=1.45)).with_tracks(tracks)
    seconds = np.array([0, 0.5, 1, 1.5])
    positions = random.normal(size=(4, 2)) * (0.01, 1, 3)[seed]
    own = np.array([0.2, 0.6, 0.1, 0.3])
    passing = pass_tracks(
        scenario, positions, own[:, None, None] ** 2 * np.eye(2), seconds, sigmas, reach
    )

    spread = tracks.position_covs(seconds, scenario.forecast)[..., 0, 0]
    deviations = np.sqrt(spread + own[:, None] ** 2)
    ahead = (positions[:, None] - tracks.means(seconds)) @ fan(2).T - tracks.radii[:, None] - 0.25

    def best(z):
        margins = ahead - z * deviations[..., None]
        return np.minimum(margins[:-1], margins[1:]).max(axis=2)

    planes = passing.planes
    has_plane = np.zeros((3, count), bool)
    has_plane[planes.step, planes.piece] = True
    assert (best(sigmas)[~has_plane] > reach - 0.02).all()
    assert has_plane.mean() < 2.5 * (best(sigmas) < reach).mean()
    assert np.linalg.norm(planes.normal, axis=1) == pytest.approx(1)
    assert passing.sigma == pytest.approx(deviations[planes.ends, planes.piece])
    margins = (passing.slack(positions) - scenario.z_state * passing.sigma).min(axis=0)
    assert margins == pytest.approx(best(scenario.z_state)[planes.step, planes.piece], abs=0.02)


def test_a_path_on_a_track_gets_a_plane_that_it_is_behind():
    tracks = Tracks.of([[1, 1]], [[0, 0]])
    scenario = scenario_from_document(open_space(velocity=0, acceleration=0)).with_tracks(tracks)
    positions = np.ones((2, 2))
    passing = pass_tracks(scenario, positions, np.zeros((2, 2, 2)), np.array([0, 0.1]), 3, 0)
    assert passing.slack(positions) == pytest.approx(np.full((2, 1), -0.55))
    assert passing.planes.normal.tolist() == [[1, 0]]


@pytest.mark.parametrize(("age", "lead"), [(0, 1.6), (-3, 3)])
def test_a_track_is_near_by_its_widest_deviation_up_to_a_step_past_the_horizon(age, lead):
    room = 0.3 + 0.25 + 3 * 2 * lead + 0.7
    places = [[1 + room - 0.01, 0], [1 + room + 0.01, 0], [0, 0.01 - room], [0, -0.01 - room]]
    tracks = Tracks.of(places, np.zeros((4, 2)), age=age)
    scenario = scenario_from_document(open_space(velocity=2, acceleration=0)).with_tracks(tracks)
    assert near_tracks(scenario, np.array([[0, 0], [1, 0]]), 6.0, 3, 0.7).tolist() == [0, 2]


@pytest.mark.parametrize(("track", "sigma"), [([5, 0], 0), ([-5, 0], 2)])
def test_a_track_gets_a_plane_half_way_along_a_step_or_far_from_a_wide_belief(track, sigma):
    tracks = Tracks.of([track], [[0, 0]])
    scenario = scenario_from_document(open_space(velocity=0, acceleration=0)).with_tracks(tracks)
    covs = np.tile(sigma**2 * np.eye(2), (2, 1, 1))
    passing = pass_tracks(scenario, np.array([[0, 0], [10, 0]]), covs, np.array([0, 0.1]), 3, 0)
    assert len(passing.planes) == 1
