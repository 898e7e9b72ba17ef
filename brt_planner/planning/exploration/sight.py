"""Horizontal directions, in radians from east, and those in which nearby space is unseen."""

import math

import numpy as np

from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.voxels import VoxelMap

#: The directions that are probed round the vehicle: every 5°.
_BEARINGS = np.radians(np.arange(0, 360, 5))
#: The probes along each: about two for each cell, within the margin of a usual hover.
_PROBES = 20


def wrapped(angle: float) -> float:
    """Return the same direction between −π and π."""
    return math.remainder(angle, math.tau)


def toward(direction: float, other: float, most: float) -> float:
    """Return a direction turned toward another, by at most an angle."""
    return wrapped(direction + min(max(wrapped(other - direction), -most), most))


def bearing(offset: Array) -> float:
    """Return the direction of a vector's horizontal part."""
    return math.atan2(offset[1], offset[0])


def is_among(points: Array, cells: tuple[VoxelMap, ...], margin: float = 0.0) -> Mask:
    """Return whether each point (... x axes) is within `margin` of a cell on every axis."""
    flat = points.reshape(-1, points.shape[-1])
    found = np.zeros(len(flat), bool)
    for each in filter(len, cells):
        found[each.overlapping(flat - margin, flat + margin)[0]] = True
    return found.reshape(points.shape[:-1])


def unseen_bearings(cells: LiveCells, position: Array, reach: float) -> Array:
    """Return the level directions in which unknown cells are within reach, and not hidden."""
    ways = np.zeros((len(_BEARINGS), len(position)))
    ways[:, 0] = np.cos(_BEARINGS)
    ways[:, 1] = np.sin(_BEARINGS)
    probes = position + np.linspace(0, reach, _PROBES)[1:, None, None] * ways
    is_hidden = np.logical_or.accumulate(is_among(probes, cells.occupied))
    is_unknown = is_among(probes, cells.unknown + cells.fences)
    return np.asarray(_BEARINGS[(is_unknown & ~is_hidden).any(axis=0)])
