"""The room that a hover needs, and where to move so that a plan can start."""

import itertools
from statistics import NormalDist

import numpy as np

from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario

#: A position with less clearance than this, in metres, is inside an obstacle.
INSIDE = 1e-3
#: Standard deviations that a hover keeps beyond the chance constraint, since it wanders.
_SPARE_SIGMAS = 1.0
#: The fraction of a flight's risk budget that one step at its start may use.
_START_FRACTION = 0.01
#: The longest move away from obstacles, in metres.
_LONGEST_MOVE = 2.0
#: A move is at most this many times the missing clearance, since it may have to go at an angle.
_DETOUR_FACTOR = 2.5
#: The number of points at which each direction is checked.
_POINTS = 12
#: Metres by which the clearance may fall between two of those points, as along a wall of cells.
_ROUNDING = 1e-3
#: The sine of half a narrow camera's field of view. Near its apex the view's cone has less room
#: than the vehicle's own place.
_NARROWEST_VIEW = 0.45
#: A move must gain at least this many metres of clearance.
_LEAST_GAIN = 0.02


def directions(axes: int) -> Array:
    """Return unit vectors along the axes and all their diagonals."""
    ways = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=axes) if any(way)])
    return np.asarray(ways / np.linalg.norm(ways, axis=1, keepdims=True))


def start_clearance(scenario: Scenario, cov: Array) -> float:
    """Return the clearance from which a hover with this covariance can begin a plan."""
    z = scenario.z_state
    if scenario.risk_flight:
        z = max(z, -NormalDist().inv_cdf(_START_FRACTION * scenario.risk_flight))
    sigma = float(max_sigma(scenario.position_covs(cov)))
    return scenario.vehicle_radius + (z + _SPARE_SIGMAS) * sigma


def clearer_place(
    scenario: Scenario, solid: Scenario, position: Array, wanted: float
) -> Array | None:
    """Return the nearest place with the wanted clearance, or else the clearest one in sight.

    Return None if no move is needed or none helps. A vehicle said to be inside an obstacle has a
    wrong estimate or map, and gets none either.

    Args:
        solid: The scenario without its unknown space. On the way, the clearance from known
            obstacles never falls. That from unknown space may fall only to enter a camera's view.
    """
    if wanted > scenario.vehicle_radius + _LONGEST_MOVE:  # So uncertain a vehicle must keep still.
        return None
    here = float(clearance(scenario, position, wanted))
    if not 0 < here < wanted - _LEAST_GAIN:
        return None
    lengths = np.linspace(0, min(_DETOUR_FACTOR * (wanted - here), _LONGEST_MOVE), _POINTS + 1)
    points = position + lengths[:, None, None] * directions(len(position))
    found = np.array([clearance(each, points, wanted) for each in (scenario, solid)])
    is_no_worse = np.diff(found, axis=1) > -_ROUNDING
    is_no_worse[0] |= found[0, 1:] >= _NARROWEST_VIEW * lengths[1:, None]
    rising = np.logical_and.accumulate(is_no_worse.all(axis=0))
    reached = np.where(rising, found[0, 1:], -np.inf)
    best = np.unravel_index(reached.argmax(), reached.shape)
    return points[1:][best] if reached[best] > here + _LEAST_GAIN else None
