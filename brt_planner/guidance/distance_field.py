"""A grid of the free space. It only guides the search: certificates use the exact scene."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from brt_planner.guidance.voxel_distance import voxel_distances
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.steering.lqr.gains import Regulators

#: The most cells in a grid of two or three axes, for about a second of work.
_MOST_CELLS = {2: 4e6, 3: 2e6}
#: The most cells for a voxel map, which take about a gigabyte of memory.
_MOST_MAP_CELLS = 3e7
#: The fewest cells across the grid's narrowest side.
_FEWEST_ACROSS = 20
#: No cell is smaller than this, in metres.
_FINEST_CELL = 0.02
#: Metres covered around the goal and the obstacles, on an axis with no workspace.
_SURROUND = 5.0
#: The grid ends at most these metres beyond the goal and the obstacles, however large the
#: workspace.
_FURTHEST_WALL = 60.0
#: A route gains nothing from more than this many times the cruising gain's clearance.
_AMPLE = 3.0
#: A factor on the clearance that a gain needs, since no flight stays in the exact middle of a gap.
_SPARE = 1.05
#: After a change in the scene, cells are updated up to these metres beyond `ample` from it.
_FAR = 1.0
#: Metres within which two corners, or two distances, count as equal.
_TOLERANCE = 1e-3
#: Odd multipliers that hash a box's six integer coordinates into one.
_HASH = np.random.default_rng(0).integers(2**61, size=6) * 2 + 1


class DistanceField:
    """Metres between the vehicle's hull and the nearest obstacle or wall, on a grid.

    Attributes:
        needed: The clearance that the stiffest usable gain needs.
        ample: Clearance beyond this is of no more use to a route, and is known to a cell or two.
        floor: A line whose looked-up clearance stays above this passes through no obstacle.
    """

    def __init__(
        self, scenario: Scenario, regulators: Regulators, last: "DistanceField | None" = None
    ) -> None:
        """`last` is this vehicle's field in an earlier scene. Its unchanged cells are reused."""
        self._scenario = scenario
        axes = scenario.system.axes
        self._axes = range(axes)
        self.low, self.high = extent(scenario)
        self.needed = _SPARE * regulators.tightest.clearance
        radius = scenario.vehicle_radius
        size = self.high - self.low
        self.cell = _cell_side(scenario.scene, size, radius + self.needed)
        # A line with this clearance is worth trying.
        # The second term keeps a thin wall from slipping between two look-ups.
        passable = max(self.needed - self.cell / 2, self.cell * (axes**0.5 + 1) / 2 - radius)
        self.ample = max(_AMPLE * regulators.cruising.clearance, radius, passable) + 2 * self.cell
        self._spacing = max(self.cell, (radius + self.needed) / 2)
        self.floor = min(passable, (self._spacing + self.cell * axes**0.5) / 2 - radius)
        if last and self.has_grid_of(last):
            self.values: NDArray[np.float32] = self._updated(last)
        else:
            shape = np.ceil(size / self.cell).astype(int)
            self.values = np.empty(shape.tolist(), np.float32)
            self._fill(self.values, 0 * shape, shape)

    def has_grid_of(self, other: "DistanceField") -> bool:
        """Return whether two fields of one vehicle differ in nothing but their voxels."""
        mine = self._scenario
        theirs = other._scenario
        grids = [(each.cell, *each.low, *each.high) for each in (self, other)]
        same_prisms = mine.scene.corners is theirs.scene.corners
        return grids[0] == grids[1] and same_prisms and mine.limits is theirs.limits

    def centres(self, cells: Array | Indices) -> Array:
        """Return the positions of grid indices (..., axes)."""
        return self.low + (cells + 0.5) * self.cell

    def at(self, points: Array) -> Array:
        """Look up one point or a row of points. A point outside the grid takes the nearest cell."""
        return np.asarray(self.values.take(self._cells(points.T)), float)

    def lowest(self, starts: Array, ends: Array, floor: float = -np.inf) -> Array:
        """Return the least clearance along each segment, or some value below `floor`."""
        span = ends - starts
        starts = np.broadcast_to(starts, span.shape)
        stride = self._spacing / (np.sqrt(np.einsum("ij,ij->i", span, span)) + 1e-12)
        least = np.full(len(span), np.inf)
        going = np.arange(len(span))
        done = 0
        # Walk outward in growing batches: most long segments soon meet a wall.
        while len(going):
            count = min(16 + done, int(1 / stride[going].min()) + 2 - done)
            along = np.minimum(np.arange(done, done + count)[:, None] * stride[going], 1.0)
            flat = self._cells([starts[going, i] + along * span[going, i] for i in self._axes])
            least[going] = np.minimum(least[going], self.values.take(flat).min(axis=0))
            going = going[(along[-1] < 1) & (least[going] >= floor)]
            done += count
        return least

    def enclosed(self, points: Array, goal: Array) -> Mask:
        """Return whether each point lies in free space that does not connect to the goal's."""
        regions = self._regions.take(self._cells(points.T))
        home = self._regions.take(self._cells(goal))
        return (regions != home) & (regions > 0) & (home > 0)

    @cached_property
    def _regions(self) -> Indices:
        """A label for each connected part of the free space, and 0 elsewhere."""
        free = self.values >= self.needed - self.cell
        free &= self.values + self._scenario.vehicle_radius > self.cell * free.ndim**0.5 / 2
        return ndimage.label(free, np.ones((3,) * free.ndim))[0]

    def _cells(self, coordinates: Iterable[Array]) -> Indices:
        """Return flat indices into the grid, given the coordinates on each axis."""
        flat: Indices = np.zeros((), np.intp)
        for along, low, size in zip(coordinates, self.low, self.values.shape, strict=True):
            index = np.minimum(np.maximum((along - low) / self.cell, 0), size - 1)
            flat = flat * size + index.astype(np.intp)
        return flat

    def _updated(self, last: "DistanceField") -> NDArray[np.float32]:
        """Return the values of a field on the same grid, measured again where voxels differ."""
        changed = _differing_boxes(last._scenario.scene.voxels, self._scenario.scene.voxels)
        if not len(changed):
            return last.values
        corners = np.array([changed[:, 0].min(axis=0), changed[:, 1].max(axis=0)])
        ends = (corners - self.low) / self.cell
        reach = (self.ample + self._scenario.vehicle_radius + _FAR) / self.cell + 1
        first, end = np.clip([ends[0] - reach, ends[1] + reach], 0, last.values.shape).astype(int)
        values = last.values.copy()
        if (end > first).all():
            self._fill(values, first, end)
        return values

    def _fill(self, values: NDArray[np.float32], first: Indices, end: Indices) -> None:
        """Measure a window of the grid, in slabs that bound the memory."""
        slabs = int(np.ceil((end - first).prod() / _MOST_CELLS[len(first)] / 2))
        cuts = np.linspace(first[0], end[0], slabs + 1).astype(int)
        rim = int(_FAR / self.cell)  # Values beyond `ample` depend on cells around the slab.
        for left, right in pairwise(cuts):
            inner = np.array([[left, *first[1:]], [right, *end[1:]]])
            outer = np.clip([inner[0] - rim, inner[1] + rim], 0, values.shape)
            within = tuple(map(slice, *(inner - outer[0])))
            values[tuple(map(slice, *inner))] = self._measure(*outer)[within]

    def _measure(self, first: Indices, end: Indices) -> NDArray[np.float32]:
        """Return the values of a window of the grid."""
        scenario = self._scenario
        ticks = [self.low[i] + (np.arange(first[i], end[i]) + 0.5) * self.cell for i in self._axes]
        distances = self._obstacle_distances(ticks, first, end - first)
        values = np.minimum(distances - np.float32(scenario.vehicle_radius), np.float32(self.ample))
        for normal, bound in zip(*scenario.walls, strict=True):
            height = sum(a * x for a, x in zip(normal, np.ix_(*ticks), strict=True) if a)
            np.minimum(values, bound - height, out=values)
        # Far values need only be rough, and in three axes every cell would take most of the time.
        stride = values.ndim - 1
        far = values >= np.float32(self.ample)
        coarse = far[(slice(None, None, stride),) * values.ndim]
        if coarse.any() and not coarse.all():
            cells = stride * (ndimage.distance_transform_edt(coarse) - 1)
            cells = cells.clip(0).astype(np.float32)
            for axis, size in enumerate(values.shape):
                cells = cells.take(np.arange(size) // stride, axis)
            values += np.float32(self.cell) * cells * far
        return values

    def _obstacle_distances(
        self, ticks: list[Array], first: Indices, shape: Indices
    ) -> NDArray[np.float32]:
        """Return a window's distances to the obstacles: exact up to a clearance of `ample`."""
        scene = self._scenario.scene
        reach = self.ample + self._scenario.vehicle_radius
        low = self.low + first * self.cell
        distances = np.full(shape.tolist(), np.inf, np.float32)
        prisms = scene.prisms
        grid = scene.occupancy
        if grid and not grid.origin[2]:  # One transform is quicker than its many rectangles.
            flat = voxel_distances(grid.voxels, ticks[:2], self.cell, reach + _TOLERANCE)
            distances[:] = flat.reshape(flat.shape + (1,) * (scene.axes - 2))
            prisms = scene.obstacle_prisms
        firsts = np.floor((scene.low[:prisms] - reach - low) / self.cell).clip(0, shape).astype(int)
        lasts = np.ceil((scene.high[:prisms] + reach - low) / self.cell).clip(0, shape).astype(int)
        for piece in np.flatnonzero((lasts > firsts).all(axis=1)).tolist():
            window = tuple(map(slice, firsts[piece], lasts[piece]))
            gaps = scene.gaps_on_grid([t[w] for t, w in zip(ticks, window, strict=True)], piece)
            np.minimum(distances[window], gaps, out=distances[window])
        for voxels in filter(len, scene.voxels):
            near = voxel_distances(voxels, ticks, self.cell, reach + _TOLERANCE)
            np.minimum(distances, near, out=distances)
        return distances


def _cell_side(scene: Scene, size: Array, half_gap: float) -> float:
    """Return the side of a grid's cells, given its size and half the narrowest gap to be found."""
    axes = len(size)
    affordable = (size.prod() / _MOST_CELLS[axes]) ** (1 / axes)
    if scene.voxels:  # Coarser cells would close most of the gaps among them.
        finest = (size.prod() / _MOST_MAP_CELLS) ** (1 / axes)
        affordable = max(min(affordable, half_gap / 2), finest)
    wanted = half_gap / 6
    if axes == 3 and scene.voxels:
        # A cell finer than a stored map's is costly, and shows little more. A live map, which has
        # no `shape`, gets the coarsest cell, because it is measured at every update.
        voxel = min((each.resolution for each in scene.voxels if each.shape), default=np.inf)
        wanted = float(np.clip(voxel, wanted, half_gap / 3))
    return float(max(affordable, min(wanted, size.min() / _FEWEST_ACROSS), _FINEST_CELL))


def _differing_boxes(before: Sequence[VoxelMap], after: Sequence[VoxelMap]) -> Array:
    """Return the boxes (k x 2 x axes) that are in only one of two sets of voxel maps."""
    maps = [each for each in (*before, *after) if (each in before) != (each in after)]
    if not maps:
        return np.empty(0)
    boxes = np.concatenate([np.stack([each.low, each.high], axis=1) for each in maps])
    rounded = np.rint(boxes / _TOLERANCE).astype(np.int64).reshape(len(boxes), 2 * boxes.shape[2])
    keys = rounded @ _HASH[: rounded.shape[1]]
    old = np.repeat([each in before for each in maps], [len(each) for each in maps]).astype(bool)
    return boxes[~(np.isin(keys, keys[old]) & np.isin(keys, keys[~old]))]


def extent(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the grid: the workspace, or else a box about the goal and obstacles."""
    axes = scenario.system.axes
    scene = scenario.scene
    region = scenario.tree.region
    goal = scenario.goal.mean[scenario.system.position]
    reach = np.zeros(axes) if region is None else region[scenario.system.position]
    points = np.vstack([goal - reach, goal + reach, scene.low, scene.high])
    points = np.where(np.isfinite(points), points, goal)
    low = points.min(axis=0)
    high = points.max(axis=0)
    around = np.array([low - _SURROUND, high + _SURROUND])
    workspace = scenario.limits.workspace
    if workspace is not None:
        walled = workspace.clip(low - _FURTHEST_WALL, high + _FURTHEST_WALL)
        around = np.where(np.isfinite(workspace), walled, around)
    return around[0], around[1]


def region_of(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the box of positions that the tree should serve."""
    low, high = extent(scenario)
    if scenario.tree.region is None:
        return low, high
    position = scenario.system.position
    goal = scenario.goal.mean[position]
    reach = scenario.tree.region[position]
    return np.maximum(low, goal - reach), np.minimum(high, goal + reach)
