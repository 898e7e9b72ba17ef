"""Ramps through known space, for a sensor that cannot see straight up or down.

Nobody has to say how steeply it sees: the space that is known has that slope. The search is a fan
of upright planes. In each, a ramp may dip before it rises, as it must to turn back under the cone
that the sensor does not see.
"""

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.planning.sight import bearing
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario

#: The planes of the fan, in radians from the target's bearing.
_TURNS = np.radians(np.arange(0, 360, 30))
#: The metres along a plane at which it is probed.
_RADII = 0.5 * np.arange(21)
#: Metres between two heights that are probed.
_RISER = 0.1
#: The most of those heights that a ramp rises or dips from one radius to the next: 45°.
_STEEPEST = 5
#: The most of them that it ever dips.
_DEEPEST_DIP = 6
#: The most of them that it rises in all.
_HIGHEST = 40
#: The slope that is assumed where no ramp gains any height.
_LEAST_SLOPE = 0.02
#: Each metre of a ramp costs this fraction of a metre that is still to go after it.
_LENGTH_COST = 0.1
#: A way needs a ramp if it has more than this fraction of the best slope that is known.
_STEEP_FRACTION = 0.6
#: The sensor looks so many radii beyond a ramp's end.
_LOOK_BEYOND = 4
#: Seconds of flight that a full reversal wastes.
_REVERSAL_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class Ramp:
    """A polyline through known space.

    Attributes:
        is_needed: Whether the straight way to the target is about as steep as any known, or more.
    """

    path: Array
    is_needed: bool

    @property
    def beyond(self) -> Array:
        """A point further along it, which the sensor should face."""
        return np.asarray(self.path[-1] + _LOOK_BEYOND * (self.path[-1] - self.path[-2]))


def best_ramp(
    known: Scenario, origin: Array, velocity: Array, target: Array, clearance: float
) -> Ramp | None:
    """Return the ramp that leaves the least way to a target, or None if none brings it nearer.

    What is left is the level distance, or the run that the remaining height needs if that is more.

    Args:
        known: The scenario with all unknown space blocked.
        clearance: The metres to keep between the vehicle's centre and all that is blocked.
    """
    rise = target[2] - origin[2]
    top = min(round(abs(rise) / _RISER), _HIGHEST)
    levels = np.arange(-_DEEPEST_DIP, top + 1)
    bearings = np.append(bearing(target - origin) + _TURNS, bearing(velocity))
    ways = np.c_[np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))]
    up = np.array([0.0, 0.0, math.copysign(_RISER, rise)])
    # Indexed by radius, plane and level.
    points = origin + _RADII[:, None, None, None] * ways[:, None] + levels[:, None] * up
    reached = _reached(known, points, levels == 0, clearance)

    radius, plane, level = np.nonzero(reached[1:])
    if not len(radius):
        return None
    radius += 1
    ends, gains = points[radius, plane, level], _RISER * levels[level]
    is_best = gains == gains.max()
    slope = max(gains.max() / _RADII[radius[is_best]].min(), _LEAST_SLOPE)
    left = _way_left(ends, target, slope)
    helps = (gains > 0) | (left < _way_left(origin, target, slope))
    turning = _REVERSAL_SECONDS * (math.hypot(*velocity[:2]) - ways[plane] @ velocity) / 2
    cost = np.where(helps, left + _LENGTH_COST * _RADII[radius] + turning, np.inf)
    if not helps[best := int(cost.argmin())]:
        return None
    within = slice(radius[best] + 1), plane[best]
    chosen = _levels_to(reached[within], int(level[best]))
    is_needed = abs(rise) > _STEEP_FRACTION * slope * math.dist(origin[:2], target[:2])
    return Ramp(points[within][np.arange(len(chosen)), chosen], is_needed)


def _way_left(positions: Array, target: Array, slope: float) -> Array:
    offsets = target - positions
    level = np.linalg.norm(offsets[..., :2], axis=-1)
    return np.asarray(np.maximum(level, np.abs(offsets[..., 2]) / slope))


def _reached(known: Scenario, points: Array, is_first: Mask, clearance: float) -> Mask:
    """Return the points that a ramp can reach from the first radius, at its level `is_first`."""
    normals, bounds = known.walls
    spare = clearance - known.vehicle_radius
    reached = np.zeros(points.shape[:-1], bool)
    reached[0] = is_first
    is_near = np.abs(np.subtract.outer(*2 * [np.arange(len(is_first))])) <= _STEEPEST
    for radius in range(1, len(points)):
        tried = reached[radius - 1] @ is_near
        if not len(probes := points[radius][tried]):
            break
        is_inside = (bounds - probes @ normals.T >= spare).all(axis=1)
        reached[radius][tried] = is_inside & (known.scene.distance(probes, clearance) >= clearance)
    return reached


def _levels_to(reached: Mask, last: int) -> list[int]:
    """Return a level for each radius of one plane, as near a straight line to `last` as may be."""
    first, chosen = int(reached[0].argmax()), [last]
    for radius in range(len(reached) - 2, -1, -1):
        options = np.flatnonzero(reached[radius])
        options = options[np.abs(options - chosen[-1]) <= _STEEPEST]
        straight = first + (chosen[-1] - first) * radius / (radius + 1)
        chosen.append(int(options[np.abs(options - straight).argmin()]))
    return chosen[::-1]
