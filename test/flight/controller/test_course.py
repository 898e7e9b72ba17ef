from dataclasses import replace

import numpy as np
import pytest
from flying import plan_from

from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.problem.live_cells import LiveCells
from brt_planner.steering.controller import Controller, roll_means
from brt_planner.steering.hold import hold_law

NO_CELLS = LiveCells()


@pytest.fixture(scope="module")
def plan(rooms_planner):
    return plan_from(rooms_planner, [6.0, 5.0])


def at(scenario, step, noise=1.0, state=None):
    conditions, time = Conditions(noise, scenario.position_error_cov, NO_CELLS), 5 + 0.1 * step
    present = conditions.applied_to(scenario)
    return Situation(time, time, state, np.zeros((6, 6)), conditions, present)


def flying(scenario, plan):
    return Course(scenario, TimedPolicy(5, 5, 0.1, plan.controller, plan.start.cov, plan.hold))


def hovering(scenario, x, cov=None):
    mean = np.array([x, 5.0, 0, 0, 0, 0])
    hold = replace(hold_law(scenario), mean=mean)
    still = Controller(np.empty((0, 2, 6)), np.empty((0, 2)), mean[None])
    cov = hold.cov if cov is None else cov
    return Course(scenario, TimedPolicy(5, 5, 0.1, still, cov, hold, is_plan=False))


@pytest.mark.parametrize("stride", [1, 3], ids=["every tick", "missed ticks"])
def test_what_is_spent_and_what_is_ahead_add_up_to_the_certificate(rooms, plan, stride):
    course, spent, risks = flying(rooms, plan), 0.0, plan.certificate.step_risks
    for step in range(0, len(plan.controller), stride):
        assert course.renew(at(rooms, step))
        spent += course.spend(5 + 0.1 * step)
        assert spent == pytest.approx(risks[: step + 2].sum())
        assert course.spend(5 + 0.1 * step) == 0
        assert course.risk_unspent == course.risk_ahead
        assert course.risk_ahead == pytest.approx(risks[step + 2 :].sum())
        assert np.isnan(course.hold_risk)
        assert not course.is_recovering(5 + 0.1 * step)


def test_wider_noise_voids_a_certificate_and_nothing_more_is_counted(rooms, plan):
    course = flying(rooms, plan)
    assert course.renew(at(rooms, 0))
    assert not course.renew(at(rooms, 1, noise=3))
    assert "exceeded" in course.lapse
    assert (course.is_certified, course.risk_ahead, course.spend(5.1)) == (False, 0, 0)


def test_a_flight_over_the_budget_has_no_certificate_but_a_stop_keeps_its_own(rooms, plan):
    stop = replace(flying(rooms, plan).policy, is_plan=False)
    for policy in stop, replace(stop, is_plan=True), replace(stop, is_return=True):
        for share in 0.9, 1.1:
            tight = replace(rooms, risk_flight=share * plan.certificate.risk)
            assert Course(tight, policy).renew(at(tight, 0)) == (share > 1 or policy is stop)


def test_it_says_while_it_brings_back_a_vehicle_that_was_too_fast(rooms, rooms_planner):
    plan = plan_from(rooms_planner, [14.0, 11.0, -3.3, 0.0])
    course, steps = flying(rooms, plan), plan.certificate.recovery_steps
    assert course.renew(at(rooms, 0))
    assert [course.is_recovering(5 + 0.1 * k) for k in (0, steps - 1, steps)] == [True, True, False]
    course.void()
    assert not course.is_recovering(5.0)
    assert course.renew(at(rooms, 2))
    assert course.is_recovering(5 + 0.1 * (steps - 1))


def test_it_is_still_from_the_last_step_that_is_five_centimetres_from_its_end(rooms):
    means = np.zeros((6, 6))
    means[:, 1] = [0, 0.8, 0.94, 0.96, 0.98, 1.0]
    law = Controller(np.zeros((5, 2, 6)), np.zeros((5, 2)), means)
    assert Course(rooms, replace(hovering(rooms, 5).policy, controller=law)).still_step == 3
    assert hovering(rooms, 5).still_step == 0


