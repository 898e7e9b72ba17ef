"""The steps at which a flight passes its waypoints, and the constraints that keep it near them."""

import itertools

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.problem.gaussian import Array, Indices, max_sigma
from brt_planner.steering.margins import Corridor

#: However uncertain the vehicle is, its mean may use this fraction of the tolerance.
_LEAST_FRACTION = 0.25
#: The inner radius of a polytope whose faces look along the 8 or 26 grid directions, if its
#: corners lie on the unit sphere.
_INNER_RADIUS = {2: 0.923, 3: 0.886}


def passing_steps(query: Query, positions: Array, within: float | None = None) -> Indices:
    """Return the step of the first close approach to each waypoint, in order.

    Close means `within` these metres, or by default within the tolerance of the least distance.
    """
    steps = [0]
    for point in query.waypoints:
        distance = np.linalg.norm(positions[steps[-1] :] - point, axis=1)
        least = distance.min()
        close = distance <= (least + query.tolerance if within is None else max(within, least))
        steps.append(steps[-1] + int((close & (np.diff(distance, append=np.inf) >= 0)).argmax()))
    return np.array(steps[1:], np.intp)


def waypoint_corridor(query: Query, guide: Array, covs: Array) -> Corridor:
    """Return half-spaces that keep the vehicle, and not just its mean, near each waypoint."""
    scenario = query.scenario
    system = scenario.system
    steps = passing_steps(query, guide)
    faces = np.array([e for e in itertools.product((-1, 0, 1), repeat=system.axes) if any(e)])
    faces = faces / np.linalg.norm(faces, axis=1, keepdims=True)
    margin = scenario.z_state * max_sigma(scenario.position_covs(covs[steps]))
    radius = np.maximum(query.tolerance - margin, _LEAST_FRACTION * query.tolerance)
    offset = query.waypoints @ faces.T - _INNER_RADIUS[system.axes] * radius[:, None]
    rows = np.tile(system.state(faces), (len(steps), 1))
    return Corridor(np.repeat(steps, len(faces)), rows, offset.ravel())
