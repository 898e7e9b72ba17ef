"""The allowance, against the rule in docs/planning.md, worked one limit at a time by stepping."""

import numpy as np
import pytest
from scenes import keys_of
from scipy.stats import norm

from brt_planner import Gaussian
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering.recovery import recovery_allowance

DT, LIMITS, NOISE, RISK = 0.1, (3.0, 4.0), (0.02, 0.1), 0.001
#: The closed form for braking is this close to stepping it, in m/s, with a jerk of up to 15.
CLOSE = 15 * DT**2 / 8


def vehicle(**changes):
    keys = {
        "model": {"axes": 2, "dt": DT, "noise": [0.005, *NOISE]},
        "limits__velocity": LIMITS[0],
        "limits__acceleration": LIMITS[1],
        "risk": {"state": RISK, "control": 0.05},
        "goal__cov": 1.0,
        "obstacles": [],
    }
    return scenario_from_document(keys_of("rooms", **{**keys, **changes}))


def peak_speed(speed, acceleration, jerk):
    while acceleration > 0:
        speed, acceleration = speed + DT * acceleration, acceleration - DT * jerk
    return speed


def expected(order, motion, cov, jerk):
    """Return the allowance of the velocity (0) or acceleration (1), or None for a close call."""
    value, limit, now = motion[order], LIMITS[order], cov[order, order]
    step = np.array([[1, DT], [0, 1]])[order]
    later = step @ cov @ step + NOISE[order] ** 2
    margin, next_margin = norm.isf(RISK) * np.sqrt([now, later])
    hard, easy = (value if order else peak_speed(*motion, share * jerk) for share in (0.85, 0.4))
    if min(abs(hard + next_margin - limit), abs(hard - limit / 2)) < CLOSE:
        return None
    is_over = value + margin > limit or (order == 0 and hard + next_margin > limit)
    soon = value if order else min(hard, value + 1.5 * max(motion[1], 0))
    if not is_over or soon < limit / 2 or value > 4 / 3 * limit:
        return 0.0
    return easy + 2 * next_margin - 0.95 * limit


@pytest.mark.parametrize(
    ("jerk", "changes"),
    [(15, {}), (0.8, {}), (15, {"estimator": {"measurement_noise": [0.1, 0.3]}})],
)
def test_each_limit_is_raised_by_what_its_own_braking_needs(jerk, changes):
    scenario, random, raised = vehicle(limits__jerk=jerk, **changes), np.random.default_rng(0), []
    for _ in range(400):
        mean = random.uniform([-5, -5, -4.5, -4.5, -6, -6], [30, 30, 4.5, 4.5, 6, 6])
        variances = 10 ** random.uniform(-4, 0, 6)
        found = recovery_allowance(scenario, Gaussian(mean, variances), 3)[0]
        true_cov = np.diag(variances) + scenario.error_cov
        for row, allowance in zip(scenario.limits.state.a, found, strict=True):
            order, axis = divmod(np.abs(row).argmax(), 2)
            own = slice(2 + axis, None, 2)
            motion = row.sum() * mean[own]
            wanted = expected(order - 1, motion, true_cov[own, own], jerk) if order else 0.0
            if wanted is not None:
                assert allowance == pytest.approx(wanted, abs=CLOSE / 2 if wanted else 0)
                raised.append(wanted > 0)
    assert 0.1 < np.mean(raised) < 0.3


def test_it_holds_for_six_steps_and_is_gone_after_fifteen():
    allowance = recovery_allowance(vehicle(), Gaussian([5, 5, 3.2, 0, 0, 0], 1e-4), 20).sum(axis=1)
    assert allowance / allowance[0] == pytest.approx(np.interp(range(21), [6, 15], [1, 0]))


@pytest.mark.parametrize("speed", [0, 1.4, 2.5])
def test_a_start_that_keeps_its_limits_gets_none(speed):
    scenario = vehicle()
    allowance = recovery_allowance(scenario, Gaussian([5, 5, speed, 0, 0, 0], 1e-4), 4)
    assert np.array_equal(allowance, np.zeros((5, len(scenario.limits.state))))


def test_a_system_that_is_no_quadrotor_gets_none():
    cart = scenario_from_document(keys_of("cart"))
    assert np.array_equal(
        recovery_allowance(cart, Gaussian([0, 3.1, 0], 1e-4), 4), np.zeros((5, 2))
    )