def test_a_holds_risk_for_a_minute_bounds_what_simulated_minutes_show(rooms):
    hold = hold_law(rooms)
    gap = 3.6 * np.sqrt(hold.cov[0, 0])
    course, spent = hovering(rooms, 0.3 + gap), 0.0
    for step in range(90):
        assert course.renew(at(rooms, step))
        spent += course.spend(5 + 0.1 * step)
    assert (course.risk_ahead, course.has_held) == (0, True)
    assert course.renew(at(rooms, 110))
    course.spend(16.0)
    assert course.hold_risk == pytest.approx(600 * course.spend(16.1), rel=1e-3)
    assert 1 < spent / (course.hold_risk * 9 / 60) < 1.2
    random, closed = np.random.default_rng(0), np.eye(3) + 0.1 * np.eye(3, k=1)
    closed[2] += 0.1 * hold.K[0, ::2]
    errors, least = np.zeros((2, 3000, 3))
    for _ in range(600):
        errors = errors @ closed.T + random.normal(size=(3000, 3)) * [0.005, 0.02, 0.1]
        least = np.minimum(least, errors)
    assert 1 < course.hold_risk / np.mean(least[:, 0] < -gap) < 2


def test_a_holds_risk_for_a_minute_is_at_most_one(rooms):
    lax = replace(rooms, risk_state=0.3)
    course = hovering(lax, 0.3 + np.sqrt(hold_law(lax).cov[0, 0]))
    assert course.renew(at(lax, 0))
    assert course.hold_risk == 1


def test_a_hold_inside_its_margin_has_no_certificate(rooms):
    course = hovering(rooms, 0.3 + 2.9 * np.sqrt(hold_law(rooms).cov[0, 0]))
    assert not course.renew(at(rooms, 0))
    assert not course.has_held


def test_a_hold_eases_in_after_a_wide_arrival(rooms):
    course = hovering(rooms, 5, np.diag([0.01, 0.01, 0.02, 0.02, 0.4, 0.4]))
    assert course.renew(at(rooms, 0))
    policy = course.policy
    assert 0.5 < np.abs(policy.gain(0)).max() / np.abs(policy.hold.K).max() < 0.95
    assert np.array_equal(policy.gain(10), policy.hold.K)
    early = Course(rooms, replace(policy, start=5.1, easing=()))
    early.renew(at(rooms, 0))
    assert not early.policy.easing


def test_the_tube_leaves_out_the_acceleration_unless_it_is_asked_for(rooms):
    course = hovering(rooms, 5)
    situation = at(rooms, 0, state=course.policy.goal + 9 * np.eye(6)[4])
    assert course.offset(situation) == 0 < course.offset(situation, whole=True)


@pytest.mark.parametrize(("widths", "ticks"), [(0.9, None), (1.1, 8), (1.9, 8), (2.1, 0)])
def test_it_is_lost_far_outside_its_tube_or_after_a_while(rooms, widths, ticks):
    course = hovering(rooms, 5)
    state = course.policy.goal + np.eye(6)[0] * widths * (
        4.5 * hold_law(rooms).cov[0, 0] ** 0.5 + 0.03
    )
    lost = [step for step in range(12) if course.is_lost(at(rooms, step, state=state))]
    assert next(iter(lost), None) == ticks


def test_a_cramped_move_is_certified_at_its_own_chance_and_its_risk_is_counted(rooms):
    hold, sigma = hold_law(rooms), np.sqrt(hold_law(rooms).cov[0, 0])
    jerks = np.outer([1, 1, -1, -1, -1, -1, 1, 1], [5.0, 0])
    means = roll_means(rooms.system, np.array([0.3 + 2 * sigma, 5, 0, 0, 0, 0]), jerks)
    move = Controller(np.tile(hold.K, (len(jerks), 1, 1)), jerks, means)
    policy = TimedPolicy(5, 5, 0.1, move, hold.cov, replace(hold, mean=means[-1]), is_plan=False)
    course = Course(rooms, policy)
    for chance, holds in (1e-9, False), (0.02, False), (0.03, True):
        course.allow(at(rooms, 0), chance)
        assert (course.is_certified, course.is_cramped(5.0)) == (holds, holds)
    assert 0.0227 < course.risk_ahead < 0.05
    assert not course.is_cramped(5 + 0.1 * course.still_step)
    course.allow(at(rooms, 8), 1e-9)
    assert course.is_certified
    assert not course.is_cramped(5.0)


@pytest.mark.parametrize(("x", "holds"), [(5.0, True), (0.31, False)])
def test_it_can_be_certified_from_the_estimate_in_place_of_its_own_start(rooms, x, holds):
    course = hovering(rooms, 5)
    course.void("doubted")
    situation = replace(at(rooms, 0, state=np.array([x, 5.0, 0, 0, 0, 0])), cov=1e-4 * np.eye(6))
    assert course.renew_from_estimate(situation) == holds
    assert ("exceeded" in course.lapse) != holds
