"""The interface of a simulated vehicle, and the scenario's linear model as such a vehicle."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.estimation.readings import FullState, Odometry
from brt_planner.flight.tick import Command
from brt_planner.guidance.distance_field import extent
from brt_planner.problem.clearance import clearance
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.problem.transform import Transform
from brt_planner.sim.linear import LinearFlights
from brt_planner.tree.tree import Tree

#: A command is obeyed for this many steps. After that the control is zero.
_COMMAND_STEPS = 2
#: The variance reported for a state that is known exactly, since zero would mean unknown.
_EXACT = 1e-8
#: Without a tree, the default start is the best of this many random places.
_STARTS_DRAWN = 500


class Plant(Protocol):
    """A simulated vehicle with its sensors."""

    @property
    def period(self) -> float:
        """Seconds from one estimate to the next. A whole number of them make a step."""

    @property
    def state(self) -> Array:
        """The true state, in the scenario's order."""

    @property
    def heading(self) -> float:
        """Where the nose truly points, in radians from east."""

    def measure(self) -> FullState | Odometry | None:
        """Return the present estimate, if there is one."""

    def advance(self, command: Command | None) -> None:
        """Move on by one period under the latest command, which is None until the first."""


class ModelPlant:
    """One flight of `LinearFlights`, the model that is certified. It waits for its first command.

    Its estimate is what the control law acts on: the state, or the output of the scenario's
    filter, predicted over the delays and the lag.

    Attributes:
        state: The true state. Change it to push the vehicle.
        heading: Where the nose points. It begins at east, and follows each command exactly.
    """

    def __init__(self, scenario: Scenario, start: ArrayLike, seed: int = 0) -> None:
        self.period = scenario.system.dt
        self._scenario = scenario
        self.state = start_state(scenario, start)
        self.heading = 0.0
        self._flight = LinearFlights(scenario, self.state[None].copy(), np.random.default_rng(seed))
        # The true state at each step, the newest first, for as far back as both delays reach.
        self._past = np.tile(self._flight.truth(), (math.ceil(scenario.delay / self.period) + 2, 1))
        self._command: Command | None = None
        self._age = 0

    def measure(self) -> FullState:
        """Return the present estimate."""
        self._follow_state()
        cov = self._scenario.error_cov
        return FullState(self._flight.steered[0], cov if cov.any() else _EXACT * np.eye(len(cov)))

    def odometry(self) -> Odometry | None:
        """Return what the filter last measured, if that is a pose, or position and velocity."""
        system = self._scenario.system
        estimator = self._scenario.estimator
        forms = np.eye(system.axes, system.n), np.eye(2 * system.axes, system.n)
        if estimator is None or not any(np.array_equal(estimator.C, form) for form in forms):
            return None
        self._follow_state()
        measured = self._earlier(self._scenario.delay) - self._flight.offset[0]
        measured[: estimator.entries] += self._flight.scatter[0]
        odometry = odometry_of(measured, np.diag(estimator.scatter), system, self.heading)
        return replace(odometry, is_pose=estimator.is_of_position)

    def advance(self, command: Command | None) -> None:
        """Take one step."""
        if command is None:
            return
        self._follow_state()
        self._age = self._age + 1 if command is self._command else 0
        self._command = command
        if command.heading is not None:
            self.heading = command.heading
        self._flight.step(command.jerk * (self._age < _COMMAND_STEPS))
        self._past = np.vstack([self._flight.truth(), self._past[:-1]])
        self.state = self._earlier(self._scenario.command_delay)

    def _follow_state(self) -> None:
        """Move the flight to `state`: at the start, and whenever the vehicle has been pushed."""
        change = self.state - self._earlier(self._scenario.command_delay)
        self._flight.shift(change)
        self._past += change

    def _earlier(self, seconds: float) -> Array:
        """Return the true state so long before the next command arrives."""
        steps, part = divmod(seconds / self.period, 1)
        return np.array([1 - part, part]) @ self._past[int(steps) : int(steps) + 2]


def odometry_of(state: Array, cov: Array, system: LinearSystem, heading: float = 0.0) -> Odometry:
    """Return the odometry of a level vehicle, from positions and velocities."""
    to_body = Transform.of_planar(0.0, 0.0, heading).rotation.T
    pad = (0, 3 - system.axes)
    p = system.position
    v = system.velocity
    return Odometry(
        position=np.pad(state[p], pad),
        orientation=np.array([math.cos(heading / 2), 0.0, 0.0, math.sin(heading / 2)]),
        velocity=to_body @ np.pad(state[v], pad),
        position_cov=np.pad(cov[p, p], pad),
        velocity_cov=to_body @ np.pad(cov[v, v], pad) @ to_body.T,
    )


def start_state(scenario: Scenario, start: ArrayLike) -> Array:
    """Return the state for a position (at rest), a position and velocity, or a whole state."""
    given = as_array(start, "start").ravel()
    system = scenario.system
    sizes = [system.axes, 2 * system.axes, system.n] if system.axes else [system.n]
    if len(given) not in sizes:
        raise InputError(f"start must be {' or '.join(map(str, sizes))} numbers, not {len(given)}")
    return np.pad(given, (0, system.n - len(given)))


def default_start(tree: Tree) -> Array:
    """Return a start at rest that uses much of the tree: the open place furthest from the goal."""
    scenario = tree.scenario
    position = scenario.system.position
    means = np.array([node.mean for node in tree.nodes])
    if not scenario.system.axes:
        return np.asarray(means[np.linalg.norm(means - means[0], axis=1).argmax()])
    if tree.coverage and tree.coverage.covered.any():
        means = tree.coverage.starts[tree.coverage.covered]
    elif len(tree) == 1 and len(scenario.scene):
        size = _STARTS_DRAWN, scenario.system.axes
        means = scenario.system.state(np.random.default_rng(0).uniform(*extent(scenario), size))
    points = means[:, position]
    room = clearance(scenario, points, scenario.vehicle_radius + 1.0)
    is_open = room >= np.quantile(room, 0.75)
    distance = np.linalg.norm(points - scenario.goal.mean[position], axis=1)
    return start_state(scenario, points[(distance * is_open).argmax()])
