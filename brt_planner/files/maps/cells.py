"""The blocked cells of an OctoMap, a point cloud or a mesh, under the options of `map`."""

from dataclasses import replace

import numpy as np
from transforms3d.euler import euler2mat

from brt_planner.files.maps.octomap import OCCUPIED, UNKNOWN, Octomap
from brt_planner.files.maps.raster import TOUCH, touched_cells
from brt_planner.files.maps.spacing import Holes, find_holes
from brt_planner.files.maps.surface import Surface
from brt_planner.files.schema import MapKeys
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask, as_array
from brt_planner.problem.scene.voxels import VoxelMap, check_span, voxels_of_cells, voxels_of_grid

#: In metres: about a third of a small quadrotor, and coarse enough to close a scanned wall.
_DEFAULT_RESOLUTION = 0.1
#: In cells: a band of heights must overlap an OctoMap's layer by more than this to include it.
_GRAZE = 1e-6


def octomap_voxels(octomap: Octomap, keys: MapKeys, axes: int) -> list[VoxelMap]:
    """Return the occupied cells and, unless they are to be free, the unknown ones."""
    unknown_blocks = keys.unknown != "free"
    cells = octomap.cells
    if keys.heights:
        cells = cells[..., _layers(octomap, keys.heights, unknown_blocks)]
    occupied = cells == OCCUPIED
    unknown = cells == UNKNOWN
    if axes == 2:
        occupied = occupied.any(axis=2)
        unknown = unknown.any(axis=2) & ~occupied
    origin = octomap.origin[:axes]
    parts = [voxels_of_grid(occupied, octomap.resolution, origin)]
    if unknown_blocks:
        parts.append(replace(voxels_of_grid(unknown, octomap.resolution, origin), unknown=True))
    return [replace(part, shape=occupied.shape) for part in parts]


def _layers(octomap: Octomap, heights: list[float], unknown_blocks: bool) -> slice:
    """Return the layers in a band of heights, which must be inside the map if unknown blocks."""
    bottom = octomap.origin[2]
    layers = octomap.cells.shape[2]
    lowest, highest = (np.array(heights) - bottom) / octomap.resolution
    first = int(np.floor(lowest + _GRAZE))
    end = int(np.ceil(highest - _GRAZE))
    reaches_beyond = first < 0 or end > layers
    misses = end <= 0 or first >= layers
    if misses or (unknown_blocks and reaches_beyond):
        top = bottom + octomap.resolution * layers
        raise InputError(f"map.heights must be within its own, {bottom:g} to {top:g} m")
    return slice(max(first, 0), max(end, first + 1))


def surface_voxels(surface: Surface, keys: MapKeys, axes: int) -> VoxelMap:
    """Return the cells that hold a point or touch a face, on a grid through the world's origin."""
    resolution = keys.resolution or _DEFAULT_RESOLUTION
    points = _in_world(surface.points, keys)
    places = points[:, :axes] / resolution
    reach = 0.0 if surface.triangles is None else TOUCH
    first = np.floor(places.min(axis=0) - reach)
    span = np.floor(places.max(axis=0) + reach) - first + 1
    check_span(span, resolution)
    shape = span.astype(np.intp)
    if surface.triangles is None:
        cells = (np.floor(places[_in_band(points, keys)]) - first).astype(np.intp)
    elif axes == 3:
        cells = touched_cells(places - first, surface.triangles, shape)
    else:
        cells = _touched_columns(places - first, points[:, 2], surface.triangles, shape, keys)
    if not len(cells):
        bottom = points[:, 2].min()
        top = points[:, 2].max()
        raise InputError(f"no point is within map.heights: they lie from {bottom:g} to {top:g} m")
    voxels = voxels_of_cells(cells, resolution, first * resolution)
    return replace(voxels, shape=tuple(shape.tolist()))


def holes_of(surface: Surface, keys: MapKeys, axes: int) -> Holes | None:
    """Return how far a cloud is sparser than its cells. A mesh has no such holes."""
    if surface.triangles is not None:
        return None
    points = _in_world(surface.points, keys)
    return find_holes(points[_in_band(points, keys), :axes], keys.resolution or _DEFAULT_RESOLUTION)


def _in_band(points: Array, keys: MapKeys) -> Mask:
    lowest, highest = keys.heights or (-np.inf, np.inf)
    return (lowest <= points[:, 2]) & (points[:, 2] <= highest)


def _in_world(points: Array, keys: MapKeys) -> Array:
    pose = keys.pose or [0.0, 0.0, 0.0]
    turn = euler2mat(*pose[3:]) if pose[3:] else np.eye(3)
    return np.asarray(as_array(points * (keys.scale or 1.0), "its points") @ turn.T + pose[:3])


def _touched_columns(
    places: Array, heights: Array, triangles: Indices, shape: Indices, keys: MapKeys
) -> Indices:
    """Return a mesh's cells on two axes, by taking the band of heights for one layer of cells."""
    lowest, highest = keys.heights or (heights.min() - 1, heights.max() + 1)
    in_layer = np.column_stack([places, (heights - lowest) / (highest - lowest)])
    return touched_cells(in_layer, triangles, np.append(shape, 1))[:, :2]
