"""Tracks that stand in the way.

Every plan could postpone passing such a track until just beyond the forecast horizon. The vehicle
would then circle for as long as the track stays, when it should wait or take another route.
"""

import numpy as np

from brt_planner.guidance.endpoint_checks import place
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array

#: A track that is slower than this, in m/s, stays where it is.
_STAYING_SPEED = 0.4
#: A place is checked once the vehicle could reach it within the horizon plus these seconds.
_SOON_SECONDS = 1.0
#: A track blocks a path within this fraction of its margin at the horizon. A flight can pass
#: further out, by starting close to the track, while its forecast is still narrow.
_PASSING_FRACTION = 0.5


def check_next_stop(setup: Setup, query: Query) -> None:
    """Raise a `Refusal` if the next waypoint or the goal is near, and a track stays on it."""
    if len(query.waypoints):
        name = "waypoint 1"
        stop = query.waypoints[0]
        leeway = query.tolerance
    else:
        name = "the goal"
        stop = query.scenario.goal.mean[query.scenario.system.position]
        leeway = 0.0
    for index in np.flatnonzero(_depths(setup, query, stop[None], 1.0)[0] > leeway):
        track = query.scenario.tracks.ids[index]
        message = f"track {track} stays too near {name} at {place(stop)}"
        raise Refusal(Reason.TRACK_IN_THE_WAY, message)


def standing_on(setup: Setup, query: Query, path: Array) -> tuple[Array, Refusal] | None:
    """Return where a track stands on the near part of a path, and the refusal, or None."""
    depths = _depths(setup, query, path, _PASSING_FRACTION)
    step, index = np.unravel_index(depths.argmax(), depths.shape)
    if not depths[step, index] > np.maximum(depths[0, index], 0.0):
        return None
    message = f"track {query.scenario.tracks.ids[index]} stays in the way at {place(path[step])}"
    return path[step], Refusal(Reason.TRACK_IN_THE_WAY, message)


def _depths(setup: Setup, query: Query, places: Array, fraction: float) -> Array:
    """Return the metres (places x tracks) by which near places are too close to standing tracks.

    Too close is within the two radii plus a fraction of the track's margin at the horizon.
    """
    scenario = query.scenario
    tracks = scenario.tracks
    horizon = scenario.forecast.horizon
    axes = min(tracks.axes, places.shape[1])
    offsets = places - query.start.mean[scenario.system.position]
    seconds = (np.abs(offsets) / setup.kinematics.usual_speed).max(axis=1)
    is_near = seconds <= horizon + _SOON_SECONDS
    centres = tracks.means(horizon)[:, :axes]
    distances = np.linalg.norm(centres - places[is_near, None, :axes], axis=2)
    margins = fraction * scenario.z_state * tracks.widths(horizon, scenario.forecast)
    depths = np.full((len(places), len(tracks)), -np.inf)
    depths[is_near] = tracks.radii + scenario.vehicle_radius + margins - distances
    depths[:, np.linalg.norm(tracks.velocities, axis=1) > _STAYING_SPEED] = -np.inf
    return depths
