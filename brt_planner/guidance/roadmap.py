"""A graph of the free space, on which shortest routes lead through doors and out of dead ends."""

import copy
import itertools
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import spatial
from scipy.sparse import csr_array

from brt_planner.guidance.distance_field import DistanceField
from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.problem.gaussian import Array, Indices

#: The number of vertices to aim for, so that a search is quick.
_USUAL_VERTICES = 8_000
#: A block is at most this many cells across, even if that gives more vertices.
_WIDEST_BLOCK = 6
#: A position enters the roadmap at one of this many nearest vertices.
_NEAREST = 12
#: This many edges are measured at once, which bounds the memory.
_CHUNK = 20_000


class _Blocks:
    """Each block's vertex, and the least clearance and the steps of its edges to later blocks."""

    def __init__(self, counts: Indices, ways: int) -> None:
        self.points = np.zeros((*counts, len(counts)))
        self.is_open = np.zeros(counts, bool)
        self.lowest = np.full((counts.prod(), ways), -np.inf)
        self.steps = np.zeros((counts.prod(), ways))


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
        self.field = field
        self._stride = limits.usual_speed * limits.system.dt
        axes = field.values.ndim
        block = int(np.clip((field.values.size / _USUAL_VERTICES) ** (1 / axes), 2, _WIDEST_BLOCK))
        # The blocks have a rim of closed ones, so that a neighbour is a fixed step in a flat array.
        counts = -(-np.array(field.values.shape) // block) + 2
        shifts = np.array(list(itertools.product((-1, 0, 1), repeat=axes)))
        onward = (shifts @ np.append(counts[:0:-1].cumprod()[::-1], 1))[len(shifts) // 2 + 1 :]
        if last and last.field.has_grid_of(field):
            self._blocks: _Blocks = copy.deepcopy(last._blocks)
            low, high = _differing_blocks(last.field, field, block)
        else:
            self._blocks = _Blocks(counts, len(onward))
            low = np.zeros_like(counts)
            high = counts - 2
        if (high > low).all():
            self._place_vertices(low, high, block)
            self._measure_edges(low, high, onward)
        self._connect(onward)
        self._index = spatial.KDTree(self.points, balanced_tree=False, compact_nodes=False)

    def _place_vertices(self, low: Indices, high: Indices, block: int) -> None:
        """Find the clearest cell of each block in a window."""
        field = self.field
        window = tuple(map(slice, low + 1, high + 1))
        values = field.values[tuple(map(slice, block * low, block * high))]
        cells, clearance = _clearest(np.minimum(values, field.ample), block)
        self._blocks.points[window] = field.centres(cells + block * low)
        self._blocks.is_open[window] = clearance >= field.floor

    def _measure_edges(self, low: Indices, high: Indices, onward: Indices) -> None:
        """Measure the edges that lead onward from the blocks in and about a window."""
        blocks = self._blocks
        floor = self.field.floor
        points = blocks.points.reshape(-1, len(low))
        is_open = blocks.is_open.ravel()
        is_stale = np.zeros_like(blocks.is_open)
        is_stale[tuple(map(slice, low, high + 2))] = True
        blocks.lowest[is_stale.ravel()] = -np.inf
        stale = np.flatnonzero(is_stale & blocks.is_open)
        for chunk in np.array_split(stale, 1 + len(stale) * len(onward) // _CHUNK):
            row, way = np.nonzero(is_open[chunk[:, None] + onward])
            first = chunk[row]
            starts = points.take(first, axis=0)
            ends = points.take(first + onward[way], axis=0)
            blocks.lowest[first, way] = self.field.lowest(starts, ends, floor)
            # Limits hold for each axis, so the slowest axis sets the time. Length breaks the ties.
            steps = np.abs(ends / self._stride - starts / self._stride).T
            longest = reduce(np.maximum, steps)
            blocks.steps[first, way] = 0.8 * longest + 0.2 * np.sqrt(sum(steps**2))

    def _connect(self, onward: Indices) -> None:
        """Gather the open blocks and edges into a graph, with each edge in both directions."""
        blocks = self._blocks
        ways = np.arange(len(onward))
        is_open = blocks.is_open.ravel()
        vertices = np.flatnonzero(is_open)
        self.points: Array = blocks.points.reshape(len(is_open), -1)[vertices]
        # An edge is stored with its first block, so one that leads back is found at the neighbour.
        shifts = np.append(-onward[::-1], onward)
        stored = np.append(ways[::-1] - len(onward) * onward[::-1], ways)
        edges = len(onward) * vertices[:, None] + stored
        is_kept = (blocks.lowest >= self.field.floor).take(edges)
        edges = edges[is_kept]
        numbers = (is_open.cumsum() - 1).astype(np.int32)
        neighbours = numbers.take((vertices[:, None] + shifts)[is_kept])
        starts = np.append(0, np.count_nonzero(is_kept, axis=1).cumsum()).astype(np.int32)
        self.clearances: Array = blocks.lowest.take(edges)
        self.steps = csr_array((blocks.steps.take(edges), neighbours, starts), (len(vertices),) * 2)

    def entry(self, position: Array, to_go: Array | None = None) -> int | None:
        """Return the vertex in sight that is nearest, or best given each one's distance to go."""
        if not len(self.points):
            return None
        near = np.atleast_1d(self._index.query(position, min(_NEAREST, len(self.points)))[1])
        here = float(self.field.at(position)) - self.field.cell / 2
        if here - self.field.floor < np.linalg.norm(self.points[near[-1]] - position):
            in_sight = self.field.lowest(position, self.points[near]) >= min(self.field.floor, here)
            near = near[in_sight]
        if not len(near):
            return None
        cost = np.linalg.norm((self.points[near] - position) / self._stride, axis=1)
        if to_go is not None:
            cost += to_go[near]
        return int(near[cost.argmin()])

    def nearest(self, positions: Array) -> Indices:
        """Return the nearest vertex to each position, hidden or not."""
        return self._index.query(positions)[1]

    def route(self, before: Indices, last: int) -> Indices:
        """Return the vertices from the source of a search to `last`, given its predecessors."""
        vertices = [last]
        while before[vertices[-1]] >= 0:
            vertices.append(before[vertices[-1]])
        return np.array(vertices[::-1])


def _differing_blocks(
    one: DistanceField, other: DistanceField, block: int
) -> tuple[Indices, Indices]:
    """Return the corners (low inclusive, high exclusive) of the blocks where two fields differ."""
    differ = one.values != other.values
    axes = range(one.values.ndim)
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
