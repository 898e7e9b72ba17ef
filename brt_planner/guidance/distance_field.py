"""A grid of the free space. It only guides the search: certificates use the exact scene."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from brt_planner.guidance.voxel_distance import voxel_distances
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import Regulators

_MOST_CELLS = {2: 4e6, 3: 2e6}
#: Metres covered around the goal and the obstacles: on an axis with no workspace, and at most.
_SURROUND, _FURTHEST_WALL = 5.0, 60.0
#: A factor on the clearance that a gain needs, since no flight keeps to the middle of a gap.
_SPARE = 1.05


class DistanceField:
    """Metres between the vehicle's hull and the nearest obstacle or wall, on a grid.

    Attributes:
        needed: The clearance that the stiffest usable gain needs.
        comfortable: The clearance that a branch with its full headroom needs.
        ample: Clearance beyond this is of no more use to a branch, and is known to a cell or two.
        passable: A line whose looked-up clearance stays above this is worth trying.
        floor: A line whose looked-up clearance stays above this passes through no obstacle.
    """

    def __init__(self, scenario: Scenario, regulators: Regulators) -> None:
        self._scenario, axes = scenario, scenario.system.axes
        self._axes = range(axes)
        self.low, self.high = extent(scenario)
        self.needed = _SPARE * regulators.tightest.clearance
        self.comfortable = _SPARE * regulators.cruising.headroom * regulators.cruising.clearance
        radius, size = scenario.vehicle_radius, self.high - self.low
        coarsest = (size.prod() / _MOST_CELLS[axes]) ** (1 / axes)
        self.cell = float(max(coarsest, min((radius + self.needed) / 6, size.min() / 20), 0.02))
        # The second term keeps a thin wall from slipping between two look-ups.
        self.passable = max(self.needed - self.cell / 2, self.cell * (axes**0.5 + 1) / 2 - radius)
        self.ample = max(1.7 * self.comfortable, radius, self.passable) + 2 * self.cell
        self._spacing = max(self.cell, (radius + self.needed) / 2)
        self.floor = min(self.passable, (self._spacing + self.cell * axes**0.5) / 2 - radius)
        self.values = self._measure(np.ceil(size / self.cell).astype(int))

    def centres(self, cells: Array) -> Array:
        """Return the positions of grid indices (..., axes)."""
        return self.low + (cells + 0.5) * self.cell

    def at(self, points: Array) -> Array:
        """Look up one point or a row of points. Beyond the grid, its rim counts."""
        return np.asarray(self.values.take(self._cells(points.T)), float)

    def lowest(self, starts: Array, ends: Array, floor: float = -np.inf) -> Array:
        """Return the least clearance along each segment, or some value below `floor`."""
        span = ends - starts
        starts = np.broadcast_to(starts, span.shape)
        stride = self._spacing / (np.sqrt(np.einsum("ij,ij->i", span, span)) + 1e-12)
        least, going, done = np.full(len(span), np.inf), np.arange(len(span)), 0
        # Walk outward in growing batches: most long segments soon meet a wall.
        while len(going):
            count = min(16 + done, int(1 / stride[going].min()) + 2 - done)
            along = np.minimum(np.arange(done, done + count)[:, None] * stride[going], 1.0)
            flat = self._cells([starts[going, i] + along * span[going, i] for i in self._axes])
            least[going] = np.minimum(least[going], self.values.take(flat).min(axis=0))
            going, done = going[(along[-1] < 1) & (least[going] >= floor)], done + count
        return least

    def enclosed(self, points: Array, goal: Array) -> Mask:
        """Return whether each point lies in free space that does not connect to the goal's."""
        regions = self.regions.take(self._cells(points.T))
        home = self.regions.take(self._cells(goal))
        return np.asarray((regions != home) & (regions > 0) & (home > 0))

    @cached_property
    def regions(self) -> Array:
        """A label for each connected part of the free space, and 0 elsewhere."""
        free = self.values >= min(self.passable, self.needed - self.cell)
        free &= self.values + self._scenario.vehicle_radius > self.cell * free.ndim**0.5 / 2
        return np.asarray(ndimage.label(free, np.ones((3,) * free.ndim))[0])

    def _cells(self, coordinates: Iterable[Array]) -> Indices:
        """Return flat indices into the grid, given the coordinates on each axis."""
        flat: Indices = np.zeros((), np.intp)
        for along, low, size in zip(coordinates, self.low, self.values.shape, strict=True):
            flat = flat * size + np.clip((along - low) / self.cell, 0, size - 1).astype(np.intp)
        return flat

    def _measure(self, shape: Indices) -> NDArray[np.float32]:
        scenario, scene = self._scenario, self._scenario.scene
        ticks = [self.low[i] + (np.arange(size) + 0.5) * self.cell for i, size in enumerate(shape)]
        values = np.full(shape.tolist(), self.ample, np.float32)
        for normal, bound in zip(*scenario.walls, strict=True):
            height = sum(a * x for a, x in zip(normal, np.ix_(*ticks), strict=True) if a)
            np.minimum(values, bound - height, out=values)
        reach = self.ample + scenario.vehicle_radius
        firsts = np.floor((scene.low - reach - self.low) / self.cell).clip(0, shape).astype(int)
        lasts = np.ceil((scene.high + reach - self.low) / self.cell).clip(0, shape).astype(int)
        for piece in np.flatnonzero((lasts > firsts)[: scene.prisms].all(axis=1)).tolist():
            window = tuple(map(slice, firsts[piece], lasts[piece]))
            gaps = scene.gaps_on_grid([t[w] for t, w in zip(ticks, window, strict=True)], piece)
            np.minimum(values[window], gaps - scenario.vehicle_radius, out=values[window])
        for voxels in filter(len, scene.voxels):
            distances = voxel_distances(voxels, ticks, self.cell, reach)
            np.minimum(values, distances - scenario.vehicle_radius, out=values)
        if not (far := values >= np.float32(self.ample)).all():
            values[far] += self.cell * (ndimage.distance_transform_edt(far)[far] - 1)
        return values


def extent(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the space to cover: the workspace, or where open, what matters."""
    axes, scene, region = scenario.system.axes, scenario.scene, scenario.tree.region
    goal = scenario.goal.mean[scenario.system.position]
    reach = np.zeros(axes) if region is None else region[scenario.system.position]
    points = np.vstack([goal - reach, goal + reach, scene.low, scene.high])
    points = np.where(np.isfinite(points), points, goal)
    low, high = points.min(axis=0), points.max(axis=0)
    around = np.array([low - _SURROUND, high + _SURROUND])
    workspace = scenario.limits.workspace
    if workspace is not None:
        walled = workspace.clip(low - _FURTHEST_WALL, high + _FURTHEST_WALL)
        around = np.where(np.isfinite(workspace), walled, around)
    return around[0], around[1]
