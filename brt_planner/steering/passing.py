"""Planes that separate each step of a path from the forecasts of moving obstacles.

Relative to a track, the vehicle flies a straight line during each step, and must stay outside a
ball whose radius is the sum of the two radii. It does so if both ends of the line are in front of
one tangent plane. The errors of the vehicle and the track are independent, so their variances add.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.separation import Planes

_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Passing:
    """Planes that move with their tracks.

    Attributes:
        planes: Relative to the track `piece`, so that the offset is the sum of the radii.
        carried: The track's position along each plane's normal, at both ends (2 x planes).
        sigma: The standard deviation of the relative position along that normal (2 x planes).
    """

    planes: Planes
    carried: Array
    sigma: Array

    def slack(self, positions: Array) -> Array:
        """Return the distance (2 x planes) of each end in front of its plane."""
        return self.planes.slack(positions) - self.carried


def covered_steps(scenario: Scenario, steps: int) -> int:
    """Return how many of a flight's first steps begin within the forecasts' horizon."""
    return min(steps, ceil(scenario.forecast.horizon / scenario.system.dt - 1e-9))


def near_tracks(
    scenario: Scenario, positions: Array, seconds: float, sigmas: float, reach: float
) -> Indices:
    """Return the tracks that may come near a path within these seconds, by their bounding boxes.

    Near means within `reach` metres plus `sigmas` standard deviations of the track's forecast.
    That deviation is taken no later than the forecast horizon.
    """
    tracks = scenario.tracks
    dt = scenario.system.dt
    axes = min(tracks.axes, positions.shape[1])
    ends = tracks.means([0.0, seconds])[..., :axes]
    positions = positions[:, :axes]
    gaps = np.maximum(
        ends.min(axis=0) - positions.max(axis=0), positions.min(axis=0) - ends.max(axis=0)
    )
    # A deviation is convex in time, so it is greatest at one end.
    trusted = min(seconds, scenario.forecast.horizon + dt)
    widths = tracks.widths([0.0, trusted], scenario.forecast).max(axis=0)
    rooms = tracks.radii + scenario.vehicle_radius + sigmas * widths + reach
    return np.flatnonzero(_lengths(gaps.clip(0.0)) < rooms)


def pass_tracks(
    scenario: Scenario, positions: Array, covs: Array, seconds: Array, sigmas: float, reach: float
) -> Passing:
    """Return a plane for each step and each track that comes near it.

    Each plane has the greatest margin if the uncertainty is isotropic. The caller must check that
    the path stays in front of it.

    Args:
        positions: The vehicle's, with their true covariances `covs`, at the times `seconds`.
        sigmas: A step gets no plane if it clears a track by this many deviations plus `reach`.
    """
    own = sigmas * float(max_sigma(covs).max())
    near = near_tracks(scenario, positions, seconds[-1], sigmas, reach + own)
    tracks = scenario.tracks.take(near)
    axes = min(tracks.axes, positions.shape[1])
    centres = tracks.means(seconds)[..., :axes]
    apart = positions[:, None, :axes] - centres
    both = tracks.position_covs(seconds, scenario.forecast)[..., :axes, :axes]
    both = both + covs[:, None, :axes, :axes]
    radii = tracks.radii + scenario.vehicle_radius
    widths = max_sigma(both)

    # No point of a step is further than half its length from the nearer end.
    spare = _lengths(apart) - radii
    least = np.minimum(spare[:-1], spare[1:]) - _lengths(np.diff(apart, axis=0)) / 2
    step, track = np.nonzero(least < sigmas * np.maximum(widths[:-1], widths[1:]) + reach)

    ends = step + np.array([[0], [1]])
    facing = _tightest_direction(apart[ends, track], scenario.z_state * widths[ends, track])
    normal = np.zeros((len(step), positions.shape[1]))
    normal[:, :axes] = facing
    variance = np.einsum("pi,epij,pj->ep", facing, both[ends, track], facing)
    return Passing(
        Planes(step, near[track], normal, radii[track]),
        carried=np.einsum("epi,pi->ep", centres[ends, track], facing),
        sigma=np.sqrt(np.maximum(variance, 0.0)),
    )


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _tightest_direction(ends: Array, margins: Array) -> Array:
    """Return unit vectors to the point of each segment whose distance least exceeds its margin."""
    span = ends[1] - ends[0]
    length = _lengths(span) + _TINY
    along = span / length[:, None]
    nearest = -np.einsum("pi,pi->p", ends[0], along)
    miss = _lengths(ends[0] + nearest[:, None] * along)
    # At that point, the distance grows along the segment just as fast as the margin does.
    growth = ((margins[1] - margins[0]) / length).clip(_TINY - 1, 1 - _TINY)
    tightest = (nearest + miss * growth / np.sqrt(1 - growth**2)).clip(0.0, length)
    direction = ends[0] + tightest[:, None] * along
    direction[_lengths(direction) < _TINY, 0] = 1.0  # A segment through the centre gets any normal.
    return direction / _lengths(direction)[:, None]
