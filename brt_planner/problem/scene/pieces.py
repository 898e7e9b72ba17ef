"""All obstacles as convex pieces, with exact distances and an index."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import VoxelMap

#: Keeps the inverse of an edge of no length finite.
_TINY = 1e-30


class Scene:
    """The obstacles and the maps, cut into convex pieces. Points have `axes` coordinates.

    The first `prisms` pieces are the quadrilateral `corners[i]` (anticlockwise, corners may
    repeat), raised through `heights[i]` and grown by `radii[i]`. The rest are the boxes of
    `voxels`. Every piece lies between `low[i]` and `high[i]`. The first
    `obstacle_prisms` are those of `obstacles`.
    """

    def __init__(
        self,
        axes: int,
        obstacles: Sequence[Obstacle] = (),
        occupancy: OccupancyMap | None = None,
        voxels: Sequence[VoxelMap] = (),
    ) -> None:
        self.axes = axes
        self.obstacles = tuple(obstacles)
        self.occupancy = occupancy
        parts = [_quadrilaterals(obstacle.outline) for obstacle in self.obstacles]
        parts.append(np.empty((0, 4, 2)) if occupancy is None else occupancy.rectangles())
        self.corners: Array = np.concatenate(parts)
        self._owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        shapes = [(each.radius, each.bottom, each.top) for each in self.obstacles]
        table = np.array([*shapes, (0.0, -np.inf, np.inf)])[self._owners]
        self.prisms = len(self.corners)
        self.obstacle_prisms = self.prisms - len(parts[-1])
        self.radii: Array = table[:, 0].copy()
        self.heights: Array = table[:, 1:].copy()
        self.low: Array = np.c_[self.corners.min(axis=1), table[:, 1]][:, :axes] - table[:, :1]
        self.high: Array = np.c_[self.corners.max(axis=1), table[:, 2]][:, :axes] + table[:, :1]
        # Plane geometry is quickest in complex numbers, with the four corners as the first axis.
        self._vertices = np.ascontiguousarray((self.corners @ (1, 1j)).T)
        self._edges = np.roll(self._vertices, -1, axis=0) - self._vertices
        self._inverse_edges = self._edges.conj() / (np.abs(self._edges) ** 2 + _TINY)
        self._has_area = (self._edges[0].conj() * self._edges[1]).imag > 0
        # An axis-aligned box fills its bounds, which gives its distances much more quickly.
        is_aligned = ((self._edges.real == 0) != (self._edges.imag == 0)).all(axis=0)
        self._is_not_box: Mask = ~is_aligned | (self.radii > 0)
        self._set_voxels(voxels)

    def __len__(self) -> int:
        return len(self.low)

    def with_voxels(self, voxels: Sequence[VoxelMap]) -> "Scene":
        """Return the scene with these voxels in place of its own. All else is shared."""
        scene = copy.copy(self)
        scene._set_voxels(voxels)
        return scene

    def _set_voxels(self, voxels: Sequence[VoxelMap]) -> None:
        if any(len(each.origin) != self.axes for each in voxels):
            raise InputError(f"the voxels must have {self.axes} axes, as the scene has")
        self.voxels = tuple(voxels)
        own = slice(self.prisms)
        self.low = np.concatenate([self.low[own], *(each.low for each in voxels)])
        self.high = np.concatenate([self.high[own], *(each.high for each in voxels)])
        boxes = len(self.low) - self.prisms
        self.radii = np.concatenate([self.radii[own], np.zeros(boxes)])
        self._is_not_box = np.concatenate([self._is_not_box[own], np.zeros(boxes, bool)])

    @property
    def occupied(self) -> list[VoxelMap]:
        """The voxels to show as solids. Unknown space would hide them."""
        return [each for each in self.voxels if len(each) and not each.unknown]

    @property
    def map(self) -> OccupancyMap | VoxelMap | None:
        """The map whose extent is the workspace by default."""
        return next((each for each in self.voxels[::-1] if each.shape), self.occupancy)

    def name(self, piece: int) -> str:
        """Return the name of the obstacle that a piece belongs to."""
        if piece >= self.prisms:
            centre = ", ".join(f"{at:.2f}" for at in (self.low[piece] + self.high[piece]) / 2)
            ends = self.prisms + np.cumsum([len(each) for each in self.voxels])
            unknown = self.voxels[int(ends.searchsorted(piece, "right"))].unknown
            return f"the map's {'unknown' if unknown else 'blocked'} cells about ({centre})"
        owner = self._owners[piece]
        if owner < len(self.obstacles):
            return self.obstacles[owner].name
        x, y = self.corners[piece].mean(axis=0)
        return f"the map's blocked cells about ({x:.2f}, {y:.2f})"

    @cached_property
    def _index(self) -> shapely.STRtree:
        own = slice(self.prisms)
        return shapely.STRtree(shapely.box(*self.low[own, :2].T, *self.high[own, :2].T))

    def near(self, starts: Array, ends: Array, reach: Array | float) -> tuple[Indices, Indices]:
        """Return (segment, piece) pairs, by segment, that include all within `reach`."""
        margin = np.reshape(reach, (-1, 1))
        low = np.minimum(starts, ends) - margin
        high = np.maximum(starts, ends) + margin
        found = [self._near_prisms(low, high)] if self.prisms else []
        first = self.prisms
        for voxels in filter(len, self.voxels):
            segment, box = voxels.overlapping(low, high)
            found.append((segment, first + box))
            first += len(voxels)
        if len(found) == 1:
            return found[0]
        segment, piece = np.concatenate([np.empty((2, 0), np.intp), *found], axis=1)
        order = np.argsort(segment, kind="stable")
        return segment[order], piece[order]

    def _near_prisms(self, low: Array, high: Array) -> tuple[Indices, Indices]:
        segment, piece = self._index.query(shapely.box(*low[:, :2].T, *high[:, :2].T))
        if self.axes == 3:
            level = self.low[piece, 2] <= high[segment, 2]
            level &= self.high[piece, 2] >= low[segment, 2]
            return segment[level], piece[level]
        return segment, piece

    def closest(self, points: Array, piece: Indices) -> Array:
        """Return the nearest point to each point on its piece, before growing by the radius."""
        if (prism := self._is_not_box[piece]).all():
            return self._closest_on_prisms(points, piece)
        low = self.low.take(piece, axis=0)
        high = self.high.take(piece, axis=0)
        nearest = np.minimum(np.maximum(points, low), high)
        if prism.any():
            nearest[prism] = self._closest_on_prisms(points[prism], piece[prism])
        return nearest

    def _closest_on_prisms(self, points: Array, piece: Indices) -> Array:
        flat = points[:, 0] + 1j * points[:, 1]
        offsets = flat - self._vertices.take(piece, axis=1)
        along = offsets * self._inverse_edges.take(piece, axis=1)
        offsets -= along.real.clip(0.0, 1.0) * self._edges.take(piece, axis=1)
        best = (offsets.real**2 + offsets.imag**2).argmin(axis=0)
        inside = (along.imag.min(axis=0) >= 0) & self._has_area[piece]
        flat -= offsets[best, np.arange(len(best))] * ~inside
        nearest = np.empty((len(flat), self.axes))
        nearest[:, 0] = flat.real
        nearest[:, 1] = flat.imag
        if self.axes == 3:
            nearest[:, 2] = points[:, 2].clip(self.heights[piece, 0], self.heights[piece, 1])
        return nearest

    def support(self, normals: Array, piece: Indices) -> Array:
        """Return the greatest normal·x over each piece, for unit normals (..., pairs, axes)."""
        if len(self) == self.prisms:
            return self._support_of_prisms(normals, piece)
        prism = piece < self.prisms
        boxes = np.where(prism, -1, piece)  # A column's infinite height must not enter a product.
        reach = np.maximum(normals * self.low[boxes], normals * self.high[boxes]).sum(axis=-1)
        if prism.any():
            reach[..., prism] = self._support_of_prisms(normals[..., prism, :], piece[prism])
        return np.asarray(reach)

    def _support_of_prisms(self, normals: Array, piece: Indices) -> Array:
        flat = normals[..., None, :, 0] - 1j * normals[..., None, :, 1]
        reach = (flat * self._vertices.take(piece, axis=1)).real.max(axis=-2) + self.radii[piece]
        if self.axes == 3:
            up = normals[..., 2]
            height = np.where(up > 0, self.heights[piece, 1], self.heights[piece, 0])
            reach += up * np.where(up == 0, 0.0, height)
        return np.asarray(reach)

    def gap(self, points: Array, piece: Indices) -> Array:
        """Return the distance from each point to its piece: zero or less inside."""
        offset = points - self.closest(points, piece)
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offset, offset)) - self.radii[piece])

    def gaps_on_grid(self, ticks: Sequence[Array], piece: int) -> Array:
        """Return `gap` for one prism at every point of a grid, given its ticks on each axis."""
        flat = np.zeros((len(ticks[0]), len(ticks[1]), self.axes))
        flat[..., 0] = ticks[0][:, None]
        flat[..., 1] = ticks[1]
        points = flat.reshape(-1, self.axes)
        offset = points - self.closest(points, np.full(len(points), piece))
        distance = np.hypot(offset[:, 0], offset[:, 1]).reshape(flat.shape[:2])
        if self.axes == 3:
            distance = np.hypot(distance[..., None], ticks[2] - ticks[2].clip(*self.heights[piece]))
        return np.asarray(distance - self.radii[piece])

    def distance(self, points: Array, reach: float) -> Array:
        """Return each point's distance to the nearest obstacle, or `reach` if that is less."""
        point, piece = self.near(points, points, reach)
        result = np.full(len(points), float(reach))
        np.minimum.at(result, point, self.gap(points[point], piece))
        return result

    def collides(self, starts: Array, ends: Array, radius: float) -> Mask:
        """Return whether a ball swept along each segment touches an obstacle."""
        segment, piece = self.near(starts, ends, radius)
        origin = starts[segment]
        step = (ends - starts)[segment]
        length = np.linalg.norm(step, axis=1)
        hit = np.zeros(len(starts), bool)
        # The gap is convex along a segment: bisect on its slope while a touch is still possible.
        width = 0.5
        along = np.full(len(segment), 0.5)
        while len(segment) and width > 1e-12:
            points = origin + along[:, None] * step
            offset = points - self.closest(points, piece)
            gap = np.linalg.norm(offset, axis=1) - self.radii[piece] - radius
            hit[segment[gap <= 1e-9]] = True
            along = along - np.sign(np.einsum("ij,ij->i", offset, step)) * width / 2
            unsettled = ~hit[segment] & (gap <= width * length)
            segment, piece, origin, step, length, along = (
                each[unsettled] for each in (segment, piece, origin, step, length, along)
            )
            width /= 2
        return hit


def _quadrilaterals(outline: Array) -> Array:
    """Cut a footprint into convex anticlockwise quadrilaterals."""
    if len(outline) == 1:
        return np.repeat(outline[None], 4, axis=1)
    polygon = shapely.Polygon(outline).simplify(0)
    parts = [polygon]
    if len(polygon.exterior.coords) > 5 or not polygon.equals(polygon.convex_hull):
        parts = list(shapely.constrained_delaunay_triangles(polygon).geoms)
    # A ring repeats its first corner, which makes four corners of a triangle.
    return np.array([part.exterior.coords[:4] for part in shapely.orient_polygons(parts)])
