"""A leg that veers off its route, so that it need not brake before a bend.

A route bends round an obstacle into the unknown space behind it. A leg that ends on the route must
stop short of each such bend. One that swings wide, along the edge of what is seen, keeps its speed
until the sensor has seen round the bend, and is replaced before it has left the route by much.
"""

import numpy as np
from scipy.linalg import null_space

from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: Below this fraction of its top speed a vehicle keeps to the route. So one that cannot see further
#: comes to rest on the route, where it is detected as stuck.
_FAST = 0.3
#: Seconds of flight that a leg should have before it brakes: the next leg takes over within them.
_CRUISE_SECONDS = 0.8
#: The metres to the side for each metre along the route, from the gentlest.
_SLOPES = (0.15, 0.3, 0.6)
#: On its way the path needs only this fraction of its end's clearance, as the optimiser bends it.
_PASSING = 0.7


def wide_turn(
    known: Scenario, limits: KinematicLimits, means: Array, end: int, room: float
) -> Array | None:
    """Return a path that gets further than step `end` of a route, or None if none is of use.

    Args:
        known: The scenario with unknown cells blocked.
        means: The route's states.
        room: The metres that the path's end needs from every obstacle.
    """
    system = known.system
    braking = limits.stopping_steps(means[end])
    wanted = min(round(_CRUISE_SECONDS / system.dt + braking), len(means) - 1)
    if limits.speed_share(means[0]) < _FAST or not 0 < end < wanted:
        return None
    path = means[: wanted + 1, system.position]
    along = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1).cumsum()
    beyond = np.maximum(along - along[max(end - round(braking), 0)], 0.0)
    across = null_space((path[end] - path[end - 1])[None]).T
    sides = np.array([slope * side for slope in _SLOPES for side in (*across, *-across)])
    paths = path + beyond[:, None] * sides[:, None]
    clearances = clearance(known, paths, room)
    is_open = np.logical_and.accumulate(clearances >= _PASSING * room, axis=1)
    reaches = np.where(is_open & (clearances >= room), np.arange(len(path)), 0).max(axis=1)
    best = reaches.argmax()
    return paths[best, : reaches[best] + 1] if reaches[best] > end + 1 else None
