"""Directions about the vehicle, in radians from east."""

import math

from brt_planner.problem.gaussian import Array


def wrapped(angle: float) -> float:
    """Return the same direction between −π and π."""
    return math.remainder(angle, math.tau)


def bearing(offset: Array) -> float:
    """Return the direction of a vector's horizontal part."""
    return math.atan2(offset[1], offset[0])
