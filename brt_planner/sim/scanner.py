"""A simulated scanner or depth camera, and the map that it builds up as a perfect mapper would."""

import numpy as np
from numpy.typing import NDArray

from brt_planner.guidance.distance_field import extent
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario

#: The scanner's range, in metres.
REACH = 8.0
#: A depth camera's range, in metres.
CAMERA_REACH = 6.0
#: The rate of scans, in Hz.
RATE = 5.0
#: A cell's side in metres, by the number of axes.
RESOLUTION = {2: 0.1, 3: 0.2}
#: The values of a cell, as in `nav_msgs/OccupancyGrid`.
UNKNOWN = -1
FREE = 0
OCCUPIED = 100
#: The spacing in cells between the ends of rays, and between samples along one. It misses no cell.
_SPACING = 0.7
#: Free cells merge into cubes of up to this many cells on a side, as in an octree.
_WIDEST_CUBE = 8
#: The most cells in the map: more would not fit in a small computer's memory.
_MOST_CELLS = 5e7
#: The most samples along the rays of one scan, for the same reason.
_MOST_SAMPLES = 3e7


class Scanner:
    """Sees a scenario's obstacles and the faces of its workspace, and remembers what it has seen.

    A cell is occupied if any part of it is, so the map never shows more room than there is.

    Args:
        field_of_view: Its horizontal angle about the nose, in degrees. With three axes it sees
            straight up and down within that.

    Attributes:
        origin: The outer corner of the first cell.

    Raises:
        InputError: The world has no positions, or the cells are too many.
    """

    def __init__(
        self,
        world: Scenario,
        resolution: float = 0.0,
        reach: float = REACH,
        field_of_view: float = 360.0,
    ) -> None:
        if not (axes := world.system.axes):
            raise InputError("a scanner needs a world with model.axes")
        self.resolution = side = resolution or RESOLUTION[axes]
        if not (0 < side < np.inf and 0 < reach < np.inf):
            raise InputError("a scanner's resolution and reach must be greater than 0")
        if not 0 < field_of_view <= 360:
            raise InputError("a scanner's field of view must be above 0 and at most 360 degrees")
        self._half_view = np.radians(field_of_view) / 2
        low, high = np.array(extent(world)) / side
        first = np.floor(low - 1).astype(int) // _WIDEST_CUBE * _WIDEST_CUBE
        shape = -(-(np.ceil(high + 1).astype(int) - first) // _WIDEST_CUBE) * _WIDEST_CUBE
        self._padding = padding = int(reach / side) + 2
        samples = 2 * np.pi * (axes - 1) * (padding / _SPACING) ** axes
        if np.prod(shape + 2.0 * padding) > _MOST_CELLS or samples > _MOST_SAMPLES:
            raise InputError(f"cells of {side:g} m are too many to scan: use a larger resolution")
        self.origin: Array = first * side
        # Padding as wide as the range lets a ray leave the map with no bounds check.
        self._solid = np.pad(self._solid_cells(world, shape), padding)
        self._seen = np.zeros_like(self._solid)
        self._inner = (slice(padding, -padding),) * axes
        directions = _directions(axes, reach / side)
        self._bearings = np.arctan2(directions[:, 1], directions[:, 0])
        along = np.arange(0, reach / side, _SPACING)[:, None]
        cells = np.rint(directions[:, None] * along).astype(np.intp)
        self._rays = cells @ np.array(self._solid.strides)

    @property
    def cells(self) -> NDArray[np.int8]:
        """`UNKNOWN`, `FREE` or `OCCUPIED` for each cell, indexed [x, y] or [x, y, z]."""
        seen = np.where(self._solid[self._inner], np.int8(OCCUPIED), np.int8(FREE))
        return np.where(self._seen[self._inner], seen, np.int8(UNKNOWN))

    def scan(self, position: Array, heading: float = 0.0) -> None:
        """Add all that can be seen from a pose. From outside the map, nothing can."""
        cell = np.floor((position[: len(self.origin)] - self.origin) / self.resolution)
        if ((cell >= 0) & (cell < self._solid[self._inner].shape)).all():
            rays = self._rays[np.cos(self._bearings - heading) >= np.cos(self._half_view)]
            samples = rays + (cell.astype(int) + self._padding) @ np.array(self._solid.strides)
            hits = self._solid.take(samples)
            last = np.where(hits.any(axis=1), hits.argmax(axis=1), samples.shape[1])
            self._seen.put(samples[np.arange(samples.shape[1]) <= last[:, None]], True)

    def occupied(self) -> Array:
        """Return the centres of the occupied cells that have been seen."""
        return self._cubes(self.cells == OCCUPIED, 1)[:, :-1]

    def free_cubes(self) -> Array:
        """Return the free cells that have been seen, merged: rows of a centre and a side."""
        free = self.cells == FREE
        axes = len(self.origin)
        size = 1
        rows = []
        while size < _WIDEST_CUBE:
            blocks = free.reshape([n for count in free.shape for n in (count // 2, 2)])
            merged = np.asarray(blocks.all(axis=tuple(range(1, 2 * axes, 2))))
            rows.append(self._cubes(free & ~np.kron(merged, np.ones((2,) * axes, bool)), size))
            free = merged
            size *= 2
        return np.concatenate([*rows, self._cubes(free, size)])

    def _cubes(self, chosen: Mask, size: int) -> Array:
        """Return the centre and the side of the chosen cubes, which are `size` cells wide."""
        side = size * self.resolution
        centres = self.origin + side * (np.argwhere(chosen) + 0.5)
        return np.asarray(np.c_[centres, np.full(len(centres), side)])

    def _solid_cells(self, world: Scenario, shape: Indices) -> Mask:
        scene = world.scene
        side = self.resolution
        solid = np.zeros(shape.tolist(), bool)
        ticks = [self.origin[i] + side * (np.arange(count) + 0.5) for i, count in enumerate(shape)]
        if (workspace := world.limits.workspace) is not None:
            for along, low, high in zip(np.ix_(*ticks), *workspace, strict=True):
                solid |= (along < low + 0.499 * side) | (along > high - 0.499 * side)
        firsts = np.floor((scene.low - self.origin) / side + 1e-3).clip(0, shape).astype(int)
        lasts = np.ceil((scene.high - self.origin) / side - 1e-3).clip(0, shape).astype(int)
        for piece in np.flatnonzero((lasts > firsts).all(axis=1)).tolist():
            window = tuple(map(slice, firsts[piece], lasts[piece]))
            if piece < scene.obstacle_prisms:
                gaps = scene.gaps_on_grid([t[w] for t, w in zip(ticks, window, strict=True)], piece)
                solid[window] |= gaps <= side * len(shape) ** 0.5 / 2
            else:  # A map's pieces are upright boxes.
                solid[window] = True
        return solid


def _directions(axes: int, reach: float) -> Array:
    """Return unit vectors all round, so close that their rays miss no cell within `reach` cells."""
    count = int(2 * np.pi * (axes - 1) * (reach / _SPACING) ** (axes - 1)) + 8
    fraction = (np.arange(count) + 0.5) / count
    if axes == 2:
        return np.asarray(np.c_[np.cos(2 * np.pi * fraction), np.sin(2 * np.pi * fraction)])
    # A Fibonacci lattice covers the sphere evenly.
    up = 1 - 2 * fraction
    angle = np.pi * (1 + 5**0.5) * np.arange(count)
    return np.asarray(np.c_[np.sqrt(1 - up**2)[:, None] * np.c_[np.cos(angle), np.sin(angle)], up])
