from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flying import plan_from

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.message import check_hold, decode, encode, recertify
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.problem.errors import BrtError, InputError, Refusal
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw, hold_law


@pytest.fixture(scope="module")
def policy(rooms_planner):
    plan = plan_from(rooms_planner, [10.0, 11])
    return TimedPolicy(1.7e9, 1.7e9 + 0.25, 0.1, plan.controller, plan.start.cov, plan.hold)


hold_of = cache(hold_law)


def accept(data, scenario):
    message = decode(data, scenario)
    if isinstance(message, TimedPolicy):
        check_hold(message, scenario, hold_of(scenario))
        recertify(message, scenario)
    return message


@pytest.mark.parametrize("steps", [0, 1, 2, 17, 400])
def test_a_policy_comes_back_exactly_in_the_documented_layout(rooms, steps):
    random = np.random.default_rng(steps)
    shapes = [(steps, 2, 6), (steps, 2), (steps + 1, 6), (6, 6), (2, 6), (2,), (6,), (6, 6)]
    K, v, means, cov, hold_K, hold_v, hold_mean, hold_cov = parts = list(map(random.random, shapes))
    hold = HoldLaw(K=hold_K, v=hold_v, mean=hold_mean, cov=hold_cov)
    data = encode(TimedPolicy(5.0, 5.3, 0.1, Controller(K, v, means), cov, hold))
    assert list(data) == [1, 1, 5.0, 5.3, 0.1, 6, 2, steps, *(x for p in parts for x in p.flat)]
    assert np.array_equal(encode(decode(data, rooms)), data)


def test_a_plan_and_a_stop_are_accepted(rooms, policy):
    assert accept(encode(policy), rooms).start == policy.start
    assert accept(encode(Stop(3.5)), rooms) == Stop(3.5)


def test_a_cut_padded_or_poisoned_message_is_refused(rooms, policy):
    data, random = encode(policy), np.random.default_rng(0)
    for size in [*range(12), *random.integers(12, len(data), 60), len(data) + 1]:
        with pytest.raises(InputError):
            decode(np.resize(data, size), rooms)
    for index in [*range(8), *random.integers(8, len(data), 60)]:
        poisoned = data.copy()
        poisoned[index] = random.choice([np.nan, np.inf, -np.inf, 1e300])
        with pytest.raises(InputError):
            decode(poisoned, rooms)


def test_any_header_is_refused_cleanly_unless_it_is_the_right_one(rooms, policy):
    data = encode(policy)
    for index in (0, 1, 4, 5, 6, 7):
        for value in (-1e11, -1, 0, 0.5, 2, 3, data[index] + 0.5, data[index] + 1, 1e11):
            if value != data[index] and (index, value) != (1, 3):  # That kind is a leg.
                with pytest.raises(InputError):
                    accept(np.r_[data[:index], value, data[index + 1 :]], rooms)


def test_a_change_to_any_number_is_refused(rooms, policy):
    data, random = encode(policy), np.random.default_rng(1)
    used = len(data) - 36  # The controller works out the hold's covariance for itself.
    for index in [*random.integers(8, used, 120), *range(used - 20, used)]:
        changed = data.copy()
        changed[index] += random.choice([-1e4, 1e4])
        with pytest.raises(BrtError):
            accept(changed, rooms)


def test_a_plan_for_another_scenario_is_refused(rooms, policy):
    walled = {"box": {"min": [0, 5], "max": [27, 5.1]}}
    document = {**rooms.document, "obstacles": [walled]}
    with pytest.raises(Refusal, match="too near"):
        accept(encode(policy), scenario_from_document(document))
    with pytest.raises(InputError, match="not for this model"):
        accept(encode(replace(policy, dt=0.05)), rooms)
