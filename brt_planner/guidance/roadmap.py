"""Shortest routes through the free space, which lead the builder through doors and out of traps."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from brt_planner.guidance.distance_field import DistanceField
from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.problem.gaussian import Array, Indices

_USUAL_VERTICES = 8_000
#: More vertices are spent before a block of the grid grows beyond this many cells across.
_WIDEST_BLOCK = 6
#: The extra cost of a step through a gap too narrow for a branch with full headroom.
_SQUEEZE = 10
_CHUNK = 20_000


class Roadmap:
    """A graph with one vertex for each block of the distance field, at its clearest cell.

    Distances are steps of flight at the usual speed, and longer where the clearance is small.
    """

    def __init__(self, field: DistanceField, limits: KinematicLimits) -> None:
        self._field, self._stride = field, limits.usual_speed * limits.system.dt
        axes = field.values.ndim
        block = int(np.clip((field.values.size / _USUAL_VERTICES) ** (1 / axes), 2, _WIDEST_BLOCK))
        cells, clearance = _clearest(field.values, block)
        free = clearance >= max(field.needed, field.passable)
        self.points = field.centres(cells[free])
        number = np.full(np.add(free.shape, 2), -1)
        inner = (slice(1, -1),) * axes
        number[inner][free] = np.arange(len(self.points))
        pairs = []
        for shift in itertools.product((-1, 0, 1), repeat=axes):
            if shift > (0,) * axes:
                pair = np.stack(
                    [number[inner][free], np.roll(number, shift, range(axes))[inner][free]]
                )
                pairs.append(pair[:, pair[1] >= 0])
        first, second = np.concatenate(pairs, axis=1)
        chunks = [slice(at, at + _CHUNK) for at in range(0, len(first) + 1, _CHUNK)]
        cost = np.concatenate(
            [self._cost(self.points[first[c]], self.points[second[c]]) for c in chunks]
        )
        kept = np.isfinite(cost)
        graph = csr_array((cost[kept], (first[kept], second[kept])), (len(self.points),) * 2)
        self._graph = graph + graph.T
        self._index = KDTree(self.points)

    def vertex(self, position: Array) -> int | None:
        """Return the nearest vertex that no wall hides from a position."""
        if not len(self.points):
            return None
        near = np.atleast_1d(self._index.query(position, min(12, len(self.points)))[1])
        least = min(self._field.passable, self._field.at(position) - self._field.cell / 2)
        seen = near[self._field.lowest(position, self.points[near]) >= least]
        return int(seen[0]) if len(seen) else None

    def nearest(self, positions: Array) -> Indices:
        """Return the nearest vertex to each position, hidden or not."""
        return np.asarray(self._index.query(positions)[1])

    def search(self, vertex: int) -> tuple[Array, Indices]:
        """Return the distance of every vertex from one, and the vertex before it on the way."""
        distances, before = dijkstra(self._graph, indices=vertex, return_predecessors=True)
        return distances, before

    def distances_to(self, position: Array) -> Array:
        """Return the distance of every vertex from a position: infinite where no way leads."""
        vertex = self.vertex(position)
        return np.full(len(self.points), np.inf) if vertex is None else self.search(vertex)[0]

    def route(self, before: Indices, last: int) -> Indices:
        """Return the vertices from the source of a `search` to `last`."""
        vertices = [last]
        while before[vertices[-1]] >= 0:
            vertices.append(before[vertices[-1]])
        return np.array(vertices[::-1])

    def steps_to_end(self, route: Indices) -> Array:
        """Return the steps from each vertex of a route to its last, however tight the way."""
        steps = (np.abs(np.diff(self.points[route], axis=0)) / self._stride).max(axis=1)
        return np.append(steps[::-1].cumsum()[::-1], 0.0)

    def straighten(self, path: Array) -> Array:
        """Cut every corner of a path that can be cut at little cost in clearance."""
        field, kept = self._field, [0]
        legs = np.minimum(field.lowest(path[:-1], path[1:]), 0.7 * field.ample)
        while (here := kept[-1]) < len(path) - 1:
            had = np.minimum.accumulate(legs[here:])
            had -= field.cell / 4
            clear = field.lowest(path[here], path[here + 1 :], had[-1]) >= had
            kept.append(here + 1 + int(np.flatnonzero(clear).max(initial=0)))
        return path[kept]

    def _cost(self, starts: Array, ends: Array) -> Array:
        # Limits hold for each axis, so the slowest axis sets the time. Length breaks the ties.
        steps = np.abs(ends - starts) / self._stride
        time = 0.8 * steps.max(axis=1) + 0.2 * np.linalg.norm(steps, axis=1)
        clearance = self._field.lowest(starts, ends)
        tightness = (1 - clearance / (0.7 * self._field.ample)).clip(0)
        squeeze = clearance < self._field.comfortable
        cost = time * (1 + 3 * tightness**2 + _SQUEEZE * squeeze)
        return np.where(clearance >= self._field.passable, cost, np.inf)


def _clearest(values: NDArray[np.float32], block: int) -> tuple[Array, Array]:
    """Return the index and value of each block's greatest cell: its centre, if they tie."""
    axes = values.ndim
    padded = np.pad(values, [(0, -size % block) for size in values.shape], constant_values=-1.0)
    counts = [size // block for size in padded.shape]
    split = padded.reshape([size for count in counts for size in (count, block)])
    blocks = split.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2)).reshape(*counts, -1)
    inside = np.indices((block,) * axes).reshape(axes, -1).T
    best = (blocks - 1e-4 * ((inside - block / 2 + 0.4) ** 2).sum(axis=1)).argmax(axis=-1)
    cells = block * np.moveaxis(np.indices(counts), 0, -1) + inside[best]
    return cells, np.take_along_axis(blocks, best[..., None], -1)[..., 0].astype(float)
