"""Whether a cloud's points are dense enough for its cells to close the surfaces they lie on."""

from dataclasses import dataclass
from itertools import count, product
from math import ceil, floor, log, log10

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask

#: A surface is closed at a point that has this many others within a cell, as a grid's corner has.
_NEIGHBOURS = {2: 1, 3: 3}
#: They must also spread this far across the surface, in cells. One ring of a scanner does not.
_SPREAD = 0.15
#: The share of a cloud that may be open: its poles, its wires and its stray points.
_OPEN_SHARE = 0.1
#: In metres: the size of cell that is tried first, unless the map's is smaller.
_FINEST = 0.1
#: Each size of cell that is tried is this factor on the last.
_GROWTH = 1.25
#: The advice is this factor on the least size that closes, for surfaces askew to the grid.
_ALLOWANCE = 1.5
#: Points at which the surface is examined.
_SAMPLES = 2000
#: The most neighbours that are fetched for each: more than one ring of a scanner can supply.
_FETCHED = 64
#: Fewer points than this are single obstacles, and no scan.
_FEWEST_POINTS = 9


@dataclass(frozen=True)
class Holes:
    """The share of a cloud that is too sparse, and the size of cell that would close it."""

    share: float
    resolution: float


def find_holes(points: Array, resolution: float) -> Holes | None:
    """Return how far a cloud (N x axes) is sparser than its cells, or None if it is not.

    A cloud that no size of cell closes, such as a wire, lies on no surface and gives None too.
    """
    points = _thinned(points, min(resolution, _FINEST) / 2)
    if len(points) < _FEWEST_POINTS:
        return None
    unclosed = points[np.random.default_rng(0).integers(len(points), size=_SAMPLES)]
    extent = np.ptp(points, axis=0).max()
    share = 1.0
    # Smaller cells are tried first: they show a pole as a surface, and what they close stays so.
    for rung in count(min(0, floor(log(_FINEST / resolution, _GROWTH)))):
        size = resolution * _GROWTH**rung
        unclosed = unclosed[~_is_closed(unclosed, points, size)]
        if rung <= 0:
            share = len(unclosed) / _SAMPLES
        if len(unclosed) <= _OPEN_SHARE * _SAMPLES or size > extent:
            break
    is_sparse = rung > 0 and size <= extent
    return Holes(share, _rounded_up(_ALLOWANCE * size)) if is_sparse else None


def _keys(points: Array, size: float) -> Indices:
    """Return a number for each point's cell. Only cells 2²¹ apart share one."""
    return _numbered(np.floor(points / size).astype(np.int64))


def _numbered(cells: Indices) -> Indices:
    return np.asarray(cells @ 2 ** (21 * np.arange(cells.shape[1])))


def _thinned(points: Array, size: float) -> Array:
    """Return one point of each cell, so that a dense patch counts only for its area."""
    return points[np.unique(_keys(points, size), return_index=True)[1]]


def _around(samples: Array, points: Array, size: float) -> Array:
    """Return the points in the samples' own cells and in the cells next to them."""
    shifts = np.array(list(product((-1, 0, 1), repeat=points.shape[1])))
    wanted = np.unique(_keys(samples, size)[:, None] + _numbered(shifts))
    keys = _keys(points, size)
    return points[wanted.take(wanted.searchsorted(keys), mode="clip") == keys]


def _is_closed(samples: Array, points: Array, size: float) -> Mask:
    """Return which samples have a patch of surface within one cell of them."""
    from scipy.spatial import KDTree

    reach = 1.001 * size  # A grid whose spacing is just the cell's is closed.
    points = _thinned(_around(samples, points, reach), size / 3)
    distances, nearest = KDTree(points).query(
        samples, _FETCHED, p=np.inf, distance_upper_bound=reach
    )
    is_near = np.isfinite(distances)[..., None]
    counts = is_near.sum(axis=1, keepdims=True).clip(min=1)
    patches = points.take(nearest, axis=0, mode="clip") * is_near
    offsets = (patches - patches.sum(axis=1, keepdims=True) / counts) * is_near
    # A surface has one dimension fewer than the space, so only its least spread may vanish.
    variances = np.linalg.eigvalsh(offsets.swapaxes(1, 2) @ offsets / counts)[:, 1]
    has_neighbours = counts.ravel() > _NEIGHBOURS[points.shape[1]]
    return np.asarray(has_neighbours & (variances >= (_SPREAD * size) ** 2))


def _rounded_up(metres: float) -> float:
    """Round up to two digits."""
    step = 10 ** (floor(log10(metres)) - 1)
    return float(f"{ceil(metres / step) * step:.2g}")
