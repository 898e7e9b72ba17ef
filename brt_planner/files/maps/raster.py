"""Every cell of a grid that a triangle touches.

By the separating axis theorem, a triangle misses a cube exactly if their projections on one of 13
lines are apart: the grid's axes, the triangle's normal, and the cross products of its edges with
the axes. Each line thus bounds a linear function of the cube's index. Solving those bounds for one
coordinate after another gives the layers, then the rows, then the cells, and visits no other cell.

trimesh's own voxels are those of sample points, which leave out the cells that a face only clips.
"""

import numpy as np

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scene.tiles import ragged_range

#: In cells: a face this near a cell touches it, so that rounding leaves no gap.
TOUCH = 1e-6
#: Triangles that are taken at a time, to bound the memory.
_BATCH = 2**15


def touched_cells(points: Array, triangles: Indices, shape: Indices) -> Indices:
    """Return the cells (N x 3, with repeats) of a grid of this shape that the triangles touch.

    The points are measured in cells: cell i reaches from i to i + 1 on each axis.

    Raises:
        InputError: There are more of them than the limit.
    """
    found = []
    room = bounds.MESH_CELLS
    for first in range(0, len(triangles), _BATCH):
        # z comes first, since a band of heights leaves the fewest cells along it.
        corners = points[triangles[first : first + _BATCH]][..., ::-1]
        found.append(_touched(corners, shape[::-1], room)[:, ::-1])
        room -= len(found[-1])
    return np.concatenate(found)


def _touched(corners: Array, shape: Indices, most: int) -> Indices:
    owners = np.arange(len(corners))
    cells = np.empty((len(corners), 0), np.intp)
    for axis, lines in enumerate(_separating_lines(corners)):
        first = np.zeros(len(owners))
        last = np.full(len(owners), shape[axis] - 1.0)
        for line in lines:
            low, high = _index_range(corners, line, owners, cells)
            first = np.fmax(first, np.ceil(low))
            last = np.fmin(last, np.floor(high))
        counts = (last - first + 1).clip(min=0).astype(np.intp)
        if counts.sum() > most:
            raise InputError(
                f"its faces touch more cells than the limit of {bounds.MESH_CELLS}: use a larger "
                "map.resolution, or map.scale if it is not in metres"
            )
        row, steps = ragged_range(counts)
        owners = owners[row]
        cells = np.column_stack([cells[row], (first[row] + steps).astype(np.intp)])
    return cells


def _separating_lines(corners: Array) -> list[list[Array]]:
    """Return the 13 directions of each triangle, grouped by the last axis that they involve."""
    edges = (np.roll(corners, -1, axis=1) - corners).swapaxes(0, 1)
    axes = [np.broadcast_to(axis, edges[0].shape) for axis in np.eye(3)]
    across = [list(np.cross(edges, axis)) for axis in np.eye(3)]
    normal = np.cross(edges[0], edges[1])
    return [[axes[0]], [axes[1], *across[2]], [axes[2], *across[0], *across[1], normal]]


def _index_range(
    corners: Array, line: Array, owners: Indices, cells: Indices
) -> tuple[Array, Array]:
    """Return the next index's range in which a line does not separate cell and triangle.

    Args:
        owners: The triangle of each row of `cells`, which holds the indices that are known so far.

    It is NaN where the line has no part along the next axis. An earlier axis has then used it.
    """
    axis = cells.shape[1]
    projections = np.einsum("tca,ta->ct", corners - 0.5, line)
    reach = (0.5 + TOUCH) * np.abs(line).sum(axis=1)
    known = np.einsum("na,na->n", line[owners, :axis], cells)
    slope = np.where(line[:, axis] == 0, np.nan, line[:, axis])[owners]
    with np.errstate(over="ignore"):
        one = ((projections.min(axis=0) - reach)[owners] - known) / slope
        other = ((projections.max(axis=0) + reach)[owners] - known) / slope
    return np.minimum(one, other), np.maximum(one, other)
