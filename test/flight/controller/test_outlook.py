"""The tracks' part of a course's certificate, against the tail of a Gaussian worked out here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.tracks import NO_TRACKS, ForecastSettings, Tracks
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import hold_law

NO_CELLS = LiveCells()
#: The track's own deviation in metres, which is all that its forecast has.
SIGMA = 0.2
ERROR = 0.05


@pytest.fixture(scope="module")
def hall(rooms):
    """Things keep their course, for 1.5 s."""
    return replace(
        rooms, forecast=ForecastSettings(0, 0, 1.5), position_error_cov=ERROR**2, risk_flight=None
    )


def cruising(scenario, speed=0.0, steps=30):
    """Return a course along y from (4, 4), whose step 0 is at the time 5."""
    law = hold_law(scenario)
    means = np.array([[4, 4 + 0.1 * speed * k, 0, speed, 0, 0] for k in range(steps + 1)])
    controller = Controller(np.tile(law.K, (steps, 1, 1)), np.zeros((steps, 2)), means)
    hold = replace(law, mean=np.append(means[-1, :2], [0] * 4))
    cov = law.cov - scenario.total_error_cov
    return Course(scenario, TimedPolicy(5, 5, 0.1, controller, cov, hold))


def at(scenario, step, tracks=NO_TRACKS):
    conditions = Conditions(1.0, scenario.position_error_cov, NO_CELLS, tracks)
    return Situation(5 + 0.1 * step, 5 + 0.1 * step, None, None, conditions, scenario)


def walker(scenario, sigmas, speed=0.0, seconds=0.0):
    """Return a far track, and one that is so many deviations from touching after so long."""
    spread = np.sqrt(hold_law(scenario).cov[0, 0] + SIGMA**2)
    y = 4 + 0.6 + sigmas * spread + speed * seconds
    positions, velocities = [[20, 10], [4, y]], [[0, 0], [0, -speed]]
    return Tracks.of(positions, velocities, 0.3, (SIGMA**2, 0), ["far", "near"])


def test_each_step_within_the_horizon_risks_the_tail_at_both_its_ends(hall):
    course = cruising(hall)
    assert course.renew(at(hall, 0))
    alone = course.risk_ahead
    assert course.renew(at(hall, 0, walker(hall, 3.5)))
    assert course.outlook.risks == pytest.approx([2 * ndtr(-3.5)] * 15, rel=0.05)
    assert course.risk_ahead == pytest.approx(alone + course.outlook.risks.sum())
    assert not course.is_contested(5.0)
    assert course.renew(at(hall, 0))
    assert course.risk_ahead == alone
    assert course.renew(at(hall, 0, walker(hall, 3.5)))
    assert course.spend(5.0) == pytest.approx(4 * ndtr(-3.5), rel=0.05)


@pytest.mark.parametrize(("ticks", "charged"), [([3], 2), ([3, 3], 2), ([3, 4], 3), ([6], 5)])
def test_the_steps_under_way_are_charged_once_and_those_of_the_hold_are_not_ahead(
    hall, ticks, charged
):
    course, alone = cruising(hall, steps=12), cruising(hall, steps=12)
    assert course.renew(at(hall, 3, walker(hall, 3.5)))
    assert alone.renew(at(hall, 3))
    each = course.outlook.risks[0]
    spent = sum(course.spend(5 + 0.1 * k) - alone.spend(5 + 0.1 * k) for k in ticks)
    assert spent == pytest.approx(charged * each)
    assert course.risk_ahead - alone.risk_ahead == pytest.approx((9 - charged) * each)
    assert course.renew(at(hall, 11, walker(hall, 3.5)))
    course.spend(6.1)
    assert course.risk_ahead == 0


@pytest.mark.parametrize(
    ("seconds", "conflict", "counted"), [(1.55, None, 15), (1.45, 14, 10), (1.05, 10, 10)]
)
def test_a_far_conflict_only_calls_for_a_plan(hall, seconds, conflict, counted):
    course = cruising(hall)
    assert course.renew(at(hall, 2, walker(hall, hall.z_state, 2.0, seconds)))
    assert (course.outlook.conflict, len(course.outlook.risks)) == (conflict, counted)
    assert course.is_contested(5.2) == (conflict is not None)


@pytest.mark.parametrize(("steps", "is_contested"), [(14, False), (15, True)])
def test_a_conflict_in_the_hold_calls_for_no_plan(hall, steps, is_contested):
    course = cruising(hall, steps=steps)
    assert course.renew(at(hall, 2, walker(hall, hall.z_state, 2.0, 1.25)))
    assert course.is_contested(5.2) == is_contested


@pytest.mark.parametrize("seconds", [0.95, 0.0])
def test_a_near_conflict_ends_the_certificate_until_it_has_passed(hall, seconds):
    bystander = Tracks.of([[5.4, 4]], [[0, 0]], 0.3, (SIGMA**2, 0), ["bystander"])
    course, tracks = cruising(hall), bystander + walker(hall, 3.0, 2.0, seconds)
    assert not course.renew(at(hall, 0, tracks))
    assert (course.lapse, course.is_contested(5.0)) == ("track near comes too near", True)
    assert len(course.outlook.risks) == 2
    assert course.renew(at(hall, 1))
    assert course.lapse == ""


def test_a_course_with_no_certificate_still_sees_the_tracks(hall):
    course = cruising(hall, speed=2.99)
    assert not course.renew(at(hall, 5, walker(hall, 9.0)))
    assert course.outlook.lapse
    assert course.spend(5.5) == 0


@pytest.mark.parametrize(("seconds", "holds"), [(1.15, False), (1.25, True)])
def test_a_vehicle_that_is_slow_to_stop_needs_longer_notice(hall, seconds, holds):
    weak = replace(hall, limits=replace(hall.limits, acceleration=np.full(2, 2.0)))
    course, tracks = cruising(weak, speed=-2.4, steps=14), walker(weak, weak.z_state, 2.4, seconds)
    mirrored = Tracks.of(8 - tracks.positions, 0 * tracks.velocities, 0.3, (SIGMA**2, 0))
    course.policy.controller.mean[1:, 3] = 0  # Only the present speed counts.
    course.renew(at(weak, 0, mirrored))
    assert (not course.outlook.lapse) == holds


@pytest.mark.parametrize(("steps", "conflict"), [(6.5, 6), (16.0, None)])
def test_a_quarter_of_the_budget_calls_for_a_plan(hall, steps, conflict):
    course = cruising(hall)
    course.renew(at(hall, 0, walker(hall, 3.5)))
    tight = replace(hall, risk_flight=4 * steps * course.outlook.risks[0])
    course.renew(at(tight, 0, walker(hall, 3.5)))
    assert course.outlook.conflict == conflict


def test_a_very_short_horizon_still_covers_the_steps_under_way(hall):
    blind = replace(hall, forecast=ForecastSettings(0, 0, 0.2))
    course = cruising(blind)
    assert not course.renew(at(blind, 0, walker(hall, hall.z_state, 2.0, 0.15)))
