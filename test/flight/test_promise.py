"""Real estimators and vehicles: the promise is kept, or the operator is told."""

from dataclasses import replace

import numpy as np
import pytest
from flying import touches
from point_mass import PointMass, fly
from scenes import ROOT
from scipy.spatial.transform import Rotation

from brt_planner import FlightStack, Gaussian, Planner
from brt_planner.files.scenario_reader import scenario_from_document

AIRFRAME = ROOT / "config" / "airframe.yaml"
MODEL_NOISE = (0.005, 0.02, 0.1)
QUADROTOR = {"obeys": "setpoint", "lag": 0.15, "drag": 0.25, "gust": 1.0, "noise": (0.01, 0.03)}


def reporting(sigma):
    return [sigma**2] * 3 + [0] * 3


def flight(planner, vehicle, seconds=30, **options):
    stack = FlightStack(planner, AIRFRAME if vehicle.obeys == "setpoint" else None, **options)
    stack.start()
    return stack, fly(stack, vehicle, seconds, until="holding")


def arrived(log, scenario, within=0.3):
    near = np.linalg.norm(log.positions[-1, :2] - scenario.goal.mean[:2]) < within
    return log.status.mode == "holding" and near and not touches(scenario, log.positions)


def turned(matrix):
    return lambda sample: {**sample, "velocity": matrix @ sample["velocity"]}


def shifted(by, **changes):
    return lambda sample: {**sample, "position": sample["position"] + by, **changes}


@pytest.mark.parametrize(("speed", "least", "most"), [(0, 1, 1), (7, 1.4, 2)])
def test_a_steady_wind_widens_a_calm_models_noise_before_the_first_plan(rooms, speed, least, most):
    calm = {"axes": 2, "noise": [0.002, 0.01, 0.075], "wind": {"acceleration": 0, "time": 3}}
    keys = {"model": calm, "estimator": {"measurement_noise": [0.01, 0.03]}}
    stack = FlightStack(scenario_from_document({**rooms.document, **keys}), AIRFRAME)
    log = fly(stack, PointMass([14, 3], **{**QUADROTOR, "gust": 0}, wind=(speed, 0, 0)), 0.8)
    assert least <= float(log.status.values["noise_scale"]) <= most


@pytest.mark.parametrize("seed", range(3))
def test_a_vehicle_that_fits_the_model_flies_one_plan_with_no_alarm(rooms, rooms_planner, seed):
    _, log = flight(rooms_planner, PointMass([14, 3], kicks=MODEL_NOISE, seed=seed))
    assert arrived(log, rooms)
    assert (log.worst, log.status.values["plans"], log.status.values["promise"]) == (
        0,
        "1",
        "holds",
    )


@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_a_reported_position_error_widens_the_margins(rooms, rooms_planner, way):
    offset = 2.8 * 0.12 * np.array([*way, 0])
    _, log = flight(rooms_planner, PointMass([17.5, 7], offset=offset, cov=reporting(0.12)))
    assert arrived(log, rooms, within=0.5)
    assert log.worst == 0


def test_an_error_too_wide_for_the_doors_is_refused_by_name(rooms, rooms_planner):
    stack, log = flight(rooms_planner, PointMass([12, 3], cov=reporting(0.4)), 6)
    assert (stack.plan, log.status.mode, log.status.level) == (None, "hovering", 1)
    assert "position error" in log.status.message
    assert not touches(rooms, log.positions)


@pytest.mark.parametrize(("sigma", "arrives"), [(0.12, True), (0.4, False)])
def test_an_error_that_grows_in_flight_is_certified_again(rooms, rooms_planner, sigma, arrives):
    vehicle = PointMass([14, 3], cov=reporting(0.01))
    stack, _ = flight(rooms_planner, vehicle, 2)
    first, vehicle.cov = stack.plan, reporting(sigma)
    log = fly(stack, vehicle, 12, until="holding")
    assert log.statuses[0].level == 1
    assert "certificate fails" in log.statuses[0].message
    assert arrived(log, rooms) == arrives == (stack.plan is not first)
    assert arrives or log.positions[:, 0].min() > 8.5


