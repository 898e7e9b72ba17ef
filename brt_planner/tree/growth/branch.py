"""A new branch: a brisk flight from rest, along the roadmap, onto the tree."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.guidance.distance_field import clearance_of
from brt_planner.guidance.kinematics import pace_of
from brt_planner.guidance.roadmap import roadmap_of
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.gains import Regulator, cruising, tightest
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.library import library_of
from brt_planner.tree.connector import CAUTIOUS, STRAY, VERY_CAUTIOUS, TreeConnector
from brt_planner.tree.graft import cut, hover_cov
from brt_planner.tree.joins import Join
from brt_planner.tree.tree import Node

#: Seconds of cruise in the longest branch. A longer way is grown in several.
_LONGEST = 4.5
#: Steps of a branch count for this much more than steps on the tree, so that it merges early.
_EAGERNESS = 1.25
_STRETCHES = (1.2, 1.6, 2.4, 4.0)


@dataclass(frozen=True, eq=False)
class Branch:
    """New nodes, nearest the goal first. Not `whole` if it stops far short of its position."""

    chain: list[Node]
    whole: bool


class Brancher:
    """Grows branches on one tree."""

    def __init__(self, connector: TreeConnector) -> None:
        self._tree, self._joins = connector.tree, connector.joins
        self._scenario = scenario = connector.tree.scenario
        self._library, self._roadmap = library_of(scenario), roadmap_of(scenario)
        self._axes, self._field = scenario.system.axes, clearance_of(scenario)

    @cached_property
    def _join_vertices(self) -> Indices:
        return self._roadmap.nearest(self._joins.means[:, : self._axes])

    def toward(self, position: Array, vertex: int) -> Iterator[Branch]:
        """Yield branches from a position, or from part of the way there: the roomiest first."""
        scenario, roadmap, joins = self._scenario, self._roadmap, self._joins
        distances, before = roadmap.spread(vertex)
        to_join = distances[self._join_vertices]
        cost = _EAGERNESS * to_join + joins.to_go + joins.narrowness + self._turning(before)
        pace = pace_of(scenario)
        top, speeds = pace.usual_speed.max(), np.abs(joins.means[:, self._axes : 2 * self._axes])
        longest = (_LONGEST + 2 * top / pace.usual_acceleration.min()) / pace.dt
        # In a maze the roadmap, which knows no turns, seems quicker than the tree. A join far down
        # the tree would then win, and its branch would end before it left the tree's side.
        cost[to_join > max(longest, to_join.min() + longest / 2)] = np.inf
        for regulator, headrooms in self._styles():
            penalty = np.zeros_like(cost)
            for headroom in headrooms:
                index = int((cost + penalty).argmin())
                if not np.isfinite(cost[index]):
                    return
                join, route = joins[index], roadmap.route(before, self._join_vertices[index])
                near = route[roadmap.steps_to_end(route) <= longest]
                whole = len(near) == len(route)
                path = np.vstack([position, roadmap.points[near]])[0 if whole else 1 :]
                # A start that hugs a wall is served from the first place with room to spare.
                roomy = self._field.at(path) >= 1.1 * headroom * regulator.clearance
                path = np.vstack([path[roomy.argmax() :], join.mean[: self._axes]])
                tip = near[max(roomy.argmax() - whole, 0)]
                if whole or distances[tip] < to_join.min() - longest / 8:
                    hop = self._hop(roadmap.straighten(path), join, regulator, headroom)
                    if hop is not None and (chain := self._chain(hop, join, regulator)):
                        yield Branch(chain, whole)
                # Next try a join elsewhere, and a slower one, which is easier to meet.
                close = np.abs(joins.means[:, : self._axes] - path[-1]).max(axis=1) < top / 2
                penalty += longest / 4 * (close + speeds.max(axis=1) / top)

    def _styles(self) -> list[tuple[Regulator, list[float]]]:
        """Return the gains to try, each with its headrooms in turn."""
        usual, tight = cruising(self._scenario), tightest(self._scenario)
        full = tight.headroom
        return [(usual, [usual.headroom] * 2), (tight, [full, full, full**0.5, 1.02])]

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
        hop = Hop(
            self._library,
            start,
            hover_cov(self._scenario, regulator),
            join.mean,
            join.cov,
            headroom,
        )
        caution = CAUTIOUS if regulator is cruising(self._scenario) else VERY_CAUTIOUS
        points, times = pace_of(self._scenario, headroom).timetable(path, start, join.mean)
        for stretch in _STRETCHES:
            steps = hop.settling(stretch * (times[-1] + 5), caution)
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
            return cut(self._tree, hover_cov(self._scenario, regulator), flight, join.node)
        except Refusal:
            return None
