"""Flights on poses alone, by a simulator that shares no code with the package."""

import numpy as np
import pytest
from flying import touches
from point_mass import PointMass, fly
from scenes import ROOT, keys_of

from brt_planner import FlightStack, Planner
from brt_planner.files.scenario_reader import scenario_from_document

MODEL = {"kicks": (0.005, 0.02, 0.1), "noise": (0.003, 0), "period": 0.025}
QUADROTOR = {"obeys": "setpoint", "lag": 0.15, "drag": 0.25, "gust": 1.0, "noise": (0.002, 0)}


def with_(**changes):
    return lambda sample: {**sample, "velocity": None, **changes}


@pytest.fixture(scope="module")
def described():
    return Planner(scenario_from_document(keys_of("rooms", estimator={"measurement_noise": 0.003})))


def flying(planner, seconds, fault, kind=MODEL):
    airframe = ROOT / "config" / "airframe.yaml" if kind is QUADROTOR else None
    stack, vehicle = FlightStack(planner, airframe), PointMass([6, 12], fault=fault, **kind)
    stack.start()
    return stack, vehicle, fly(stack, vehicle, seconds, until="holding")


@pytest.mark.parametrize("kind", [MODEL, QUADROTOR], ids=["model", "quadrotor"])
def test_poses_fly_any_scenario_under_a_wider_noise(rooms, rooms_planner, kind):
    log = flying(rooms_planner, 12, with_(), kind)[2]
    assert (log.status.mode, log.worst, touches(rooms, log.positions)) == ("holding", 0, False)
    assert log.positions[-1, :2] == pytest.approx([3, 3], abs=0.3)
    assert 2.5 < float(log.status.values["noise_scale"]) < 3.5


@pytest.mark.parametrize("twist", [None, np.zeros(3), np.full(3, np.nan)], ids=str)
def test_a_scenario_that_measures_the_position_alone_reads_no_twist(described, twist):
    log = flying(described, 12, with_(velocity=twist))[2]
    assert (log.status.mode, log.worst, log.status.values["noise_scale"]) == ("holding", 0, "1.00")


def test_the_true_spread_of_a_hold_is_the_certified_one_or_a_little_less(described):
    stack, vehicle, _ = flying(described, 12, with_())
    vehicle.period = 0.1
    vehicle.time = vehicle.steps = 0
    spread = fly(stack, vehicle, 40).positions[30:, :2].std(axis=0).mean()
    assert 0.5 < spread / np.sqrt(stack.plan.hold.cov[0, 0]) < 1.1


def test_a_vehicle_that_is_taken_over_at_speed_has_its_velocity_at_the_first_tick(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([10, 3], fault=with_())
    vehicle.velocity[0] = 2.0
    fly(stack, vehicle, 0.1)
    assert stack.supervisor.last.state[2] == pytest.approx(2.0)


def test_poses_that_freeze_in_flight_are_stale_and_stay_so(rooms_planner):
    stack, vehicle, _ = flying(rooms_planner, 2.5, with_())
    vehicle.fault = with_(position=vehicle.position)
    log = fly(stack, vehicle, 4)
    assert {each.level for each in log.statuses[8:]} == {2}
    assert "stale" in log.status.message


def test_one_wild_pose_is_passed_over_and_a_jump_stops_the_flight(rooms_planner):
    def off(sample):
        return with_(position=sample["position"] + [0.3, 0, 0])(sample)

    stack, vehicle, _ = flying(rooms_planner, 2, with_())
    for fault, seconds in (off, 0.1), (with_(), 0.5):
        vehicle.fault = fault
        assert {each.mode for each in fly(stack, vehicle, seconds).statuses} == {"flying"}
    vehicle.fault = lambda sample: off(off(off(sample)))
    assert "jumped" in fly(stack, vehicle, 0.5).status.message
