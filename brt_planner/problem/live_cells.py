"""What a mapper publishes, and the cells of the world frame that it blocks."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.cell_states import (
    FREE,
    OCCUPIED,
    UNKNOWN,
    KnownFree,
    check_size,
    dense_cells,
)
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask, as_array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.lattice import cube_sides
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import ON_LATTICE, VoxelMap, voxels_about
from brt_planner.problem.transform import Transform

#: A cube wider than this many metres, and than the stated resolution, is several cells.
_WIDEST_CELL = 0.26


@dataclass(frozen=True, eq=False)
class LiveCells:
    """The cells of live maps that the vehicle must avoid.

    Attributes:
        fences: A border of unknown cells round each map that reports free space. All beyond it is
            unknown too.
        edges: The fences of flat grids, which a route should stay inside if it can.
    """

    occupied: tuple[VoxelMap, ...] = ()
    unknown: tuple[VoxelMap, ...] = ()
    fences: tuple[VoxelMap, ...] = ()
    edges: tuple[VoxelMap, ...] = ()

    def __add__(self, other: "LiveCells") -> "LiveCells":
        names = (each.name for each in fields(self))
        return LiveCells(*(getattr(self, name) + getattr(other, name) for name in names))

    @property
    def blocked(self) -> tuple[VoxelMap, ...]:
        """The occupied cells, the unknown cells and the fences."""
        return self.occupied + self.unknown + self.fences

    def covers(self, position: Array) -> bool:
        """Whether a position is within every fence."""
        for low, high in self._fence_boxes:
            is_in: Mask = np.all((low <= position) & (position <= high), axis=1)
            if not is_in[0] or is_in[1:].any():
                return False
        return True

    @cached_property
    def _fence_boxes(self) -> list[tuple[Array, Array]]:
        """For each fence, the corners of the box round it, and then those of its own boxes."""
        return [
            (
                np.vstack([each.low.min(axis=0), each.low]),
                np.vstack([each.high.max(axis=0), each.high]),
            )
            for each in self.fences
        ]

    def occupied_share(self, position: Array, reach: float) -> float:
        """Return the occupied fraction of the known area in a square about a position."""
        low = position[:2] - reach
        high = position[:2] + reach
        for each in self.fences:
            low = np.maximum(low, each.low.min(axis=0)[:2] + each.resolution)
            high = np.minimum(high, each.high.max(axis=0)[:2] - each.resolution)

        def area(maps: tuple[VoxelMap, ...]) -> float:
            corners = (np.clip([each.low[:, :2], each.high[:, :2]], low, high) for each in maps)
            return sum(float((last - first).prod(axis=1).sum()) for first, last in corners)

        seen = (high - low).prod() - area(self.unknown + self.fences)
        return float(area(self.occupied) / seen) if seen > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Cloud:
    """Occupied cubes, as rows of x, y, z and side, or as their centres alone.

    With two axes, only those between `heights` count.
    """

    centres: ArrayLike
    resolution: float
    heights: tuple[float, float]

    def cells(self, axes: int, pose: Transform) -> tuple[Array, float]:
        """Cut the cubes into equal cells. Return their centres (N x 3, own frame) and side.

        Raises:
            InputError: The cloud is malformed, too large, or hides the size of its cubes.
        """
        stated = _checked_resolution(self.resolution)
        rows = as_array(self.centres, "its points")
        if not rows.size:
            return np.empty((0, 3)), stated
        if rows.ndim != 2 or not axes <= rows.shape[1] <= 4:
            raise InputError(f"its points must be rows of 3 numbers, not of shape {rows.shape}")
        sides = rows[:, 3] if rows.shape[1] == 4 else cube_sides(rows, stated)
        side = _cell_side(_checked_resolution(sides.min()), stated)
        centres = _subdivided(rows[:, :3], np.ceil(sides / side - ON_LATTICE), side)
        if rows.shape[1] == 2:
            return np.pad(centres, ((0, 0), (0, 1))), side
        if axes == 2:
            low, high = self.heights
            heights = pose(centres)[:, 2]
            half = side * np.abs(pose.rotation[2]).sum() / 2
            centres = centres[(heights > low - half) & (heights < high + half)]
        return centres, side


@dataclass(frozen=True, eq=False)
class FreeCubes:
    """The cubes that are known to be free, as rows of x, y, z and side. The rest is unknown."""

    cubes: ArrayLike
    resolution: float


MapReading = OccupancyMap | Cloud | FreeCubes
#: Returns which occupied cells count, given their centres, their side and their frame's pose.
Sift = Callable[[Array, float, Transform], Mask]


def placed(
    reading: MapReading,
    scenario: Scenario,
    pose: Transform,
    known_free: KnownFree | None = None,
    sift: Sift | None = None,
) -> LiveCells:
    """Return the cells that a map blocks, given the pose of its frame.

    Raises:
        InputError: The map is malformed or too large.
    """
    known_free = known_free or KnownFree()
    if isinstance(reading, OccupancyMap):
        return _grid_cells(reading, scenario, pose, known_free, sift)
    if isinstance(reading, Cloud):
        return _cloud_cells(reading, scenario.system.axes, pose, sift)
    if scenario.system.axes != 3:
        raise InputError("free cubes need three axes: with two, give a grid")
    return _free_cube_cells(reading, pose, known_free)


def _grid_cells(
    grid: OccupancyMap,
    scenario: Scenario,
    pose: Transform,
    known_free: KnownFree,
    sift: Sift | None,
) -> LiveCells:
    """Return the cells of a grid. With three axes each is a column."""
    check_size(grid.blocked.size)
    side = _checked_resolution(grid.resolution)
    states = np.where(grid.blocked, np.int8(OCCUPIED), np.int8(FREE))
    if grid.unknown is not None:
        states[grid.unknown] = UNKNOWN
    corner = Transform.of_planar(*pose.planar()).after(Transform.of_planar(*grid.origin))
    if sift:
        rows, columns = np.divmod(np.flatnonzero(states == OCCUPIED), states.shape[1])
        is_false = ~sift(side * np.c_[columns + 0.5, rows + 0.5, 0 * rows], side, corner)
        states[rows[is_false], columns[is_false]] = FREE
    found = dense_cells(states.T, side, corner, known_free)
    if scenario.system.axes == 3:
        found = [_columns(each, scenario) for each in found]
    occupied, unknown, fence = found
    return LiveCells((occupied,), (unknown,), (fence,), (fence,))


def _cloud_cells(cloud: Cloud, axes: int, pose: Transform, sift: Sift | None) -> LiveCells:
    centres, side = cloud.cells(axes, pose)
    if sift:
        centres = centres[sift(centres, side, pose)]
    half = side * np.abs(pose.rotation).sum(axis=1) / 2  # Of the box round a turned cell.
    shifts = [(-each, each) if each > ON_LATTICE * side else (0,) for each in half - side / 2]
    places = pose(centres)[:, :axes]
    cover = np.concatenate([places + offset for offset in itertools.product(*shifts[:axes])])
    return LiveCells((voxels_about(cover, side, axes),))


def _free_cube_cells(free: FreeCubes, pose: Transform, known_free: KnownFree) -> LiveCells:
    cubes = as_array(free.cubes, "its cubes")
    side = _checked_resolution(free.resolution)
    if not cubes.size:
        raise InputError("it has no free cell")
    if cubes.ndim != 2 or cubes.shape[1] not in (3, 4):
        raise InputError(f"its cubes must be rows of x, y, z and side, not {cubes.shape}")
    columns = np.ascontiguousarray(cubes.T)
    centres = columns[:3]
    half = np.array(side / 2)
    if len(columns) == 4:  # The cells must fit the smallest cube, whatever the stated size.
        half = columns[3] / 2
        side = _cell_side(_checked_resolution(columns[3].min()), side)
    corner = (centres - half).min(axis=1)
    low = np.ceil((centres - half - corner[:, None]) / side - ON_LATTICE)
    high = np.floor((centres + half - corner[:, None]) / side + ON_LATTICE)
    if (high <= low).any():
        raise InputError(f"its cubes are not made of whole cells of {side:g} m")
    check_size(high.max(axis=1).prod())
    is_free = _covered(low.astype(np.intp), high.astype(np.intp))
    pose = pose.after(Transform(corner))
    holes = np.floor((known_free.cells - pose.translation) @ pose.rotation / side).astype(np.intp)
    is_within = ((holes >= 0) & (holes < is_free.shape)).all(axis=1)
    is_free[tuple(holes[is_within].T)] = True
    states = np.where(is_free, np.int8(FREE), np.int8(UNKNOWN))
    _, unknown, fence = dense_cells(states, side, pose, known_free)
    return LiveCells((), (unknown,), (fence,))


def _checked_resolution(resolution: float) -> float:
    side = as_array(resolution, "its resolution")
    if side.shape or not 1e-4 <= side <= 1e4:
        raise InputError(f"its resolution must be from 0.0001 to 10000 m, not {resolution}")
    return float(side)


def _cell_side(smallest: float, stated: float) -> float:
    """Return the side of the cells that an octree's cubes are made of, given the smallest cube."""
    side = float(f"{smallest:.6g}")  # It may have come in single precision.
    if side <= _WIDEST_CELL:
        return side
    return side / math.ceil(side / stated - ON_LATTICE)


