"""A new branch: a brisk flight from rest, along the roadmap, onto the tree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brt_planner.guidance.kinematics import kinematic_limits
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.gains import Regulator
from brt_planner.steering.lqr.hop import Hop
from brt_planner.tree.connector import CAUTIOUS, STRAY, VERY_CAUTIOUS, TreeConnector
from brt_planner.tree.graft import cut, hover_cov
from brt_planner.tree.joins import Join
from brt_planner.tree.tree import Node

#: Seconds of cruise in the longest branch. A longer way is grown in several.
_LONGEST = 4.5
#: Steps of a branch count for this much more than steps on the tree, so that it merges early.
_EAGERNESS = 1.25
#: Factors on a branch's estimated length, tried in turn.
_STRETCHES = (1.2, 1.6, 2.4, 4.0)


@dataclass(frozen=True, eq=False)
class Branch:
    """New nodes, nearest the goal first. Not `whole` if it stops far short of its position."""

    chain: list[Node]
    whole: bool


class Brancher:
    """Grows branches on one tree."""

    def __init__(self, connector: TreeConnector) -> None:
        self._tree, self._joins, self._setup = connector.tree, connector.joins, connector.setup
        self._scenario, self._roadmap = connector.tree.scenario, connector.setup.roadmap
        self._positions, self._velocities, _ = self._scenario.system.split(self._joins.means)
        self._join_vertices = self._roadmap.nearest(self._positions)

    def toward(self, position: Array, vertex: int) -> Iterator[Branch]:
        """Yield branches from a position, or from part of the way there: most headroom first."""
        limits, roadmap, joins = self._setup.kinematics, self._roadmap, self._joins
        distances, before = roadmap.search(vertex)
        to_join = distances[self._join_vertices]
        cost = _EAGERNESS * to_join + joins.to_go + joins.narrowness + self._turning(before)
        top, speeds = limits.usual_speed.max(), np.abs(self._velocities)
        longest = (_LONGEST + 2 * top / limits.usual_acceleration.min()) / limits.system.dt
        # In a maze the roadmap, which knows no turns, seems quicker than the tree. A join far down
        # the tree would then win, and its branch would end before it left the tree's side.
        cost[to_join > max(longest, to_join.min() + longest / 2)] = np.inf
        usual, tight = self._setup.regulators.cruising, self._setup.regulators.tightest
        for regulator, headrooms in (
            (usual, [usual.headroom] * 2),
            (tight, [tight.headroom, tight.headroom, tight.headroom**0.5, 1.02]),
        ):
            penalty = np.zeros_like(cost)
            for headroom in headrooms:
                index = int((cost + penalty).argmin())
                if not np.isfinite(cost[index]):
                    return
                join, route = joins[index], roadmap.route(before, self._join_vertices[index])
                near = route[roadmap.steps_to_end(route) <= longest]
                whole = len(near) == len(route)
                path = np.vstack([position, roadmap.points[near]])[0 if whole else 1 :]
                # A start that hugs a wall is served from the first place with clearance to spare.
                clear = self._setup.field.at(path) >= 1.1 * headroom * regulator.clearance
                path = np.vstack([path[clear.argmax() :], self._positions[index]])
                tip = near[max(clear.argmax() - whole, 0)]
                if whole or distances[tip] < to_join.min() - longest / 8:
                    hop = self._hop(roadmap.straighten(path), join, regulator, headroom)
                    if hop is not None and (chain := self._chain(hop, join, regulator)):
                        yield Branch(chain, whole)
                # Next try a join elsewhere, and a slower one, which is easier to meet.
                close = np.abs(self._positions - path[-1]).max(axis=1) < top / 2
                penalty += longest / 4 * (close + speeds.max(axis=1) / top)

    def _turning(self, before: Indices) -> Array:
        """Estimate the steps lost at each join in turning from the route to its velocity."""
        limits, points = self._setup.kinematics, self._roadmap.points
        earlier = self._join_vertices
        for _ in range(5):
            earlier = np.where(before[earlier] >= 0, before[earlier], earlier)
        heading = (points[self._join_vertices] - points[earlier]) / limits.usual_speed
        heading /= np.abs(heading).max(axis=1, keepdims=True) + 1e-9
        change = self._velocities / limits.usual_speed - heading
        seconds = change**2 * limits.usual_speed / limits.usual_acceleration
        return np.asarray(seconds.max(axis=1) / limits.system.dt)

    def _hop(
        self, path: Array, join: Join, regulator: Regulator, headroom: float
    ) -> Controller | None:
        """Fly the path slowly enough to succeed, then shorten the flight."""
        scenario, cruising = self._scenario, self._setup.regulators.cruising
        start, cov = scenario.system.state(path[0]), hover_cov(scenario, regulator)
        hop = Hop(self._setup.library, start, cov, join.mean, join.cov, headroom)
        caution = CAUTIOUS if regulator is cruising else VERY_CAUTIOUS
        limits = kinematic_limits(scenario, cruising, headroom)
        points, times = limits.timetable(path, start, join.mean)
        for stretch in _STRETCHES:
            steps = hop.settling_steps(stretch * (times[-1] + 5), caution)
            if steps is None:
                return None
            guide = resample(points, times, np.linspace(0, times[-1], steps + 1))
            if (found := hop.along(guide, caution, STRAY)) is not None:
                return hop.shorten(found, caution, STRAY)
        return None

    def _chain(self, hop: Controller, join: Join, regulator: Regulator) -> list[Node] | None:
        """Hover first for as long as makes whole edges, and cut the flight into nodes."""
        wait = -(len(hop) + len(join.onward)) % self._scenario.horizon
        hover = Controller(
            np.tile(regulator.K, (wait, 1, 1)),
            np.zeros((wait, self._scenario.system.m)),
            np.tile(hop.mean[0], (wait + 1, 1)),
        )
        try:
            flight = hover.then(hop, join.onward)
            return cut(self._tree, hover_cov(self._scenario, regulator), flight, join.node)
        except Refusal:
            return None
