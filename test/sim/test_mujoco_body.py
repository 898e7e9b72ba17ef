import sys

import numpy as np
import pytest

from brt_planner.problem.errors import InputError
from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.vehicle.airframe import GRAVITY, OdometryNoise, Wind, load_airframe
from brt_planner.vehicle.inner_loop import PERIOD

AIRFRAME = load_airframe()
CALM = AIRFRAME.model_copy(update={"wind": Wind(), "odometry_noise": OdometryNoise()})


def body_of(airframe, motion=None, seed=0):
    motion = np.zeros((3, 3)) if motion is None else np.array(motion, float)
    return MujocoBody(airframe, motion, np.random.default_rng(seed))


def test_the_rotors_lag_their_command():
    body = body_of(CALM)
    for _ in range(round(CALM.rotor.lag / PERIOD)):
        body.step(np.zeros(4))
    speed = np.exp(-(CALM.rotor.lag - PERIOD / 2) / CALM.rotor.lag)
    assert body.motion[2] == pytest.approx([0, 0, GRAVITY * (speed**2 - 1)], abs=0.05)


def test_drag_slows_a_level_vehicle():
    body = body_of(CALM, [[0, 0, 0], [2, 0, 0], [-2 * CALM.drag, 0, 0]])
    for _ in range(200):
        body.step(np.full(4, CALM.hover_speed))
    assert body.motion[1, 0] == pytest.approx(2 * np.exp(-CALM.drag), abs=0.05)


def test_it_starts_with_the_acceleration_asked_for_in_gusts_of_the_stated_size():
    bodies = [body_of(AIRFRAME, [[1, 2, 3], [0, 0, 0], [0, 0, 0]], seed) for seed in range(150)]
    assert max(np.abs(body.motion[2]).max() for body in bodies) < 0.02
    winds = -np.array([body.trim[:2] for body in bodies]) / AIRFRAME.drag
    assert winds.mean(axis=0) == pytest.approx(AIRFRAME.wind.mean[:2], abs=0.3)
    assert winds.std(axis=0) == pytest.approx(AIRFRAME.wind.gust[:2], rel=0.25)


def test_odometry_has_the_stated_noise():
    body = body_of(AIRFRAME)
    samples = [body.measure() for _ in range(500)]
    for name in ("position", "velocity", "angular_velocity"):
        spread = np.std([getattr(sample, name) for sample in samples])
        assert spread == pytest.approx(getattr(AIRFRAME.odometry_noise, name), rel=0.1)


def test_without_mujoco_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match="pip install mujoco"):
        body_of(CALM)
