"""A few seeded missions, and that their judge sees what it should. `make missions` flies more."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from missions.generator import draw
from missions.judge import Verdict, is_promise_kept, judge
from missions.simulator import fly

pytestmark = pytest.mark.slow

#: One world, so few trees. Between them they have every upset, slow queries, a camera, a rolling
#: map, a blocked waypoint and walkers.
SEEDS = [0, 4, 11, 12, 19]
#: A new route comes just after the vehicle has flown past its first waypoint.
SEEDS += [511]
#: A camera looks round while queries take 0.5 s, and gets a new route meanwhile.
SEEDS += [994]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mission_ends_with_no_fault_and_no_crossing(seed):
    mission = draw(seed)
    verdict = judge(mission, fly(mission))
    assert (verdict.faults, verdict.crossing, verdict.announced) == ((), "", "")
    assert verdict.outcome in ("arrived", "returned")


def test_a_late_plan_is_not_flown_from_a_hover_that_has_moved_since():
    mission = draw(1046)
    verdict = judge(mission, fly(mission))
    assert (verdict.faults, verdict.crossing, verdict.outcome) == ((), "", "arrived")


@pytest.fixture(scope="module")
def flown():
    """A sound flight by one waypoint, with no upsets."""
    mission = draw(0)
    points = np.array([mission.world.sites[0], mission.start])
    mission = replace(mission, points=points, upsets=(), sensor=None, walkers=())
    log = fly(mission)
    assert judge(mission, log).faults == ()
    return mission, log


def with_states(log, instants, part, value):
    states = np.array(log.states)
    states[instants, part] = value
    return replace(log, states=list(states))


def with_values(log, ticks, **values):
    log = copy.deepcopy(log)
    for _, _, status in log.ticks[ticks]:
        status.values.update(values)
    return log


def test_the_judge_sees_one_instant_of_contact_or_of_a_crossed_limit(flown):
    mission, log = flown
    world = mission.world
    for part, value, kind in (
        (0, world.boxes[0, 1] + 0.7 * world.radius, "contact"),
        (0, 0.99 * world.radius, "contact"),
        (1, -1.01 * world.limits["velocity"], "velocity"),
        (2, 1.01 * world.limits["acceleration"], "acceleration"),
    ):
        assert (
            judge(mission, with_states(log, 203, part, value)).crossing == f"{kind} at instant 203"
        )


def test_the_judge_sees_each_false_status(flown):
    mission, log = flown
    (instant, kind, points), aside = log.orders[0], np.array([[0, 30.0], [0, 0]])
    still = replace(log, ticks=[(10 * k, *log.ticks[15][1:]) for k in range(80)])
    for doctored, words in (
        (with_states(log, slice(150, 220), 1, 9.0), "a lasting velocity crossing"),
        (with_values(log, slice(20, 21), mission_risk="0.5"), "over the budget at status OK"),
        (with_values(log, slice(20, 21), risk_spent="0.5"), "with no warning before"),
        (with_values(log, slice(20, 21), certified="no"), "no certificate at status OK"),
        (with_values(log, slice(-3, None), outcome="running"), "not arrived but running"),
        (replace(log, orders=[(instant, kind, points + aside)]), "but was missed"),
        (replace(log, orders=[(instant, kind, points + aside[::-1])]), "not at the goal"),
        (with_states(log, -1, 1, 1.0), "not at rest"),
        (replace(still, states=log.states[:1] * 800, piloted=[False] * 800), "going nowhere"),
    ):
        assert words in "; ".join(judge(mission, doctored).faults)


def test_crossings_are_judged_against_the_sum_of_the_risks():
    sound, crossed = (Verdict((), 1e-3, crossing, "", "arrived") for crossing in ("", "contact"))
    assert is_promise_kept([sound] * 997 + [crossed] * 3)
    assert not is_promise_kept([sound] * 993 + [crossed] * 7)
