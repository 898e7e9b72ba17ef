"""The quickest route on a roadmap, for a given clearance and initial velocity."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from brt_planner.guidance.kinematics import SLOW_FRACTION, KinematicLimits
from brt_planner.guidance.roadmap import Roadmap
from brt_planner.problem.gaussian import Array, Indices

#: The weighted graphs and searches that are cached. Replans ask for the same ones again and again.
_KEPT_GRAPHS = 4
_KEPT_SEARCHES = 8
#: A roadmap of more vertices is first searched only near the goal, so that short flights are quick.
_LARGE_ROADMAP = 30_000
#: The radii of those searches, in steps of flight. Each is tried in turn.
_HORIZONS = (100.0, 300.0)
#: The start must lie within this fraction of a horizon, so that its first turn does too.
_WITHIN_HORIZON = 0.7
#: Metres that a route keeps beyond its margin, where that costs little.
_LEEWAY = 0.2
#: The extra cost, in steps, of a step that has no leeway.
_LEEWAY_COST = 0.4
#: Likewise of a step that needs a stiffer gain.
_SQUEEZE_COST = 4.0
#: Likewise of a step that seems too narrow for any gain, for each cell of missing clearance.
_DEFICIT_COST = 150.0
#: Two turns are alike if their last velocities differ by less than this fraction of the top speed.
_ALIKE = 0.5
#: Vertices ahead by which a route's heading is judged.
_HEADING_VERTICES = 6


@dataclass(frozen=True)
class Needs:
    """What a route must allow. Clearances are in metres.

    Attributes:
        least: The clearance that the stiffest gain needs.
        usual: The clearance that the usual gain needs.
        closed: Balls (centre and radius) in which the way is known to be too narrow.
    """

    least: float
    usual: float
    closed: tuple[tuple[tuple[float, ...], float], ...] = ()

    def closing(self, centre: Array, radius: float) -> "Needs":
        """Return the same needs with one more closed ball."""
        return replace(self, closed=(*self.closed, (tuple(centre.tolist()), radius)))


class Router:
    """Finds routes on a roadmap, for any goal and any margin."""

    def __init__(self, roadmap: Roadmap, limits: KinematicLimits) -> None:
        self._roadmap = roadmap
        self._limits = limits
        graph = lru_cache(_KEPT_GRAPHS)(partial(_graph, roadmap))
        self._search = lru_cache(_KEPT_SEARCHES)(
            lambda needs, goal, limit: dijkstra(
                graph(needs), indices=goal, return_predecessors=True, limit=limit
            )
        )

    def route(
        self, start: Array, goal: Array, needs: Needs, turn: int = 0
    ) -> tuple[Array, Array] | None:
        """Return the states of an initial turn, and a polyline from its end to a position.

        A moving vehicle cannot leave in any direction, so its route begins with a turn: the best
        one, after `turn` dissimilar better ones are passed over. A slow one has the start alone.
        """
        roadmap = self._roadmap
        position = self._limits.system.position
        if (last := roadmap.entry(goal)) is None:
            return None
        horizons = _HORIZONS if len(roadmap.points) > _LARGE_ROADMAP else ()
        for limit in (*horizons, np.inf):
            to_go, onward = self._search(needs, last, limit)
            if limit == np.inf or to_go[roadmap.nearest(start[position])] < _WITHIN_HORIZON * limit:
                break
        lead_in = start[None]
        vertex = None
        if self._limits.speed_share(start) > SLOW_FRACTION:
            turns = self._limits.turns(start)
            vertices, cost = self._turn_costs(turns, goal, needs, to_go, onward)
            velocities = turns[:, -1, self._limits.system.velocity] / self._limits.usual_speed
            for _ in range(turn):
                cost[np.abs(velocities - velocities[cost.argmin()]).max(axis=1) < _ALIKE] = np.inf
            if np.isfinite(cost.min()):
                lead_in = turns[cost.argmin()]
                vertex = int(vertices[cost.argmin()])
        if vertex is None and not turn:
            vertex = roadmap.entry(start[position], to_go)
        if vertex is None or not np.isfinite(to_go[vertex]):
            return None
        points = roadmap.points[roadmap.route(onward, vertex)[::-1]]
        return lead_in, np.vstack([lead_in[-1, position], points, goal])

    def steps_to(self, goal: Array, needs: Needs) -> Array:
        """Return the cost in steps from each vertex to a position: infinite where no way leads."""
        if (last := self._roadmap.entry(goal)) is None:
            return np.full(len(self._roadmap.points), np.inf)
        return self._search(needs, last, np.inf)[0]

    def leg(self, here: Array, there: Array, needs: Needs) -> Array | None:
        """Return a polyline between two positions: the straight line, if that is clear."""
        if self._roadmap.field.lowest(here, there[None])[0] >= needs.usual + _LEEWAY:
            return np.array([here, there])
        found = self.route(self._limits.system.state(here), there, needs)
        return found[1] if found else None

    def _turn_costs(
        self, turns: Array, goal: Array, needs: Needs, to_go: Array, onward: Indices
    ) -> tuple[Indices, Array]:
        """Return the vertex at which each turn ends, and the estimated steps from there."""
        roadmap = self._roadmap
        limits = self._limits
        field = roadmap.field
        top = limits.usual_speed
        a = limits.usual_acceleration
        dt = limits.system.dt
        positions, velocities, _ = limits.system.split(turns)
        vertices = ahead = roadmap.nearest(positions[:, -1])
        for _ in range(_HEADING_VERTICES):
            ahead = np.where(onward[ahead] >= 0, onward[ahead], ahead)
        aim = np.where(onward[ahead, None] >= 0, roadmap.points[ahead], goal)
        heading = (aim - positions[:, -1]) / top
        heading /= np.abs(heading).max(axis=1, keepdims=True) + 1e-9
        wanted = heading * np.minimum(top, np.sqrt(2 * a * top * dt * to_go[vertices, None]))
        lost = ((velocities[:, -1] - wanted) ** 2 / (2 * a * top)).max(axis=1) / dt
        clearance = field.at(positions.reshape(-1, len(goal))).reshape(len(turns), -1)
        deficit = (min(needs.usual, clearance[0, 0]) - clearance).clip(0) / field.cell
        deficit += _DEFICIT_COST * (clearance < field.floor)
        return vertices, to_go[vertices] + lost + deficit.sum(axis=1)


def _graph(roadmap: Roadmap, needs: Needs) -> csr_array:
    """Weight the roadmap. A gap that seems too narrow is costly but open: the grid is not exact."""
    clearance = roadmap.clearances
    cell = roadmap.field.cell
    near = ((needs.usual + _LEEWAY - clearance) / _LEEWAY).clip(0, 1)
    deficit = ((needs.least - cell / 2 - clearance) / cell).clip(0)
    factor = 1 + _LEEWAY_COST * near**2 + _SQUEEZE_COST * (clearance < needs.usual)
    factor += _DEFICIT_COST * deficit
    steps = roadmap.steps
    for centre, radius in needs.closed:
        inside = np.linalg.norm(roadmap.points - centre, axis=1) < radius
        factor[inside[steps.indices]] = np.inf
    return csr_array((steps.data * factor, steps.indices, steps.indptr), steps.shape)
