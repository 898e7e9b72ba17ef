"""Missions whose way is blocked, and paths that are flown twice, through `FlightStack`'s calls."""

import numpy as np
import pytest
from point_mass import PointMass, fly
from scenes import box, small_room

from brt_planner import FlightStack, InputError, Planner
from brt_planner.files.scenario_reader import scenario_from_document

CELL = 0.2
START = [1.5, 3.0]
PATH = np.array([[2.5, 3.0], [5.1, 3.1], [4.0, 1.0], [2.5, 1.0]])
IN_THE_PEN = [9.0, 5.0]
POST = (5.0, 3.0, 5.2, 3.2)
#: The faces of a box, which are all that a sensor sees of it.
HOLLOW = (4.2, 2.2, 6, 2.4), (4.2, 3.8, 6, 4), (4.2, 2.2, 4.4, 4), (5.8, 2.2, 6, 4)


@pytest.fixture(scope="module")
def room():
    """A room with a closed pen in one corner."""
    pen = box([7.9, 4.0], [10, 4.1]), box([7.9, 4.0], [8, 6])
    return Planner(scenario_from_document(small_room(*pen)))


def showing(*boxes, between=(0, np.inf)):
    """Return a mapper that sees the whole room, and these boxes in it between two times."""

    def mapper(stack, vehicle):
        cells = np.zeros((30, 50), np.int8)
        if between[0] <= vehicle.time < between[1]:
            for x0, y0, x1, y1 in np.round(np.reshape(boxes, (-1, 4)) / CELL).astype(int):
                cells[y0:y1, x0:x1] = 100
        stack.grid(vehicle.time, cells, CELL)

    return mapper


def sent(planner, points, **options):
    stack, vehicle = FlightStack(planner, **options), PointMass(START, period=0.1)
    stack.go_to(*points)
    assert stack.start()
    return stack, vehicle


def outcomes(log):
    return list(dict.fromkeys(each.values["outcome"] for each in log.statuses))


def misses(log, points):
    return np.linalg.norm(log.positions[:, None, :2] - points, axis=2).min(axis=0)


def test_a_goal_that_live_cells_block_is_kept_until_they_have_gone(room):
    stack, vehicle = sent(room, PATH[1:2])
    log = fly(stack, vehicle, 10, "holding", showing(POST, between=(0, 3)))
    assert outcomes(log) == ["running", "arrived"]
    assert log.statuses[25].values["reason"] == "goal_blocked"


def test_a_mission_that_waits_in_vain_fails_says_why_and_can_be_started_again(room):
    stack, vehicle = sent(room, PATH[1:2], patience=2)
    log = fly(stack, vehicle, 4, mapper=showing(POST))
    assert (outcomes(log), log.status.level) == (["running", "failed"], 1)
    assert "no progress: it has waited for 2 s: the goal is inside" in log.status.message
    assert fly(stack, vehicle, 1, mapper=showing()).status.mode == "hovering"
    assert stack.start()
    assert outcomes(fly(stack, vehicle, 6, "holding", showing())) == ["running", "arrived"]


def test_the_wait_for_a_first_estimate_takes_no_patience(room):
    stack, vehicle = sent(room, PATH[:1], patience=2)
    for now in np.arange(-5, 0, 0.1):
        stack.step(now)
    assert outcomes(fly(stack, vehicle, 6, "holding")) == ["running", "arrived"]


def test_a_goal_that_the_scenario_walls_off_is_refused_in_a_live_map_too(room):
    stack, vehicle = sent(room, [IN_THE_PEN])
    status = fly(stack, vehicle, 5, mapper=showing()).status
    assert status.values["outcome"] == "failed"
    assert "refused the goal" in status.message


def test_a_blocked_waypoint_is_waited_for_under_the_users_number(room):
    stack, vehicle = sent(room, [START, *PATH])
    status = fly(stack, vehicle, 6, mapper=showing(POST, between=(1.9, 9))).status
    assert int(status.values["waypoints_left"]) < 4
    assert status.values["outcome"] == "running"
    assert "waypoint 3 at (5.10, 3.10) is inside an obstacle" in status.message


