"""Exact distances to a scenario's obstacles and walls."""

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario


def clearance(scenario: Scenario, positions: Array, reach: float) -> Array:
    """Return the metres from positions (..., axes) to an obstacle or a wall, at most `reach`."""
    points = positions.reshape(-1, positions.shape[-1])
    nearest = to_walls(scenario, points) + scenario.vehicle_radius
    if len(scenario.scene):
        nearest = np.minimum(nearest, scenario.scene.distance(points, reach))
    return np.minimum(nearest, reach).reshape(positions.shape[:-1])


def to_walls(scenario: Scenario, points: Array) -> Array:
    """Return the metres from the hull at each point to the workspace's nearest face."""
    normals, bounds = scenario.walls
    return (bounds - points @ normals.T).min(axis=1, initial=np.inf)