def test_a_hover_near_a_wall_backs_away_as_far_as_a_plan_needs_but_only_if_asked(
    rooms, rooms_planner
):
    stack, vehicle = FlightStack(rooms_planner), PointMass([7.5, 3], cov=reporting(0.3))
    assert np.ptp(fly(stack, vehicle, 4).positions, axis=0).max() < 0.01
    stack.start()
    assert arrived(fly(stack, vehicle, 20, until="holding"), rooms)


@pytest.mark.parametrize("kind", [{"kicks": MODEL_NOISE}, QUADROTOR], ids=["model", "quadrotor"])
@pytest.mark.parametrize(
    "matrix",
    [np.zeros((3, 3)), -np.eye(3), Rotation.from_euler("z", 70, degrees=True).as_matrix()],
    ids=["zero", "negated", "turned"],
)
def test_a_wrong_twist_is_named_and_handed_back_within_a_metre(rooms_planner, kind, matrix):
    vehicle = PointMass([12, 3], fault=turned(matrix), **kind)
    stack = FlightStack(rooms_planner, AIRFRAME if vehicle.obeys == "setpoint" else None)
    log = fly(stack, vehicle, 10, until=2)
    assert np.linalg.norm(log.positions - log.positions[0], axis=1).max() < 1
    assert (log.status.level, log.status.values["promise"]) == (2, "void")
    assert "twist" in log.status.message
    vehicle.fault = None
    assert all(command.accel is None for command in fly(stack, vehicle, 3).commands)


def test_a_velocity_that_wanders_like_an_inertial_filters_is_flown_on(rooms, rooms_planner):
    def wandering(sample):
        angle = 0.3 * sample["stamp"]
        bias = 0.3 * np.array([np.cos(angle), np.sin(angle), 0])
        return {**sample, "velocity": sample["velocity"] + bias}

    _, log = flight(rooms_planner, PointMass([6, 5], fault=wandering, **QUADROTOR))
    assert arrived(log, rooms)
    assert log.worst < 2
    assert float(log.status.values["noise_scale"]) < 3  # With the bias left in, it passes 5.


@pytest.mark.parametrize("age", [0.1, 0.2])
@pytest.mark.parametrize("kind", [{"kicks": MODEL_NOISE}, QUADROTOR], ids=["model", "quadrotor"])
def test_late_odometry_is_carried_forward(rooms, rooms_planner, kind, age):
    _, log = flight(rooms_planner, PointMass([14, 3], age=age, **kind), 40)
    assert arrived(log, rooms)


@pytest.mark.parametrize(("age", "level"), [(0.3, 0), (0.45, 0), (0.7, 2), (2.0, 2)])
def test_a_hover_on_old_odometry_stays_or_hands_back(rooms_planner, age, level):
    vehicle = PointMass([12, 3], age=age, kicks=(0, 0.01, 0.05))
    log = fly(FlightStack(rooms_planner), vehicle, 6, until=2)
    assert np.linalg.norm(log.positions - log.positions[0], axis=1).max() < 0.5
    assert log.worst == level


def test_stamps_from_another_clock_are_ignored_with_a_warning(rooms, rooms_planner):
    vehicle = PointMass([6, 5], fault=lambda sample: {**sample, "stamp": sample["stamp"] + 1.6e9})
    _, log = flight(rooms_planner, vehicle)
    assert arrived(log, rooms)
    assert "another clock" in log.status.message


