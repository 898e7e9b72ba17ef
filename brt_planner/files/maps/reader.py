"""A scenario's `map` and `voxels`: a file of any kind, or the cells that a tree file keeps."""

import base64
import logging
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from transforms3d.euler import euler2mat

from brt_planner.files.fields import Count, Positive, Section, Vector, validate
from brt_planner.files.maps import nav2
from brt_planner.files.maps.clouds import read_pcd, read_ply
from brt_planner.files.maps.octomap import OCCUPIED, UNKNOWN, read_octomap
from brt_planner.files.schema import MapKeys
from brt_planner.files.shipped import beside
from brt_planner.files.text import naming, read_bytes, shown
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import VoxelMap, check_span, voxels_of_cells, voxels_of_grid

_LOG = logging.getLogger(__name__)
#: In metres: about a third of a small quadrotor, and coarse enough to close a scanned wall.
_CLOUD_RESOLUTION = 0.1
#: In cells: a band of heights that reaches no further into a layer does not count it.
_GRAZE = 1e-6
_CLOUDS = {".pcd": read_pcd, ".ply": read_ply}


class PackedKeys(Section):
    """The keys of `VoxelMap.packed`."""

    resolution: Positive
    origin: Vector
    shape: list[Count] | None = None
    unknown: bool
    boxes: str


def read_map(given: Any, folder: Path, axes: int) -> OccupancyMap | list[VoxelMap]:
    """Return the map that a scenario's `map` names or holds.

    Raises:
        InputError: Names the key or the file, and what is wrong with it.
    """
    if isinstance(given, Mapping) and "blocked" in given:
        embedded = validate(nav2.EmbeddedKeys, given, "map")
        with naming("map"):
            return nav2.unpack_map(embedded)
    if isinstance(given, str | Path) and given:
        given = {"file": str(given)}
    if not isinstance(given, Mapping) or "file" not in given:
        raise InputError(
            "map must be the path of a Nav2 map's YAML file, an OctoMap (.bt) or a point cloud "
            f"(.pcd, .ply), or have that path as its `file`, not {shown(given)}"
        )
    keys = validate(MapKeys, given, "map")
    with naming("map"):
        path = beside(folder, keys.file)
    suffix = path.suffix.lower()
    _check_options(keys, suffix, axes)
    with naming("map"):
        if suffix not in (".bt", *_CLOUDS):
            return nav2.read_nav2_map(path)
        with naming(path):
            data = read_bytes(path, bounds.MAP_FILE_BYTES)
            voxels = (
                _octomap(data, keys, axes)
                if suffix == ".bt"
                else [_cloud(_CLOUDS[suffix](data), keys, axes)]
            )
    if axes == 2 and keys.heights is None:
        _LOG.warning("%s: with two axes and no map.heights, its floor and ceiling block too", path)
    return voxels


def _check_options(keys: MapKeys, suffix: str, axes: int) -> None:
    if suffix == ".ot":
        raise InputError("map is a full OctoMap: convert it to .bt with convert_octree")
    for key, applies, what in (
        ("resolution", suffix in _CLOUDS, "a point cloud"),
        ("pose", suffix in _CLOUDS, "a point cloud"),
        ("unknown", suffix == ".bt", "an OctoMap"),
        (
            "heights",
            suffix in (".bt", *_CLOUDS) and axes == 2,
            "a 3D map in a scenario of two axes",
        ),
    ):
        if getattr(keys, key) is not None and not applies:
            raise InputError(f"map.{key} is only for {what}")
    if keys.pose is not None and len(keys.pose) not in (3, 6):
        raise InputError("map.pose must be [x, y, z] or [x, y, z, roll, pitch, yaw]")
    if keys.heights is not None and not (
        len(keys.heights) == 2 and keys.heights[0] < keys.heights[1]
    ):
        raise InputError("map.heights must be [lowest, highest]")


def _octomap(data: bytes, keys: MapKeys, axes: int) -> list[VoxelMap]:
    """Return the occupied cells and, unless they are to be free, the unknown ones."""
    octomap, wary = read_octomap(data), keys.unknown != "free"
    cells, resolution, bottom = octomap.cells, octomap.resolution, octomap.origin[2]
    if keys.heights:
        lowest, highest = (np.array(keys.heights) - bottom) / resolution
        first, end, layers = (
            int(np.floor(lowest + _GRAZE)),
            int(np.ceil(highest - _GRAZE)),
            cells.shape[2],
        )
        if (first < 0 or end > layers) if wary else (end <= 0 or first >= layers):
            top = bottom + resolution * layers
            raise InputError(f"map.heights must be within its own, {bottom:g} to {top:g} m")
        cells = cells[..., max(first, 0) : max(end, first + 1)]
    occupied, unknown = cells == OCCUPIED, cells == UNKNOWN
    if axes == 2:
        occupied = occupied.any(axis=2)
        unknown = unknown.any(axis=2) & ~occupied
    parts = [
        voxels_of_grid(each, resolution, octomap.origin[:axes])
        for each in (occupied, unknown)[: 1 + wary]
    ]
    return [replace(each, shape=occupied.shape, unknown=bool(i)) for i, each in enumerate(parts)]


def _cloud(points: Array, keys: MapKeys, axes: int) -> VoxelMap:
    """Return the cells that hold a point, on a lattice through the world's origin."""
    resolution, pose = keys.resolution or _CLOUD_RESOLUTION, [*(keys.pose or []), *[0.0] * 6]
    points = as_array(points, "its points") @ euler2mat(*pose[3:6]).T + pose[:3]
    cells = np.floor(points[:, :axes] / resolution)
    first, span = cells.min(axis=0), np.ptp(cells, axis=0) + 1
    check_span(span, resolution)
    if keys.heights:
        cells = cells[(keys.heights[0] <= points[:, 2]) & (points[:, 2] <= keys.heights[1])]
        if not len(cells):
            bottom, top = points[:, 2].min(), points[:, 2].max()
            raise InputError(
                f"no point is within map.heights: they lie from {bottom:g} to {top:g} m"
            )
    voxels = voxels_of_cells((cells - first).astype(np.intp), resolution, first * resolution)
    return replace(voxels, shape=tuple(map(int, span)))


def unpack_voxels(given: Any, axes: int) -> VoxelMap:
    """Return the voxels that a document holds.

    Raises:
        InputError: They are damaged or past a limit.
    """
    keys, inflate = validate(PackedKeys, given, "voxels"), zlib.decompressobj()
    try:
        data = inflate.decompress(base64.b64decode(keys.boxes), 8 * axes * bounds.VOXEL_BOXES + 1)
        first, size = np.frombuffer(data, "<i4").reshape(2, axes, -1).swapaxes(1, 2)
    except (ValueError, zlib.error) as error:
        raise InputError("voxels: its boxes cannot be unpacked") from error
    shape = [1] * axes if keys.shape is None else keys.shape
    counts = np.concatenate([first.ravel(), size.ravel() - 1, np.subtract(shape, 1)])
    in_range = counts.min() >= 0 and counts.max() <= bounds.VOXEL_SPAN + 1
    if not (inflate.eof and in_range and len(keys.origin) == len(shape) == axes):
        raise InputError(f"voxels: it does not hold boxes on {axes} axes, within the limits")
    boxes, origin = np.stack([first, first + size], axis=1), np.array(keys.origin)
    return VoxelMap(
        boxes, keys.resolution, origin, tuple(shape) if keys.shape else None, keys.unknown
    )