def _columns(flat: VoxelMap, scenario: Scenario) -> VoxelMap:
    """Return flat cells raised through the whole height of the workspace."""
    low, high = (side[2] for side in scenario.limits.state.box())
    if not np.isfinite([low, high]).all():
        raise InputError("with three axes, a flat grid needs the heights of limits.workspace")
    below = low - scenario.vehicle_radius
    span = high - low + 2 * scenario.vehicle_radius
    heights = np.broadcast_to([[0], [np.ceil(span / flat.resolution)]], (len(flat), 2, 1))
    boxes = np.concatenate([flat.boxes, heights.astype(np.int32)], axis=2)
    return replace(flat, boxes=boxes, origin=np.append(flat.origin, below))


def _covered(low: Indices, high: Indices) -> Mask:
    """Return which cells lie in any of the boxes (3 x N). Those of one size are painted at once."""
    shape = high.max(axis=1)
    sizes = high - low
    check_size(sizes.prod(axis=0, dtype=float).sum())
    cells = np.zeros(shape.prod(), bool)
    strides = np.array([1, shape[0], shape[0] * shape[1]])
    firsts = strides @ low
    size_keys = strides @ (sizes - 1)
    for key in np.unique(size_keys):
        width, depth, height = sizes[:, np.argmax(size_keys == key)]
        plane = np.indices((width, depth)).reshape(2, -1)
        layer = firsts[size_keys == key, None] + strides[:2] @ plane
        for level in range(height):
            cells[layer + level * strides[2]] = True
    return cells.reshape(shape[::-1]).T


def _subdivided(centres: Array, widths: Array, side: float) -> Array:
    """Return the centres of all the cells in some cubes, given each cube's width in cells."""
    axes = centres.shape[1]
    check_size((widths**axes).sum())
    if (widths == 1).all():
        return centres
    parts = []
    for width in np.unique(widths).astype(int):
        steps = np.indices((width,) * axes).reshape(axes, -1).T - (width - 1) / 2
        parts.append((centres[widths == width, None] + side * steps).reshape(-1, axes))
    return np.concatenate(parts)
