"""Inferring the size of a mapper's cells from a point cloud, which gives only their centres."""

import numpy as np
from scipy.spatial import KDTree

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices

#: In metres: half the side of any usual cell is a multiple of this.
_GRAIN = 0.0025
#: In metres: a point this near a lattice is on it. It covers float32 rounding within 2 km.
_ROUNDING = 2.5e-4
#: Points further apart than this many metres are separate things, and not neighbouring cells.
_WIDEST_CELL = 0.55
#: In metres: points that fit an octree only with a wider smallest leaf fit it by chance.
_WIDEST_FINEST_LEAF = 1.3
#: Two distances are the same if they differ by less than this fraction.
_TOLERANCE = 0.01
#: The fewest points that can show a regular spacing.
_REGULAR_POINTS = 4
#: The fewest points that can show a sparsely sampled surface. Fewer may be noise.
_SURFACE_POINTS = 30
#: Cells about points that are this many cells apart leave holes between them.
_SPARSE = 2.0
#: The most points whose neighbours are sought.
_MAX_SAMPLES = 2000
#: A point may be given this many times, as where two maps overlap.
_REPEATS = 3
#: Squared distances, in half cells, from a finest leaf to one beside it of 2 or 4 times its side.
_TO_LARGER_LEAF = (11, 27)


def cube_sides(centres: Array, stated: float) -> Array:
    """Return the side of the cube about each point: `stated`, unless the points show another.

    Raises:
        InputError: The points cannot be cells of that side, and their true side is unclear.
    """
    if not len(centres):
        return np.empty(0)
    leaves = _octree_leaves(centres, stated)
    if leaves is not None and np.ptp(leaves) > 0:
        return leaves
    spacing = _spacing(centres)
    leaf = 0.0 if leaves is None else float(leaves[0])
    return np.full(len(centres), _common_side(centres, stated, spacing, leaf))


def _common_side(centres: Array, stated: float, spacing: float, leaf: float) -> float:
    """Return the side of cubes that are all alike.

    Args:
        spacing: That of the lattice which the points lie on, or 0.
        leaf: Their side if they fit the leaves of an octree, perhaps by chance, or 0.
    """
    if leaf > stated - _ROUNDING and spacing < leaf + _ROUNDING:
        return leaf
    if (leaf or spacing > stated - _ROUNDING) and _are_neighbours(centres, spacing):
        return max(spacing, leaf or stated)
    if leaf < stated - _ROUNDING:
        _check_cover(centres, stated, is_on_lattice=bool(leaf or np.isclose(spacing, stated)))
    return max(leaf, stated)


def _octree_leaves(centres: Array, stated: float) -> Array | None:
    """Return each point's side as the leaf of an octree, or None if they cannot all be leaves.

    `octomap_server` gives one point for a leaf of any size. A leaf's centre is an odd multiple of
    half its side on every axis, which tells the side.
    """
    if centres.shape[1] != 3:
        return None
    grains = _multiples(centres, _GRAIN)
    common = 0.0 if grains is None else _GRAIN * np.gcd.reduce(grains, axis=None)
    # One cell of the stated size often lies where a leaf of 3 or 5 times that size could.
    is_one_cell = len(centres) == 1 and _multiples(centres - stated / 2, stated) is not None
    is_plausible = 0 < 2 * common <= _WIDEST_FINEST_LEAF and not is_one_cell
    for unit in (common, stated / 8) if is_plausible else (stated / 8,):
        if (units := _multiples(centres, unit)) is not None:
            halves = units & -units  # The greatest power of two that divides each.
            if halves.all() and (halves == halves[:, :1]).all():
                return np.asarray(2 * unit * halves[:, 0])
    return None


def _spacing(centres: Array) -> float:
    """Return the spacing of the widest lattice along the axes that holds the points, or 0."""
    grains = _multiples(centres - centres[0], _GRAIN)
    return 0.0 if grains is None else round(_GRAIN * float(np.gcd.reduce(grains, axis=None)), 6)


def _are_neighbours(centres: Array, spacing: float) -> bool:
    """Whether most points have another at this distance, as the cells of a surface do."""
    if not 0 < spacing <= _WIDEST_CELL:
        return False
    return bool(np.median(_nearest(centres)) < (1 + _TOLERANCE) * spacing)


def _check_cover(centres: Array, side: float, *, is_on_lattice: bool) -> None:
    """Raise `InputError` if cells of this side would not cover what the points stand for."""
    if len(centres) < _REGULAR_POINTS:
        return
    distances = _nearest(centres)
    usual = float(np.quantile(distances, 0.5, method="lower"))
    is_regular = np.mean(np.abs(distances - usual) < _TOLERANCE * usual) > 0.5
    is_sparse = not is_on_lattice and len(centres) >= _SURFACE_POINTS and usual > _SPARSE * side
    is_coarser = is_regular and usual > (1 + _TOLERANCE) * side
    if (is_sparse or is_coarser) and usual <= _WIDEST_CELL:
        raise InputError(
            f"its points are {usual:.2g} m apart, but on no such lattice along its frame's axes, "
            f"and cells of {side:g} m leave holes: set 'resolution' to the mapper's"
        )
    squares = (2 * distances[:, None] / usual) ** 2
    if is_regular and (np.abs(squares - _TO_LARGER_LEAF) < _TOLERANCE).any():
        raise InputError(
            "it is an octree that has been moved out of its own frame, which hides the size of "
            "its leaves: give it in the mapper's frame, or as cubes"
        )


def _nearest(centres: Array) -> Array:
    """Return the distance to the nearest other point, for a sample of the points."""
    index = KDTree(centres, balanced_tree=False, compact_nodes=False)
    distances = index.query(centres[:: 1 + len(centres) // _MAX_SAMPLES], 1 + _REPEATS)[0]
    nearest = np.where(distances > _ROUNDING, distances, np.inf).min(axis=1)
    return np.asarray(nearest.clip(max=bounds.LARGEST_VALUE))


def _multiples(values: Array, unit: float) -> Indices | None:
    """Return values as whole multiples of a unit, or None unless all are."""
    counts = np.rint(values / unit)
    return counts.astype(np.intp) if np.abs(values - unit * counts).max() < _ROUNDING else None
