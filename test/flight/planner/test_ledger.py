"""The account of a mission's risk, on ticks that the test makes up."""

from dataclasses import replace

import numpy as np
import pytest

from brt_planner.flight.planner.ledger import Ledger
from brt_planner.flight.tick import Mode, Tick

BUDGET = 1e-3


def tick(step, flown, ahead=0.0, mode=Mode.FLYING, **more):
    return Tick(0.1 * step, mode, np.zeros(6), risk_flown=flown, risk_ahead=ahead, **more)


@pytest.fixture
def ledger(rooms):
    """One that opens when the controller has flown a risk of 0.5 in earlier missions."""
    return Ledger(replace(rooms, risk_flight=BUDGET), tick(0, 0.5))


def test_it_charges_what_was_flown_since_it_opened_and_adds_what_is_ahead(ledger):
    assert (ledger.risk, ledger.warning()) == (0, "")
    ledger.hear(tick(1, 0.5 + 1e-5, ahead=3e-4))
    ledger.hear(tick(5, 0.5 + 4e-5, ahead=1e-4))
    assert (ledger.spent, ledger.risk) == pytest.approx((4e-5, 1.4e-4))
    assert ledger.warning() == ""


def test_a_controller_that_restarts_refunds_nothing(ledger):
    ledger.hear(tick(1, 0.5 + 1e-4))
    ledger.hear(tick(2, 2e-5))
    assert ledger.spent == pytest.approx(1.2e-4)


def test_an_arrival_charges_the_last_step_of_its_plan_and_not_the_first_of_its_hold(ledger):
    ledger.hear(tick(1, 0.5, ahead=1e-6))
    ledger.hear(tick(2, 0.5 + 1e-4, mode=Mode.HOLDING))
    assert ledger.risk == pytest.approx(1e-6)
    ledger.hear(tick(3, 0.5 + 3e-4, mode=Mode.HOLDING))
    assert ledger.risk == pytest.approx(2.01e-4)


@pytest.mark.parametrize(
    ("spent", "ahead", "is_overdrawn"), [(0.6, 0.3, False), (0.6, 0.5, True), (1.1, 0.5, False)]
)
def test_it_is_overdrawn_only_while_another_plan_could_help(ledger, spent, ahead, is_overdrawn):
    ledger.hear(tick(1, 0.5 + spent * BUDGET, ahead * BUDGET))
    assert ledger.is_overdrawn == is_overdrawn


def test_it_warns_while_there_is_no_certificate_unless_someone_else_flies(ledger):
    ledger.hear(tick(1, 0.5, mode=Mode.HOVERING, is_certified=False))
    assert "budget cannot be promised" in ledger.warning()
    ledger.hear(tick(2, 0.5, mode=Mode.STANDBY, is_certified=False))
    assert ledger.warning() == ""


def test_a_closed_ledger_keeps_its_sum(ledger):
    ledger.hear(tick(1, 0.5 + 1e-4))
    ledger.close()
    ledger.hear(tick(2, 0.6, is_certified=False))
    assert (ledger.risk, ledger.uncertified_seconds) == pytest.approx((1e-4, 0))
    assert ledger.warning() == ""


def test_steps_with_no_certificate_are_counted(ledger):
    for step in range(1, 6):
        ledger.hear(tick(step, 0.5, is_certified=step > 3))
    assert ledger.uncertified_seconds == pytest.approx(0.3)


@pytest.mark.parametrize("is_last_resort", [False, True])
def test_plans_that_use_all_of_their_shares_keep_the_budget(ledger, is_last_resort):
    flown = 0.0
    for step in range(1, 9):
        flown += ledger.share(is_last_resort=is_last_resort)
        ledger.hear(tick(step, 0.5 + flown))
    assert BUDGET / 2 < flown < BUDGET


def test_a_thousand_plans_leave_the_returns_quarter_and_a_share_that_can_be_flown(ledger):
    assert ledger.share() == pytest.approx(3 / 8 * BUDGET)
    assert ledger.share(is_last_resort=True) == pytest.approx(0.9 * BUDGET)
    for step in range(1, 1001):
        ledger.hear(tick(step, 0.5 + ledger.spent + ledger.share()))
    assert ledger.share() == pytest.approx(1.5 * BUDGET / 1000**2, rel=0.05)
    assert ledger.spent < 0.75 * BUDGET
    ledger.hear(tick(1001, 0.5 + 0.8 * BUDGET))
    assert ledger.share() == pytest.approx(0.02 * BUDGET)


@pytest.mark.parametrize("ticks_apart", [1, 4])
def test_a_hold_that_drains_the_budget_is_reported_seconds_before_it_has(ledger, ticks_apart):
    first_heard = {}
    for step in range(ticks_apart, 240, ticks_apart):
        ledger.hear(tick(step, 0.5 + step * BUDGET / 201))
        first_heard.setdefault(ledger.warning()[:15], 0.1 * step)
    expected = {"": 0.2, "the risk budget": 10.2, "the mission ris": 20.2}
    assert first_heard == pytest.approx(expected, abs=0.21)
    assert ledger.share() == pytest.approx(3 / 8 * BUDGET)


def test_a_plan_that_leaves_too_little_for_a_return_is_reported_before_it_is_flown(ledger):
    ledger.hear(tick(1, 0.5, ahead=0.8 * BUDGET))
    assert ledger.warning() == "the risk budget is running out: 0.0008 of 0.001 is taken"


def test_one_costly_step_of_a_plan_is_not_taken_for_a_rate(ledger):
    ledger.hear(tick(1, 0.5 + 1e-4, ahead=1e-4))
    assert ledger.warning() == ""
    ledger.hear(tick(2, 0.5 + 2e-4))
    assert ledger.warning() == ""


def test_with_no_controller_a_plan_is_charged_until_the_next_one_starts(ledger):
    ledger.assume(1.0, np.array([1, 2, 4, 8, 16]) * 1e-6)
    assert ledger.risk == pytest.approx(31e-6)
    ledger.assume(1.2, np.array([32, 64]) * 1e-6)
    assert ledger.risk == pytest.approx(103e-6)


def test_with_no_budget_it_only_adds_up(rooms):
    ledger = Ledger(replace(rooms, risk_flight=None))
    for step in range(5):
        ledger.hear(tick(step, 7 + 0.4 * step))
    assert (ledger.risk, ledger.share(), ledger.warning()) == (1, None, "")
    assert not ledger.is_overdrawn
