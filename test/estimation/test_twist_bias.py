import numpy as np
import pytest

from brt_planner.estimation.twist_bias import TwistBias

TIMES = np.arange(0, 20, 0.1)
TURNING = np.exp(1.2j * TIMES)[:, None] * [1, -1j]
POSITIONS, VELOCITIES = (2.5 * TURNING).real, (3j * TURNING).real


def taken_out(positions, velocities):
    bias, taken = TwistBias(2), []
    for sample in zip(TIMES, positions, velocities, strict=True):
        bias.hear(*sample)
        taken.append(bias.significant)
    return np.array(taken)


def test_most_of_a_bias_is_taken_out_within_half_a_second():
    taken = taken_out(POSITIONS, VELOCITIES + np.array([0.3, -0.2]))
    assert np.linalg.norm(taken[5:] - [0.3, -0.2], axis=1).max() < 0.06


def test_no_more_than_half_a_metre_a_second_is():
    assert np.linalg.norm(taken_out(POSITIONS, VELOCITIES + 0.6), axis=1).max() <= 0.5


@pytest.mark.parametrize("sigma", [0, 0.01, 0.1])
def test_scatter_and_a_jump_leave_a_true_velocity_alone(sigma):
    scatter = np.random.default_rng(0).normal(0, sigma, POSITIONS.shape)
    assert not taken_out(POSITIONS + scatter + 1.5 * (TIMES > 10)[:, None], VELOCITIES).any()
