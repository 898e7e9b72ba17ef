import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner.vehicle.airframe import GRAVITY, load_airframe
from brt_planner.vehicle.inner_loop import BodyState, InnerLoop, flat_attitude

AIRFRAME = load_airframe()
ZERO = np.zeros(3)


def wrench(speeds):
    """Thrust and torque of PX4's Quad X, from first principles."""
    thrusts = AIRFRAME.rotor.thrust_coefficient * speeds**2
    arms = AIRFRAME.arm_length / np.sqrt(2) * np.array([[1, -1], [-1, 1], [1, 1], [-1, -1]])
    torque = np.cross(np.c_[arms, np.zeros(4)], np.outer(thrusts, [0, 0, 1])).sum(axis=0)
    torque[2] = AIRFRAME.rotor.torque_ratio * thrusts @ [-1, -1, 1, 1]
    return thrusts.sum(), torque


def test_the_flat_attitude_gives_the_acceleration_and_the_heading():
    random = np.random.default_rng(0)
    for accel, yaw in zip(random.uniform(-6, 6, (50, 3)), random.uniform(-3, 3, 50), strict=True):
        attitude = flat_attitude(accel, yaw)
        assert attitude.T @ attitude == pytest.approx(np.eye(3))
        assert Rotation.from_matrix(attitude).as_euler("ZYX")[0] == pytest.approx(yaw)
        body = BodyState(0.0, ZERO, ZERO, attitude, ZERO)
        thrust, torque = wrench(InnerLoop(AIRFRAME).rotor_speeds(body, accel, yaw))
        if np.allclose(AIRFRAME.reachable(accel), accel):
            pushed = attitude[:, 2] * thrust / AIRFRAME.mass - [0, 0, GRAVITY]
            assert pushed == pytest.approx(accel)
            assert torque == pytest.approx(ZERO, abs=1e-9)


@pytest.mark.parametrize("axis", range(3))
def test_the_torque_opposes_an_error_about_each_axis_alone(axis):
    attitude = Rotation.from_rotvec(0.1 * np.eye(3)[axis]).as_matrix()
    speeds = InnerLoop(AIRFRAME).rotor_speeds(BodyState(0.0, ZERO, ZERO, attitude, ZERO), ZERO)
    torque = wrench(speeds)[1]
    assert torque / np.linalg.norm(torque) == pytest.approx(-np.eye(3)[axis], abs=1e-9)


def test_speeds_stay_in_range_whatever_is_asked():
    random, loop = np.random.default_rng(1), InnerLoop(AIRFRAME)
    for attitude in Rotation.random(200, random).as_matrix():
        body = BodyState(0.0, ZERO, ZERO, attitude, random.normal(0, 20, 3))
        speeds = loop.rotor_speeds(body, random.normal(0, 50, 3))
        assert ((speeds >= 0) & (speeds <= AIRFRAME.rotor.max_speed + 1e-9)).all()
