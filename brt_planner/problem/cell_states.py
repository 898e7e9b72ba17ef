"""A block of cells that are each free, unknown or occupied, laid on the world's axes as boxes."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import affine_transform

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.false_cells import Balls
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scene.voxels import VoxelMap, voxels_of_grid
from brt_planner.problem.transform import Transform

#: The states of a cell. Where cells overlap, the greatest counts.
FREE, UNKNOWN, _BEYOND_MAP, OCCUPIED = range(4)
#: In cells: what is this near a lattice is on it, as single precision leaves it.
ROUNDING = 2e-3
#: So many of the vehicle's places, which lie close together, are looked up as one.
_BALLS_AT_ONCE = 20

#: A box in the world frame, as its least and then its greatest coordinates. It may be empty.
Box = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class KnownFree:
    """Space in the world frame that is free, though a map may show it as unknown.

    Attributes:
        box: Where the operator vouches for it.
        trail: What the vehicle has filled. It fills the last of these balls now.
        cells: Points in the cells that another map holds occupied, and that do not count.
    """

    box: Box = ()
    trail: Balls = field(default_factory=Balls)
    cells: Array = field(default_factory=lambda: np.empty((0, 3)))


def check_size(cells: float) -> None:
    """Raise `InputError` if a map has too many cells."""
    if cells > bounds.MAP_PIXELS:
        raise InputError(f"it spans {cells:.3g} cells, more than the limit of {bounds.MAP_PIXELS}")


def dense_cells(
    states: NDArray[np.int8], side: float, pose: Transform, known_free: KnownFree
) -> list[VoxelMap]:
    """Return the occupied cells, the unknown cells and the fence of a block of states."""
    axes = states.ndim
    turn = pose.rotation[:axes, :axes]
    corner = pose.translation[:axes]
    if np.abs(turn - np.eye(axes)).max() * max(states.shape) > ROUNDING:
        states, first = _turned(states, turn)
        corner = corner + side * first
    if len(known_free.box) == 2 * axes:
        states, first = _vouched(states, (np.reshape(known_free.box, (2, axes)) - corner) / side)
        corner = corner + side * first
    if trail := known_free.trail:
        centres = (trail.centres[:, :axes] - corner) / side
        states, first = _filled(states, centres, trail.radii[-1] / side)
        corner = corner + side * first
    occupied, unknown, beyond = (
        voxels_of_grid(states == each, side, corner) for each in (OCCUPIED, UNKNOWN, _BEYOND_MAP)
    )
    slabs = np.tile([[-1] * axes, np.add(states.shape, 1)], (axes, 2, 1, 1)).astype(np.int32)
    for axis, size in enumerate(states.shape):
        slabs[axis, 0, 1, axis] = 0
        slabs[axis, 1, 0, axis] = size
    # A turned map leaves corners of the upright block empty. They are fence, as its sides are.
    boxes = np.concatenate([slabs.reshape(-1, 2, axes), beyond.boxes])
    fence = VoxelMap(boxes, side, corner, unknown=True)
    return [occupied, replace(unknown, unknown=True), fence]


def _vouched(states: NDArray[np.int8], box: Array) -> tuple[NDArray[np.int8], Array]:
    """Return the states with none unknown in a box, grown to hold it, and their first cell."""
    low = np.ceil(box[0] - ROUNDING)
    high = np.floor(box[1] + ROUNDING)
    states, first = _grown(states, low, high)
    inside = states[
        tuple(map(slice, *(np.array([low, np.maximum(low, high)]) - first).astype(int)))
    ]
    inside[inside != OCCUPIED] = FREE
    return states, first


def _filled(
    states: NDArray[np.int8], centres: Array, radius: float
) -> tuple[NDArray[np.int8], Array]:
    """Return the states with none unknown that balls touch, and their first cell. Units are cells.

    The block grows to hold the last ball if that touches it: a camera's map begins at its lens.
    """
    low = np.floor(centres[-1] - radius)
    high = np.ceil(centres[-1] + radius)
    first = np.zeros(states.ndim)
    if (high > 0).all() and (low < states.shape).all():
        states, first = _grown(states, low, high)
    centres = centres - first
    ends = np.clip([np.floor(centres - radius), np.ceil(centres + radius)], 0, states.shape)
    is_open = (states == UNKNOWN) | (states == _BEYOND_MAP)
    for group in np.array_split(np.arange(len(centres)), 1 + len(centres) // _BALLS_AT_ONCE):
        low = ends[0, group].min(axis=0)
        high = ends[1, group].max(axis=0)
        cells = np.argwhere(is_open[tuple(map(slice, low.astype(int), high.astype(int)))]) + low
        if len(cells):
            balls = Balls(centres[group], np.full(len(group), radius))
            states[tuple(cells[balls.reach(cells + 0.5, 1.0, 0.0)].astype(int).T)] = FREE
    return states, first


def _grown(states: NDArray[np.int8], low: Array, high: Array) -> tuple[NDArray[np.int8], Array]:
    """Return the states with unknown ones added so as to hold a box, and their first cell."""
    first = np.minimum(low, 0)
    last = np.maximum(high, states.shape)
    if not first.any() and (last == states.shape).all():
        return states, first
    check_size((last - first).prod())
    padding = np.transpose([-first, last - states.shape]).astype(int)
    return np.pad(states, padding, constant_values=UNKNOWN), first


def _turned(states: NDArray[np.int8], turn: Array) -> tuple[NDArray[np.int8], Array]:
    """Return the states on the world's lattice, each the worst that it touches, and its corner."""
    corners = np.array(list(itertools.product(*((0, size) for size in states.shape)))) @ turn.T
    first = np.floor(corners.min(axis=0) + ROUNDING)
    shape = np.ceil(corners.max(axis=0) - ROUNDING - first).astype(int)
    check_size(shape.prod())
    # Seen from the source, a cell lies in a box under two cells wide. Three probes a side find
    # every cell that this box touches.
    half = np.abs(turn).sum(axis=0) / 2 - ROUNDING
    probes = itertools.product(
        *((-each, 0, each) if each > 0.5 else (-each, each) for each in half)
    )
    worst = np.zeros(shape, np.int8)
    start = turn.T @ (first + 0.5) - 0.5
    for probe in probes:
        found = affine_transform(
            states,
            turn.T,
            start + probe,
            tuple(shape),
            order=0,
            mode="grid-constant",
            cval=_BEYOND_MAP,
        )
        np.maximum(worst, found, out=worst)
    return worst, first
