"""Point clouds in PCL's `.pcd` and in `.ply` files.

The libraries read the data. They trust a header's counts and take a cut file for a small one, so
the counts are checked here, before and after.
"""

import io
import logging
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from brt_planner.files.text import plain_text
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

_LOG = logging.getLogger(__name__)
_HEADER_BYTES = 2**16
#: Numbers in one point. The largest of PCL's descriptors has about two thousand.
_MOST_FIELDS = 4096
_LIBRARY_FAULTS = (
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    OverflowError,
    UnboundLocalError,
    struct.error,
)


def read_pcd(data: bytes) -> Array:
    """Return the finite points (N x 3) of a PCD file: ascii, binary or binary_compressed.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    from pypcd4 import MetaData, PointCloud  # Only a cloud waits for this import.

    header, body = _split(data, rb"DATA[ \t]+\w+", "PCD")
    with _damage("PCD"):
        keys = MetaData.parse_header(header)
        if not {*"xyz"} <= {*keys.fields}:
            raise InputError("its points have no x, y and z")
        _check_count(keys.points)
        size = keys.points * sum(a * b for a, b in zip(keys.size, keys.count, strict=True))
        if sum(keys.count) > _MOST_FIELDS or size > 4 * bounds.MAP_FILE_BYTES:
            raise InputError("its points have too many fields: keep x, y and z")
        if keys.data == "ascii":
            body = _plain_rows(body)
        elif keys.data != "binary" and struct.unpack_from("<II", body)[1] != size:
            raise ValueError("its data unpack to another size than its header gives")
        whole = io.BytesIO(keys.compose_header().encode() + body)
        rows = np.atleast_1d(PointCloud.from_fileobj(whole).pc_data)
        return _finite(np.transpose([rows[name] for name in "xyz"]), keys.points)


def read_ply(data: bytes) -> Array:
    """Return the finite vertices (N x 3) of a PLY file, ascii or binary.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    from trimesh.exchange.ply import load_ply

    header, body = _split(data, rb"end_header", "PLY")
    with _damage("PLY"):
        elements = [line.split() for line in header if line.startswith("element ")]
        counts = {name: int(count) for _, name, count in elements}
        _check_count(counts.get("vertex", 0))
        if any(line.startswith("format ascii") for line in header):
            body = _plain_rows(body)
            if (rows := body.count(b"\n")) != sum(counts.values()):
                raise ValueError(f"it has {rows} rows, but its header says {sum(counts.values())}")
        whole = io.BytesIO("\n".join([*header, ""]).encode() + body)
        vertices = load_ply(whole, fix_texture=False, skip_materials=True)["vertices"]
        if counts.get("face"):
            _LOG.warning("the PLY file is a mesh, and only its vertices block: large faces do not")
        return _finite(vertices, counts["vertex"])


def _split(data: bytes, last_line: bytes, kind: str) -> tuple[list[str], bytes]:
    """Return the lines of the header that are no comments, and all that follows it."""
    if not data:
        raise InputError("the file is empty")
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\n" not in data[:_HEADER_BYTES]:
        data = plain_text(data).encode()  # An editor saved it as UTF-16, or with bare returns.
    end = re.search(rb"(?m)^[ \t]*" + last_line + rb"[ \t\r]*\n", data[:_HEADER_BYTES])
    if not end:
        raise InputError(f"this is not a {kind} file, or it is cut short in its header")
    lines = data[: end.end()].decode("utf-8-sig", "replace").split("\n")
    kept = [line for line in lines if not line.lstrip().startswith(("#", "comment", "obj_info"))]
    return [" ".join(line.split()) for line in kept if line.strip()], data[end.end() :]


def _plain_rows(body: bytes) -> bytes:
    """Return rows of text with single spaces, whatever wrote them."""
    if not body[-1:].isspace():
        _LOG.warning("the point cloud's last row has no line end, so it may be cut short")
    rows = (b" ".join(row.split()) for row in body.rstrip(b"\0\x1a").splitlines())
    return b"".join(row + b"\n" for row in rows if row)


def _check_count(points: int) -> None:
    if not 0 < points <= bounds.CLOUD_POINTS:
        raise InputError(f"it has {points} points, outside the limit of 1 to {bounds.CLOUD_POINTS}")


def _finite(points: Array, expected: int) -> Array:
    if points.shape != (expected, 3):
        raise ValueError(f"it has {len(points)} points, but its header says {expected}")
    points = points[np.isfinite(points).all(axis=1)].astype(float)
    if not len(points):
        raise InputError("none of its points is finite")
    return points


@contextmanager
def _damage(kind: str) -> Iterator[None]:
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
