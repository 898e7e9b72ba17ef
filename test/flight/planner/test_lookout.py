"""A camera's look round, when queries are slow."""

import math

import numpy as np
import pytest
from looking import Camera, NosedMass, fly_mission
from point_mass import fly
from scenes import keys_of

from brt_planner import FlightStack, Planner
from brt_planner.files.scenario_reader import scenario_from_document

EMPTY = np.zeros((70, 100), np.int8)
YAW_RATE = 1.5
CAMERA = {"heading": "travel", "field_of_view": 70, "max_yaw_rate": YAW_RATE}


@pytest.fixture(scope="module")
def planner():
    return Planner(scenario_from_document(keys_of("explore")))


def fly_with_camera(planner, vehicle, goal, solve_time):
    stack = FlightStack(planner, **CAMERA, solve_time=solve_time)
    return fly_mission(stack, vehicle, goal, Camera(EMPTY, reach=3, angle=70), seconds=25)


def test_the_look_round_does_not_wait_for_queries(planner):
    log = fly_with_camera(planner, NosedMass([5, 3.5], yaw=0.3), (3, 3.5), solve_time=1.0)
    seconds = 0.1 * sum("turning to look" in each.message for each in log.statuses)
    assert log.arrived
    assert seconds < math.tau / YAW_RATE + 1.0


def test_a_new_goal_does_not_halt_the_look_round(planner):
    stack = FlightStack(planner, **CAMERA, solve_time=1.0)
    vehicle = NosedMass([5, 3.5], yaw=0.3)
    camera = Camera(EMPTY, reach=3, angle=70)
    fly_mission(stack, vehicle, (3, 3.5), camera, seconds=2)
    before = vehicle.yaw
    stack.go_to((3, 3))
    fly(stack, vehicle, 0.9, mapper=camera)
    assert abs(vehicle.yaw - before) == pytest.approx(0.9 * YAW_RATE, rel=0.1)


def test_a_lagging_nose_with_slow_queries_passes_over_the_maps_edge(planner):
    vehicle = NosedMass([3, 0.6], yaw=-math.pi / 2, yaw_lag=0.6)
    assert fly_with_camera(planner, vehicle, (3, 2), solve_time=0.5).arrived
