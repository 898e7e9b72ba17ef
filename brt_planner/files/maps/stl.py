"""Meshes in `.stl` files."""

import io
import re

import numpy as np

from brt_planner.files.kinds import is_binary_stl
from brt_planner.files.maps.surface import Surface, mesh, naming_damage
from brt_planner.files.text import plain_text


def read_stl(data: bytes) -> Surface:
    """Return the mesh in an STL file, ascii or binary.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    from trimesh.exchange.stl import load_stl

    with naming_damage("STL"):
        whole = data if is_binary_stl(data, len(data)) else _one_solid(plain_text(data).lower())
        points = load_stl(io.BytesIO(whole)).get("vertices", np.empty((0, 3)))
        if whole is not data and len(points) != 3 * whole.count(b"endfacet"):
            raise ValueError("a facet does not have three vertices")
        return mesh(points, np.arange(len(points)).reshape(-1, 3))


def _one_solid(text: str) -> bytes:
    """Return all the facets as one solid. trimesh would skip a last solid that is cut short."""
    last_line = text.rstrip().rpartition("\n")[2]
    if not last_line.lstrip().startswith(("endsolid", "end solid")):
        raise ValueError("it has neither the size that its header gives, nor a last `endsolid`")
    facets = re.sub(r"(?m)^[ \t]*(end ?)?solid\b.*", "", text)
    return f"solid\n{facets}\nendsolid\n".encode()
