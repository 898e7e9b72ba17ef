"""What the readers of clouds and meshes return, and the checks that they share.

The libraries trust a header's counts and take a truncated file for a small one, so the counts are
checked here, before and after reading.
"""

import logging
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import shapely

from brt_planner.files.text import plain_text, plural
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices

_LOG = logging.getLogger(__name__)
_HEADER_BYTES = 2**16
_LIBRARY_FAULTS = (
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    OverflowError,
    UnboundLocalError,
    struct.error,
)


@dataclass(frozen=True, eq=False)
class Surface:
    """Finite points (N x 3), and for a mesh the three that each triangle joins (M x 3)."""

    points: Array
    triangles: Indices | None = None


def cloud(points: Array, expected: int) -> Surface:
    """Return the points that are finite: a scanner writes NaN where it saw nothing."""
    if points.shape != (expected, 3):
        raise ValueError(f"it has {plural(len(points), 'point')}, but its header says {expected}")
    points = points[np.isfinite(points).all(axis=1)].astype(float)
    if not len(points):
        raise InputError("none of its points is finite")
    return Surface(points)


def mesh(points: Array, faces: Sequence[Any] | Indices) -> Surface:
    """Return a mesh, given each face's corners in order round it."""
    check_count(len(faces), "faces", bounds.MESH_TRIANGLES)
    points = points.astype(float)
    if isinstance(faces, np.ndarray) and faces.ndim == 2:
        groups = [faces]
    else:
        groups = [np.array([*same]) for _, same in groupby(sorted(faces, key=len), len)]
    for group in groups:
        if not 3 <= group.shape[1] <= bounds.POLYGON_CORNERS:
            raise InputError(
                f"a face has {plural(group.shape[1], 'corner')}, outside the limit of 3 to "
                f"{bounds.POLYGON_CORNERS}"
            )
        if group.min() < 0 or group.max() >= len(points):
            raise ValueError(f"a face has a corner that is none of its {len(points)} vertices")
    count = sum(len(group) * (group.shape[1] - 2) for group in groups)
    check_count(count, "triangles", bounds.MESH_TRIANGLES)
    groups = [group.astype(np.intp) for group in groups]
    is_finite = np.abs(points).max(axis=1) <= bounds.LARGEST_VALUE
    is_corner = np.zeros(len(points), bool)
    for group in groups:
        is_corner[group] = True
    if not is_finite[is_corner].all():
        raise InputError("a face has a corner that is not a finite number")
    triangles = [part for group in groups for part in _triangles(points, group)]
    # A vertex of no face was still scanned, and blocks as a triangle of no size.
    triangles.append(np.flatnonzero(is_finite & ~is_corner).repeat(3).reshape(-1, 3))
    renumbered = is_finite.cumsum() - 1
    return Surface(points[is_finite], renumbered[np.concatenate(triangles)])


def _triangles(points: Array, faces: Indices) -> Iterator[Indices]:
    """Cut up faces that have the same number of corners.

    A fan from the first corner covers any face. But it covers more than a concave one, and would
    close a doorway in a wall.
    """
    if faces.shape[1] == 3:
        yield faces
        return
    spokes = points[faces[:, 1:]] - points[faces[:, :1]]
    blades = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals = blades.sum(axis=1)
    folds_back = (np.einsum("fba,fa->fb", blades, normals) < 0).any(axis=1)
    yield _fans(faces[~folds_back])
    for face, normal in zip(faces[folds_back], normals[folds_back], strict=True):
        yield _concave_triangles(face, np.delete(points[face], np.abs(normal).argmax(), axis=1))


def _fans(faces: Indices) -> Indices:
    first = np.broadcast_to(faces[:, :1], faces[:, 2:].shape)
    return np.stack([first, faces[:, 1:-1], faces[:, 2:]], axis=2).reshape(-1, 3)


def _concave_triangles(face: Indices, outline: Array) -> Indices:
    """Cut up one face, given its outline in a plane. One that meets itself gets the fan."""
    polygon = shapely.Polygon(outline)
    vertex_at = dict(zip(map(tuple, outline), face, strict=True))
    if not polygon.is_valid or len(vertex_at) < len(face):
        return _fans(face[None])
    rings = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon))
    return np.array([vertex_at[tuple(corner)] for corner in rings]).reshape(-1, 4)[:, :3]


def check_count(count: int, what: str, most: int) -> None:
    """Raise `InputError` unless a file has some points or faces, and not too many."""
    if not 0 < count <= most:
        raise InputError(f"it has {count} {what}, outside the limit of 1 to {most}")


def split_header(data: bytes, last_line: bytes, kind: str) -> tuple[list[str], bytes]:
    """Return the lines of the header that are not comments, and all that follows it."""
    if not data:
        raise InputError("the file is empty")
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in data[:2]
    if is_wide or b"\n" not in data[:_HEADER_BYTES]:
        data = plain_text(data).encode()  # An editor saved it as UTF-16, or with bare returns.
    end = re.search(rb"(?m)^[ \t]*" + last_line + rb"[ \t\r]*\n", data[:_HEADER_BYTES])
    if not end:
        raise InputError(f"this is not a {kind} file, or it is cut short in its header")
    lines = data[: end.end()].decode("utf-8-sig", "replace").split("\n")
    kept = [line for line in lines if not line.lstrip().startswith(("#", "comment", "obj_info"))]
    return [" ".join(line.split()) for line in kept if line.strip()], data[end.end() :]


def warn_if_unended(text: bytes | str) -> None:
    """Warn if text has no final line end: nothing else would reveal a truncated last number."""
    if not text[-1:].isspace():
        _LOG.warning("the map's last row has no line end, so the file may be cut short")


def plain_rows(body: bytes) -> bytes:
    """Return rows of text with single spaces, whatever wrote them."""
    body = body.rstrip(b"\0\x1a")
    warn_if_unended(body)
    rows = (b" ".join(row.split()) for row in body.splitlines())
    return b"".join(row + b"\n" for row in rows if row)


@contextmanager
def naming_damage(kind: str) -> Iterator[None]:
    """Make an input error of whatever a library raises on a file that it cannot read."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except _LIBRARY_FAULTS as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"the {kind} file is cut or damaged ({cause})") from error
