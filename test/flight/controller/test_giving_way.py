"""Flights among walkers, on a vehicle that shares no code with the package."""

from dataclasses import replace

import numpy as np
import pytest
from point_mass import PointMass, fly

from brt_planner import FlightStack, Planner, load_scenario

NOISE = {"kicks": (0.003, 0.012, 0.06), "noise": (0.002, 0.005)}
#: The vehicle's radius and a walker's.
TOUCHING = 0.55


@pytest.fixture(scope="module")
def square():
    return Planner(replace(load_scenario("explore"), risk_flight=0.01))


class Walker:
    """One who passes a place at a time, and a mapper for `fly` that tells of them."""

    def __init__(self, place, time, velocity, tracked=True, mapped=False):
        self.velocity = np.array(velocity, float)
        self.origin = np.array(place) - time * self.velocity
        self.tracked, self.mapped = tracked, mapped

    def __call__(self, stack, vehicle):
        now, place = vehicle.time, self.origin + vehicle.time * self.velocity
        if self.tracked:
            stack.tracks(now, [place], [self.velocity], radius=0.25, ids=["ann"])
        if self.mapped:
            cells = (np.indices((5, 5)).reshape(2, -1).T - 1.5 + np.floor(10 * place)) / 10
            stack.obstacles(now, cells[np.linalg.norm(cells - place, axis=1) < 0.28])

    def gap(self, log):
        path = self.origin + 0.02 * np.arange(len(log.positions))[:, None] * self.velocity
        return np.linalg.norm(log.positions[:, :2] - path, axis=1).min() - TOUCHING


def leaving(planner, goal, **options):
    stack = FlightStack(planner, **options)
    stack.go_to(goal)
    stack.start()
    return stack, PointMass([0, 0], **NOISE)


def answers(log, key):
    return {status.values[key] for status in log.statuses}


def test_a_plan_is_replaced_before_a_walker_who_comes_into_view_calls_for_a_stop(square):
    stack, vehicle = leaving(square, [11, 0], solve_time=0.05)
    walker = Walker([7, 0], 4.1, [0, 1.4])

    def seen(stack, vehicle):
        walker(stack, vehicle) if vehicle.time > 1.5 else stack.tracks(vehicle.time, [], [])

    log = fly(stack, vehicle, 9, "holding", seen)
    assert log.status.values["outcome"] == "arrived"
    assert int(log.status.values["plans"]) > 1
    assert (log.worst, answers(log, "certified")) == (0, {"yes"})
    assert walker.gap(log) > 0.5
    assert max(map(float, answers(log, "mission_risk"))) < 0.01


def test_a_hover_steps_aside_and_goes_back_and_the_walkers_cells_do_not_count(square):
    stack, vehicle = FlightStack(square), PointMass([0, 0], **NOISE)
    walker, stack.mission = Walker([0, 0], 3.5, [1.4, 0], mapped=True), None
    log = fly(stack, vehicle, 9, mapper=walker)
    assert walker.gap(log) > 0.5
    assert np.abs(log.positions[:, 1]).max() > 1
    assert log.positions[:, 0].max() < 3
    assert np.linalg.norm(log.positions[-1, :2]) < 0.25
    assert any("giving way: track ann" in each.message for each in log.statuses)
    assert (log.worst, log.status.level, answers(log, "certified")) == (1, 0, {"yes"})
    assert not any(map(len, stack.supervisor.map.cells.occupied))


def test_a_hold_beside_a_wall_steps_to_the_free_side_and_needs_no_planner(rooms_planner):
    stack, vehicle = FlightStack(rooms_planner), PointMass([3, 1.2], **NOISE)
    stack.go_to([3, 0.8])
    stack.start()
    assert fly(stack, vehicle, 4, "holding").status.mode == "holding"
    walker, stack.mission = Walker([3, 0.9], vehicle.time + 3, [-1.2, 0]), None
    log = fly(stack, vehicle, 3, mapper=walker)
    assert log.positions[:, 1].min() > 0.3
    assert vehicle.position[1] > 0.9 + TOUCHING
    assert np.allclose(fly(stack, vehicle, 6, mapper=walker).positions[-1, :2], [3, 0.8], atol=0.25)


def test_a_return_keeps_clear(rooms_planner):
    stack, vehicle = (
        FlightStack(rooms_planner, return_on="low_battery"),
        PointMass([3, 10], **NOISE),
    )
    walker = Walker([3, 6.5], 2.8, [0.9, 0])
    stack.battery(0.1)
    log = fly(stack, vehicle, 12, "holding", walker)
    assert log.status.values["outcome"] == "returned"
    assert walker.gap(log) > 0.4


@pytest.mark.parametrize("thing", ["track ann", "an obstacle"])
def test_a_contact_is_an_error(square, thing):
    stack, vehicle = FlightStack(square), PointMass([0, 0], **NOISE)
    is_track = thing != "an obstacle"
    fly(stack, vehicle, 1)
    walker = Walker([-0.9, 0.1], 1, [2.0, 0], tracked=is_track, mapped=not is_track)
    log = fly(stack, vehicle, 1, until=2, mapper=walker)
    assert (log.status.level, log.status.values["certified"]) == (2, "no")
    assert f"contact: the vehicle touches {thing}" in log.status.message


def test_the_vehicle_stops_while_the_tracker_is_silent(square):
    stack, vehicle = leaving(square, [20, 0])
    far = Walker([10, 10], 0, [0, 0])
    assert fly(stack, vehicle, 1.5, mapper=far).status.mode == "flying"
    status = fly(stack, vehicle, 1.2).status
    assert (status.mode, status.level, status.values["certified"]) == ("braking", 2, "no")
    assert "the tracks are stale" in status.message
    assert fly(stack, vehicle, 1, "flying", far).status.mode == "flying"
