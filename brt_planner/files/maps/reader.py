"""A scenario's `map` and `voxels`: a file of any kind, or the cells that a tree file keeps."""

import base64
import logging
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.files import kinds
from brt_planner.files.fields import Count, Positive, Section, Vector, validate
from brt_planner.files.maps import nav2
from brt_planner.files.maps.cells import holes_of, octomap_voxels, surface_voxels
from brt_planner.files.maps.obj import read_obj
from brt_planner.files.maps.octomap import read_octomap
from brt_planner.files.maps.pcd import read_pcd
from brt_planner.files.maps.ply import read_ply
from brt_planner.files.maps.stl import read_stl
from brt_planner.files.maps.surface import Surface
from brt_planner.files.schema import MapKeys
from brt_planner.files.shipped import beside
from brt_planner.files.text import naming, read_bytes, shown
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import VoxelMap

_LOG = logging.getLogger(__name__)
_SURFACE_READERS: dict[kinds.Kind, Callable[[bytes], Surface]] = {
    kinds.PCD: read_pcd,
    kinds.PLY: read_ply,
    kinds.STL: read_stl,
    kinds.OBJ: read_obj,
}
#: The kinds of map that have heights.
KINDS_IN_3D = (kinds.OCTOMAP, *_SURFACE_READERS)


class PackedKeys(Section):
    """The keys of `VoxelMap.packed`."""

    resolution: Positive
    origin: Vector
    shape: list[Count] | None = None
    unknown: bool
    boxes: str


def read_map(
    given: Any, folder: Path, axes: int, on_coarsened: Callable[[float], None] | None = None
) -> OccupancyMap | list[VoxelMap]:
    """Return the map that a scenario's `map` names or holds.

    Args:
        on_coarsened: If given, a cloud that is too sparse for its cells gets larger ones in place
            of a warning, and this is called with their side in metres.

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
            "map must be the path of a Nav2 map's YAML file, an OctoMap, a point cloud or a mesh, "
            f"or have that path as its `file`, not {shown(given)}"
        )
    keys = validate(MapKeys, given, "map")
    with naming("map"):
        path = beside(folder, keys.file)
        kind = kinds.kind_of(path)
        with naming(path):
            path.stat()  # A missing file is reported as missing, whatever its suffix.
            kinds.refuse_other_kinds(path, "a map that can be read", kinds.NAV2_MAP, *KINDS_IN_3D)
            _check_options(keys, kind, axes)
            if kind and kind in KINDS_IN_3D:
                return _read_3d(path, kind, keys, axes, on_coarsened)
        return nav2.read_nav2_map(path)


def _read_3d(
    path: Path,
    kind: kinds.Kind,
    keys: MapKeys,
    axes: int,
    on_coarsened: Callable[[float], None] | None,
) -> list[VoxelMap]:
    data = read_bytes(path, bounds.MAP_FILE_BYTES)
    holes = None
    if kind is kinds.OCTOMAP:
        voxels = octomap_voxels(read_octomap(data), keys, axes)
    else:
        surface = _SURFACE_READERS[kind](data)
        holes = holes_of(surface, keys, axes)
        if holes and on_coarsened:
            on_coarsened(holes.resolution)
            keys = keys.model_copy(update={"resolution": holes.resolution})
        voxels = [surface_voxels(surface, keys, axes)]
    if holes and not on_coarsened:
        _LOG.warning(
            "%s: %.0f%% of the cloud is sparser than its cells, so a plan may pass through a "
            "scanned surface: set map.resolution to %g",
            path,
            100 * holes.share,
            holes.resolution,
        )
    if axes == 2 and keys.heights is None:
        _LOG.warning("%s: with two axes and no map.heights, its floor and ceiling block too", path)
    return voxels


def _check_options(keys: MapKeys, kind: kinds.Kind | None, axes: int) -> None:
    for key in ("resolution", "pose", "scale"):
        if getattr(keys, key) is not None and kind not in _SURFACE_READERS:
            raise InputError(f"map.{key} is only for a point cloud or a mesh")
    if keys.unknown is not None and kind is not kinds.OCTOMAP:
        raise InputError("map.unknown is only for an OctoMap")
    if keys.pose is not None and len(keys.pose) not in (3, 6):
        raise InputError("map.pose must be [x, y, z] or [x, y, z, roll, pitch, yaw]")
    if keys.heights is None:
        return
    if kind not in KINDS_IN_3D or axes != 2:
        raise InputError("map.heights is only for a 3D map in a scenario of two axes")
    if len(keys.heights) != 2 or keys.heights[0] >= keys.heights[1]:
        raise InputError("map.heights must be [lowest, highest]")


def unpack_voxels(given: Any, axes: int) -> VoxelMap:
    """Return the voxels that a document holds.

    Raises:
        InputError: They are damaged or past a limit.
    """
    keys = validate(PackedKeys, given, "voxels")
    inflate = zlib.decompressobj()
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
    boxes = np.stack([first, first + size], axis=1)
    span = tuple(shape) if keys.shape else None
    return VoxelMap(boxes, keys.resolution, np.array(keys.origin), span, keys.unknown)
