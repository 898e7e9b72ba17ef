"""Meshes in Wavefront's `.obj` files.

trimesh puts a face in the wrong place if its corners are counted backwards from the latest vertex,
and drops an indented one. So the few kinds of row that matter are read here.
"""

import logging
from itertools import pairwise

import numpy as np

from brt_planner.files.maps.surface import (
    Surface,
    check_count,
    cloud,
    mesh,
    naming_damage,
    warn_if_unended,
)
from brt_planner.files.text import plain_text
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

_LOG = logging.getLogger(__name__)


def read_obj(data: bytes) -> Surface:
    """Return the mesh in an OBJ file, or its cloud if it has no faces.

    Raises:
        InputError: It is damaged, empty or past a limit.
    """
    text = plain_text(data)
    warn_if_unended(text)
    points: list[tuple[float, float, float]] = []
    faces: list[list[int]] = []
    with naming_damage("OBJ"):
        for line in text.replace("\\\n", " ").split("\n"):
            keyword, *words = line.partition("#")[0].split() or [""]
            if keyword == "v":
                x, y, z = map(float, words[:3])
                points.append((x, y, z))
            elif keyword == "f":
                faces.append(_corners(words, len(points)))
            elif keyword == "l":  # A cable, say. Each piece blocks as a triangle of no width.
                faces += ([a, b, b] for a, b in pairwise(_corners(words, len(points))))
            elif keyword == "surf":
                raise InputError("it has curved surfaces: export it as polygons")
        check_count(len(points), "points", bounds.CLOUD_POINTS)
        if not faces:
            _LOG.warning("the OBJ file has no faces, so only its vertices block")
            return cloud(np.array(points), len(points))
        return mesh(np.array(points), faces)


def _corners(words: list[str], vertices: int) -> list[int]:
    """Return indices from 0. The file counts from 1, or backwards from the vertices so far."""
    numbers = [int(word.partition("/")[0]) for word in words]
    return [vertices + each if each < 0 else each - 1 for each in numbers]
