from dataclasses import replace

import numpy as np
import pytest

from brt_planner.flight.live_tracks import LiveTracks


@pytest.fixture
def live(rooms):
    return LiveTracks(rooms)


def tell(live, now, positions, velocities=None, ids=None, radius=0.3, cov=None):
    velocities = np.zeros(np.shape(positions)) if velocities is None else velocities
    live.hear_rows(now, positions, velocities, radius, cov, ids)


def test_one_that_vanishes_walks_on_for_a_second(live):
    tell(live, 10.0, [[0, 0], [5, 5]], [[1, 0], [0, 0]], ids=["a", "b"])
    tell(live, 10.9, [[6, 5]], ids=["b"])
    tracks = live.at(11.0)
    assert tracks.ids == ("b", "a")
    assert np.allclose(tracks.means(0.0), [[6, 5], [1, 0]])
    tell(live, 11.1, [[6, 5]], ids=["b"])
    assert live.at(11.1).ids == ("b",)
    assert (live.fault(11.1), live.status(11.1).level) == (None, 0)


def test_tracks_with_no_names_are_followed_in_any_order(live):
    tell(live, 0.0, [[0, 0], [1, 0], [9, 9]], [[2, 0], [2, 0], [0, 0]])
    first, second, third = live.at(0.0).ids
    tell(live, 0.5, [[2.1, 0], [4, 4], [1.1, 0]])
    names = live.at(0.5).ids
    assert (names[0], names[2], names[3]) == (second, first, third)
    assert len(set(names)) == 4


def test_a_silent_tracker_is_stale_unless_its_only_word_was_that_nothing_moves(live):
    assert live.fault(5.0) is None
    live.expect()
    assert live.fault(5.0).message == "waiting for the tracks"
    tell(live, 5.0, [])
    assert live.fault(60.0) is None
    tell(live, 60.0, [[1, 1]])
    assert live.fault(61.0) is None
    assert live.fault(61.2).message == "the tracks are stale: none for 1.2 s"
    assert [len(live.at(time)) for time in (62.9, 63.1, 50.0)] == [1, 0, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"positions": [[1, 2], [3]], "velocities": [[0, 0]] * 2}, "dropped the tracks"),
        ({"positions": [1, 2]}, "rows"),
        ({"positions": None}, "rows"),
        ({"velocities": [[0, 0]] * 2}, "one velocity for each"),
        ({"radius": -1}, "radius"),
        ({"cov": [1, 2, 3]}, "cov"),
        ({"ids": ["a", "b"]}, "ids"),
        ({"positions": np.zeros((1001, 2))}, "the limit is 1000"),
    ],
)
def test_a_malformed_call_is_reported_and_the_last_one_stands(live, change, words):
    tell(live, 0.0, [[4, 4]], ids=["old"])
    tell(live, 0.9, **{"positions": [[1, 2]], **change})
    assert (live.status(0.9).level, live.at(0.9).ids) == (1, ("old",))
    assert words in live.status(0.9).message
    assert "stale" in live.fault(1.1).message


def test_one_bad_row_loses_no_other(live):
    tell(live, 0.0, [[1, np.nan, 0], [2, 2, 1]], ids=[7, 8])
    assert live.at(0.0).ids == (8,)
    assert live.status(0.0).message == "dropped track 7: it holds NaN or infinity"


def test_a_tick_sees_the_tracks_of_the_time_that_its_state_stands_for(rooms):
    live = LiveTracks(replace(rooms, lag=0.15, command_delay=0.1))
    tell(live, 1.0, [[0, 0]], [[1, 0]])
    assert live.for_tick(1.0, is_stepped=False).means(0.0)[0, 0] == pytest.approx(0.15)


def test_one_that_turns_about_is_named_and_gets_wider_forecasts_for_a_while(live):
    random, said, widest = np.random.default_rng(0), set(), np.ones(2)
    for time in np.arange(0, 12, 0.1):
        positions = random.normal([[1.4 * time, 0], [2 * abs(time - 3), 5]], 0.03)
        velocities = random.normal([[1.4, 0], [2 * np.sign(time - 3), 0]], 0.1)
        tell(live, time, positions, velocities, ids=["steady", "turning"])
        said.add(live.status(time).message.partition(":")[0])
        widest = np.maximum(widest, live.at(time).widenings)
    assert said == {"", "track turning does not move as assumed"}
    assert (widest.tolist(), live.at(12.0).widenings.tolist()) == ([1, 3], [1, 1])


def test_a_silent_tracker_is_stale_after_the_clock_has_run_backwards(live):
    tell(live, 60.0, [[1, 1]])
    assert live.fault(59.95) is None
    assert "stale" in live.fault(5.0).message
    tell(live, 5.0, [[1, 1]])
    assert live.fault(5.0) is None
