import numpy as np
import pytest

from brt_planner.estimation.twist_check import TwistCheck

TIMES = np.arange(0, 6, 0.1)


def circling(skew=0.0):
    """Return positions and velocities of 3 m/s round a circle of 2.5 m."""
    position, velocity = 2.5 * np.exp(1.2j * TIMES), 3j * np.exp(1.2j * (TIMES - skew))
    return np.c_[position.real, position.imag], np.c_[velocity.real, velocity.imag]


def worst(positions, velocities):
    check, ratios = TwistCheck(2), []
    for sample in zip(TIMES, positions, velocities, strict=True):
        check.hear(*sample)
        ratios.append(check.disagreement())
    return max(ratios)


def test_scatter_smoothing_and_one_jump_are_no_fault():
    positions, velocities = circling()
    scatter = np.random.default_rng(0).normal(0, 0.1, positions.shape)
    assert worst(positions + scatter, velocities) < 1
    assert worst(*circling(skew=0.15)) < 1
    assert worst(positions + 2.0 * (TIMES > 3)[:, None], velocities) < 1


@pytest.mark.parametrize(("size", "is_fault"), [(0.45, False), (0.9, True)])
def test_a_bias_that_wanders_is_a_fault_only_if_it_is_large(size, is_fault):
    bias = size * np.c_[np.cos(0.4 * TIMES), np.sin(0.4 * TIMES)]
    assert (worst(np.zeros_like(bias), bias) > 1) == is_fault


@pytest.mark.parametrize("turn", [np.zeros((2, 2)), -np.eye(2), [[0.34, 0.94], [-0.94, 0.34]]])
def test_a_missing_negated_or_turned_twist_is_one(turn):
    positions, velocities = circling()
    assert worst(positions, velocities @ turn) > 1


def test_a_twist_of_exactly_zero_is_not_taken_for_a_bias():
    creeping = np.c_[0.35 * TIMES, 0 * TIMES]
    assert worst(creeping, np.full_like(creeping, 1e-3)) < 1 < worst(creeping, 0 * creeping)


def taken_out(positions, velocities):
    check, taken = TwistCheck(2), []
    for sample in zip(TIMES, positions, velocities, strict=True):
        check.hear(*sample)
        taken.append(check.bias)
    return np.array(taken)


def test_most_of_a_bias_is_taken_out_within_half_a_second_but_no_more_than_a_bias_can_be():
    positions, velocities = circling()
    taken = taken_out(positions, velocities + np.array([0.3, -0.2]))
    assert np.linalg.norm(taken[5:] - [0.3, -0.2], axis=1).max() < 0.06
    assert np.linalg.norm(taken_out(positions, velocities + 0.6), axis=1).max() <= 0.5


@pytest.mark.parametrize("sigma", [0, 0.01, 0.1])
def test_scatter_and_a_jump_leave_a_true_velocity_alone(sigma):
    positions, velocities = circling()
    scatter = np.random.default_rng(0).normal(0, sigma, positions.shape)
    assert not taken_out(positions + scatter + 1.5 * (TIMES > 3)[:, None], velocities).any()
