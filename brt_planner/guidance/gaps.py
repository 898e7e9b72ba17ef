"""The exact width of a gap between obstacles, which the grid only estimates."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: Two surfaces face each other if the cosine between their directions is below this.
_FACING = -0.5
#: The most alternating projections between the two surfaces.
_PROJECTIONS = 12


@dataclass(frozen=True, eq=False)
class Gap:
    """The narrowest place between two named obstacles or walls. `across` is a unit vector."""

    centre: Array
    across: Array
    width: float
    sides: tuple[str, str]

    def is_crossed(self, points: Array) -> bool:
        """Return whether a row of points leads through the gap, and not just up to it."""
        heading = points[-1] - points[0]
        ahead = (points - self.centre) @ (heading - self.across * (heading @ self.across))
        return bool(ahead.min() < 0 < ahead.max())


def gap_at(scenario: Scenario, point: Array, reach: float) -> Gap | None:
    """Return the gap that a point lies in, or None unless two surfaces within `reach` face it."""
    scene = scenario.scene
    normals, bounds = scenario.walls
    pieces = scene.near(point[None], point[None], reach)[1]
    faces = bounds + scenario.vehicle_radius

    def nearest(to: Array) -> Array:
        """Return the nearest point on each piece, and then on each wall."""
        cores = scene.closest(np.tile(to, (len(pieces), 1)), pieces)
        outward = (to - cores) / (np.linalg.norm(to - cores, axis=1, keepdims=True) + 1e-12)
        on_walls = to + normals * (faces - normals @ to)[:, None]
        return np.vstack([cores + scene.radii[pieces, None] * outward, on_walls])

    offsets = nearest(point) - point
    distances = np.linalg.norm(offsets, axis=1) + 1e-12
    if len(distances) < 2:
        return None
    first = int(distances.argmin())
    facing = offsets @ offsets[first] / (distances * distances[first]) < _FACING
    second = int(np.where(facing, distances, np.inf).argmin())
    if not facing[second] or distances[second] > reach:
        return None
    one = other = point + offsets[first]
    for _ in range(_PROJECTIONS):
        other = nearest(one)[second]
        before = one
        one = nearest(other)[first]
        if np.abs(one - before).max() < 1e-4:
            break
    walls = np.array(scenario.limits.state.names)[scenario.wall_rows]
    names = [
        scene.name(pieces[at]) if at < len(pieces) else str(walls[at - len(pieces)])
        for at in (first, second)
    ]
    width = float(np.linalg.norm(one - other))
    return Gap((one + other) / 2, (one - other) / (width + 1e-12), width, (names[0], names[1]))
