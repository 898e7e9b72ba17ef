"""Obstacles as the user describes them."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A footprint raised from `bottom` to `top`, and then grown by `radius` on every side.

    A box or polygon has its corners as `outline` (k x 2) and no radius. A circle has its centre
    alone. A sphere is a circle whose bottom and top are the height of its centre. A column has
    no bottom or top.
    """

    name: str
    outline: Array
    radius: float = 0.0
    bottom: float = -np.inf
    top: float = np.inf
