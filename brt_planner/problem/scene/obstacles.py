"""Obstacles as the user describes them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from brt_planner.problem.gaussian import Array


def footprints(boxes: NDArray[Any]) -> NDArray[Any]:
    """Return the anticlockwise corners (..., 4, 2) of boxes, given their min and max corners."""
    return boxes[..., [[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A footprint raised from `bottom` to `top`, and then grown by `radius` on every side.

    `points` holds a box's min and max, a circle's centre or a polygon's corners. Points without a
    z make a column, and a circle with one is a sphere.
    """

    name: str
    kind: Literal["box", "circle", "polygon"]
    points: Array
    radius: float = 0.0

    @property
    def outline(self) -> Array:
        """The distinct corners of the footprint (k x 2): a circle's centre alone."""
        if self.kind == "box":
            return footprints(self.points)
        flat = self.points[:, :2]
        distinct = (flat != np.roll(flat, -1, axis=0)).any(axis=1)
        return flat if self.kind == "circle" else flat[distinct]

    @property
    def bottom(self) -> float:
        """The height at which the footprint starts."""
        return float(self.points[0, 2]) if self.points.shape[1] == 3 else -np.inf

    @property
    def top(self) -> float:
        """The height at which it ends."""
        return float(self.points[-1, 2]) if self.points.shape[1] == 3 else np.inf
