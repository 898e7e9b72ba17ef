"""Turning a grid of free, unknown and occupied cells into boxes along the world's axes."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import affine_transform

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.false_cells import Balls
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scene.voxels import ON_LATTICE, VoxelMap, voxels_of_grid
from brt_planner.problem.transform import Transform

#: The states of a cell. Where cells overlap, the greatest counts.
FREE, UNKNOWN, _BEYOND_MAP, OCCUPIED = range(4)
#: This many consecutive balls of the vehicle's trail share one search for nearby cells.
_BALLS_AT_ONCE = 20

#: The state of each cell of a grid.
States = NDArray[np.int8]
#: A box in the world frame, as its least and then its greatest coordinates. It may be empty.
Box = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class KnownFree:
    """Space in the world frame that is free, though a map may show it as unknown.

    Attributes:
        box: The region that the operator declares free.
        trail: Where the vehicle's hull has been. The last ball is where it is.
        cells: Centres of the cells that the `Sieve` has left out of another map.
    """

    box: Box = ()
    trail: Balls = field(default_factory=Balls)
    cells: Array = field(default_factory=lambda: np.empty((0, 3)))


def check_size(cells: float) -> None:
    """Raise `InputError` if a map has too many cells."""
    if cells > bounds.MAP_PIXELS:
        raise InputError(f"it spans {cells:.3g} cells, more than the limit of {bounds.MAP_PIXELS}")


def dense_cells(
    states: States, side: float, pose: Transform, known_free: KnownFree
) -> list[VoxelMap]:
    """Return a grid's occupied cells, its unknown cells, and a fence of unknown cells round it."""
    axes = states.ndim
    turn = pose.rotation[:axes, :axes]
    corner = pose.translation[:axes]
    if np.abs(turn - np.eye(axes)).max() * max(states.shape) > ON_LATTICE:
        states, first = _axis_aligned(states, turn)
        corner = corner + side * first
    if len(known_free.box) == 2 * axes:
        states, first = _with_free_box(
            states, (np.reshape(known_free.box, (2, axes)) - corner) / side
        )
        corner = corner + side * first
    if trail := known_free.trail:
        centres = (trail.centres[:, :axes] - corner) / side
        states, first = _with_free_trail(states, centres, trail.radii[-1] / side)
        corner = corner + side * first
    occupied, unknown, beyond = (
        voxels_of_grid(states == each, side, corner) for each in (OCCUPIED, UNKNOWN, _BEYOND_MAP)
    )
    # A rotated map does not reach the corners of the axis-aligned grid, so they are fence too.
    boxes = np.concatenate([_border(states.shape), beyond.boxes])
    fence = VoxelMap(boxes, side, corner, unknown=True)
    return [occupied, replace(unknown, unknown=True), fence]


def _border(shape: tuple[int, ...]) -> NDArray[np.int32]:
    """Return a slab, one cell thick, outside each face of a grid."""
    axes = len(shape)
    slabs = np.tile([[-1] * axes, np.add(shape, 1)], (axes, 2, 1, 1)).astype(np.int32)
    for axis, size in enumerate(shape):
        slabs[axis, 0, 1, axis] = 0
        slabs[axis, 1, 0, axis] = size
    return slabs.reshape(-1, 2, axes)


def _with_free_box(states: States, box: Array) -> tuple[States, Array]:
    """Free the unknown cells in a box, given in cells. Grows and returns as `_grown` does."""
    low = np.ceil(box[0] - ON_LATTICE)
    high = np.floor(box[1] + ON_LATTICE)
    states, first = _grown(states, low, high)
    inside = _window(states, low - first, np.maximum(low, high) - first)
    inside[inside != OCCUPIED] = FREE
    return states, first


def _with_free_trail(states: States, centres: Array, radius: float) -> tuple[States, Array]:
    """Free the unknown cells that balls touch, given in cells. Returns as `_grown` does.

    The grid grows to hold the last ball if that touches it: a camera's map begins at its lens.
    """
    low = np.floor(centres[-1] - radius)
    high = np.ceil(centres[-1] + radius)
    first = np.zeros(states.ndim)
    if (high > 0).all() and (low < states.shape).all():
        states, first = _grown(states, low, high)
    centres = centres - first
    ends = np.clip([np.floor(centres - radius), np.ceil(centres + radius)], 0, states.shape)
    is_unknown = (states == UNKNOWN) | (states == _BEYOND_MAP)
    for group in np.array_split(np.arange(len(centres)), 1 + len(centres) // _BALLS_AT_ONCE):
        low = ends[0, group].min(axis=0)
        high = ends[1, group].max(axis=0)
        cells = np.argwhere(_window(is_unknown, low, high)) + low
        if len(cells):
            balls = Balls(centres[group], np.full(len(group), radius))
            states[tuple(cells[balls.reach(cells + 0.5, 1.0, 0.0)].astype(int).T)] = FREE
    return states, first


def _window(grid: NDArray[Any], low: Array, high: Array) -> NDArray[Any]:
    """Return a view of the cells from `low` up to `high`."""
    return grid[tuple(map(slice, low.astype(int), high.astype(int)))]


def _grown(states: States, low: Array, high: Array) -> tuple[States, Array]:
    """Pad a grid with unknown cells until it holds a box.

    Returns:
        The new grid, and the index that its first cell has in the old one.
    """
    first = np.minimum(low, 0)
    last = np.maximum(high, states.shape)
    if not first.any() and (last == states.shape).all():
        return states, first
    check_size((last - first).prod())
    padding = np.transpose([-first, last - states.shape]).astype(int)
    return np.pad(states, padding, constant_values=UNKNOWN), first


def _axis_aligned(states: States, turn: Array) -> tuple[States, Array]:
    """Resample a rotated grid along the world's axes. Returns as `_grown` does.

    Each new cell takes the worst state that it touches.
    """
    corners = np.array(list(itertools.product(*((0, size) for size in states.shape)))) @ turn.T
    first = np.floor(corners.min(axis=0) + ON_LATTICE)
    shape = np.ceil(corners.max(axis=0) - ON_LATTICE - first).astype(int)
    check_size(shape.prod())
    # Seen from the source, a cell lies in a box under two cells wide. Three probes a side find
    # every cell that this box touches.
    half = np.abs(turn).sum(axis=0) / 2 - ON_LATTICE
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
