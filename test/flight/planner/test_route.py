"""New goals and waypoints, flown in the whole loop."""

import numpy as np
import pytest
from flying import loop_from, run, touches
from point_mass import PointMass, fly
from scenes import box, small_room

from brt_planner import FlightStack, Planner
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.planner.route import Route, Routes
from brt_planner.flight.tick import Mode

BEHIND_THE_WALL = [7.0, 1.0]


@pytest.fixture(scope="module")
def yard():
    """A small scene with a long wall and a closed pen, and no tree."""
    walls = box([4.9, 0], [5.1, 4.2]), box([0, 4.0], [2, 4.1]), box([1.9, 4.0], [2, 6])
    return Planner(scenario_from_document(small_room(*walls, goal__mean=[3, 1, 0, 0, 0, 0])))


@pytest.fixture
def loop(yard):
    loop = loop_from(yard, [1.0, 2.5])
    assert run(loop, 1).modes[-1] is Mode.FLYING
    return loop


def ends_at(loop, goal, seconds=10):
    record = run(loop, seconds)
    assert record.arrived
    assert np.allclose(record.states[-1, :2], goal, atol=0.3)
    assert not touches(loop.supervisor.scenario, record.states)
    return record


def test_a_new_goal_turns_the_vehicle_round_without_a_stop(paper_planner):
    loop = loop_from(paper_planner, [30, 0])
    run(loop, 1.5)
    loop.go_to([20.0, 25, 0])
    record = loop.fly()
    assert set(record.modes) == {Mode.FLYING, Mode.HOLDING}
    assert np.allclose(record.states[-1, :2], [20, 25], atol=1.3)


def test_a_goal_behind_a_wall_is_taken_at_once_and_home_leads_back(loop):
    loop.go_to(BEHIND_THE_WALL)
    assert set(ends_at(loop, BEHIND_THE_WALL).modes) == {Mode.FLYING, Mode.HOLDING}
    assert loop.home()
    ends_at(loop, [3, 1])


def test_a_route_that_is_repeated_counts_once(loop):
    plans = 0
    for _ in range(24):
        loop.go_to([3, 3], BEHIND_THE_WALL)
        plans += len(run(loop, 0.5).policies)
    assert (plans, loop.status(loop.time).values["phase"]) == (1, "at_goal")


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ([5.0, 2, 0], "goal_blocked"),
        ([30.0, 2, 0], "goal_blocked"),
        ([1.0, 5, 0], "refused the goal"),
        ([np.nan, 2, 0], "finite"),
    ],
)
def test_a_refused_goal_is_reported_and_the_flight_under_way_goes_on(loop, goal, words):
    loop.mission.go_to(np.array([goal]))
    ends_at(loop, [3, 1], 20)
    status = loop.status(loop.time)
    assert (status.level, status.values["goal"]) == (1, "3 1")
    assert words in status.message


@pytest.mark.parametrize("goal", [[5.0, 2], [1.0, 5]], ids=["blocked", "walled off"])
@pytest.mark.parametrize("started", [False, True])
def test_after_a_refused_goal_it_does_not_leave_for_the_one_before(yard, goal, started):
    stack, vehicle = FlightStack(yard), PointMass([1.0, 2.5])
    if started:
        stack.start()
    stack.go_to(goal)
    stack.start()
    assert np.ptp(fly(stack, vehicle, 6).positions, axis=0).max() < 0.1
    assert not stack.start()
    stack.go_to([3, 3])
    assert stack.start()
    fly(stack, vehicle, 6, until="holding")
    assert vehicle.position[:2] == pytest.approx([3, 3], abs=0.1)


def test_a_restarted_planner_keeps_the_new_goal(loop, yard):
    loop.go_to([3.5, 3])
    run(loop, 1.5)
    loop.mission = Mission(yard, ImmediateExecutor())
    loop.start()
    assert not ends_at(loop, [3.5, 3]).policies


