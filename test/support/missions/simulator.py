"""Flies a mission with `FlightStack`, on a vehicle of its own, and keeps a log for the judge."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from brt_planner import FlightStack, Planner, build_tree
from brt_planner.files.scenario_reader import scenario_from_document
from missions.generator import INSTANT, WALKER_RADIUS
from missions.mapper import Mapper

#: Seconds between two maps.
MAP_PERIOD = 0.2
#: Seconds between two messages of the tracker.
TRACK_PERIOD = 0.1
#: The deviations of its positions and its velocities.
TRACK_ERRORS = np.array([0.03, 0.1])
#: Seconds for which a mission may run after the last order.
LONGEST = 90.0
#: The setting `patience`, in seconds. The default would only make the run longer.
PATIENCE = 12.0
#: Seconds by which the nose lags the commanded heading.
YAW_LAG = 0.15
#: Seconds within which the controller must notice that the planner is lost.
PLANNER_TIMEOUT = 2.5
#: Seconds for which the log goes on after the mission has ended, to show that the vehicle stays.
AFTERMATH = 0.5
#: The pilot's gains on position, velocity and acceleration: three poles at 3 rad/s.
PILOT_GAINS = np.array([27.0, 27.0, 9.0])


@dataclass
class Log:
    """What happened.

    Attributes:
        states: The true position, velocity and acceleration at each instant.
        piloted: Whether a human had the vehicle, at each instant.
        ticks: The instant, the jerk and the status of each command.
        orders: The instant, the kind and the points of each order that was accepted.
    """

    states: list = field(default_factory=list)
    piloted: list = field(default_factory=list)
    ticks: list = field(default_factory=list)
    orders: list = field(default_factory=list)


@lru_cache(2)
def planner_for(world, is_mapped):
    scenario = scenario_from_document(world.scenario(is_mapped=is_mapped))
    return Planner(build_tree(scenario, jobs=1))


def fly(mission):
    """Return the log of a mission."""
    flight = Flight(mission)
    flight.run(1.0)
    flight.send(mission.points)
    for upset in mission.upsets:
        flight.run(upset.after)
        flight.upset(upset)
    flight.run(0.2)  # The next status answers the last order.
    flight.run(LONGEST, until=flight.has_ended)
    flight.run(AFTERMATH)
    flight.run(LONGEST, until=flight.has_ended)  # It may have left the goal to give way.
    return flight.log


class Flight:
    """A noisy triple integrator, its sensors, its operator and its safety pilot."""

    def __init__(self, mission):
        self.mission = mission
        self.log = Log()
        world, sensor, axes = mission.world, mission.sensor, len(mission.start)
        options = {"confirm_maps": sensor.confirm_maps} if sensor else {}
        if sensor and sensor.field_of_view < 360:
            options |= {"heading": "travel", "field_of_view": sensor.field_of_view}
        self.stack = FlightStack(
            planner_for(world, sensor is None),
            tolerance=mission.tolerance,
            solve_time=mission.solve_time,
            return_on=["planner_lost"],
            on_blocked=mission.on_blocked,
            patience=PATIENCE,
            **options,
        )
        self._random = np.random.default_rng([2, mission.seed])
        self._mapper = sensor and Mapper(world, sensor, self._random)
        self._yaw = self._wanted_yaw = mission.yaw
        self._state = np.vstack([mission.start, np.zeros((2, axes))])
        self._jerk = np.zeros(axes)
        self._offset = self._random.normal(0, mission.error, axes)
        self._kicks = mission.noise_fraction * world.noise[:, None] * np.sqrt(INSTANT / 0.1)
        self._pilots_place = None

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / INSTANT)):
            if until():
                return
            self._sense_and_decide(len(self.log.states))
            self.log.states.append(self._state)
            self.log.piloted.append(self._pilots_place is not None)
            self._advance()

    def has_ended(self):
        status = self.log.ticks[-1][2]
        return status.values.get("outcome") != "running" and status.mode in ("hovering", "holding")

    def send(self, points):
        if len(points):
            self.stack.go_to(*points)
            self._note("route", self.stack.start(), points)
        else:
            self._note("route", self.stack.home(), self.mission.world.sites[:1])

    def upset(self, upset):
        if upset.kind == "route":
            self.send(upset.points)
        elif upset.kind == "return":
            self._note("return", self.stack.return_to_site())
        elif upset.kind == "lose planner":
            self.stack.mission = None
            self._note("lose planner", True)
            self.run(PLANNER_TIMEOUT)
        else:
            interrupt = self._stop if upset.kind == "stop" else self._take_over
            interrupt(upset.pause)
            self._note("resume", self.stack.start())

    def _stop(self, seconds):
        self.stack.stop()
        self._note("stop", True)
        self.run(seconds)

    def _take_over(self, seconds):
        """Let the pilot fly back to where the takeover began, and hand over while still moving."""

        def is_back():
            distance, speed, accel = np.linalg.norm(self._from_pilots_place(), axis=1)
            return distance < 0.15 and speed < 0.4 and accel < 0.8

        self._pilots_place = self._state[0]
        self.stack.supervisor.engaged = False
        self._note("stop", True)
        self.run(seconds)
        self.run(LONGEST, until=is_back)
        self._pilots_place = None
        self.stack.supervisor.engaged = True
        self.run(0.2)

    def _from_pilots_place(self):
        return self._state - np.outer([1, 0, 0], self._pilots_place)

    def _note(self, kind, is_accepted, points=None):
        if is_accepted:
            self.log.orders.append((len(self.log.states), kind, points))

    def _sense_and_decide(self, instant):
        mission, now = self.mission, instant * INSTANT
        if self._mapper and instant % round(MAP_PERIOD / INSTANT) == 0:
            self._mapper.publish(self.stack, now, self._state[0], self._yaw)
        if mission.walkers and instant % round(TRACK_PERIOD / INSTANT) == 0:
            self._track(now)
        if instant % round(mission.period / INSTANT):
            return
        scatter = np.array(mission.world.scatter)[:, None]
        position, velocity = self._random.normal(self._state[:2], scatter)
        position = np.append(position + self._offset, 1.5)[:3]
        velocity = np.append(velocity, 0)[:3] if mission.world.has_twist else None
        cov = [mission.error**2] * 3 + [0] * 3
        attitude = np.cos(self._yaw / 2), 0, 0, np.sin(self._yaw / 2)
        self.stack.odometry(now, position, velocity, cov, stamp=now, attitude=attitude)
        if command := self.stack.step(now):
            self._jerk = command.jerk
            self._wanted_yaw = self._yaw if command.heading is None else command.heading
            self.log.ticks.append((instant, command.jerk, self.stack.status(now)))

    def _track(self, now):
        truth = np.array([[each.at(now), each.velocity_at(now)] for each in self.mission.walkers])
        positions, velocities = self._random.normal(truth, TRACK_ERRORS[:, None]).swapaxes(0, 1)
        names = range(len(truth))
        self.stack.tracks(now, positions, velocities, WALKER_RADIUS, TRACK_ERRORS**2, names)

    def _advance(self):
        self._yaw += math.remainder(self._wanted_yaw - self._yaw, math.tau) * INSTANT / YAW_LAG
        (p, v, a), j, h = self._state, self._jerk, INSTANT
        if self._pilots_place is not None:
            j = -PILOT_GAINS @ self._from_pilots_place()
        moved = p + v * h + a * h**2 / 2 + j * h**3 / 6, v + a * h + j * h**2 / 2, a + j * h
        self._state = moved + self._kicks * self._random.standard_normal(self._state.shape)
