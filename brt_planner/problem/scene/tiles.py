"""A spatial index of axis-aligned boxes."""

import numpy as np
from numpy.typing import NDArray

from brt_planner.problem import bounds
from brt_planner.problem.gaussian import Array, Indices

#: In metres: the least side of a tile, which is about as far as a step looks for obstacles.
_LEAST_SIDE = 0.8
#: Tiles are enlarged until the index lists a box at most this many times on average.
_LISTINGS_PER_BOX = 4
#: This many more listings are allowed, so that a small map keeps small tiles.
_SPARE_LISTINGS = 200_000


class TileIndex:
    """A grid of tiles, in which each box is listed under every tile that it touches."""

    def __init__(self, low: Array, high: Array) -> None:
        self._origin = low.min(axis=0)
        size = high - low
        self._side = max(
            _LEAST_SIDE, float((high.max(axis=0) - self._origin).max()) / bounds.VOXEL_SPAN
        )
        most = _LISTINGS_PER_BOX * len(low) + _SPARE_LISTINGS
        while (size / self._side + 1).prod(axis=1).sum() > most:
            self._side *= 1.5
        self._shape = ((high.max(axis=0) - self._origin) / self._side).astype(np.intp) + 1
        self._strides = np.append(self._shape[:0:-1].cumprod()[::-1], 1)
        boxes, keys, firsts = self._touched(low, high)
        # numpy uses a radix sort for small integer types, which is several times quicker.
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        self._boxes = boxes[order]
        self._firsts = firsts[order]
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self._keys = keys[order[starts]]
        self._starts = np.append(starts, len(keys))

    def candidates(self, low: Array, high: Array) -> tuple[Indices, Indices]:
        """Return the (query, box) pairs that share a tile, once each and by query."""
        query, keys, firsts = self._touched(low, high)
        at = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        counts = (self._starts[at + 1] - self._starts[at]) * (self._keys[at] == keys)
        tile, within = ragged_range(counts)
        entry = self._starts[at][tile] + within
        # Keep the first tile that a pair shares: there, on each axis, one of the two begins.
        once = np.flatnonzero((firsts[tile] | self._firsts[entry]) == 2 ** len(self._shape) - 1)
        return query[tile[once]], self._boxes[entry[once]]

    def _touched(self, low: Array, high: Array) -> tuple[Indices, Indices, NDArray[np.uint8]]:
        """Return each (box, tile) that touch, with a bit for each axis on which the box begins."""
        places = (np.array([low, high]) - self._origin) / self._side
        first, last = np.fmin(np.fmax(places, 0), self._shape - 1).astype(np.intp)
        box, steps = cells_of(last - first + 1)
        keys = (first.take(box, axis=0) + steps) @ self._strides
        return box, keys, ((steps == 0) @ (1 << np.arange(len(self._shape)))).astype(np.uint8)


def cells_of(counts: NDArray[np.integer]) -> tuple[Indices, Indices]:
    """Return each (box, cell within it), given how many cells each box has on each axis."""
    box, within = ragged_range(counts.prod(axis=1))
    steps = np.empty((len(box), counts.shape[1]), np.intp)
    for axis, count in enumerate(counts.T):
        within, steps[:, axis] = np.divmod(within, count[box])
    return box, steps


def ragged_range(counts: Indices) -> tuple[Indices, Indices]:
    """Return (i, j) for each i, and each j below counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
