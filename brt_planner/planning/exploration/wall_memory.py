"""The walls that a rolling map has dropped. They guide the route, and certify nothing."""

from dataclasses import replace

import numpy as np

from brt_planner.planning.exploration.sight import is_among
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.voxels import VoxelMap, voxels_about

#: The most cells that are remembered, the nearest first: 1.2 MB, or 5 km of a flat map's walls.
MOST_CELLS = 50_000
#: Cells further away than this many metres are forgotten, which bounds the route's grid.
_FURTHEST = 60.0
#: A map of occupied cells alone does not say how far it reaches. It is trusted out to this
#: fraction of its furthest cell's distance, which stays inside a circular window too.
_TRUSTED_FRACTION = 0.7
#: Odd multipliers that turn a box's corners into one number.
_HASH = np.random.default_rng(0).integers(2**61, size=6) * 2 + 1


class WallMemory:
    """Keeps each cell that was occupied, for as long as the latest map says nothing of it.

    Attributes:
        walls: The remembered cells. There are none unless the mapper forgets.
    """

    def __init__(self, axes: int) -> None:
        self.walls: tuple[VoxelMap, ...] = ()
        self._centres: Array = np.empty((0, axes))
        self._side = np.inf
        self._last = LiveCells()

    def hear(self, cells: LiveCells, position: Array) -> None:
        """Take the latest map, and where the vehicle is."""
        if cells is self._last:
            return
        removed = [_without(each, cells.occupied) for each in filter(len, self._last.occupied)]
        added = [_without(each, self._last.occupied) for each in filter(len, cells.occupied)]
        self._last = cells
        self._side = min([self._side, *(each.resolution for each in removed)])
        # Most removed boxes were only merged differently, and their cells are in the added ones.
        lost = self._cells_of(removed)
        gained = self._cells_of(added)
        centres = np.vstack([self._centres, lost[~np.isin(_keys(lost), _keys(gained))]])
        if not len(centres):
            return
        centres = centres[_is_unknown(cells, centres, position)]
        distances = np.linalg.norm(centres - position, axis=1)
        nearest = np.argsort(distances)[: min(MOST_CELLS, (distances < _FURTHEST).sum())]
        centres = centres[np.sort(nearest)]
        if not np.array_equal(centres, self._centres):
            self._centres = centres
            axes = centres.shape[1]
            self.walls = (voxels_about(centres, self._side, axes),) if len(centres) else ()

    def _cells_of(self, maps: list[VoxelMap]) -> Array:
        return np.vstack([self._centres[:0], *(each.cubes(MOST_CELLS)[0] for each in maps if each)])


def _without(cells: VoxelMap, others: tuple[VoxelMap, ...]) -> VoxelMap:
    """Return the boxes that have no exact copy in another map. This quickly rules out most."""
    is_kept = np.zeros(len(cells), bool)
    for other in others:
        is_kept |= np.isin(_keys(cells.low, cells.high), _keys(other.low, other.high))
    return replace(cells, boxes=cells.boxes[~is_kept])


def _keys(*points: Array) -> Array:
    """Return one number for each row of coordinates, to the millimetre."""
    millimetres = np.rint(1e3 * np.hstack(points)).astype(np.int64)
    return np.asarray(millimetres @ _HASH[: millimetres.shape[1]])


def _is_unknown(cells: LiveCells, points: Array, position: Array) -> Mask:
    """Return which points a map marks neither as free nor as occupied."""
    if cells.fences:
        is_unknown = np.zeros(len(points), bool)
        for fence in cells.fences:
            is_beyond = (points < fence.low.min(axis=0)) | (points > fence.high.max(axis=0))
            is_unknown |= is_beyond.any(axis=1)
        is_unknown[~is_unknown] = is_among(points[~is_unknown], cells.unknown + cells.fences)
    else:
        corners = [corner for each in cells.occupied for corner in (each.low, each.high)]
        reach = max((np.abs(each - position).max(initial=0.0) for each in corners), default=0.0)
        is_unknown = np.abs(points - position).max(axis=1) > _TRUSTED_FRACTION * reach
    is_unknown[is_unknown] = ~is_among(points[is_unknown], cells.occupied)
    return is_unknown
