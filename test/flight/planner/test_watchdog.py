"""The watchdog, on paths alone."""

import itertools

import numpy as np
import pytest

from brt_planner.flight.planner.watchdog import Watchdog

AIM = np.array([5.0, 0.0])


def first_complaint(corners, patience=45.0, speed=3.0):
    """Return the metres flown along a polyline until there is a complaint, and its words."""
    watchdog, flown = Watchdog(patience), 0.0
    watchdog.arm()
    for first, last in itertools.pairwise(np.array(corners, float)):
        for position in np.linspace(first, last, 1 + round(np.linalg.norm(last - first) / 0.25)):
            flown += 0.25
            watchdog.hear(flown / speed, position, AIM, is_exploring=True)
            if complaint := watchdog.complaint():
                return flown, complaint
    return flown, ""


def test_pacing_along_a_wall_is_given_up_within_a_few_turns():
    flown, complaint = first_complaint([(0, -8), (0, 8)] * 10)
    assert "to and fro" in complaint
    assert 2 * 16 < flown < 4 * 16


def test_the_way_back_out_of_dead_ends_is_progress_however_long_it_takes():
    corners = [(0, 0), (0, 200), (0, 0), (-60, 0), (0, 0), (0, -30), (5, -30), (5, 0)]
    assert not first_complaint(corners)[1]


def test_a_wall_with_no_end_is_given_up_after_five_times_the_patience():
    flown, complaint = first_complaint([(0, 0), (0, 1000)])
    assert "no nearer" in complaint
    assert flown / 3 == pytest.approx(5 * 45, abs=1)


def test_a_slow_flight_is_progress_and_a_sway_is_none():
    assert not first_complaint([(-100, 0), (5, 0)], speed=0.1)[1]
    assert "waited for 45 s" in first_complaint([(0, 0), (1, 0)] * 200)[1]
    assert not first_complaint([(0, 0), (1, 0)] * 200, patience=0)[1]


def test_a_leap_of_the_clock_is_no_wait():
    watchdog = Watchdog(45.0)
    watchdog.arm()
    for now in 0.0, 1.6e9, -50.0, 0.0:
        watchdog.hear(now, np.zeros(2), AIM, is_exploring=False)
    assert not watchdog.complaint()


def test_a_turn_to_look_is_no_wait_but_cannot_go_on_for_ever():
    watchdog, complaints = Watchdog(10.0), []
    watchdog.arm()
    for now in range(52):
        watchdog.hear(now, np.zeros(2), AIM, is_exploring=False, is_looking=True)
        complaints.append(watchdog.complaint())
    assert not any(complaints[:-1])
    assert "come no nearer" in complaints[-1]
