import numpy as np
import pytest
from flying import touches
from point_mass import PointMass, fly

from brt_planner import FlightStack, InputError, Planner
from brt_planner.flight.controller.engagement import Engagement
from brt_planner.flight.controller.return_events import ReturnEvents
from brt_planner.flight.message import encode
from brt_planner.flight.policy import TimedPolicy

NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}


def leaving(planner, **options):
    stack, vehicle = FlightStack(planner, **options), PointMass([5, 3], **NOISE)
    stack.go_to([12, 11])
    stack.start()
    assert fly(stack, vehicle, 2.2).status.mode == "flying"
    return stack, vehicle


def is_home(log):
    return log.status.mode == "holding" and np.linalg.norm(log.positions[-1, :2] - 3) < 0.3


def test_a_return_is_certified_counts_down_and_takes_no_plan(rooms, rooms_planner):
    stack, vehicle = leaving(rooms_planner)
    plan, announced = stack.plan, float(stack.status(vehicle.time).values["seconds_to_site"])
    stack.mission = None
    assert stack.return_to_site()
    first = fly(stack, vehicle, 0.3)
    start = stack.supervisor.due
    late = TimedPolicy(vehicle.time, start, 0.1, plan.controller, plan.start.cov, plan.hold)
    stack.supervisor.receive(vehicle.time, encode(late))
    log = fly(stack, vehicle, 15, "holding")
    assert is_home(log)
    assert not touches(rooms, log.positions)
    assert "the vehicle is returning" in log.statuses[1].message
    statuses = first.statuses + log.statuses
    assert {each.values["certified"] for each in statuses} == {"yes"}
    assert {each.mode for each in statuses[:-1]} == {"returning"}
    left = [float(each.values["seconds_to_site"]) for each in statuses]
    assert np.allclose(left, 0.1 * np.arange(len(left))[::-1])
    assert abs(left[0] - announced) < 1.5
    assert log.status.values["outcome"] == "returned"


@pytest.mark.parametrize(("return_on", "returns"), [("planner_lost", True), ("low_battery", False)])
def test_a_lost_planner_brings_it_back_only_on_request(rooms_planner, return_on, returns):
    stack, vehicle = leaving(rooms_planner, return_on=[return_on])
    stack.mission = None
    log = fly(stack, vehicle, 20, "holding")
    assert is_home(log) == returns == ("the planner is lost" in log.status.message)
    assert log.statuses[17].mode == "flying"


def test_with_no_way_it_is_refused_or_waits_in_a_hover_until_there_is_one(rooms_planner):
    stack, vehicle = leaving(rooms_planner, return_on="low_battery")
    on_site = 0.1 * np.indices((4, 4, 1)).reshape(3, -1).T + [2.85, 2.85, 1.5]
    fly(stack, vehicle, 0.2, mapper=lambda s, v: s.obstacles(v.time, on_site))
    assert not stack.return_to_site()
    log = fly(stack, vehicle, 0.2)
    assert (log.status.mode, log.status.values["seconds_to_site"]) == ("flying", "none")
    stack.supervisor.hear_battery(0.1)
    status = fly(stack, vehicle, 2.5).status
    assert (status.mode, status.level) == ("hovering", 2)
    assert status.message.startswith("cannot return")
    stack.obstacles(vehicle.time, [])
    assert is_home(fly(stack, vehicle, 15, "holding"))


def test_where_the_tree_has_no_way_a_stop_and_a_route_serve(rooms):
    stack, vehicle = FlightStack(Planner(rooms)), PointMass([10, 11], **NOISE)
    assert not stack.return_to_site()
    assert fly(stack, vehicle, 1).status.values["seconds_to_site"] == "none"
    assert stack.return_to_site()
    log = fly(stack, vehicle, 15, "holding")
    assert is_home(log)
    assert not touches(rooms, log.positions)


def test_neither_an_unknown_charge_nor_a_planner_heard_once_is_an_event():
    events = ReturnEvents("planner_lost, low_battery")
    events.hear_planner(97.6)
    for charge in np.nan, -0.01, 85.0, 0.21:
        events.hear_battery(charge)
        assert not events.present(100.0)
    events.hear_battery(0.19)
    events.hear_planner(97.9)
    assert events.present(100.0) == ["planner_lost", "low_battery"]
    with pytest.raises(InputError, match="not 'battery'"):
        ReturnEvents(["battery"])


def test_a_search_that_fails_makes_one_try_at_each_tick(rooms_planner, monkeypatch):
    stack, vehicle = leaving(rooms_planner)
    times = []

    def failing(self, start, **options):
        for _ in range(2):
            times.append(vehicle.time)
            yield None

    monkeypatch.setattr(Planner, "tries_home", failing)
    assert fly(stack, vehicle, 1.3).status.values["seconds_to_site"] == "none"
    assert len(times) >= 4
    assert np.diff(times).min() > 0.09


def test_with_no_tree_the_length_of_an_old_return_is_not_reported(rooms):
    stack, vehicle = FlightStack(Planner(rooms)), PointMass([5, 3], **NOISE)
    fly(stack, vehicle, 1)
    assert stack.return_to_site()
    assert is_home(fly(stack, vehicle, 15, "holding"))
    stack.go_to([12, 11])
    stack.start()
    status = fly(stack, vehicle, 3).status
    assert (status.mode, status.values["seconds_to_site"]) == ("flying", "none")
    assert status.values["way_home"] == "unknown"


def test_a_return_that_is_found_but_cannot_begin_is_an_error_and_fails(rooms_planner, monkeypatch):
    stack, vehicle = leaving(rooms_planner, return_on="low_battery")
    with monkeypatch.context() as patch:
        patch.setattr(Engagement, "begin", lambda *_: "its certificate fails")
        stack.battery(0.1)
        log = fly(stack, vehicle, 6)
    assert {each.level for each in log.statuses[2:]} == {2}
    assert log.status.message.startswith("cannot return: its certificate fails")
    assert (log.status.mode, log.status.values["outcome"]) == ("hovering", "failed")
    assert is_home(fly(stack, vehicle, 15, "holding"))
