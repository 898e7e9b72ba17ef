from dataclasses import replace

import numpy as np
import pytest

from brt_planner.estimation.readings import Acceleration, FullState, Odometry
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.problem.errors import InputError

NORTH = np.array([np.sqrt(0.5), 0, 0, np.sqrt(0.5)])
ODOMETRY = Odometry(
    position=np.array([5.0, 6, 1]),
    orientation=NORTH,
    velocity=np.array([2.0, 0, 0]),
    velocity_cov=np.diag([0.04, 0.01, 0.01]),
    frame="map",
)
STATE = FullState(np.array([1.0, 2, 0, 0, 0, 0]))


def heard(scenario, *readings, **settings):
    validator = EstimateValidator(scenario, EstimateSettings(**settings))
    for index, reading in enumerate(readings):
        validator.hear(10 + 0.01 * index, reading)
    return validator


def test_the_twist_and_its_covariance_are_turned_into_the_world(rooms):
    sample = heard(rooms, ODOMETRY, stepped=True).sample
    assert np.allclose(sample.values, [5, 6, 0, 2])
    assert np.allclose(sample.cov, np.diag([*np.diag(rooms.goal.cov)[:2], 0.01, 0.04]))


def test_a_twist_in_the_world_frame_is_left_alone(rooms):
    told = heard(rooms, ODOMETRY, twist_in_world=True)
    named = heard(rooms, replace(ODOMETRY, child_frame="map"))
    assert np.allclose([told.sample.values, named.sample.values], [5, 6, 2, 0])


@pytest.mark.parametrize(("frame", "expected"), [("map", [1, 0]), ("base_link", [0, 1])])
def test_acceleration_joins_the_odometry_until_it_stops_coming(rooms, frame, expected):
    validator = heard(rooms, ODOMETRY, Acceleration(np.array([1.0, 0, 0]), frame=frame))
    assert np.allclose(validator.sample.values[4:], expected)
    validator.hear(10.1, replace(ODOMETRY, position=np.ones(3)))
    assert np.allclose(validator.sample.values, [1, 1, 0, 2, *expected])
    validator.hear(10.3, ODOMETRY)
    assert len(validator.sample.values) == 4


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (FullState(np.full(6, np.nan)), "NaN"),
        (FullState(np.zeros(5)), "5 numbers, not 6"),
        (FullState(np.zeros(0)), "0 numbers"),
        (FullState(np.array([1e9, 0, 0, 0, 0, 0])), "absurd"),
        (FullState(np.array([0, 0, 900.0, 0, 0, 0])), "absurd"),
        (replace(ODOMETRY, velocity=np.array([0, np.inf, 0])), "infinity"),
        (replace(ODOMETRY, orientation=np.zeros(4)), "quaternion"),
        (replace(ODOMETRY, orientation=np.full(4, np.nan)), "quaternion"),
        (replace(ODOMETRY, frame="odom"), "'odom', not 'map'"),
        (Acceleration(np.full(3, np.nan)), "NaN"),
        (Acceleration(np.full(3, 1e4)), "absurd"),
        (Acceleration(np.zeros(3), frame="imu"), "'imu'"),
    ],
)
def test_a_bad_estimate_is_dropped_and_reported(rooms, reading, words):
    validator = heard(rooms, ODOMETRY)
    good = validator.sample
    validator.hear(10.3, reading)
    assert validator.sample is good
    assert words in validator.dropped.text(10.3)
    assert not validator.is_fresh(10.4)
    assert validator.dropped.text(20) == ""


def test_an_unusual_world_frame_must_be_named(rooms):
    reading = replace(ODOMETRY, frame="map_ned")
    assert "parameter 'frame'" in heard(rooms, reading).dropped.text(10)
    assert heard(rooms, replace(ODOMETRY, frame="vicon"), frame="vicon").sample
    assert heard(rooms, reading, replace(ODOMETRY, frame="/uav1/odom")).frame == "uav1/odom"


def test_a_covariance_of_the_wrong_size_is_reported_and_the_default_used(rooms):
    validator = heard(rooms, replace(STATE, cov=np.ones(6)), default_cov=(0.5,))
    assert "6 numbers, not 36" in validator.dropped.text(10)
    assert np.array_equal(validator.sample.cov, 0.5 * np.eye(6))
    with pytest.raises(InputError, match="default_covariance"):
        heard(rooms, default_cov=(1.0, 2.0))


