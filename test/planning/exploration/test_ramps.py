"""Climbing and sinking with a sensor that sees only a band of elevations."""

import numpy as np
import pytest
from looking import BandSensor, NosedMass, fly_mission, open_air

from brt_planner import FlightStack, Planner
from brt_planner.files.scenario_reader import scenario_from_document

CORNERS = (-2, -2, 0), (8, 2, 6)


@pytest.fixture(scope="module")
def planner():
    return Planner(scenario_from_document(open_air(*CORNERS)))


@pytest.mark.parametrize(("start", "goal", "degrees"), [(1.6, 3.6, 15), (4.4, 1.6, 30)])
def test_a_goal_overhead_or_underfoot_is_reached_through_what_is_seen(
    planner, start, goal, degrees
):
    stack = FlightStack(planner, known_free=(-2, -2, start - 0.8, 2.8, 2, start + 0.8))
    sensor = BandSensor(*CORNERS, (-degrees, degrees))
    log = fly_mission(stack, NosedMass([0, 0, start]), (0, 0, goal), sensor, seconds=25)
    assert log.arrived
    assert log.positions[:, 0].max() > 3
    assert {each.values["certified"] for each in log.statuses} == {"yes"}


def test_a_shaft_with_no_room_for_a_ramp_gets_a_true_reason():
    corners = (-1.2, -1.2, 0), (1.2, 1.2, 6)
    box = (-1.2, -1.2, 0.8, 1.2, 1.2, 2.4)
    stack = FlightStack(scenario_from_document(open_air(*corners)), known_free=box)
    sensor = BandSensor(*corners, (-15, 15))
    log = fly_mission(stack, NosedMass([0, 0, 1.6]), (0, 0, 5), sensor, seconds=7)
    assert "too steep for the sensor" in log.statuses[-1].message
    assert not any("inside an obstacle" in each.message for each in log.statuses)
    assert np.abs(log.positions[:, 2] - 1.6).max() < 0.5
