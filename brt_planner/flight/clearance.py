"""The room about the vehicle, and where to move so that a plan can start."""

import itertools
from statistics import NormalDist

import numpy as np

from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario

#: Standard deviations that a hover keeps beyond the chance constraint, since it wanders.
_SPARE_SIGMAS = 1.0
#: The share of a flight's risk budget that one step at its start may use.
_START_SHARE = 0.01
#: The longest move away from things, in metres.
_LONGEST_MOVE = 2.0
#: A move is at most this many times the clearance that is lacking: it may have to go aslant.
_STRIDES = 2.5
#: The points at which each way is checked.
_POINTS = 12
#: Metres by which the clearance may fall between two of them, as along a wall of cells.
_ROUNDING = 1e-3
#: The sine of half a narrow camera's view, which at first has less room than the vehicle's place.
_NARROWEST_VIEW = 0.45
#: A move must gain at least this many metres.
_LEAST_GAIN = 0.02


def clearance(scenario: Scenario, positions: Array, reach: float) -> Array:
    """Return the distance from positions to the nearest obstacle or wall, or `reach` if less."""
    normals, bounds = scenario.walls
    nearest = (bounds - positions @ normals.T).min(axis=1, initial=np.inf) + scenario.vehicle_radius
    if len(scenario.scene):
        nearest = np.minimum(nearest, scenario.scene.distance(positions, reach))
    return np.asarray(np.minimum(nearest, reach))


def directions(axes: int) -> Array:
    """Return unit vectors along the axes and all their diagonals."""
    ways = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=axes) if any(way)])
    return np.asarray(ways / np.linalg.norm(ways, axis=1, keepdims=True))


def start_clearance(scenario: Scenario, cov: Array) -> float:
    """Return the clearance from which a hover with this covariance can begin a plan."""
    z = scenario.z_state
    if scenario.risk_flight:
        z = max(z, -NormalDist().inv_cdf(_START_SHARE * scenario.risk_flight))
    sigma = float(max_sigma(scenario.position_covs(cov)))
    return scenario.vehicle_radius + (z + _SPARE_SIGMAS) * sigma


def clearer_place(
    scenario: Scenario, solid: Scenario, position: Array, wanted: float
) -> Array | None:
    """Return the nearest place with the wanted clearance, or else the clearest one in sight.

    Return None if no move is needed or none helps. A vehicle said to be inside an obstacle has a
    wrong estimate or map, and gets none either.

    Args:
        solid: The scenario without its unknown space. On the way, no clearance is given up to a
            known obstacle, and to what has not been seen only so as to enter a camera's view.
    """
    if wanted > scenario.vehicle_radius + _LONGEST_MOVE:  # So lost a vehicle had better keep still.
        return None
    here = float(clearance(scenario, position[None], wanted)[0])
    if not 0 < here < wanted - _LEAST_GAIN:
        return None
    lengths = np.linspace(0, min(_STRIDES * (wanted - here), _LONGEST_MOVE), _POINTS + 1)
    points = position + lengths[:, None, None] * directions(len(position))
    flat = points.reshape(-1, len(position))
    found = np.array([clearance(each, flat, wanted) for each in (scenario, solid)])
    found = found.reshape(2, *points.shape[:2])
    is_no_worse = np.diff(found, axis=1) > -_ROUNDING
    is_no_worse[0] |= found[0, 1:] >= _NARROWEST_VIEW * lengths[1:, None]
    rising = np.logical_and.accumulate(is_no_worse.all(axis=0))
    reached = np.where(rising, found[0, 1:], -np.inf)
    best = np.unravel_index(reached.argmax(), reached.shape)
    return points[1:][best] if reached[best] > here + _LEAST_GAIN else None
