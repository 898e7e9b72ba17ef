"""The distance from each point of a grid to a voxel map, as a transform along each axis in turn."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scene.voxels import VoxelMap

#: Voxels are merged into larger ones until at most this many lie between two grid points.
_MOST_PER_TICK = 2


def voxel_distances(
    voxels: VoxelMap, ticks: Sequence[Array], spacing: float, reach: float
) -> NDArray[np.float32]:
    """Return the distance to the nearest cube at each point of a grid, or `reach` if that is less.

    The squared distance to a cube is a sum over the axes, so its least value can be taken one axis
    at a time. That is exact, unless the voxels are so fine that they are merged.
    """
    factor = int(np.ceil(spacing / voxels.resolution / _MOST_PER_TICK))
    side = factor * voxels.resolution
    low, high = (np.array([along[end] for along in ticks]) - voxels.origin for end in (0, -1))
    first = np.floor((low - reach) / side).astype(np.intp)
    shape = np.ceil((high + reach) / side).astype(np.intp) + 1 - first
    boxes = voxels.boxes
    for axis, (least, size) in enumerate(zip(factor * first, factor * shape, strict=True)):
        boxes = boxes[(boxes[:, 1, axis] > least) & (boxes[:, 0, axis] < least + size)]
    corners = boxes[:, 0] // factor - first, -(-boxes[:, 1] // factor) - first
    blocked = _painted(np.clip(corners, 0, shape), shape)
    squares = np.where(blocked, np.float32(0), np.float32(reach**2))
    for axis, along in enumerate(ticks):
        places = (along - voxels.origin[axis]) / side - first[axis]
        nearest = np.full((len(along), *squares.shape[1:]), reach**2, np.float32)
        for shift in range(-int(np.ceil(reach / side)), int(np.ceil(reach / side)) + 1):
            cells = (places.astype(np.intp) + shift).clip(0, len(squares) - 1)
            gaps = side * (np.abs(places - cells - 0.5) - 0.5).clip(0.0)
            trial = squares.take(cells, axis=0)
            trial += (gaps**2).astype(np.float32).reshape(-1, *[1] * (len(ticks) - 1))
            np.minimum(nearest, trial, out=nearest)
        squares = np.ascontiguousarray(np.moveaxis(nearest, 0, -1))
    return np.sqrt(squares)


def _painted(corners: Indices, shape: Indices) -> Mask:
    """Return the cells that boxes (2 x boxes x axes) cover, by summing marks at their corners."""
    marks = np.zeros(shape + 1, np.int32)
    axes = range(len(shape))
    for ends in itertools.product((0, 1), repeat=len(shape)):
        at = tuple(corners[end, :, axis] for axis, end in enumerate(ends))
        np.add.at(marks, at, np.int32((-1) ** sum(ends)))
    for axis in axes:
        np.cumsum(marks, axis=axis, out=marks)
    return marks[(slice(-1),) * len(shape)] > 0
