"""The search for a library hop from a belief onto a tree. Planner and builder share it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Task
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, Indices, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import widening
from brt_planner.steering.certificate import Certificate, certify
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.hop import Hop, shortest
from brt_planner.steering.lqr.library import USUAL_HOP
from brt_planner.tree.joins import Join, Joins
from brt_planner.tree.tree import Tree

#: Weights of a small position variance (see `Tubes.best`): the usual one, and for tight spots.
CAUTIOUS, VERY_CAUTIOUS = 0.2, 1.5
#: Metres beyond its margins that a hop is expected to stray from a straight guide.
STRAY = 1.0
#: Each try among obstacles: which candidate, a factor on its estimated length, and the caution.
_TRIES = (
    (0, 1.03, CAUTIOUS),
    (0, 1.25, CAUTIOUS),
    (1, 1.15, CAUTIOUS),
    (2, 1.3, 0.4),
    (0, 1.8, VERY_CAUTIOUS),
    (3, 1.5, 0.4),
    (1, 2.2, 0.7),
    (4, 2.2, 0.3),
    (2, 2.8, VERY_CAUTIOUS),
    (5, 1.5, 0.5),
    (6, 2.2, 0.1),
    (7, 3.5, 0.7),
)
#: Tries with a factor from this up also turn their planes to fit the start's ellipse.
_THOROUGH = 1.5
#: No hop is sought that is so short that its means would need more of the control limits.
_MEANS_SHARE = 0.87
#: A hop is likelier to fail than the tree's edges, so its steps count for a little more.
_HOP_WEIGHT = 1.15
#: Joins that a query scores, and of those the ones that it may try.
_NEAREST_JOINS, _CANDIDATES = 400, 8


@dataclass(frozen=True, eq=False)
class Connection:
    """A certified controller from a start to the goal: `hop` to `join`, then through `nodes`."""

    hop: Controller
    join: Join
    controller: Controller
    nodes: tuple[int, ...]
    certificate: Certificate


def overlong(steps: ArrayLike) -> Array:
    """Return a penalty, in steps of flight, for a hop so long that it is slow to solve."""
    return np.maximum(np.subtract(steps, 0.8 * USUAL_HOP), 0.0)


def certified_connection(tree: Tree, start: Gaussian, hop: Controller, join: Join) -> Connection:
    """Join a hop to the tree and certify the whole flight.

    Raises:
        Refusal: `UNCERTIFIED`.
    """
    nodes = tuple(tree.route(join.node))
    controller = hop.then(join.onward, *(tree.nodes[index].edge for index in nodes))
    certificate = certify(tree.scenario, start, controller)
    return Connection(hop, join, controller, nodes, certificate)


@dataclass(frozen=True, eq=False)
class TreeConnector(Task):
    """Finds the hop onto one tree that promises the earliest arrival."""

    tree: Tree
    setup: Setup

    @cached_property
    def joins(self) -> Joins:
        return Joins(self.tree, self.setup)

    @cached_property
    def _lookup(self) -> tuple[Array, Array]:
        """The joins' positions, and factors on their squared distances that thin the far ones."""
        system, means = self.tree.scenario.system, self.joins.means
        positions = np.ascontiguousarray((means[:, system.position] if system.axes else means).T)
        return positions, (np.arange(len(means)) * (5**0.5 - 1) / 2 % 1 + 0.02) ** 2

    def connect(
        self,
        start: Gaussian,
        scenario: Scenario | None = None,
        noise_scale: float = 1.0,
        tries: int = len(_TRIES),
    ) -> Connection | None:
        """Return the first connection found that passes its certificate.

        Args:
            scenario: What to certify against, if not the tree's own scenario.
            noise_scale: How much wider its noise is.
            tries: The most hops to solve among obstacles.
        """
        library, tree = self.setup.library, self.tree
        tree = (
            replace(tree, scenario=scenario) if scenario and scenario is not tree.scenario else tree
        )
        headroom = noise_scale * widening(tree.scenario, library.scenario)
        cov = start.cov / noise_scale**2

        def hop_to(join: Join) -> Hop:
            return Hop(library, start.mean, cov, join.mean, join.cov, headroom)

        among_obstacles = self._among_obstacles(start, hop_to, tries)
        in_the_open = self._in_the_open(start, hop_to)
        for hop, join in among_obstacles if len(tree.scenario.scene) else in_the_open:
            with suppress(Refusal):
                return certified_connection(tree, start, hop, join)
        return None

    def reaches(self, start: Gaussian) -> bool:
        """Return whether a belief has a certified way to the goal."""
        return self.connect(start) is not None

    def candidates(self, start: Gaussian) -> list[int]:
        """Return a few joins that lie apart, best first. Among obstacles, all are in sight."""
        (positions, thinning), system = self._lookup, self.tree.scenario.system
        offsets = positions - (start.mean[system.position] if system.axes else start.mean)[:, None]
        squared = np.einsum("ij,ij->j", offsets, offsets)
        squared[0] = 0.0  # The goal is always considered.
        if not system.axes:
            return [int(each) for each in np.argsort(squared, kind="stable")[:_CANDIDATES]]
        squared *= thinning
        count = min(_NEAREST_JOINS, len(squared))
        near = np.sort(np.argpartition(squared, count - 1)[:count])
        steps = self.setup.kinematics.steps(start.mean, self.joins.means[near])
        cost = _HOP_WEIGHT * steps + overlong(steps) + self.joins.to_go[near]
        if len(self.tree.scenario.scene):
            cost += self._obstruction(start, near) + self.joins.narrowness[near]
        chosen: list[int] = []
        positions, apart = positions[:, near], 0.35 * self.setup.kinematics.usual_speed.max()
        while len(chosen) < _CANDIDATES and np.isfinite(cost[best := cost.argmin()]):
            chosen.append(int(near[best]))
            alike = np.abs(positions - positions[:, best, None]).max(axis=0) < apart
            alike[0] = best == 0
            cost[alike] = np.inf
        return chosen

    def estimate(self, start: Array, end: Array) -> float:
        """Estimate the steps of a quadrotor's hop, were there no obstacles."""
        steps = self.setup.library.effort_steps(start, end, 0.8)
        return max(steps, float(self.setup.kinematics.steps(start, end[None])[0]))

    def guide(self, start: Array, end: Array, steps: int) -> Array:
        """Return positions for a hop that brakes if it must, waits if it can and goes straight."""
        limits, position = self.setup.kinematics, self.tree.scenario.system.position
        path = np.array([start[position], self._turning_point(start), end[position]])
        points, times = limits.timetable(path, start, end)
        moving = np.linalg.norm(path[1] - path[0]) > 0.1 * limits.usual_speed.max()
        wait = 0.0 if moving else max(steps - times[-1], 0.0) / 2
        return resample(points, wait + times * (steps - wait) / times[-1], np.arange(steps + 1.0))

    def _in_the_open(
        self, start: Gaussian, hop_to: Callable[[Join], Hop]
    ) -> Iterator[tuple[Controller, Join]]:
        """With nothing in the way, the goal itself is the best join whenever it is in reach."""

        def indices() -> Iterator[int]:
            yield 0
            yield from [each for each in self.candidates(start) if each][:3]

        for join in map(self.joins.__getitem__, indices()):
            hop = hop_to(join)
            least = self.setup.library.effort_steps(start.mean, join.mean, _MEANS_SHARE)
            limited = self.tree.scenario.system.axes and len(self.tree.scenario.limits.state)
            guess = self.estimate(start.mean, join.mean) if limited else least
            found = shortest(self.setup.library, hop.in_the_open, least, guess)
            if found is not None:
                yield found, join

    def _among_obstacles(
        self, start: Gaussian, hop_to: Callable[[Join], Hop], tries: int
    ) -> Iterator[tuple[Controller, Join]]:
        candidates = self.candidates(start)
        for rank, stretch, caution in _TRIES[:tries] if candidates else ():
            join = self.joins[candidates[rank % len(candidates)]]
            hop = hop_to(join)
            steps = hop.settling_steps(
                stretch * (self.estimate(start.mean, join.mean) + 2), caution
            )
            if steps is not None:
                guide = self.guide(start.mean, join.mean, steps)
                if found := hop.along(guide, caution, STRAY, turn=stretch >= _THOROUGH):
                    yield found, join

    def _turning_point(self, start: Array) -> Array:
        """Return the point that a moving vehicle passes before it can head where it likes."""
        position = start[self.tree.scenario.system.position]
        return position + 0.7 * (self.setup.kinematics.braking_point(start) - position)

    def _obstruction(self, start: Gaussian, joins: Indices) -> Array:
        """Return a penalty in steps for a tight line to each join: infinite if it is blocked."""
        scenario, field, origin = (
            self.tree.scenario,
            self.setup.field,
            self._turning_point(start.mean),
        )
        here = float(field.at(origin))
        floor = min(field.passable, here - field.cell / 2)
        clearance = field.lowest(origin, self._lookup[0][:, joins].T, floor)
        margin = scenario.z_state * float(max_sigma(scenario.position_covs(start.cov)))
        wanted = min(max(margin, 0.6 * field.ample), field.ample, here)
        penalty = (1.5 / scenario.system.dt) * (wanted - clearance).clip(0) / field.ample
        return np.where(clearance >= floor, penalty, np.inf)
