"""Which way to step aside from things that move.

It flies a fan of manoeuvres without noise, and takes the one that keeps clearest. That guides the
certified stop, which would otherwise back away in front of a walker for ever.
"""

import itertools

import numpy as np

from brt_planner.flight.clearance import clearance, directions
from brt_planner.flight.controller.brake import fly_aims, until_rest
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario

#: The speeds of the manoeuvres, as fractions of the limit.
_SPEED_FRACTIONS = (0.4, 0.8)
#: The speed, in m/s, that stands for a limit that is higher or missing.
_TOP_SPEED = 3.0
#: The seconds for which they keep that speed, before they stop.
_SECONDS = (0.7, 1.4)
#: The fraction of the limits that they use. A certified stop has about as much.
_EFFORT = 0.7
#: Seconds for which they are compared.
_COMPARED_SECONDS = 3.0
#: The deviations from everything that count as clear.
_CLEAR_SIGMAS = 4.5
#: A lack of them counts e times less for each of these seconds that it lies ahead.
_URGENCY_SECONDS = 0.8
#: The cost of each metre flown, in those weighted squares of lacking deviations.
_METRE_PRICE = 1.0
#: The least deviation, in metres, for a vehicle with next to no noise.
_LEAST_SIGMA = 0.02


def evasion(scenario: Scenario, state: Array, sigma: float) -> tuple[Array, Array] | None:
    """Return the means and the jerks of the best way aside, or None if that is just to stop.

    Args:
        scenario: With the tracks.
        sigma: The deviation of the vehicle's position.
    """
    system = scenario.system
    sigma = max(sigma, _LEAST_SIGMA)
    paths, jerks = fly_aims(scenario, state, _fan(scenario), np.array(_EFFORT))
    steps = np.arange(round(_COMPARED_SECONDS / system.dt) + 1)
    seconds: Array = system.dt * steps.astype(float)
    positions = paths[:, steps.clip(max=paths.shape[1] - 1), system.position]
    urgency = np.exp(-seconds / _URGENCY_SECONDS)
    costs = _lack_from_tracks(scenario, positions, seconds, sigma) @ urgency
    costs += _METRE_PRICE * np.linalg.norm(np.diff(positions, axis=1), axis=2).sum(axis=1)
    better = np.flatnonzero(costs <= costs[0])
    costs[better] += _lack_from_obstacles(scenario, positions[better], sigma).sum(axis=1)
    best = better[costs[better].argmin()]
    return until_rest(scenario, paths[best], jerks[best]) if best else None


def _fan(scenario: Scenario) -> Array:
    """Return the velocities (count x steps x axes) to aim for before stopping, from none on."""
    system = scenario.system
    limit = np.minimum(scenario.limits.state.half_widths()[system.velocity], _TOP_SPEED)
    seconds = system.dt * np.arange(round(_SECONDS[-1] / system.dt))[:, None]
    options = itertools.product(directions(system.axes), _SPEED_FRACTIONS, _SECONDS)
    aims = [fraction * limit * way * (seconds < end) for way, fraction, end in options]
    return np.array([0 * aims[0], *aims])


def _lack_from_tracks(scenario: Scenario, positions: Array, seconds: Array, sigma: float) -> Array:
    """Return the squares of the deviations that each manoeuvre lacks at each step."""
    tracks = scenario.tracks
    axes = min(tracks.axes, positions.shape[2])
    positions = positions[..., :axes]
    centres = tracks.means(seconds)[..., :axes]
    sigmas = np.hypot(max_sigma(tracks.position_covs(seconds, scenario.forecast)), sigma)
    wanted = tracks.radii + scenario.vehicle_radius + _CLEAR_SIGMAS * sigmas
    fanned = np.linalg.norm(positions - positions[0], axis=2).max(axis=0)
    from_stop = np.linalg.norm(centres - positions[0, :, None], axis=2)
    near = (from_stop < wanted + fanned[:, None]).any(axis=0)
    apart = np.linalg.norm(positions[:, :, None] - centres[:, near], axis=3)
    return np.asarray((((wanted[:, near] - apart).clip(0) / sigmas[:, near]) ** 2).sum(axis=2))


def _lack_from_obstacles(scenario: Scenario, positions: Array, sigma: float) -> Array:
    """Likewise for all that stands still. What the vehicle lacks already does not count."""
    wanted = scenario.vehicle_radius + _CLEAR_SIGMAS * sigma
    found = clearance(scenario, positions.reshape(-1, positions.shape[2]), wanted)
    found = found.reshape(positions.shape[:2])
    return np.asarray(((found[:, :1] - found).clip(0) / sigma) ** 2)
