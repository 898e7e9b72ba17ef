"""The scene and the ellipsoids as triangles."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask, square_root
from brt_planner.problem.scene.obstacles import footprints
from brt_planner.problem.scene.pieces import Scene

#: Corners round a circle.
_SIDES = 16
#: Rings from pole to pole of a sphere.
_RINGS = 9
_UNIT_CIRCLE = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES).view(float).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points (k x 3), and the three that each triangle joins."""

    vertices: Array
    triangles: Indices

    def part(self, chosen: Mask) -> "Mesh":
        """Return some of the triangles, with only the points that they need."""
        used, triangles = np.unique(self.triangles[chosen], return_inverse=True)
        return Mesh(self.vertices[used], triangles.reshape(-1, 3))


def scene_mesh(scene: Scene, floor: float, ceiling: float) -> Mesh:
    """Return the pieces of a scene, with columns cut at the floor and the ceiling."""
    heights = scene.heights.clip(floor, ceiling)
    radii = scene.radii[: scene.prisms, None, None]
    is_round = radii[:, 0, 0] > 0
    is_sphere = is_round & (scene.heights[:, 0] == scene.heights[:, 1])
    is_cylinder = is_round & ~is_sphere
    circles = scene.corners[is_cylinder, :1] + radii[is_cylinder] * _UNIT_CIRCLE
    centres = np.c_[scene.corners[is_sphere, 0], scene.heights[is_sphere, 0]]
    parts = [
        _prisms(scene.corners[~is_round], heights[~is_round]),
        _prisms(circles, heights[is_cylinder]),
        _skin(centres[:, None, None] + radii[is_sphere, None] * _sphere()),
    ]
    for voxels in scene.occupied:
        boxes = np.stack([voxels.low, voxels.high], axis=1)
        spans = boxes[..., 2] if scene.axes == 3 else np.tile((floor, ceiling), (len(boxes), 1))
        parts.append(_prisms(footprints(boxes), spans))
    firsts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    return Mesh(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.triangles + at for part, at in zip(parts, firsts, strict=False)]),
    )


def ellipsoids(centres: Array, covs: Array) -> Mesh:
    """Return the 3σ surfaces of positions. With two axes, the height is the minor axis."""
    roots = square_root(covs)
    if covs.shape[1] == 2:
        roots = np.pad(roots, ((0, 0), (0, 1), (0, 1)))
        roots[:, 2, 2] = np.sqrt(np.linalg.eigvalsh(covs)[:, 0].clip(min=0))
    return _skin(centres[:, None, None] + 3 * _sphere() @ roots.swapaxes(1, 2)[:, None])


def _sphere() -> Array:
    angles = np.linspace(0, np.pi, _RINGS)[:, None, None]
    return np.concatenate([np.sin(angles) * _UNIT_CIRCLE, np.cos(angles).repeat(_SIDES, 1)], axis=2)


def _prisms(outlines: Array, heights: Array) -> Mesh:
    rings = np.zeros((len(outlines), 2, outlines.shape[1], 3))
    rings[..., :2] = outlines[:, None]
    rings[..., 2] = heights[..., None]
    return _skin(rings, capped=True)


def _skin(rings: Array, *, capped: bool = False) -> Mesh:
    """Return solids from their convex rings (count x rings x corners x 3)."""
    count, levels, corners, _ = rings.shape
    here = np.arange(levels * corners).reshape(levels, corners)
    beside = np.roll(here, -1, axis=1)
    faces = [(here[:-1], beside[:-1], beside[1:]), (here[:-1], beside[1:], here[1:])]
    if capped:
        caps = np.stack([here[0, ::-1], here[-1]])  # Anticlockwise as seen from outside.
        faces.append((caps[:, :1].repeat(corners - 2, 1), caps[:, 1:-1], caps[:, 2:]))
    one = np.concatenate([np.stack(face, axis=-1).reshape(-1, 3) for face in faces])
    triangles = one + here.size * np.arange(count)[:, None, None]
    return Mesh(rings.reshape(-1, 3), triangles.reshape(-1, 3))
