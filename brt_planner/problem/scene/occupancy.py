"""An occupancy grid, from a file or from a mapper, and its blocked cells as a few rectangles."""

import base64
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scene.obstacles import footprints
from brt_planner.problem.scene.voxels import VoxelMap, voxels_of_grid


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Square cells of `resolution` metres. `blocked[row, column]` has row 0 at the least y.

    Attributes:
        origin: (x, y, yaw) of the outer corner of cell [0, 0].
        unknown: Which of the blocked cells are unseen rather than occupied, in a mapper's grid.
    """

    blocked: Mask
    resolution: float
    origin: tuple[float, float, float]
    unknown: Mask | None = None

    @staticmethod
    def of_values(
        values: ArrayLike, resolution: float, origin: tuple[float, float, float], threshold: float
    ) -> "OccupancyMap":
        """Return a mapper's grid, whose cells are unknown below 0 and occupied from `threshold` up.

        Raises:
            InputError: The values are not rows of numbers.
        """
        cells = np.asarray(values)
        if cells.ndim != 2 or not cells.size or cells.dtype.kind not in "iuf":
            raise InputError(f"its cells must be rows of numbers, not of shape {cells.shape}")
        unknown = ~(cells >= 0)  # NaN is unknown too.
        return OccupancyMap(unknown | (cells >= threshold), resolution, origin, unknown)

    @cached_property
    def packed(self) -> dict[str, Any]:
        """The map in a scenario's document: a bit for each cell, deflated and in base 64."""
        return {
            "resolution": float(self.resolution),
            "origin": [float(each) for each in self.origin],
            "rows": self.blocked.shape[0],
            "columns": self.blocked.shape[1],
            "blocked": base64.b64encode(zlib.compress(np.packbits(self.blocked).data)).decode(),
        }

    def _to_world(self, cells: Array) -> Array:
        """Return the world positions of (column, row) coordinates, shaped (..., 2)."""
        x, y, yaw = self.origin
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        return np.asarray(cells * self.resolution @ turn + (x, y))

    def corners(self) -> Array:
        """Return the four corners of the whole map, anticlockwise."""
        rows, columns = self.blocked.shape
        return self._to_world(footprints(np.array([[0, 0], [columns, rows]])))

    @property
    def extent(self) -> Array:
        """The least and the greatest x and y of the map, as two rows."""
        corners = self.corners()
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @cached_property
    def voxels(self) -> VoxelMap:
        """The blocked cells as boxes, as they would lie if the map had no yaw."""
        voxels = voxels_of_grid(self.blocked.T, self.resolution, self.origin[:2])
        left, bottom, right, _ = voxels.boxes.reshape(-1, 4).T
        return replace(voxels, boxes=voxels.boxes[np.lexsort((bottom, right, left))])

    def rectangles(self) -> Array:
        """Return anticlockwise corners (k x 4 x 2) of rectangles that tile the blocked cells."""
        return self._to_world(footprints(self.voxels.boxes))