@pytest.mark.parametrize(
    ("boxes", "skipped"),
    [([POST], [2]), (HOLLOW, [2]), ([POST, (3.8, 0.8, 4.2, 1.2)], [2, 3])],
    ids=["inside", "walled in", "two"],
)
def test_skip_leaves_out_the_blocked_waypoints_and_no_other(room, boxes, skipped):
    stack, vehicle = sent(room, PATH, on_blocked="skip")
    log = fly(stack, vehicle, 15, "holding", showing(*boxes))
    assert outcomes(log) == ["running", "arrived"]
    assert log.status.values["waypoints_skipped"] == " ".join(map(str, skipped))
    assert (1 + np.flatnonzero(misses(log, PATH) > 0.5)).tolist() == skipped
    assert any("waypoint 2 at (5.10, 3.10) is blocked" in each.message for each in log.statuses)


def test_skip_leaves_out_a_waypoint_that_someone_stands_on(room):
    stack, vehicle = sent(room, PATH[1:], on_blocked="skip", patience=3)
    log = fly(stack, vehicle, 15, "holding", lambda s, v: s.tracks(v.time, PATH[1:2], [[0, 0]]))
    assert outcomes(log) == ["running", "arrived"]
    assert log.status.values["waypoints_skipped"] == "1"


def test_skip_keeps_a_waypoint_that_a_false_cell_blocks_for_a_moment(room):
    stack, vehicle = sent(room, PATH, on_blocked="skip")
    log = fly(stack, vehicle, 15, "holding", showing(POST, between=(0, 1.5)))
    assert any(each.values.get("reason") == "goal_blocked" for each in log.statuses)
    assert misses(log, PATH).max() <= 0.5


def test_skip_leaves_out_nothing_for_a_blocked_goal(room):
    stack, vehicle = sent(room, PATH[[2, 1]], on_blocked="skip")
    values = fly(stack, vehicle, 4, mapper=showing(POST)).status.values
    assert (values["waypoints_left"], values["outcome"]) == ("1", "running")


@pytest.mark.parametrize("order", ["path start", "start path", "stop path start", "start", "path"])
def test_a_loop_is_flown_again_only_if_it_is_both_sent_and_started_again(room, order):
    loop = [[3.0, 3.0], START]
    stack, vehicle = sent(room, loop)
    assert fly(stack, vehicle, 8, "holding").status.values["outcome"] == "arrived"
    calls = {"path": lambda: stack.go_to(*loop), "start": stack.start, "stop": stack.stop}
    for call in order.split():
        calls[call]()
    log = fly(stack, vehicle, 4)
    is_wanted = "path" in order and "start" in order
    assert outcomes(log) == ["running"] * is_wanted + ["arrived"]
    assert (misses(log, loop[:1])[0] <= 0.5) == is_wanted


@pytest.mark.parametrize("points", [[[7.95, 5.0]], [IN_THE_PEN], [IN_THE_PEN, START]])
def test_a_route_that_is_refused_after_an_arrival_is_no_arrival(room, points):
    stack, vehicle = sent(room, PATH[:1])
    fly(stack, vehicle, 8, "holding")
    stack.go_to(*points)
    log = fly(stack, vehicle, 3)
    assert "arrived" not in outcomes(log)
    assert (log.status.values["outcome"], stack.start()) == ("failed", False)
    stack.go_to(START)
    assert outcomes(fly(stack, vehicle, 3)) == ["running", "arrived"]


@pytest.mark.parametrize("has_planner", [True, False])
def test_a_return_that_finds_no_way_fails_and_is_flown_once_there_is_one(room, has_planner):
    stack, vehicle = FlightStack(room, return_on=["low_battery"]), PointMass([4, 3], period=0.1)
    if not has_planner:
        stack.mission = None
    on_the_site = showing((1.4, 3.0, 1.6, 3.2))
    fly(stack, vehicle, 1, mapper=on_the_site)
    stack.battery(0.1)
    log = fly(stack, vehicle, 6, mapper=on_the_site)
    assert [log.statuses[at].values["outcome"] for at in (5, -1)] == ["running", "failed"]
    assert fly(stack, vehicle, 8, "holding", showing()).status.values["outcome"] == "returned"


@pytest.mark.parametrize("setting", [{"on_blocked": "abort"}, {"patience": -1}])
def test_a_wrong_setting_is_named(room, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        FlightStack(room, **setting)
