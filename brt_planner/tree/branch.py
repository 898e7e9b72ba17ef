"""A new branch: a brisk flight from rest, along the roadmap, onto the tree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.steering.controller import Controller
from brt_planner.steering.gains import Regulator, cruising, tightest
from brt_planner.steering.hop import Hop
from brt_planner.steering.library import library_of
from brt_planner.steering.pace import pace_of, resample
from brt_planner.tree.boarding import CAUTIOUS, STRAY, VERY_CAUTIOUS, Boarding
from brt_planner.tree.graft import cut
from brt_planner.tree.joins import Join
from brt_planner.tree.roadmap import roadmap_of
from brt_planner.tree.tree import Node

#: Branches keep room for this many times the standard deviations of their own gain, so that a
#: hop can join them long before its belief has settled.
HEADROOM = 1.7
#: The longest branch, in seconds at the usual speed. A longer way is grown in several.
_LONGEST = 6.0
#: Steps of a branch count for this much more than steps on the tree, so that it merges early.
_EAGERNESS = 1.25
_STRETCHES = (1.2, 1.6, 2.4, 4.0)


@dataclass(frozen=True, eq=False)
class Branch:
    """New nodes, nearest the goal first.

    Attributes:
        steps: The steps to the goal from the far end, less the wait that fills its first edge.
        whole: False if the branch stops short of the position that it was grown for.
    """

    chain: list[Node]
    steps: int
    whole: bool


class Brancher:
    """Grows branches on one tree."""

    def __init__(self, boarding: Boarding) -> None:
        self._tree, self._joins = boarding.tree, boarding.joins
        self._scenario = scenario = boarding.tree.scenario
        self._library, self._roadmap = library_of(scenario), roadmap_of(scenario)
        self._axes = scenario.system.axes

    @cached_property
    def _join_vertices(self) -> Indices:
        return self._roadmap.nearest(self._joins.means[:, : self._axes])

    def toward(self, position: Array, vertex: int) -> Branch | None:
        """Return a branch from a position, or from part of the way there if it is far."""
        scenario, roadmap = self._scenario, self._roadmap
        distances, before = roadmap.spread(vertex)
        longest = _LONGEST / scenario.system.dt
        to_join = distances[self._join_vertices]
        cost = _EAGERNESS * to_join + self._joins.to_go + self._turning(before)
        usual, tight = (cruising(scenario), HEADROOM), (tightest(scenario), 1.02)
        for regulator, headroom in (usual, usual, tight, tight, tight):
            index = int(cost.argmin())
            if not np.isfinite(cost[index]):
                return None
            join = self._joins[index]
            route = roadmap.route(before, self._join_vertices[index])
            whole = to_join[index] <= longest
            route = route[distances[route] >= to_join[index] - longest]
            path = np.vstack([roadmap.points[route], join.mean[: self._axes]])
            path = roadmap.straighten(np.vstack([position, path]) if whole else path)
            hop = self._hop(path, join, regulator, headroom)
            chain = None if hop is None else self._chain(hop, join, regulator)
            if hop is not None and chain:
                return Branch(chain, len(hop) + int(self._joins.to_go[index]), whole)
            # Next try a join elsewhere, and a slower one, which is easier to meet.
            gaps = np.abs(self._joins.means[:, : self._axes] - path[-1]).max(axis=1)
            speeds = np.abs(self._joins.means[:, self._axes : 2 * self._axes]).max(axis=1)
            top = pace_of(scenario).usual_speed.max()
            cost = cost + longest / 4 * ((gaps < top / 2) + speeds / top)
        return None

    def _turning(self, before: Indices) -> Array:
        """Estimate the steps lost at each join in turning from the route to its velocity."""
        pace, points = pace_of(self._scenario), self._roadmap.points
        earlier = self._join_vertices
        for _ in range(5):
            earlier = np.where(before[earlier] >= 0, before[earlier], earlier)
        heading = (points[self._join_vertices] - points[earlier]) / pace.usual_speed
        heading /= np.abs(heading).max(axis=1, keepdims=True) + 1e-9
        change = self._joins.means[:, self._axes : 2 * self._axes] / pace.usual_speed - heading
        seconds = change**2 * pace.usual_speed / pace.usual_acceleration
        return np.asarray(seconds.max(axis=1) / pace.dt)

    def _hop(
        self, path: Array, join: Join, regulator: Regulator, headroom: float
    ) -> Controller | None:
        """Fly the path slowly enough to succeed, then hurry."""
        start = np.pad(path[0], (0, 2 * self._axes))
        hop = Hop(self._library, start, self._rest_cov(regulator), join.mean, join.cov, headroom)
        caution = CAUTIOUS if headroom == HEADROOM else VERY_CAUTIOUS
        points, times = pace_of(self._scenario, headroom).timetable(path, start, join.mean)
        for stretch in _STRETCHES:
            steps = hop.settling(stretch * (times[-1] + 5))
            if steps is None:
                return None
            guide = resample(points, times, np.linspace(0, times[-1], steps + 1))
            if (found := hop.along(guide, caution, STRAY)) is not None:
                return hop.hurry(found, caution, STRAY)
        return None

    def _chain(self, hop: Controller, join: Join, regulator: Regulator) -> list[Node] | None:
        """Hover first for as long as makes whole edges, and cut the flight into nodes."""
        wait = -(len(hop) + len(join.onward)) % self._scenario.horizon
        hover = Controller(
            np.tile(regulator.K, (wait, 1, 1)),
            np.zeros((wait, self._axes)),
            np.tile(hop.mean[0], (wait + 1, 1)),
        )
        try:
            flight = hover.then(hop, join.onward)
            return cut(self._tree, self._rest_cov(regulator), flight, join.node)
        except Refusal:
            return None

    def _rest_cov(self, regulator: Regulator) -> Array:
        """Return the covariance of a hover, made definite where noise misses some entries."""
        return regulator.cov + 1e-3 * self._scenario.target.cov
