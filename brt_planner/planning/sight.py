"""Directions about the vehicle, in radians from east, and what has not been seen in them."""

import math

import numpy as np

from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.voxels import VoxelMap

#: The directions that are probed round the vehicle: every 5°.
_BEARINGS = np.radians(np.arange(0, 360, 5))
#: The probes along each: about two for each cell, within the margin of a usual hover.
_PROBES = 20
#: A look round aims this fraction of half the view beyond the first thing that is unseen.
_PAST = 0.6
#: It aims at most this many radians ahead, so that the shorter way there is the one that is meant.
_LONGEST_TURN = 2.0


def wrapped(angle: float) -> float:
    """Return the same direction between −π and π."""
    return math.remainder(angle, math.tau)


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


def sweep(unseen: Array, heading: float, half_view: float, onward: float) -> float:
    """Return where to turn next, so as to see all the `unseen` bearings and then face `onward`.

    It goes round the way that needs less turning in all.
    """
    options = []
    for sense in (1, -1):
        # Angles count from the trailing edge of the view, which a late map may not show yet.
        ahead = (sense * (unseen - heading) + half_view) % math.tau - half_view
        turn = max(ahead.max() - half_view, 0.0)
        total = turn + abs(wrapped(onward - heading - sense * turn))
        # The turn runs on past the first of them, but keeps it well in view.
        aim = min(ahead.min() + _PAST * half_view, ahead.max(), _LONGEST_TURN)
        options.append((total, sense * aim))
    return wrapped(heading + min(options)[1])
