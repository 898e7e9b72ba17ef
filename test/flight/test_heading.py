"""The nose: it follows the flight, turns to look, and takes a goal's own heading."""

import math

import numpy as np
import pytest
import shapely
from lidar import cells_of, least_gap
from looking import Camera, NosedMass, fly_mission
from point_mass import fly
from scenes import keys_of

from brt_planner import FlightStack, InputError, Planner
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.heading import HeadingSettings, Nose
from brt_planner.flight.planner.look_round import LookRound
from brt_planner.flight.tick import Mode

CAMERA = {"heading": "travel", "field_of_view": 70}
NOISE = {"kicks": (0.002, 0.01, 0.05), "noise": (0.002, 0.005)}
SIZE = (10, 7)
EMPTY = np.zeros((70, 100), np.int8)


@pytest.fixture(scope="module")
def planner():
    return Planner(scenario_from_document(keys_of("explore")))


def off(angles, wanted):
    return np.abs(np.angle(np.exp(1j * (np.asarray(angles) - wanted))))


def headings(log):
    return np.array([each.heading for each in log.commands if each.heading is not None])


def test_no_heading_is_commanded_by_default_even_if_the_goal_has_one(planner):
    log = fly_mission(FlightStack(planner), NosedMass([3, 3], yaw=1), (1, 3), heading=2.0)
    assert log.arrived
    assert not len(headings(log))


def test_it_turns_before_it_leaves_follows_the_flight_and_takes_the_goals_heading(planner):
    stack, vehicle = FlightStack(planner, **CAMERA, max_yaw_rate=1), NosedMass([9, 3], yaw=0.3)
    log = fly_mission(stack, vehicle, (1, 3), heading=-math.pi / 2)
    commanded = headings(log)
    assert off(commanded[0], 0.3) == pytest.approx(0.1)
    assert off(commanded[1:], commanded[:-1]).max() <= 0.1 + 1e-9
    is_under_way = (log.positions[:, 0] < 8.5) & (log.positions[:, 0] > 1.5)
    assert off(log.yaws[is_under_way], math.pi).max() < math.radians(35)
    assert any("turning to look" in each.message and not each.level for each in log.statuses)
    assert log.arrived
    assert commanded[-1] == pytest.approx(-math.pi / 2)


def test_a_goal_that_differs_only_in_its_heading_is_taken_on_the_spot(planner):
    stack, vehicle = FlightStack(planner, heading="travel"), NosedMass([3, 3])
    fly_mission(stack, vehicle, (4, 3), heading=0.0)
    stack.go_to((4, 3), heading=1.0)
    log = fly(stack, vehicle, 2)
    assert vehicle.yaw == pytest.approx(1.0, abs=0.02)
    assert np.abs(log.positions[:, :2] - (4, 3)).max() < 0.1
    assert log.status.values["outcome"] == "arrived"


def test_a_camera_that_faces_away_looks_round_and_finds_the_door(planner):
    wall = shapely.box(5, 0, 5.2, 4.5) | shapely.box(5, 6.5, 5.2, 7)
    vehicle = NosedMass([3, 2], yaw=3, **NOISE)
    camera = Camera(cells_of(wall, SIZE), reach=6, angle=70)
    log = fly_mission(FlightStack(planner, **CAMERA), vehicle, (8, 3), camera, seconds=20)
    assert log.arrived
    assert least_gap(wall, log.positions) > 0.3
    assert log.in_view(70) > 0.6
    moving = [each for each in log.statuses if each.mode != "hovering"]
    assert {each.values["certified"] for each in moving} == {"yes"}


@pytest.mark.parametrize(
    ("options", "words"),
    [({"field_of_view": 87}, "outside the 87° field of view"), ({}, "nothing hides it")],
)
def test_with_the_heading_held_it_stays_and_says_why(planner, options, words):
    stack = FlightStack(planner, known_free=(5, 2.5, 7, 4.5), **options)
    seconds = 4 if options else 16
    camera = Camera(EMPTY, reach=6, angle=87)
    log = fly_mission(stack, NosedMass([6, 3.5]), (1, 3.5), camera, seconds)
    assert log.statuses[-1].level == 1
    assert words in log.statuses[-1].message
    assert np.linalg.norm(np.diff(log.positions, axis=0), axis=1).sum() < (2 if options else 10)


def test_the_nose_follows_a_return_with_no_planner(planner):
    stack, vehicle = FlightStack(planner, heading="travel"), NosedMass([3, 8], yaw=-0.5)
    stack.mission = None
    fly(stack, vehicle, 1)
    assert stack.return_to_site()
    fly(stack, vehicle, 5, "holding")
    assert off(vehicle.yaw, -math.pi / 2) < 0.1


def test_a_handover_begins_from_the_pilots_heading_and_an_old_wish_lapses(planner):
    nose = Nose(planner.scenario.system, HeadingSettings("travel"))
    nose.hear_look(0.0, -3.0)
    assert nose.turn(0.0, Mode.HOVERING, None, 3.0) == pytest.approx(3.15 - math.tau)
    assert nose.turn(0.1, Mode.STANDBY, None, 1.0) == 1.0
    assert nose.heading is None
    assert nose.turn(0.2, Mode.HOVERING, None, -1.0) == pytest.approx(-1.15)
    assert nose.turn(2.0, Mode.HOVERING, None, -1.0) == pytest.approx(-1.15)


@pytest.mark.parametrize(("onward", "sense"), [(-1.2, 1), (1.2, -1)])
def test_a_look_round_goes_the_way_that_ends_facing_the_route(onward, sense):
    unseen = np.radians(np.arange(40, 325, 5))
    assert np.sign(LookRound(math.radians(35)).aim(unseen, 0.0, onward)) == sense


def test_a_look_round_passes_over_what_lies_beyond_the_maps_edge(planner):
    vehicle = NosedMass([3, 0.6], yaw=-math.pi / 2)
    log = fly_mission(FlightStack(planner, **CAMERA), vehicle, (3, 2), Camera(EMPTY, 3, 70), 12)
    assert log.arrived


@pytest.mark.parametrize(
    ("name", "value"),
    [("heading", "north"), ("field_of_view", 1.2), ("field_of_view", "70"), ("max_yaw_rate", 0)],
)
def test_a_wrong_setting_is_named(planner, name, value):
    with pytest.raises(InputError, match=name):
        FlightStack(planner, **{name: value})


def test_a_vehicle_that_ignores_its_heading_is_reported_and_still_arrives(planner):
    stack, vehicle = FlightStack(planner, heading="travel"), NosedMass([3, 3], yaw=2, yaw_lag=1e9)
    assert fly_mission(stack, vehicle, (4, 3), heading=0.0, seconds=6).arrived
    assert "does not follow command/heading" in fly(stack, vehicle, 7).status.message
