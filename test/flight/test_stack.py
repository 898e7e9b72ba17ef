"""`FlightStack` through its public calls alone, in a simulator that is not the package's."""

import numpy as np
import pytest
from flying import touches
from point_mass import PointMass, fly
from scenes import ROOT

from brt_planner import FlightStack, InputError

AIRFRAME = ROOT / "config" / "airframe.yaml"


@pytest.mark.parametrize("period", [0.01, 0.02, 0.1])
def test_it_hovers_until_started_and_then_flies_to_the_goal(rooms, rooms_planner, period):
    stack, vehicle = FlightStack(rooms_planner), PointMass([14, 3], period=period)
    log = fly(stack, vehicle, 1)
    assert (stack.plan, log.status.mode, len(log.commands)) == (None, "hovering", 10)
    assert stack.start()
    log = fly(stack, vehicle, 15, until="holding")
    assert (log.status.mode, log.worst) == ("holding", 0)
    assert vehicle.position[:2] == pytest.approx([3, 3], abs=0.2)
    assert stack.plan.certificate.risk < 0.1
    assert not touches(rooms, log.positions)


def test_a_goal_does_not_start_it_and_a_stop_ends_the_flight(rooms_tree):
    stack, vehicle = FlightStack(rooms_tree), PointMass([2, 5])
    stack.go_to([5, 2, 1.5])
    assert fly(stack, vehicle, 1).status.mode == "hovering"
    stack.start()
    assert fly(stack, vehicle, 1).status.mode == "flying"
    stack.stop()
    assert fly(stack, vehicle, 4).status.mode == "hovering"
    stack.start()
    fly(stack, vehicle, 10, until="holding")
    assert vehicle.position[:2] == pytest.approx([5, 2], abs=0.2)


def test_setpoints_fly_a_vehicle_that_lags_and_end_when_odometry_does(rooms_planner):
    stack = FlightStack(rooms_planner, AIRFRAME)
    vehicle = PointMass([6, 5], obeys="setpoint", lag=0.15, drag=0.25)
    stack.start()
    assert fly(stack, vehicle, 10, until="holding").status.mode == "holding"
    assert vehicle.position == pytest.approx([3, 3, 1.5], abs=0.2)
    vehicle.fault = lambda sample: None
    log = fly(stack, vehicle, 2)
    assert (log.status.level, log.commands[-1].accel) == (2, None)
    assert stack.setpoint(vehicle.time) is None


def test_wrong_arguments_are_named(rooms_planner):
    stack = FlightStack(rooms_planner)
    for call, words in (
        (lambda: FlightStack("rooms.brt"), "not a str"),
        (lambda: FlightStack(rooms_planner, "absent.yaml"), "absent.yaml"),
        (lambda: FlightStack(rooms_planner, method="best"), "'method' must be one of fast, "),
        (lambda: stack.odometry(0, [1, 2], [0, 0, 0]), "position must be a list of 3"),
        (lambda: stack.odometry(0, [1, 2, 0], [0, 0, 0], cov=[1]), "cov must be a list of 6"),
        (lambda: stack.go_to([1]), "2 or 3 numbers"),
        (lambda: stack.setpoint(0), "need an airframe"),
    ):
        with pytest.raises(InputError, match=words):
            call()
    stack.odometry(0, [np.nan, 2, 0], [0, 0, 0])
    assert stack.step(0) is None
    assert "NaN" in stack.status(0).message


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_only_the_paper_method_takes_a_whole_horizon_for_a_short_hop(paper_planner, method):
    stack, vehicle = FlightStack(paper_planner, method=method), PointMass([1, 0])
    stack.start()
    assert fly(stack, vehicle, 5, until="holding").status.mode == "holding"
    assert (len(stack.plan.controller) == 20) == (method == "paper")
