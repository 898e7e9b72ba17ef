"""Samples the paths of tracks from their forecasts, and checks flights against them."""

import numpy as np

from brt_planner.problem.gaussian import Array, Mask, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.passing import covered_steps


def touches_tracks(scenario: Scenario, positions: Array, random: np.random.Generator) -> Mask:
    """Return whether each flight touches a track during each step (flights x T).

    Each flight draws its own error of each track's position, velocity and acceleration. Steps
    beyond the forecasts' horizon touch nothing, since the certificate does not cover them.

    Args:
        positions: The true ones (flights x (T+1) x axes).
    """
    tracks = scenario.tracks
    settings = scenario.forecast
    flights = len(positions)
    steps = positions.shape[1] - 1
    touches = np.zeros((flights, steps), bool)
    covered = covered_steps(scenario, steps)
    axes = min(tracks.axes, positions.shape[2])
    seconds = scenario.system.dt * np.arange(covered + 1)
    means = tracks.means(seconds)
    for index, root in enumerate(square_root(tracks.covs)):
        error = random.standard_normal((flights, 1, len(root))) @ root.T
        position, velocity = np.split(error, 2, axis=2)
        deviations = tracks.widenings[index] * random.standard_normal((2, *position.shape))
        velocity = velocity + settings.velocity * deviations[0]
        acceleration = settings.acceleration * deviations[1]
        lead = (seconds + tracks.ages[index])[:, None]
        path = means[:, index] + position + lead * velocity + lead**2 / 2 * acceleration
        apart = positions[:, : covered + 1, :axes] - path[..., :axes]
        contact_distance = tracks.radii[index] + scenario.vehicle_radius
        touches[:, :covered] |= _closest_approach(apart) < contact_distance
    return touches


def _closest_approach(ends: Array) -> Array:
    """Return the distance from the origin to each segment of each polyline."""
    starts = ends[:, :-1]
    spans = np.diff(ends, axis=1)
    along = -(starts * spans).sum(axis=2) / ((spans**2).sum(axis=2) + 1e-30)
    return np.asarray(np.linalg.norm(starts + along.clip(0, 1)[..., None] * spans, axis=2))
