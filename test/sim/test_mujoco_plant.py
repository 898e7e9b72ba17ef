"""The setpoint generator, the inner loop and the body together."""

import numpy as np
import pytest

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.tick import Command
from brt_planner.problem.errors import InputError
from brt_planner.sim.mujoco_plant import MujocoPlant
from brt_planner.vehicle.airframe import OdometryNoise, Rotor, Wind, load_airframe

AIRFRAME = load_airframe()
CALM = AIRFRAME.model_copy(update={"wind": Wind(), "odometry_noise": OdometryNoise()})
HEAVY = CALM.model_copy(
    update={
        "mass": 6.0,
        "inertia": [0.2, 0.25, 0.4],
        "arm_length": 0.45,
        "attitude_lag": 0.2,
        "rotor": CALM.rotor.model_copy(update={"thrust_coefficient": 5e-5, "lag": 0.04}),
    }
)
TINY = CALM.model_copy(
    update={
        "mass": 0.03,
        "inertia": [1.4e-5, 1.4e-5, 2.9e-5],
        "arm_length": 0.046,
        "attitude_lag": 0.1,
        "rotor": Rotor(
            radius=0.023, thrust_coefficient=2.3e-8, max_speed=2500, torque_ratio=0.006, lag=0.07
        ),
    }
)
PX4 = CALM.model_copy(
    update={"attitude_lag": 0.154, "rotor": CALM.rotor.model_copy(update={"lag": 0.05})}
)


def scenario_of(axes, dt=0.1):
    return scenario_from_document({"model": {"axes": axes, "dt": dt}})


@pytest.mark.parametrize(
    ("airframe", "axes", "dt"),
    [
        (CALM, 2, 0.1),
        (CALM, 3, 0.1),
        (CALM, 2, 0.05),
        (HEAVY, 3, 0.1),
        (TINY, 2, 0.1),
        (PX4, 3, 0.1),
    ],
)
def test_the_body_flies_the_integral_of_the_jerk(airframe, axes, dt):
    plant = MujocoPlant(scenario_of(axes, dt), airframe, [1.0, 2.0, 1.5][:axes])
    velocity, accel = np.zeros(axes), np.zeros(axes)
    for size in np.repeat([10, 0, -10, -10, 0, 10, 0], round(0.3 / dt)):
        jerk = size * np.array([1.0, -0.6, 0.4][:axes])
        velocity, accel = velocity + dt * accel + dt**2 / 2 * jerk, accel + dt * jerk
        command = Command(jerk, accel)
        for _ in range(round(dt / plant.period)):
            plant.advance(command)
        assert plant.state[2 * axes :] == pytest.approx(accel, abs=0.55)
        assert plant.state[axes : 2 * axes] == pytest.approx(velocity, abs=0.25)
        attitude = plant.body.measure().attitude
        assert abs(np.arctan2(attitude[1, 0], attitude[0, 0])) < 0.1
        assert axes == 3 or plant.body.motion[0, 2] == pytest.approx(1.5, abs=0.05)


def test_it_keeps_its_place_in_gusts_until_the_first_command():
    plant = MujocoPlant(scenario_of(2), AIRFRAME, [5, 6], seed=3)
    for _ in range(250):
        plant.advance(None)
        assert plant.body.motion[0] == pytest.approx([5, 6, 1.5], abs=0.3)


def test_a_command_is_not_left_standing():
    plant = MujocoPlant(scenario_of(2), CALM, [0, 0])
    command = Command(np.zeros(2), np.array([4.0, 0.0]))
    for _ in range(250):
        plant.advance(command)
    assert np.abs(plant.body.motion[1]).max() < 0.1
    assert plant.body.motion[0] == pytest.approx([0.6, 0, 1.5], abs=0.4)


def test_odometry_has_its_twist_in_the_body_frame():
    plant = MujocoPlant(scenario_of(2), CALM, [0, 0, 2, 1, 3, -2])
    odometry = plant.measure()
    assert abs(odometry.velocity[2]) > 0.3
    assert odometry.rotation() @ odometry.velocity == pytest.approx([2, 1, 0])


def test_a_step_that_the_physics_cannot_divide_is_refused():
    with pytest.raises(InputError, match=r"model\.dt"):
        MujocoPlant(scenario_of(2, 0.033), CALM, [0, 0])