def test_stamps_give_the_age_only_if_they_are_from_this_clock(rooms):
    assert heard(rooms, replace(ODOMETRY, stamp=9.97)).sample.time == 9.97
    assert heard(rooms, replace(ODOMETRY, stamp=10.02)).sample.time == 10.02
    foreign = heard(rooms, replace(ODOMETRY, stamp=1.6e9))
    assert foreign.sample.time == 10
    assert foreign.is_fresh(10.2)


def test_an_estimator_that_repeats_one_message_goes_stale(rooms):
    validator = heard(rooms, *[replace(ODOMETRY, stamp=3.0)] * 50)
    assert not validator.is_fresh(10.5)


def test_the_whole_state_is_preferred_while_it_comes(rooms):
    validator = heard(rooms, ODOMETRY, STATE, ODOMETRY)
    assert not validator.sample.from_odometry
    validator.hear(10.3, ODOMETRY)
    assert validator.sample.from_odometry


@pytest.mark.parametrize(
    ("period", "repeats", "stepped"), [(0.1, 1, True), (0.02, 5, True), (0.02, 1, False)]
)
def test_the_rate_tells_a_stepped_model_from_a_vehicle(rooms, period, repeats, stepped):
    validator = EstimateValidator(rooms)
    for k in range(30):
        validator.hear(k * period, FullState(STATE.mean + k // repeats))
    assert validator.is_stepped == stepped


def test_the_arrival_time_of_a_stepped_model_is_not_fooled_by_a_late_estimate(rooms):
    validator = EstimateValidator(rooms)
    for k, delay in enumerate([0.01, 0.0, 0.02, 0.005, 0.03]):
        validator.hear(5 + 0.1 * k + delay, FullState(STATE.mean + k))
    assert validator.arrival == pytest.approx(5.4)


def test_odometry_is_a_real_vehicles_at_any_rate_unless_it_is_said_to_be_stepped(rooms):
    for stepped in (False, True):
        validator = EstimateValidator(rooms, EstimateSettings(stepped=stepped))
        for k in range(9):
            validator.hear(0.1 * k, replace(ODOMETRY, position=np.full(3, float(k))))
        assert validator.is_stepped == stepped


def test_a_real_vehicles_position_covariance_is_an_error_unless_the_user_says_otherwise(rooms):
    reading = replace(ODOMETRY, position_cov=np.diag([0.04, 0.001, 9]))
    scenario = replace(rooms, position_error_cov=0.01 * np.eye(2))
    for odometry, settings, expected in (
        (reading, {}, [0.04, 0.01]),
        (ODOMETRY, {}, [0.01, 0.01]),
        (ODOMETRY, {"default_cov": (0.5,)}, [0.5, 0.5]),
        (reading, {"position_is_error": False}, [0.01, 0.01]),
        (reading, {"stepped": True}, [0.01, 0.01]),
    ):
        assert np.allclose(
            heard(scenario, odometry, **settings).position_error_cov, np.diag(expected)
        )


@pytest.mark.parametrize(("age", "fresh"), [(0.3, True), (0.45, True), (0.7, False), (9, False)])
def test_an_old_stamp_is_believed(rooms, age, fresh):
    validator = heard(rooms, replace(ODOMETRY, stamp=10 - age))
    assert (validator.sample.time, validator.is_fresh(10)) == (10 - age, fresh)
    assert not validator.other_clock.text(10)


def poses(validator, since, frame="map"):
    for time in since + np.arange(0, 0.1, 0.01):
        position = np.array([3 * time, 1, 1])
        validator.hear(time, replace(ODOMETRY, position=position, frame=frame, is_pose=True))


def test_poses_serve_only_while_no_odometry_comes(rooms):
    validator = EstimateValidator(rooms)
    poses(validator, 1.0, "world")
    assert validator.sample.is_pose
    assert validator.sample.values[1:] == pytest.approx([1, 3, 0])
    validator.hear(1.1, ODOMETRY)
    poses(validator, 1.1, "world")
    assert (validator.sample.is_pose, validator.frame, validator.dropped.count) == (False, "map", 0)
    poses(validator, 1.4)
    assert validator.sample.is_pose


@pytest.mark.parametrize(
    ("orientation", "yaw"),
    [(NORTH, np.pi / 2), (3 * NORTH, np.pi / 2), (0 * NORTH, 0), (np.nan * NORTH, 0)],
)
def test_the_yaw_is_zero_unless_the_orientation_gives_one(rooms, orientation, yaw):
    validator = heard(rooms, replace(ODOMETRY, orientation=orientation), twist_in_world=True)
    assert validator.yaw == pytest.approx(yaw)
