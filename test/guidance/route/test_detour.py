"""Every kind of query among things that move, replayed by the oracle."""

import json

import numpy as np
import pytest
from oracle import Oracle
from scenes import at_rest, box, keys_of, small_room

from brt_planner import Gaussian, Planner, Reason, Refusal, Tracks
from brt_planner.files.query_reader import read_queries
from brt_planner.files.scenario_reader import scenario_from_document

OPEN = keys_of("explore", goal__mean=[12, 0, 0, 0, 0, 0])
TRACKER = 0.03**2, 0.1**2


@pytest.fixture(scope="module")
def planner():
    return Planner(scenario_from_document(OPEN))


def checked(keys, plan, tracks):
    """Return a plan's path, once it passes the oracle and misses each track for six seconds."""
    assert Oracle(keys).plan_faults(plan, tracks) == []
    assert plan.scenario.tracks is tracks
    path = plan.controller.mean[:, : keys["model"]["axes"]]
    early = path[:60, None, : tracks.axes]
    assert np.linalg.norm(early - tracks.means(0.1 * np.arange(len(early))), axis=2).min() > 0.8
    return path


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("x", [4, 8], ids=["within the horizon", "beyond it"])
def test_it_passes_on_the_nearer_side(planner, x, side):
    tracks = Tracks.of([[x, -0.4 * side]], [[0, 0]], cov=TRACKER)
    plan = planner.plan(at_rest(0, 0), tracks=tracks)
    path = checked(OPEN, plan, tracks)
    assert side * path[np.abs(path[:, 0] - x).argmin(), 1] > 1
    assert len(plan.controller) <= 1.15 * len(planner.plan(at_rest(0, 0)).controller)


def test_it_gives_way_to_a_walker_from_any_direction(planner):
    free = planner.plan(at_rest(0, 0)).controller
    for velocity in 1.3 * np.exp(1j * np.arange(0.5, 6.2, 0.8)):
        motion = np.array([velocity.real, velocity.imag])
        tracks = Tracks.of([free.mean[22, :2] - 2.2 * motion], [motion], cov=TRACKER)
        checked(OPEN, planner.plan(at_rest(0, 0), tracks=tracks), tracks)


def test_in_a_narrow_passage_it_waits_for_one_who_crosses():
    keys = keys_of("explore", limits__workspace={"min": [-1, -0.7], "max": [13, 0.7]})
    keys["goal"] = OPEN["goal"]
    planner, tracks = Planner(scenario_from_document(keys)), Tracks.of([[4, -2]], [[0, 1]])
    path = checked(keys, planner.plan(at_rest(0, 0), tracks=tracks), tracks)
    assert path[15, 0] < 2.5
    with pytest.raises(Refusal, match="keeps clear of what moves") as caught:
        planner.plan(at_rest(0, 0), tracks=Tracks.of([[3, 0]], [[-1.5, 0]]))
    assert caught.value.reason is Reason.TRACK_IN_THE_WAY


def test_with_three_axes_it_flies_over_a_ball_but_not_over_a_column():
    keys = keys_of("explore", model__axes=3, goal={"mean": [10, 0, 1] + [0] * 6, "cov": 0.2})
    keys["limits"]["workspace"] = {"min": [-1, -0.7, 0], "max": [11, 0.7, 5]}
    planner, start = Planner(scenario_from_document(keys)), Gaussian([0, 0, 1] + [0] * 6, 0.002)
    ball = Tracks.of([[4, 0, 1]], [[0, 0, 0]])
    assert checked(keys, planner.plan(start, tracks=ball), ball)[:, 2].max() > 3
    with pytest.raises(Refusal, match="track 0 stays in the way"):
        planner.plan(start, tracks=Tracks.of([[4, 0]], [[0, 0]]))


def test_it_takes_another_door_while_someone_stands_in_the_first():
    room = {"min": [0, 0], "max": [10, 10]}
    walls = box([5, 0], [5.2, 2.2]), box([5, 3.8], [5.2, 8])
    keys, tracks = small_room(*walls, limits__workspace=room), Tracks.of([[5.1, 3]], [[0, 0]])
    planner = Planner(scenario_from_document(keys), warm=False)
    guess = planner.plan(at_rest(9, 3)).controller
    for options in {}, {"guess": guess}:
        plan = planner.plan(at_rest(9, 3), tracks=tracks, **options)
        assert checked(keys, plan, tracks)[:, 1].max() > 8


