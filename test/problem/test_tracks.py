import numpy as np
import pytest
from scenes import keys_of

from brt_planner import InputError, Planner, Tracks, build_tree, load_tree, save_tree
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.tracks import ForecastSettings

ONE = {"positions": [[1, 2]], "velocities": [[0, 1]]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"positions": [1, 2]}, "positions must be a list of rows"),
        ({"positions": [[1, np.nan]]}, "positions must be finite"),
        ({"velocities": [[0, 1, 0]]}, "one velocity for each position"),
        ({"velocities": []}, "one velocity for each position"),
        ({"radius": -1}, "radius must be 0 or more"),
        ({"radius": [1, 2]}, "radius must be one number or a list of 1"),
        ({"cov": [1, 2, 3]}, "variance of a position and of a velocity"),
        ({"cov": [1, -2]}, "cov must be 0 or more"),
        ({"cov": -np.eye(4)}, "not positive semidefinite"),
        ({"ids": ["a", "b"]}, "ids must be 1 different"),
        ({"ids": [[]]}, "ids must be 1 different"),
        ({"positions": np.ones((1001, 2)), "velocities": np.ones((1001, 2))}, "limit is 1000"),
    ],
)
def test_what_is_wrong_is_named(change, words):
    with pytest.raises(InputError, match=words):
        Tracks.of(**ONE | change)


def test_a_later_flight_sees_the_same_forecast_and_the_widths_bound_it():
    root = np.random.default_rng(0).normal(size=(2, 6, 6))
    tracks = Tracks.of(np.eye(2, 3), np.ones((2, 3)), cov=root @ root.swapaxes(1, 2), age=[0.2, -3])
    settings, seconds = ForecastSettings(), np.linspace(0, 2, 5)
    covs = tracks.later(0.5).position_covs(seconds, settings)
    assert covs == pytest.approx(tracks.position_covs(seconds + 0.5, settings))
    assert tracks.later(0.5).means(0.0)[0] == pytest.approx([1.7, 0.7, 0.7])
    assert (tracks.widths(seconds + 0.5, settings) ** 2 >= np.linalg.eigvalsh(covs)[..., -1]).all()
    assert tracks.take([1]).ids == (1,)


def test_a_tree_neither_heeds_nor_holds_tracks(tmp_path):
    bare = scenario_from_document(keys_of("explore"))
    on_the_goal = bare.with_tracks(Tracks.of([bare.goal.mean[:2]], [[0, 0]]))
    assert on_the_goal.fingerprint == bare.fingerprint
    tree = build_tree(on_the_goal)
    assert not tree.scenario.tracks
    save_tree(tree, tmp_path / "tree.brt")
    assert not load_tree(tmp_path / "tree.brt").scenario.tracks


def test_a_model_with_no_position_takes_no_tracks():
    cart = scenario_from_document(keys_of("cart"))
    with pytest.raises(InputError, match=r"tracks needs model\.axes"):
        Planner(cart).plan(cart.goal, tracks=Tracks.of(**ONE))
