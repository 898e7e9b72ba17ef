"""Nav2 occupancy maps, and their compact form inside a scenario's document."""

import base64
import logging
import warnings
import zlib
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import shapely
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from brt_planner.files.fields import Count, Number, Positive, Section, Vector, validate
from brt_planner.files.shipped import beside
from brt_planner.files.text import meant_key, naming, shown
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Mask
from brt_planner.problem.scene.occupancy import OccupancyMap

_LOG = logging.getLogger(__name__)
_UNKNOWN_GREY = 205

Share = Annotated[Number, Field(ge=0, le=1)]
Flag = Annotated[bool, BeforeValidator(lambda value: str(value).strip().removesuffix(".0"))]
Mode = Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(lambda v: str(v).lower())]


class Nav2Keys(Section):
    image: str
    resolution: Positive
    origin: Vector = [0.0, 0.0, 0.0]
    negate: Flag = False
    occupied_thresh: Share = 0.65
    free_thresh: Share = 0.196
    mode: Mode = "trinary"


class EmbeddedKeys(Section):
    """The keys of `OccupancyMap.packed`."""

    resolution: Positive
    origin: Vector
    rows: Count
    columns: Count
    blocked: str


def read_nav2_map(path: Path) -> OccupancyMap:
    """Return the grid of a Nav2 map. Every cell that is not free is blocked.

    Raises:
        InputError: The YAML file or its image is missing, wrong or past a limit.
    """
    with naming(path):
        given = read_yaml(path)
        # A slip in `negate` or a threshold would change the map, so a near miss is still refused.
        absent = [name for name in Nav2Keys.model_fields if name not in given]
        unknown = [
            key for key in given if key not in Nav2Keys.model_fields and not meant_key(key, absent)
        ]
        keys = validate(Nav2Keys, {key: given[key] for key in given.keys() - unknown})
        if unknown:
            _LOG.warning("%s: ignoring %s, as Nav2 does", path, ", ".join(map(shown, unknown[:5])))
        if any(keys.origin[2:]):
            _LOG.warning(
                "%s: the map is turned by its origin's yaw of %g, which Nav2's costmap and AMCL "
                "ignore: check that it lies where the vehicle's odometry has it",
                path,
                keys.origin[2],
            )
        if keys.free_thresh > keys.occupied_thresh:
            raise InputError("free_thresh must be at most occupied_thresh")
        image = beside(path.parent, keys.image)
        with naming(f"image {image}"):
            blocked = _blocked_cells(image, keys)[::-1]
        return _grid(np.ascontiguousarray(blocked), keys)


def unpack_map(keys: EmbeddedKeys) -> OccupancyMap:
    """Return the grid of a compact map.

    Raises:
        InputError: It is damaged or past a limit.
    """
    _check_size(keys.columns, keys.rows)
    cells = keys.rows * keys.columns
    size = (cells + 7) // 8
    try:
        bits = zlib.decompressobj().decompress(base64.b64decode(keys.blocked), size + 1)
    except (ValueError, zlib.error) as error:
        raise InputError("its cells cannot be unpacked") from error
    if len(bits) != size:
        raise InputError(f"it does not hold {keys.columns} x {keys.rows} cells")
    flat = np.unpackbits(np.frombuffer(bits, np.uint8), count=cells)
    return _grid(flat.view(bool).reshape(keys.rows, keys.columns), keys)


def _grid(blocked: Mask, keys: Nav2Keys | EmbeddedKeys) -> OccupancyMap:
    if len(keys.origin) != 3:
        raise InputError(f"origin must be the 3 numbers [x, y, yaw], not {len(keys.origin)}")
    if np.count_nonzero(blocked[:, 1:] > blocked[:, :-1]) > bounds.MAP_RUNS:
        raise InputError(
            f"it has more separate runs of blocked cells than the limit of {bounds.MAP_RUNS}: "
            "clean the speckles from the image"
        )
    x, y, yaw = keys.origin
    return OccupancyMap(blocked, keys.resolution, (x, y, yaw))


def warn_if_beyond(occupancy: OccupancyMap, low: list[float], high: list[float]) -> None:
    """Warn if a workspace reaches beyond the map."""
    known = shapely.Polygon(occupancy.corners()).buffer(occupancy.resolution)
    if not known.covers(shapely.box(*low, *high)):
        _LOG.warning("limits.workspace reaches beyond the map, where all is taken to be free")


def _check_size(columns: int, rows: int) -> None:
    if min(columns, rows) < 1 or columns * rows > bounds.MAP_PIXELS:
        raise InputError(
            f"{columns} x {rows} pixels is outside the limit of 1 to {bounds.MAP_PIXELS}"
        )


def _blocked_cells(image: Path, keys: Nav2Keys) -> Mask:
    levels, white, opaque = _read_image(image)
    shade = np.arange(white + 1) / white
    if keys.mode == "raw":
        occupancy = np.round(shade * 255) / 100
    else:
        occupancy = shade if keys.negate else 1 - shade
    free = (occupancy < keys.free_thresh) | (occupancy == 0)
    unknown = _UNKNOWN_GREY * white // 255
    if keys.mode == "trinary" and free[unknown] and (levels == unknown).any():
        _LOG.warning(
            "%s: grey %d usually means unknown, but free_thresh %g makes it free space. "
            "Set free_thresh to 0.196 to keep out of it.",
            image,
            _UNKNOWN_GREY,
            keys.free_thresh,
        )
    return ~(free[levels] & opaque)


def _read_image(path: Path) -> tuple[NDArray[np.uint16], int, Mask]:
    """Return each pixel's level, the level of white, and which pixels are opaque."""
    from PIL import Image, UnidentifiedImageError  # Only a map file waits for this import.

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path, formats=("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF"))
        with image:
            _check_size(*image.size)
            if image.mode.startswith("I"):
                return np.asarray(image).astype(np.uint16), 65535, np.ones((), bool)
            if image.mode == "L" and "transparency" not in image.info:
                return np.asarray(image), 255, np.ones((), bool)
            pixels = np.asarray(image.convert("RGBA"))
            return pixels[..., :3].sum(axis=2, dtype=np.uint16), 3 * 255, pixels[..., 3] == 255
    except Image.DecompressionBombError as error:
        raise InputError(f"it has more pixels than the limit of {bounds.MAP_PIXELS}") from error
    except UnidentifiedImageError as error:
        raise InputError("this is not a PGM, PNG, BMP, JPEG, TIFF or GIF picture") from error
    except InputError:
        raise
    except (ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"the picture is cut or damaged ({error})") from error
