"""Stops, holds and handovers, flown by a vehicle that shares no code with the package."""

import numpy as np
import pytest
import shapely
from lidar import cells_of, centres_of, least_gap
from point_mass import PointMass, fly

from brt_planner import FlightStack
from brt_planner.flight.controller.modes import TRANSITIONS, Event
from brt_planner.flight.tick import Mode

NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}


def under_way(planner, seconds=2.5):
    stack, vehicle = FlightStack(planner), PointMass([9, 2], **NOISE)
    stack.go_to([22, 2.5])
    stack.start()
    assert fly(stack, vehicle, seconds).status.mode == "flying"
    return stack, vehicle


def answers(log, key):
    return {status.values[key] for status in log.statuses}


def test_every_mode_can_be_left():
    leaving = {Event.RELEASE: Mode.STANDBY, Event.LOSE_STATE: Mode.BLIND}
    for mode in Mode:
        for event, target in leaving.items():
            assert TRANSITIONS[mode].get(event, mode) is target


def test_a_stop_and_its_hold_are_certified_and_charged(rooms_planner):
    stack, vehicle = under_way(rooms_planner)
    before = stack.supervisor.last.risk_flown
    stack.stop()
    log = fly(stack, vehicle, 4)
    assert (answers(log, "certified"), log.worst, log.status.mode) == ({"yes"}, 0, "hovering")
    assert 1e-3 < stack.supervisor.last.risk_flown - before < 0.05
    assert float(log.status.values["hold_risk_per_minute"]) < 1e-6


def test_the_last_resort_is_announced_and_a_certified_stop_takes_over(rooms_planner):
    stack, vehicle = under_way(rooms_planner)
    stack.mission = None
    ahead = vehicle.position[:2] + 2.35 * vehicle.velocity[:2] / np.linalg.norm(vehicle.velocity)
    post = shapely.Point(ahead).buffer(0.5)
    points = centres_of(cells_of(post, np.array([27, 14])))
    log = fly(stack, vehicle, 3, mapper=lambda stack, _: stack.obstacles(vehicle.time, points))
    uncertified = [each for each in log.statuses if each.values["certified"] == "no"]
    assert 0 < len(uncertified) < 10
    assert all(each.level > 0 and "no certificate" in each.message for each in uncertified)
    assert (log.status.mode, log.status.values["certified"]) == ("hovering", "yes")
    assert least_gap(post, log.positions) > 0.3


def test_a_hover_gives_way_as_the_position_error_grows(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([7.2, 5], **NOISE)
    fly(stack, vehicle, 1.5)
    vehicle.cov = [0.09**2] * 3 + [1e-4] * 3
    log = fly(stack, vehicle, 5)
    assert 7.6 - vehicle.position[0] > 0.5
    assert (log.worst, answers(log, "certified")) == (0, {"yes"})
    assert float(log.status.values["hold_risk_per_minute"]) < 1e-5


@pytest.mark.parametrize(("wall", "moves"), [(0.5, False), (3.0, True)])
def test_room_is_made_in_what_a_camera_sees_but_never_toward_a_seen_wall(
    rooms_planner, wall, moves
):
    x, y = np.meshgrid(0.1 * np.arange(80) - 1.95, 0.1 * np.arange(60) - 2.95)
    cells = np.where((x > -0.1) & (np.abs(y) < x + 0.1) & (x < wall + 0.1), 100 * (x > wall), -1)
    stack, vehicle = FlightStack(rooms_planner), PointMass([11, 3], **NOISE)
    stack.start()
    log = fly(stack, vehicle, 4, mapper=lambda s, v: s.grid(v.time, cells, origin=(9, 0)))
    assert (log.positions[:, 0].max() > 11.15) == moves
    assert "unknown cells" in log.statuses[10].message
    assert log.worst == 1


def test_a_handover_resets_all(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([12, 3], kicks=(0, 0.02, 3.0))
    assert fly(stack, vehicle, 10, "blind").status.values["promise"] == "void"
    clock = vehicle.steps, vehicle.time
    stack.supervisor.engaged, vehicle = False, PointMass([12, 3], obeys="nobody", **NOISE)
    vehicle.steps, vehicle.time = clock
    log = fly(stack, vehicle, 2)
    assert (log.status.mode, log.status.values["seconds_to_site"]) == ("standby", "none")
    stack.supervisor.engaged, vehicle.obeys = True, "jerk"
    log = fly(stack, vehicle, 2)
    assert (log.worst, log.status.mode, answers(log, "promise")) == (0, "hovering", {"holds"})


def test_late_ticks_are_the_first_cause_in_one_short_line(rooms_planner):
    stack, vehicle = under_way(rooms_planner)
    step = stack.step
    stack.step = lambda now: step(now) if now % 0.5 < 0.25 else None
    log = fly(stack, vehicle, 3)
    assert log.status.message.startswith("late ticks")
    assert int(log.status.values["late_ticks"]) >= 5
    assert not any("calibrate" in each.message or len(each.message) > 200 for each in log.statuses)