@pytest.mark.parametrize("tolerance", [0.2, 0.5])
def test_waypoints_are_passed_in_order_without_a_stop(rooms_planner, tolerance):
    points = np.array([[11.0, 4], [14, 7], [12, 11], [5, 12]])
    stack, vehicle = FlightStack(rooms_planner, tolerance=tolerance), PointMass([10.0, 1])
    stack.go_to(*points)
    stack.start()
    log = fly(stack, vehicle, 20, until="holding")
    distances = np.linalg.norm(log.positions[:, None, :2] - points, axis=2)
    passed = distances.argmin(axis=0)
    assert (distances.min(axis=0) <= tolerance).all()
    assert (np.diff(passed) > 0).all()
    speeds = np.linalg.norm(np.diff(log.positions, axis=0), axis=1) / vehicle.period
    assert speeds[passed[0] : passed[2]].min() > 0.5
    flying = [each.values for each in log.statuses if each.values["phase"] == "en_route"]
    assert [int(each["waypoints_left"]) for each in (flying[0], flying[-1])] == [3, 0]
    assert float(flying[0]["time_left"]) == pytest.approx(0.1 * len(flying), abs=0.3)
    assert float(flying[0]["distance_left"]) == pytest.approx(speeds.sum() * 0.02, abs=0.3)


def test_a_flight_that_is_stopped_goes_on_with_the_waypoints_that_are_left(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([10.0, 1])
    stack.go_to([13, 1], [14, 9], [10, 11])
    stack.start()
    fly(stack, vehicle, 4)
    assert stack.status(vehicle.time).values["waypoints_left"] == "1"
    stack.stop()
    fly(stack, vehicle, 3)
    stack.start()
    positions = fly(stack, vehicle, 15, until="holding").positions[:, :2]
    assert np.linalg.norm(positions - [14, 9], axis=1).min() <= 0.5
    assert np.linalg.norm(positions - [13, 1], axis=1).min() > 1
    assert positions[-1] == pytest.approx([10, 11], abs=0.1)


def test_a_route_whose_frame_is_corrected_keeps_its_numbers_and_what_was_passed(yard):
    routes, points = Routes(yard.scenario), np.array([[1.0, 1], [2, 1], [3, 1], [4, 1], [4, 2]])
    routes.request(Route.through(yard.scenario, points))
    routes.advance(np.array([[0.5, 1], [1.2, 1]]), 0.3)
    routes.skip(3)
    routes.move(Route.through(yard.scenario, points + 0.25))
    assert (routes.wanted.numbers, routes.wanted.skipped) == ((2, 4), (3,))
    assert routes.wanted.waypoints == pytest.approx(points[[1, 3]] + 0.25)
    assert not routes.request(Route.through(yard.scenario, points + 0.25))


def test_the_goals_heading_turns_with_its_frame(yard):
    routes, points = Routes(yard.scenario), np.array([[1.0, 1], [2, 1]])
    routes.request(Route.through(yard.scenario, points, heading=0.5))
    routes.move(Route.through(yard.scenario, points + 0.25, heading=0.8))
    assert routes.wanted.heading == 0.8


def test_it_says_at_the_goal_only_when_the_estimate_is_at_the_goal_last_asked_for(loop):
    ends_at(loop, [3, 1], 4)
    assert "at the goal" in loop.status(loop.time).message
    loop.stop()
    loop.go_to([3, 3])
    loop.start()
    for _ in range(60):
        loop.advance()
        if "at the goal" in loop.status(loop.time).message:
            assert loop.plant.state[:2] == pytest.approx([3, 3], abs=0.25)
    assert loop.status(loop.time).values["phase"] == "at_goal"


def test_it_reports_whether_the_tree_has_a_way_home(rooms_planner, yard):
    for planner, sigma, answer in (
        (rooms_planner, 0.01, "yes"),
        (rooms_planner, 0.4, "no"),
        (yard, 0.01, "unknown"),
    ):
        vehicle = PointMass([12.0, 3] if planner.tree else [3, 3], cov=[sigma**2] * 3 + [0] * 3)
        assert fly(FlightStack(planner), vehicle, 2).status.values["way_home"] == answer


def test_a_goal_in_utm_is_shown_to_the_centimetre():
    keys = {"goal": {"mean": [500_000.5, 5_400_001.25, 0, 0, 0, 0]}}
    assert (
        FlightStack(scenario_from_document(keys)).status(0).values["goal"] == "500000.5 5400001.25"
    )
