"""What the flight loop needs of a simulated vehicle, and the scenario's own model as one."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.estimation.readings import FullState, Odometry
from brt_planner.flight.tick import Command
from brt_planner.guidance.distance_field import extent
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.tree.tree import Tree

#: A command is obeyed for this many steps. After that the control is zero.
COMMAND_STEPS = 2
#: The variance reported for a state that is known exactly, since zero would mean unknown.
_EXACT = 1e-8
#: With no tree to go by, the default start is the best of this many random places.
_STARTS_DRAWN = 500


class Plant(Protocol):
    """A simulated vehicle with its sensors."""

    @property
    def period(self) -> float:
        """Seconds from one estimate to the next. A whole number of them make a step."""

    @property
    def state(self) -> Array:
        """The true state, in the scenario's order."""

    def measure(self) -> FullState | Odometry | None:
        """Return the present estimate, if there is one."""

    def advance(self, command: Command | None) -> None:
        """Move on by one period under the latest command, which is None until the first."""


class ModelPlant:
    """x⁺ = A x + B u + D w, exactly as certified. It stands still until its first command.

    Its estimate is the exact state or, in a scenario with an estimator, that filter's output.
    """

    def __init__(self, scenario: Scenario, start: ArrayLike, seed: int = 0) -> None:
        self.period = scenario.system.dt
        self.state = start_state(scenario, start)
        self._scenario = scenario
        self._random = np.random.default_rng(seed)
        self._estimate = self.state + self._noise(scenario.error_cov)
        self._measured = self._estimate[scenario.system.position_and_velocity]
        self._command: Command | None = None
        self._age = 0

    def measure(self) -> FullState:
        """Return the present estimate."""
        system, estimator = self._scenario.system, self._scenario.estimator
        if estimator is None:
            return FullState(self.state, _EXACT * np.eye(system.n))
        return FullState(self._estimate, estimator.error_cov)

    def odometry(self) -> Odometry | None:
        """Return what the filter last measured, if that is position and velocity."""
        system, estimator = self._scenario.system, self._scenario.estimator
        if estimator and np.array_equal(
            estimator.C, np.eye(system.n)[system.position_and_velocity]
        ):
            return odometry_of(self._measured, estimator.measurement_cov, system)
        return None

    def advance(self, command: Command | None) -> None:
        """Take one step."""
        if command is None:
            return
        system, estimator = self._scenario.system, self._scenario.estimator
        self._age = self._age + 1 if command is self._command else 0
        self._command = command
        push = system.B @ command.jerk * (self._age < COMMAND_STEPS)
        noise = system.D @ self._random.standard_normal(system.D.shape[1])
        self.state = system.A @ self.state + push + noise
        if estimator:
            prior = system.A @ self._estimate + push
            self._measured = estimator.C @ self.state + self._noise(estimator.measurement_cov)
            self._estimate = prior + estimator.gain @ (self._measured - estimator.C @ prior)

    def _noise(self, cov: Array) -> Array:
        return square_root(cov) @ self._random.standard_normal(len(cov))


def odometry_of(state: Array, cov: Array, system: LinearSystem) -> Odometry:
    """Return the odometry of a level vehicle that faces east, from positions and velocities."""
    pad, p, v = (0, 3 - system.axes), system.position, system.velocity
    return Odometry(
        position=np.pad(state[p], pad),
        orientation=np.array([1.0, 0.0, 0.0, 0.0]),
        velocity=np.pad(state[v], pad),
        position_cov=np.pad(cov[p, p], pad),
        velocity_cov=np.pad(cov[v, v], pad),
    )


def start_state(scenario: Scenario, start: ArrayLike) -> Array:
    """Return the state for a position (at rest), a position and velocity, or a whole state."""
    given, system = as_array(start, "start").ravel(), scenario.system
    sizes = [system.axes, 2 * system.axes, system.n] if system.axes else [system.n]
    if len(given) not in sizes:
        raise InputError(f"start must be {' or '.join(map(str, sizes))} numbers, not {len(given)}")
    return np.pad(given, (0, system.n - len(given)))


def default_start(tree: Tree) -> Array:
    """Return a start at rest that uses much of the tree: the furthest place in the open."""
    scenario, position = tree.scenario, tree.scenario.system.position
    means = np.array([node.mean for node in tree.nodes])
    if not scenario.system.axes:
        return np.asarray(means[np.linalg.norm(means - means[0], axis=1).argmax()])
    if tree.coverage and tree.coverage.covered.any():
        means = tree.coverage.starts[tree.coverage.covered]
    elif len(tree) == 1 and len(scenario.scene):
        size = _STARTS_DRAWN, scenario.system.axes
        means = scenario.system.state(np.random.default_rng(0).uniform(*extent(scenario), size))
    points, enough = means[:, position], scenario.vehicle_radius + 1.0
    lower, upper = (side[position] for side in scenario.limits.state.box())
    clearance = np.minimum(points - lower, upper - points).min(axis=1) + scenario.vehicle_radius
    if len(scenario.scene):
        clearance = np.minimum(clearance, scenario.scene.distance(points, enough))
    clear = clearance >= min(enough, np.quantile(clearance.clip(max=enough), 0.75))
    distance = np.linalg.norm(points - scenario.goal.mean[position], axis=1)
    return start_state(scenario, points[(distance * clear).argmax()])
