"""Point clouds and meshes in `.ply` files.

trimesh reads them, from a header that is rewritten to name only the positions and the corners. It
assumes that all binary lists are as long as the first. Where they are not, it is given text.
"""

import io
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brt_planner.files.maps.surface import (
    Surface,
    check_count,
    cloud,
    mesh,
    naming_damage,
    plain_rows,
    split_header,
)
from brt_planner.files.text import plural
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

#: The `struct` code of each type, under its old and its new name.
_CODES = {
    "char": "b",
    "uchar": "B",
    "short": "h",
    "ushort": "H",
    "int": "i",
    "uint": "I",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float16": "e",
    "float": "f",
    "double": "d",
    "float32": "f",
    "float64": "d",
}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = "vertex_indices"
#: The properties that matter, by the names that files give them.
_NAMES = {"x": "x", "y": "y", "z": "z", "vertex_index": _CORNERS, _CORNERS: _CORNERS}


@dataclass
class _Element:
    """A table in the file. A property has one type, or for a list its length's and its items'."""

    name: str
    rows: int
    properties: dict[str, list[str]] = field(default_factory=dict)


def read_ply(data: bytes) -> Surface:
    """Return the mesh in a PLY file, or its cloud if it has no faces.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    from trimesh.exchange.ply import load_ply

    header, body = split_header(data, rb"end_header", "PLY")
    with naming_damage("PLY"):
        form = header[1].split()[1]
        elements = _elements(header)
        counts = {element.name: element.rows for element in elements}
        _check(elements, counts)
        if form == "ascii":
            body = plain_rows(body)
            rows = body.count(b"\n")
            if rows != (expected := sum(counts.values())):
                raise ValueError(f"it has {plural(rows, 'row')}, but its header says {expected}")
        elif not _is_regular(elements, body, _BYTE_ORDERS[form]):
            body = _as_text(elements, body, _BYTE_ORDERS[form])
            form = "ascii"
        whole = io.BytesIO(_header(form, elements) + body)
        loaded = load_ply(whole, fix_texture=False, skip_materials=True)
        if "face" not in counts:
            return cloud(loaded["vertices"], counts["vertex"])
        return mesh(loaded["vertices"], _faces(loaded, counts["face"]))


def _elements(header: list[str]) -> list[_Element]:
    """Return the elements that have rows. PCL also lists an empty one, of faces."""
    elements: list[_Element] = []
    for keyword, *words in map(str.split, header):
        if keyword == "element":
            name, rows = words
            elements.append(_Element(name, int(rows)))
        elif keyword == "property":
            properties = elements[-1].properties
            name = _NAMES.get(words[-1].lower(), f"other{len(properties)}")
            properties[name] = [word for word in words[:-1] if word != "list"]
    return [element for element in elements if element.rows]


def _check(elements: list[_Element], counts: dict[str, int]) -> None:
    check_count(counts.get("vertex", 0), "points", bounds.CLOUD_POINTS)
    if len(counts) < len(elements):
        raise ValueError("two of its elements have the same name")
    for element in elements:
        if element.name != "vertex":
            check_count(element.rows, f"{element.name[:20]}s", bounds.MESH_TRIANGLES)
        if not element.properties:
            raise ValueError("one of its elements has no properties")
        if element.name == "vertex" and not {*"xyz"} <= {*element.properties}:
            raise InputError("its points have no x, y and z")
        if element.name == "tristrips":
            raise InputError("its faces are triangle strips: save it again with MeshLab")


def _header(form: str, elements: list[_Element]) -> bytes:
    lines = ["ply", f"format {form} 1.0"]
    for index, element in enumerate(elements):
        name = element.name if element.name in ("vertex", "face") else f"other{index}"
        lines.append(f"element {name} {element.rows}")
        for key, types in element.properties.items():
            words = ["list", *types] if len(types) > 1 else types
            lines.append(f"property {' '.join(words)} {key}")
    return "\n".join([*lines, "end_header", ""]).encode()


def _faces(loaded: dict[str, Any], expected: int) -> Any:
    """Return the faces as the file has them: trimesh's own triangles overfill a concave one."""
    corners = loaded["metadata"]["_ply_raw"]["face"]["data"][_CORNERS]
    if corners.dtype.names:
        return corners["f1"]
    return corners if corners.dtype == object else corners.reshape(expected, -1)


def _row(element: _Element, body: bytes, at: int, order: str) -> tuple[list[Any], list[int], int]:
    """Return a binary row's numbers, which bytes hold its lists' lengths, and where it ends."""
    values: list[Any] = []
    length_bytes: list[int] = []
    for types in element.properties.values():
        length = 1
        if len(types) > 1:
            layout = order + _CODES[types[0]]
            (length,) = struct.unpack_from(layout, body, at)
            values.append(length)
            length_bytes += range(at, at + struct.calcsize(layout))
            at += struct.calcsize(layout)
        layout = f"{order}{length}{_CODES[types[-1]]}"
        values += struct.unpack_from(layout, body, at)
        at += struct.calcsize(layout)
    return values, length_bytes, at


def _is_regular(elements: list[_Element], body: bytes, order: str) -> bool:
    """Return whether every binary list is as long as the one in its element's first row."""
    at = 0
    for element in elements:
        _, length_bytes, end = _row(element, body, at, order)
        size = element.rows * (end - at)
        if at + size > len(body):
            if not length_bytes:
                raise ValueError("it ends before its last row")
            return False
        rows = np.frombuffer(body, np.uint8, size, at).reshape(element.rows, -1)
        lengths = rows[:, [offset - at for offset in length_bytes]]
        if (lengths != lengths[0]).any():
            return False
        at += size
    return at == len(body)


def _as_text(elements: list[_Element], body: bytes, order: str) -> bytes:
    rows = []
    at = 0
    for element in elements:
        for _ in range(element.rows):
            values, _, at = _row(element, body, at, order)
            rows.append(" ".join(map(repr, values)))
    if body[at:].strip():
        raise ValueError("it has more rows than its header says")
    return "\n".join(rows).encode()
