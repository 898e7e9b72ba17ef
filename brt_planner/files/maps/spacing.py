"""Finding holes: places where a cloud's points are too sparse for its cells to cover a surface.

A surface is "closed" at a point if other points lie within one cell of it, spread over an area.
"""

from dataclasses import dataclass
from itertools import count
from math import ceil, floor, log, log10

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scene.cell_keys import cell_keys, is_among, neighbour_offsets

#: The least number of other points within a cell, by axes: what the corner of a grid has.
_MIN_NEIGHBOURS = {2: 1, 3: 3}
#: They must also spread this far across the surface, in cells. One ring of a scanner does not.
_MIN_SPREAD = 0.15
#: The fraction of a cloud that need not be closed: poles, wires and stray points.
_OPEN_SHARE = 0.1
#: In metres: the size of cell that is tried first, unless the map's is smaller.
_FIRST_SIZE = 0.1
#: The factor from one size of cell that is tried to the next.
_GROWTH = 1.25
#: The advised size is this many times the least that closes, to allow for oblique surfaces.
_ALLOWANCE = 1.5
#: Points at which the surface is examined.
_SAMPLES = 2000
#: The most neighbours that are fetched for each: more than one ring of a scanner can supply.
_MAX_NEIGHBOURS = 64
#: A cloud of fewer points than this is a list of obstacles rather than a scan.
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
    points = _thinned(points, min(resolution, _FIRST_SIZE) / 2)
    if len(points) < _FEWEST_POINTS:
        return None
    unclosed = points[np.random.default_rng(0).integers(len(points), size=_SAMPLES)]
    extent = np.ptp(points, axis=0).max()
    share = 1.0
    # Small cells come first, since they show a pole as a surface. A closed sample is dropped.
    for exponent in count(min(0, floor(log(_FIRST_SIZE / resolution, _GROWTH)))):
        size = resolution * _GROWTH**exponent
        unclosed = unclosed[~_is_closed(unclosed, points, size)]
        if exponent <= 0:
            share = len(unclosed) / _SAMPLES
        if len(unclosed) <= _OPEN_SHARE * _SAMPLES or size > extent:
            break
    is_sparse = exponent > 0 and size <= extent
    return Holes(share, _rounded_up(_ALLOWANCE * size)) if is_sparse else None


def _keys(points: Array, size: float) -> Indices:
    """Return the key of each point's cell."""
    return cell_keys(np.floor(points / size).astype(np.intp))


def _thinned(points: Array, size: float) -> Array:
    """Return one point of each cell, so that a dense patch counts only for its area."""
    return points[np.unique(_keys(points, size), return_index=True)[1]]


def _around(samples: Array, points: Array, size: float) -> Array:
    """Return the points in the samples' own cells and in the cells next to them."""
    wanted = np.unique(_keys(samples, size)[:, None] + neighbour_offsets(points.shape[1]))
    return points[is_among(_keys(points, size), wanted)]


def _is_closed(samples: Array, points: Array, size: float) -> Mask:
    """Return which samples have a patch of surface within one cell of them."""
    from scipy.spatial import KDTree

    reach = 1.001 * size  # A grid whose spacing is just the cell's is closed.
    points = _thinned(_around(samples, points, reach), size / 3)
    distances, nearest = KDTree(points).query(
        samples, _MAX_NEIGHBOURS, p=np.inf, distance_upper_bound=reach
    )
    is_near = np.isfinite(distances)[..., None]
    counts = is_near.sum(axis=1, keepdims=True).clip(min=1)
    patches = points.take(nearest, axis=0, mode="clip") * is_near
    offsets = (patches - patches.sum(axis=1, keepdims=True) / counts) * is_near
    # A surface has one dimension fewer than the space, so only its least spread may vanish.
    variances = np.linalg.eigvalsh(offsets.swapaxes(1, 2) @ offsets / counts)[:, 1]
    has_neighbours = counts.ravel() > _MIN_NEIGHBOURS[points.shape[1]]
    return np.asarray(has_neighbours & (variances >= (_MIN_SPREAD * size) ** 2))


def _rounded_up(metres: float) -> float:
    """Round up to two digits."""
    step = 10 ** (floor(log10(metres)) - 1)
    return float(f"{ceil(metres / step) * step:.2g}")
