"""An occupancy grid, and its blocked cells as a few rectangles."""

import base64
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brt_planner.problem.gaussian import Array, Mask


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Square cells of `resolution` metres. `blocked[row, column]` has row 0 at the least y.

    `origin` is (x, y, yaw) of the outer corner of cell [0, 0].
    """

    blocked: Mask
    resolution: float
    origin: tuple[float, float, float]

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

    def to_world(self, cells: Array) -> Array:
        """Return the world positions of (column, row) coordinates, shaped (..., 2)."""
        x, y, yaw = self.origin
        turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        return np.asarray(cells * self.resolution @ turn + (x, y))

    def corners(self) -> Array:
        """Return the four corners of the whole map, anticlockwise."""
        rows, columns = self.blocked.shape
        return self.to_world(np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]], float))

    def rectangles(self) -> Array:
        """Return anticlockwise corners (k x 4 x 2) of rectangles that tile the blocked cells."""
        edge = np.zeros((len(self.blocked), 1), np.int8)
        changes = np.diff(self.blocked.view(np.int8), axis=1, prepend=edge, append=edge)
        row, left = np.nonzero(changes == 1)
        right = np.nonzero(changes == -1)[1]
        if not row.size:
            return np.empty((0, 4, 2))
        # Runs with the same ends in consecutive rows form one rectangle.
        order = np.lexsort((row, right, left))
        row, left, right = row[order], left[order], right[order]
        goes_on = (np.diff(left) == 0) & (np.diff(right) == 0) & (np.diff(row) == 1)
        first, last = np.append(True, ~goes_on), np.append(~goes_on, True)
        x0, x1, y0, y1 = left[first], right[first], row[first], row[last] + 1
        cells = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], float)
        return self.to_world(cells.transpose(2, 0, 1))
