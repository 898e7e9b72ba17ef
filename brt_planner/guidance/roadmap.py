"""Shortest routes through the free space, which lead through doors and out of traps."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from brt_planner.guidance.distance_field import DistanceField
from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.problem.gaussian import Array, Indices

_USUAL_VERTICES = 8_000
#: More vertices are spent before a block of the grid grows beyond this many cells across.
_WIDEST_BLOCK = 6
#: Vertices about a position among which one in sight is sought.
_NEAREST = 12
_CHUNK = 20_000


class Roadmap:
    """A graph with one vertex for each block of the distance field, at its clearest cell.

    Attributes:
        steps: The steps that each edge takes at the usual speed.
        clearances: The least clearance along each edge, in the order of `steps.data`.
    """

    def __init__(
        self, field: DistanceField, limits: KinematicLimits, last: "Roadmap | None" = None
    ) -> None:
        """`last` is the roadmap of an earlier scene. Edges where the fields agree are kept."""
        self.field, self._stride = field, limits.usual_speed * limits.system.dt
        axes = field.values.ndim
        block = int(np.clip((field.values.size / _USUAL_VERTICES) ** (1 / axes), 2, _WIDEST_BLOCK))
        shifts = [each for each in itertools.product((-1, 0, 1), repeat=axes) if each > (0,) * axes]
        counts = -(-np.array(field.values.shape) // block)
        self._cells: Indices = np.zeros((*counts, axes), np.intp)
        self._clearance: Array = np.zeros(counts)
        self._lowest: Array = np.zeros((len(shifts), *counts))
        low, high = 0 * counts, counts
        if last and last.field.has_grid_of(field):
            self._cells, self._clearance = last._cells.copy(), last._clearance.copy()
            self._lowest = last._lowest.copy()
            low, high = _differing_blocks(last.field, field, block)
        window, stale = tuple(map(slice, low, high)), np.zeros(counts, bool)
        if (high > low).all():
            values = field.values[tuple(map(slice, block * low, block * high))]
            cells, self._clearance[window] = _clearest(np.minimum(values, field.ample), block)
            self._cells[window] = cells + block * low
            stale[tuple(map(slice, np.maximum(low - 1, 0), high + 1))] = True

        free = self._clearance >= field.floor
        self.points = field.centres(self._cells[free])
        number = np.full(counts + 2, -1)
        inner = (slice(1, -1),) * axes
        number[inner][free] = np.arange(len(self.points))
        neighbours = np.array([np.roll(number, shift, range(axes))[inner] for shift in shifts])
        linked = free & (neighbours >= 0)
        first, second = np.broadcast_to(number[inner], linked.shape)[linked], neighbours[linked]
        lowest, asked = self._lowest[linked], np.flatnonzero(stale[free][first])
        for chunk in np.array_split(asked, 1 + len(asked) // _CHUNK):
            lowest[chunk] = field.lowest(self.points[first[chunk]], self.points[second[chunk]])
        self._lowest[linked] = lowest
        kept = lowest >= field.floor
        first, second, lowest = first[kept], second[kept], lowest[kept]
        # Limits hold for each axis, so the slowest axis sets the time. Length breaks the ties.
        scaled = (self.points / self._stride).T
        steps = np.abs(scaled.take(first, axis=1) - scaled.take(second, axis=1))
        steps = 0.8 * steps.max(axis=0) + 0.2 * np.sqrt((steps**2).sum(axis=0))
        edges = csr_array((np.arange(len(first)) + 1, (first, second)), (len(self.points),) * 2)
        edges = edges + edges.T
        self.clearances = lowest[edges.data - 1]
        self.steps = csr_array((steps[edges.data - 1], edges.indices, edges.indptr), edges.shape)
        self._index = KDTree(self.points)

    def weighed(self, factors: Array) -> csr_array:
        """Return the graph whose edges cost their steps times these factors."""
        steps = self.steps
        return csr_array((steps.data * factors, steps.indices, steps.indptr), steps.shape)

    def entry(self, position: Array, to_go: Array | None = None) -> int | None:
        """Return the vertex in sight that is nearest, or best given each one's distance to go."""
        if not len(self.points):
            return None
        near = np.atleast_1d(self._index.query(position, min(_NEAREST, len(self.points)))[1])
        here = float(self.field.at(position)) - self.field.cell / 2
        if here - self.field.floor < np.linalg.norm(self.points[near[-1]] - position):
            near = near[
                self.field.lowest(position, self.points[near]) >= min(self.field.floor, here)
            ]
        cost = np.linalg.norm((self.points[near] - position) / self._stride, axis=1)
        return (
            int(near[(cost if to_go is None else cost + to_go[near]).argmin()])
            if len(near)
            else None
        )

    def nearest(self, positions: Array) -> Indices:
        """Return the nearest vertex to each position, hidden or not."""
        return np.asarray(self._index.query(positions)[1])

    def route(self, before: Indices, last: int) -> Indices:
        """Return the vertices from the source of a search to `last`."""
        vertices = [last]
        while before[vertices[-1]] >= 0:
            vertices.append(before[vertices[-1]])
        return np.array(vertices[::-1])


def _differing_blocks(
    one: DistanceField, other: DistanceField, block: int
) -> tuple[Indices, Indices]:
    """Return the first and the end of the window of blocks in which two fields differ."""
    differ, axes = one.values != other.values, range(one.values.ndim)
    along = [np.flatnonzero(differ.any(axis=tuple(set(axes) - {i}))) // block for i in axes]
    low, high = np.transpose([(each[0], each[-1] + 1) if len(each) else (0, 0) for each in along])
    return low, high


def _clearest(values: NDArray[np.float32], block: int) -> tuple[Indices, Array]:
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