def test_waypoints_and_long_flights_keep_clear(planner):
    tracks = Tracks.of([[4, 0]], [[0, 1.2]], cov=TRACKER)
    plan = planner.plan(at_rest(0, 0), waypoints=[[4, 2], [-45, 8]], tracks=tracks)
    path = checked(OPEN, plan, tracks)
    assert len(path) > 300
    assert np.linalg.norm(path[plan.waypoint_steps[0]] - [4, 2]) <= 0.5


def test_a_replan_leaves_a_guess_that_a_walker_has_since_blocked(planner):
    free = planner.plan(at_rest(0, 0))
    guess = free.controller.part(10, len(free.controller))
    start = Gaussian(guess.mean[0], free.certificate.covs[10])
    for x in 6, 9:
        tracks = Tracks.of([[x, 0.1]], [[0, 0]])
        checked(OPEN, planner.plan(start, guess=guess, tracks=tracks), tracks)


def test_hops_and_returns_keep_clear_and_far_tracks_change_nothing(rooms_planner):
    start, keys = at_rest(12, 11), keys_of("rooms")
    free = rooms_planner.plan(start)
    far = rooms_planner.plan(start, tracks=Tracks.of([[80, 80]], [[0, 0]]))
    assert far.nodes == free.nodes
    assert far.controller.v == pytest.approx(free.controller.v)
    tracks = Tracks.of([free.controller.mean[20, :2] - [0, 2.4]], [[0, 1.2]])
    for plan in (
        rooms_planner.plan(start, tracks=tracks),
        rooms_planner.plan(start, method="tree", tracks=tracks),
        rooms_planner.way_home(start, tracks=tracks),
    ):
        checked(keys, plan, tracks)


def test_it_waits_while_someone_stays_on_a_near_goal_or_waypoint(planner):
    stays, leaves = (Tracks.of([[12.5, 0]], [[0, speed]], ids=["Ada"]) for speed in (0, 1))
    with pytest.raises(Refusal, match="track Ada stays too near the goal"):
        planner.plan(at_rest(7, 0), tracks=stays)
    with pytest.raises(Refusal, match="track Ada stays too near waypoint 1"):
        planner.plan(at_rest(7, 0), waypoints=[[12, 0]], goal=[0, 0], tracks=stays)
    checked(OPEN, planner.plan(at_rest(7, 0), tracks=leaves), leaves)
    checked(OPEN, planner.plan(at_rest(-20, 0), tracks=stays), stays)


def test_the_least_cost_keeps_clear():
    keys = small_room(box([4, 0], [5, 0.5]))
    tracks = Tracks.of([[6, 2.2]], [[0, 0]])
    planner = Planner(scenario_from_document(keys))
    plan = planner.plan(at_rest(9, 3), objective="cost", time_budget=60, tracks=tracks)
    checked(keys, plan, tracks)


def test_the_papers_method_refuses_a_flight_through_a_track(paper_planner):
    start = Gaussian([2, 0, 0, 0, 0, 0], 0.01)
    with pytest.raises(Refusal, match="track") as caught:
        paper_planner.plan(start, method="paper", tracks=Tracks.of([[2.4, 0]], [[-3, 0]]))
    assert caught.value.reason is Reason.TRACK_IN_THE_WAY


def test_a_query_holds_tracks(tmp_path):
    good = {"positions": [[4, 1]], "velocities": [[0, -1]], "cov": [0.01, 0.02], "ids": [7]}
    bad = [[1], {"positions": [[4, 1]]}, good | {"size": 1}, good | {"radius": "wide"}]
    lines = [json.dumps({"mean": [0] * 6, "cov": 0.01, "tracks": each}) for each in (good, *bad)]
    (tmp_path / "queries.jsonl").write_text("\n".join(lines))
    first, *rest = read_queries(tmp_path / "queries.jsonl", 6)
    assert first.options["tracks"].ids == ("7",)
    assert first.options["tracks"].covs[0].diagonal().tolist() == [0.01, 0.01, 0.02, 0.02]
    words = "tracks must be", "tracks must be", "tracks.size is unknown", "tracks.radius must be"
    assert all(word in str(error) for word, error in zip(words, rest, strict=True))
