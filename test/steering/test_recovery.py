"""A start over a limit is brought back, by the rule in docs/planning.md, and no further."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import flight, keys_of
from scipy.stats import norm

from brt_planner import Gaussian, Refusal, certify
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.steering import certificate as certificate_module
from brt_planner.steering.recovery import is_recovering, recoverable, recovery_bounds

DT, STEPS, LIMITS = 0.1, 25, {"velocity": 3.0, "acceleration": 4.0}


def vehicle(**limits):
    changes = {f"limits__{name}": value for name, value in {**LIMITS, **limits}.items()}
    return scenario_from_document(keys_of("rooms", obstacles=[], risk__control=0.3, **changes))


def stepped(value, rate, jerks, pace, limit, steepest):
    """Return a ceiling, worked one step at a time. An acceleration's has no `rate`."""
    values, rising = [value], max(rate or 0, 0)
    for jerk in pace * jerks:
        now = -jerk if rate is None else rising
        change = now if now > 0 else 0.2 * now + pace * min(rate or 0, 0)
        values.append(values[-1] + DT * max(change, -pace * steepest))
        rising -= DT * jerk
    return np.array([each if each > limit / 2 else -np.inf for each in values])


@pytest.mark.parametrize("acceleration", [4.0, 2.0])
def test_a_bound_gives_way_only_to_its_own_braking_and_only_if_it_must(acceleration):
    scenario, random, raised = vehicle(acceleration=acceleration), np.random.default_rng(0), []
    limits = scenario.limits.state
    for _ in range(150):
        mean = random.uniform([-5, -5, -4.5, -4.5, -6, -6], [30, 30, 4.5, 4.5, 6, 6])
        state = limits.b - random.uniform(0, 0.3, (STEPS + 1, len(limits)))
        control = random.uniform(2, 15, (STEPS, 4))
        found = recovery_bounds(scenario, mean, state, control)
        for row, limit, usual, bound in zip(limits.a, limits.b, state.T, found.T, strict=True):
            order, axis = divmod(np.abs(row).argmax(), 2)
            value, expected = row @ mean, usual
            if order and value <= 4 / 3 * limit:
                jerks = control[:, 2 * axis + (row.sum() > 0)]
                rate = row.sum() * mean[4 + axis] if order == 1 else None
                steepest = min(limit / 2, 0.4 * acceleration) if order == 1 else limit / 2
                if (stepped(value, rate, jerks, 1.0, limit, steepest) > usual).any():
                    expected = np.maximum(usual, stepped(value, rate, jerks, 0.8, limit, steepest))
            assert bound == pytest.approx(expected)
            raised.append((bound > usual).any())
    assert 0.05 < np.mean(raised) < 0.3


@pytest.mark.parametrize("scale", [0.2, 1, 5])
@pytest.mark.parametrize(("jerk", "rate"), [(0.25, 0.7), (4, 3)])
def test_a_slanted_limit_gives_way_from_the_first_speed_that_braking_cannot_keep(scale, jerk, rate):
    way = np.array([0.6, 0.8])
    state = [{"a": [0, 0, *(scale * way).tolist(), 0, 0], "b": 3 * scale}]
    control = [{"a": (sign * scale * way).tolist(), "b": jerk * scale} for sign in (1, -1)]
    keys = keys_of("rooms", obstacles=[], limits={"state": state, "control": control})
    scenario, jerks = scenario_from_document(keys), np.full(STEPS, jerk)
    usual, spare = np.full((STEPS + 1, 1), 2.9 * scale), np.full((STEPS, 2), jerk * scale)
    gained = stepped(2.0, rate, jerks, 1.0, 3, 1.5).max() - 2.0
    for speed in 2.9 - gained + np.array([-1e-3, 1e-3]):
        mean = np.concatenate([[5, 5], speed * way, rate * way])
        ceiling = stepped(speed, rate, jerks, 0.8, 3, 1.5) if speed + gained > 2.9 else 0
        found = recovery_bounds(scenario, mean, usual, spare)[:, 0]
        assert found == pytest.approx(scale * np.maximum(usual[:, 0] / scale, ceiling))


