"""How missions begin and end, and what they are charged, through `FlightStack`'s own calls."""

from dataclasses import replace

import numpy as np
import pytest
from lidar import Lidar
from point_mass import PointMass, fly
from scenes import small_room

from brt_planner import FlightStack, InputError, Planner, build_tree
from brt_planner.files.scenario_reader import scenario_from_document

HOME, FAR, BUDGET = [1.5, 1.5], [8.5, 4.5], 1e-3


@pytest.fixture(scope="module")
def hall():
    keys = small_room(
        goal__mean=[*HOME, 0, 0, 0, 0], limits__workspace={"min": [0, 0], "max": [10, 6]}
    )
    scenario = replace(scenario_from_document(keys), risk_flight=BUDGET)
    return Planner(build_tree(scenario, jobs=1))


def under_way(planner, start=(3, 2), points=(FAR,), seconds=1.8, **options):
    stack, vehicle = FlightStack(planner, **options), PointMass(list(start), period=0.05)
    stack.go_to(*points)
    assert value(stack, vehicle, "outcome") == "none"
    assert stack.start()
    assert value(stack, vehicle, "outcome") == "running"
    fly(stack, vehicle, seconds)
    return stack, vehicle


def value(stack, vehicle, key):
    return stack.status(vehicle.time).values[key]


def outcomes(log):
    return list(dict.fromkeys(each.values["outcome"] for each in log.statuses))


def test_an_arrival_keeps_its_risk_and_the_next_goal_begins_a_new_mission(hall):
    stack, vehicle = under_way(hall)
    assert outcomes(fly(stack, vehicle, 4)) == ["running", "arrived"]
    risk = float(value(stack, vehicle, "mission_risk"))
    assert risk == pytest.approx(stack.plan.certificate.risk, rel=0.5)
    assert 0 < risk < BUDGET
    assert float(fly(stack, vehicle, 1).status.values["mission_risk"]) == risk
    assert stack.home()
    assert [value(stack, vehicle, key) for key in ("outcome", "mission_risk")] == ["running", "0"]
    assert fly(stack, vehicle, 0.5).status.values["source"] == "tree"


def test_new_goals_in_flight_get_ever_smaller_shares_of_one_budget(hall):
    stack, vehicle = under_way(hall)
    shares = [stack.plan.scenario.risk_flight]
    for goal in [2, 4.5], [8.5, 1.5]:
        stack.go_to(goal)
        assert outcomes(fly(stack, vehicle, 2)) == ["running"]
        shares.append(stack.plan.scenario.risk_flight)
    assert BUDGET / 2 > shares[0] > shares[1] > shares[2]


@pytest.mark.parametrize("after_a_stop", [None, 0.0, 0.05])
def test_a_return_ends_the_mission_at_a_site_and_a_start_resumes_the_route(hall, after_a_stop):
    stack, vehicle = under_way(hall)
    if after_a_stop is not None:
        stack.stop()
        assert value(stack, vehicle, "outcome") == "stopped"
        if after_a_stop:
            stack.step(vehicle.time - 0.01)
    assert stack.return_to_site()
    log = fly(stack, vehicle, 4.5)
    assert (outcomes(log), log.worst) == (["running", "returned"], 0)
    assert (log.status.mode, log.status.values["phase"]) == ("holding", "at_site")
    assert vehicle.position[:2] == pytest.approx(HOME, abs=0.1)
    assert stack.start()
    assert value(stack, vehicle, "outcome") == "running"
    assert outcomes(fly(stack, vehicle, 6, until="flying")) == ["running"]


def test_a_stop_cancels_a_return(hall):
    stack, vehicle = under_way(hall, seconds=3)
    assert stack.return_to_site()
    fly(stack, vehicle, 1)
    stack.stop()
    log = fly(stack, vehicle, 2.5)
    assert (outcomes(log), log.status.mode) == (["stopped"], "hovering")


def test_a_low_battery_brings_the_vehicle_back_only_on_request(hall):
    for return_on, mode in ([], "flying"), (["low_battery"], "returning"):
        stack, vehicle = under_way(hall, return_on=return_on, low_battery=0.3)
        stack.battery(0.25)
        assert fly(stack, vehicle, 0.3).status.mode == mode
    with pytest.raises(InputError, match="return_on"):
        FlightStack(hall, return_on=["rain"])
    assert not FlightStack(hall).return_to_site()


def test_a_route_that_the_method_cannot_serve_fails_and_says_why(hall):
    stack, vehicle = under_way(hall, points=([5, 4], HOME), method="tree")
    status = stack.status(vehicle.time)
    assert (status.values["outcome"], status.level) == ("failed", 1)
    assert "waypoints need" in status.message


def test_a_slow_query_serves_a_hover_and_in_flight_is_named_and_then_given_the_time(hall):
    stack, vehicle = under_way(hall, solve_time=1.2)
    assert fly(stack, vehicle, 0.8).status.mode == "flying"
    stack.go_to([2, 4.5])
    assert "its query took 1.2 s" in fly(stack, vehicle, 1.5).status.message
    assert outcomes(fly(stack, vehicle, 8)) == ["running", "arrived"]
    assert vehicle.position[:2] == pytest.approx([2, 4.5], abs=0.1)
    with pytest.raises(InputError, match="solve_time"):
        FlightStack(hall, solve_time=-1)


@pytest.mark.slow
def test_slow_queries_in_unknown_space_drop_no_waypoint_and_keep_the_budget(hall):
    points = np.array([[4, 1.5], [5, 4.5], [6, 1.5], [7, 4.5], FAR])
    stack, vehicle = under_way(hall, (2, 4), points, 0.1, solve_time=0.04)
    log = fly(stack, vehicle, 20, "holding", Lidar(np.zeros((60, 100), np.int8), reach=3, rays=240))
    misses = np.linalg.norm(log.positions[:, None, :2] - points, axis=2)
    assert misses.min(axis=0).max() <= 0.5
    assert (np.diff(misses.argmin(axis=0)) > 0).all()
    assert max(float(each.values["mission_risk"]) for each in log.statuses) < BUDGET
    assert (log.worst, log.status.values["outcome"]) == (0, "arrived")


def test_a_waypoint_that_the_estimate_goes_by_is_flown_to_again(hall):
    stack, vehicle = under_way(hall, (1.5, 3), ([5, 3], [8.5, 3]), 1.5)
    routes = stack.mission.routes
    routes.wanted = replace(routes.wanted, waypoints=np.array([[5.0, 4.5]]))
    routes.note_plan()  # The plan is taken to pass this waypoint, and does not.
    log = fly(stack, vehicle, 10, until="holding")
    assert np.linalg.norm(log.positions[:, :2] - [5, 4.5], axis=1).min() <= 0.5
    assert any("a waypoint was missed" in each.message for each in log.statuses)
    assert log.status.values["outcome"] == "arrived"


def test_a_postponed_plan_is_charged_its_risk_from_where_it_starts(hall):
    """The hover wanders during a slow query, so the plan may risk more than when it was made."""
    ratios = []
    for seed in range(5):
        stack = FlightStack(hall, solve_time=1.0)
        vehicle = PointMass([3, 2], period=0.05, seed=seed, kicks=(0.003, 0.012, 0.06))
        stack.go_to(FAR)
        stack.start()
        values = fly(stack, vehicle, 6, "flying").status.values
        assert values["plans"] == "1"
        ratios.append(float(values["mission_risk"]) / float(values["risk"]))
    assert min(ratios) == pytest.approx(1, abs=0.01)
    assert max(ratios) > 1.2