@pytest.mark.parametrize("resume", [False, True])
def test_after_a_jump_it_hovers_until_it_is_started(rooms_planner, resume):
    vehicle = PointMass([14, 2], cov=reporting(0.1))
    stack, _ = flight(rooms_planner, vehicle, 2, resume_after_jump=resume)
    vehicle.fault = shifted([1.5, 0, 0])
    log = fly(stack, vehicle, 4)
    assert log.status.mode == ("flying" if resume else "hovering")
    assert resume or "jumped" in log.status.message
    stack.start()
    assert fly(stack, vehicle, 12, until="holding").status.mode == "holding"


def test_a_jump_that_the_covariance_explains_only_takes_a_new_plan(rooms, rooms_planner):
    vehicle = PointMass([14, 2], offset=(0.5, 0, 0), cov=reporting(0.15))
    stack, _ = flight(rooms_planner, vehicle, 1.2)
    vehicle.fault = shifted([-0.5, 0, 0], cov=reporting(0.01))
    assert arrived(fly(stack, vehicle, 12, until="holding"), rooms)


def test_more_noise_than_the_scenarios_is_noticed_and_planned_for(rooms, rooms_planner):
    _, log = flight(rooms_planner, PointMass([14, 3], kicks=2.5 * np.array(MODEL_NOISE)), 40)
    assert arrived(log, rooms, within=0.6)
    assert (log.worst, log.status.values["promise"]) == (1, "in_doubt")
    assert 2.5 < float(log.status.values["noise_scale"]) < 6


def test_a_first_flight_on_guessed_noise_arrives_in_wind_and_with_late_commands(
    rooms, rooms_planner
):
    _, log = flight(rooms_planner, PointMass([14, 3], wind=(6, 0, 0), delay=0.08, **QUADROTOR), 40)
    assert arrived(log, rooms)
    assert log.worst < 2


def test_a_lag_and_delays_that_the_scenario_describes_leave_no_tracking_error(rooms):
    goal = Gaussian(rooms.goal.mean, 4 * rooms.goal.cov)
    described = replace(rooms, lag=0.15, command_delay=0.1, estimate_delay=0.1, goal=goal)
    plant = {"lag": 0.15, "delay": 0.1, "age": 0.1, "period": 0.005}
    stack, log = flight(Planner(described), PointMass([14, 3], **plant))
    assert arrived(log, rooms, within=0.1)
    assert (log.worst, log.status.values["plans"]) == (0, "1")
    v = stack.plan.controller.v
    assert np.abs([command.jerk for command in log.commands[-len(v) - 1 : -1]] - v).max() < 0.5


def test_a_hover_that_keeps_being_pushed_keeps_its_place(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([12, 3], noise=(0.001, 0.001))
    fly(stack, vehicle, 1)
    for _ in range(10):
        vehicle.push = np.array([4.0, 0, 0])
        fly(stack, vehicle, 0.4)
        vehicle.push = np.zeros(3)
        log = fly(stack, vehicle, 3)
    assert vehicle.position[:2] == pytest.approx([12, 3], abs=0.15)
    assert (log.status.mode, log.worst) == ("hovering", 1)


def test_a_handover_forgets_the_noise_that_was_measured(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([12, 3], kicks=4 * np.array(MODEL_NOISE))
    assert fly(stack, vehicle, 3).status.values["promise"] == "in_doubt"
    stack.supervisor.engaged, vehicle.kicks = False, (0, 0, 0)
    vehicle.velocity, vehicle.asked, vehicle.push = np.zeros((3, 3))
    fly(stack, vehicle, 0.5)
    stack.supervisor.engaged = True
    log = fly(stack, vehicle, 1)
    assert (log.worst, log.status.values["promise"]) == (0, "holds")


def test_noise_that_follows_late_ticks_is_put_down_to_them(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([14, 3], kicks=MODEL_NOISE)
    stack.start()
    while stack.status(vehicle.time).values["promise"] != "in_doubt" and vehicle.time < 9:
        fly(stack, vehicle, 0.3)
        for _ in range(12):
            vehicle.advance(None)
    words = fly(stack, vehicle, 0.1).status.message
    assert "times the model's after late ticks" in words
    assert "calibrate" not in words