def test_a_wide_belief_is_excused_only_down_to_half_the_limit_and_by_no_jerk_that_it_lacks():
    scenario, mean = vehicle(), np.array([5, 5, 1.6, 0, 0, 0])
    state = np.tile(scenario.limits.state.b / 3, (STEPS + 1, 1))
    found = recovery_bounds(scenario, mean, state, np.full((STEPS, 4), 10.0))[:, 0]
    assert found == pytest.approx(stepped(1.6, 0, np.full(STEPS, 10), 0.8, 3, 1.5).clip(1))
    assert (recovery_bounds(scenario, mean, state, np.full((STEPS, 4), -1.0))[:, 0] == 1.6).all()


@pytest.mark.parametrize(("speed", "may"), [(1.4, False), (1.6, True), (3.9, True), (4.1, False)])
def test_a_start_may_be_a_third_over_but_a_slow_one_is_not_excused_its_width(speed, may):
    rows = recoverable(vehicle(), np.array([26.9, 5, speed, 0, 0, 0]))
    assert np.flatnonzero(rows).tolist() == [0] * may


def test_a_system_that_is_no_quadrotor_gets_none():
    cart, mean = scenario_from_document(keys_of("cart")), np.array([0, 3.1, 0])
    state = np.tile(cart.limits.state.b, (5, 1))
    assert recovery_bounds(cart, mean, state, np.tile(cart.limits.control.b, (4, 1))) is state
    assert not recoverable(cart, mean).any()


@pytest.mark.parametrize(
    "jerks", [[1, -1, -5, -5, 0, 0, 0, 5, 5], [0, 0, -5, -5, 0, 0, 0, 5, 5]], ids=["faster", "late"]
)
def test_the_certificate_refuses_a_mean_that_is_not_on_its_way_back(jerks):
    scenario = vehicle()
    start, steps, target = flight(scenario, [5, 5], [3.2, 0], np.outer(jerks, [1, 0]), 1e-4)
    with pytest.raises(Refusal, match=r"velocity limit .* at step 2"):
        certify(scenario, start, steps, target, recover=True)


@pytest.mark.parametrize(("above", "passes"), [(0, True), (5e-5, True), (2e-4, False)])
def test_the_certificates_ceiling_is_at_half_the_pace(above, passes):
    scenario = vehicle()
    means = np.zeros((STEPS + 1, 6))
    means[:, 2] = stepped(3.5, 0, np.full(STEPS, 10), 0.4, 3, 1.5)
    means[1:, 2] += above
    assert is_recovering(scenario, means, np.full((STEPS, 4), 10.0))[1:, 0].all() == passes


def test_the_mean_never_speeds_up_and_the_two_risks_cover_the_real_limit(rooms_planner):
    plan = rooms_planner.plan(Gaussian([14, 11, -2.87, 0, 0, 0], 0.002), max_risk=1e-6)
    certificate, speeds = plan.certificate, -plan.controller.mean[:, 2]
    assert speeds.max() <= 2.87 + 1e-6
    assert 0 < certificate.recovery_steps < 10
    assert certificate.risk <= 1e-6 < certificate.state_risks.max() < certificate.recovery_risk
    assert certificate.recovery_risk < 0.05
    assert certificate.state_risks[certificate.recovery_steps :].max() <= certificate.risk


@pytest.mark.parametrize("flown", [2, 5])
def test_one_plan_after_another_does_not_renew_the_allowance(rooms_planner, flown):
    mean = np.array([25, 12, -3.6, 0, 0, 0])
    for _ in range(16 // flown):
        mean = rooms_planner.plan(Gaussian(mean, 0.001)).controller.mean[flown]
    assert -mean[2] < 2.9


@pytest.mark.parametrize(("budget", "z"), [(None, norm.isf(0.3)), (1e-3, norm.isf(2.5e-4))])
def test_the_ceiling_brakes_with_the_jerk_that_feedback_leaves(monkeypatch, budget, z):
    spare, scenario = [], replace(vehicle(), risk_flight=budget)
    monkeypatch.setattr(certificate_module, "is_recovering", lambda *a: spare.append(a[2]) or True)
    start, steps, target = flight(scenario, [5, 5], [3.2, 0], 1, 1e-4)
    certify(scenario, start, steps, target, recover=True)
    assert spare[0] == pytest.approx(15 - z * 0.01 * np.linalg.norm(steps.K[0, 0]))


def test_a_start_that_is_surely_over_a_limit_has_a_recovery_risk_of_one(rooms_planner):
    plan = rooms_planner.plan(Gaussian([14, 11, -3.4, 0, 0, 0], 1e-4))
    assert plan.certificate.recovery_risk == 1
