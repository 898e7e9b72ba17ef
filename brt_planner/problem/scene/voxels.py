"""Blocked cells of a grid in two or three dimensions, merged into boxes, with a spatial index."""

import base64
import itertools
import zlib
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask, as_array
from brt_planner.problem.scene.cell_keys import cell_keys
from brt_planner.problem.scene.tiles import TileIndex, cells_of

#: Up to this many boxes, and (query, box) pairs, comparing all is quicker than the index.
_FEW_BOXES = 2_000
_FEW_PAIRS = 60_000
#: Sort keys stay below this, to fit in 64 bits.
_LARGEST_KEY = 2**62
#: In cells: a position this near a lattice is on it. It covers float32 rounding within 1 km.
ON_LATTICE = 2e-3


@dataclass(frozen=True, eq=False)
class VoxelMap:
    """Whole cells of `resolution` metres. Box i holds the cells `boxes[i, 0]` up to `boxes[i, 1]`.

    Attributes:
        origin: The position of the outer corner of cell 0.
        shape: The cells that the map spans on each axis, or None for a live map's cells.
        unknown: Whether these cells, and all beyond the span, are unseen rather than occupied.
    """

    boxes: NDArray[np.int32]
    resolution: float
    origin: Array
    shape: tuple[int, ...] | None = None
    unknown: bool = False

    def __len__(self) -> int:
        return len(self.boxes)

    @cached_property
    def low(self) -> Array:
        """Each box's least corner."""
        return np.asarray(self.origin + self.resolution * self.boxes[:, 0])

    @cached_property
    def high(self) -> Array:
        """Each box's greatest corner."""
        return np.asarray(self.origin + self.resolution * self.boxes[:, 1])

    @property
    def extent(self) -> Array | None:
        """The least and the greatest corner of the map, as two rows."""
        return self.origin + self.resolution * np.outer((0, 1), self.shape) if self.shape else None

    @cached_property
    def packed(self) -> dict[str, Any]:
        """The map in a scenario's document. docs/file-format.md has the layout."""
        columns = np.c_[self.boxes[:, 0], self.boxes[:, 1] - self.boxes[:, 0]].T.astype("<i4")
        return {
            "resolution": float(self.resolution),
            "origin": (self.origin + 0.0).tolist(),
            "shape": self.shape and list(self.shape),
            "unknown": self.unknown,
            "boxes": base64.b64encode(zlib.compress(columns.tobytes())).decode(),
        }

    def cubes(self, most: int) -> tuple[Array, float]:
        """Return the centres and the side of cubes to draw: the cells, or larger if too many."""
        for factor in itertools.count(1):
            first = self.boxes[:, 0] // factor
            counts = -(-self.boxes[:, 1] // factor) - first
            if counts.prod(axis=1, dtype=float).sum() <= 2 ** counts.shape[1] * (most + len(self)):
                box, steps = cells_of(counts)
                cells = first[box] + steps
                cells = cells[np.unique(cell_keys(cells[:, ::-1]), return_index=True)[1]]
                if len(cells) <= most:
                    break
        side = factor * self.resolution
        return self.origin + side * (cells + 0.5), side

    def overlapping(self, low: Array, high: Array) -> tuple[Indices, Indices]:
        """Return the (query, box) pairs that overlap, by query, for queries with these corners."""
        if len(self) <= _FEW_BOXES and len(self) * len(low) <= _FEW_PAIRS:
            pairs = np.ones((len(low), len(self)), bool)
            for axis, (least, greatest) in enumerate(self._sides):
                pairs &= (least <= high[:, axis, None]) & (greatest >= low[:, axis, None])
            query, box = np.divmod(np.flatnonzero(pairs), len(self))
            return query, box
        query, box = self._tiles.candidates(low, high)
        apart = (self.low.take(box, axis=0) > high.take(query, axis=0)) | (
            self.high.take(box, axis=0) < low.take(query, axis=0)
        )
        meet = np.flatnonzero(~reduce(np.logical_or, apart.T))
        return query.take(meet), box.take(meet)

    @cached_property
    def _sides(self) -> Array:
        """For each axis, a row of the boxes' least coordinates and one of their greatest."""
        return np.ascontiguousarray(np.transpose([self.low, self.high], (2, 0, 1)))

    @cached_property
    def _tiles(self) -> TileIndex:
        return TileIndex(self.low, self.high)

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker the boxes alone: what is derived is many times their size."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def voxels_of_grid(blocked: Mask, resolution: float, origin: ArrayLike) -> VoxelMap:
    """Return the blocked cells of a grid that is indexed [x, y] or [x, y, z]."""
    if not blocked.any():
        no_boxes = np.empty((0, 2, blocked.ndim), np.int32)
        return VoxelMap(no_boxes, resolution, np.array(origin, float))
    rows = blocked.T
    padded = np.zeros((*rows.shape[:-1], rows.shape[-1] + 1), bool)  # A spare cell ends each row.
    padded[..., :-1] = rows
    cells = padded.ravel()
    changes = np.flatnonzero(cells[1:] != cells[:-1]) + 1
    first, end = np.append(np.flatnonzero(cells[:1]), changes).reshape(-1, 2).T
    starts = np.transpose(np.unravel_index(first, padded.shape))
    ends = starts[:, -1] + end - first
    return VoxelMap(_merged(starts, ends), resolution, np.array(origin, float))


def voxels_of_cells(cells: Indices, resolution: float, origin: ArrayLike) -> VoxelMap:
    """Return the cells with these indices (N x axes), which may repeat and are 0 or more."""
    cells = cells[:, ::-1]
    shape = cells.max(axis=0, initial=0) + 2  # The spare cell ends each row's last run.
    keys = np.sort(np.ravel_multi_index(tuple(cells.T), shape))
    first = keys[np.diff(keys, prepend=-2) > 1]
    last = keys[np.diff(keys, append=shape.prod() + 1) > 1]
    starts = np.transpose(np.unravel_index(first, shape))
    ends = starts[:, -1] + last - first + 1
    return VoxelMap(_merged(starts, ends), resolution, np.array(origin, float))


def voxels_about(centres: ArrayLike, resolution: float, axes: int) -> VoxelMap:
    """Return cells that cover a cube of side `resolution` about each centre (N x axes, or more).

    A mapper's centres lie on a lattice, and give exactly their own cells.

    Raises:
        InputError: A value is not finite, or the cells are too many or too far apart.
    """
    points = as_array(centres, "the cells' centres")
    if points.size and (points.ndim != 2 or points.shape[1] < axes):
        raise InputError(f"the cells' centres must be rows of at least {axes} numbers")
    if not 0 < resolution <= bounds.LARGEST_VALUE:
        raise InputError(f"the cells' resolution must be greater than 0, not {resolution:g}")
    if not points.size:
        return voxels_of_cells(np.empty((0, axes), np.intp), resolution, np.zeros(axes))
    columns = np.ascontiguousarray(points[:, :axes].T)  # Rows of three numbers reduce slowly.
    first = columns.min(axis=1)
    places = (columns - first[:, None]) / resolution
    check_span(places.max(axis=1), resolution)
    below = np.floor(places + ON_LATTICE)
    above = np.ceil(places - ON_LATTICE)
    off = (below != above).any(axis=0)
    sides = itertools.product((False, True), repeat=axes)
    corners = (np.where(side, above[:, off].T, below[:, off].T) for side in sides)
    cells = np.concatenate([below.T, *corners]) if off.any() else below.T
    return voxels_of_cells(cells.astype(np.intp), resolution, first - resolution / 2)


def check_span(cells: ArrayLike, resolution: float) -> None:
    """Raise `InputError` if a map would be more than the limit across, in cells on any axis."""
    if (most := np.max(cells)) > bounds.VOXEL_SPAN:
        raise InputError(
            f"it spans {most * resolution:.4g} m, more than the limit of {bounds.VOXEL_SPAN} cells "
            f"of {resolution:g} m: remove its outliers, or use larger cells"
        )


def _merged(starts: Indices, ends: Indices) -> NDArray[np.int32]:
    """Return boxes for runs along x, which start at (z, y, x), merged along each other axis.

    In a forest, runs along x give a fifth fewer boxes than runs along z.
    """
    low = list(starts.T)
    high = [*(column + 1 for column in low[:-1]), ends]
    for axis in range(len(low) - 1) if len(ends) else ():
        # Boxes that are alike across this axis get consecutive keys if they meet along it.
        keys = _sort_keys([*_without(high, axis)[::-1], *_without(low, axis)[::-1], low[axis]])
        order = np.argsort(keys)
        is_break = np.diff(keys[order]) > 1
        first = order[np.append(True, is_break)]
        last = order[np.append(is_break, True)]
        low = [column[first] for column in low]
        high = [column[last] for column in high]
    boxes = np.transpose([low, high], (2, 0, 1)).astype(np.int32)
    if len(boxes) > bounds.VOXEL_BOXES:
        raise InputError(
            f"its cells make {len(boxes)} boxes, more than the limit of {bounds.VOXEL_BOXES}: "
            "use larger cells"
        )
    return np.ascontiguousarray(boxes[..., ::-1])


def _without(columns: list[Indices], axis: int) -> list[Indices]:
    return columns[:axis] + columns[axis + 1 :]


def _sort_keys(columns: list[Indices]) -> Indices:
    """Return a number for each row that sorts as the rows do, by their first column first.

    Unlike `cell_keys`, it takes any number of columns.
    """
    keys = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        size = int(column.max()) + 2  # The spare value keeps a last and a first row apart.
        if int(keys.max()) * size > _LARGEST_KEY:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * size + column
    return keys
