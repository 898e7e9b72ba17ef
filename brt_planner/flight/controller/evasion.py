"""Which way to step aside from things that move.

It simulates a fan of manoeuvres without noise, and takes the one that keeps clearest. That guides
the certified stop, which would otherwise back away in front of a walker for ever.
"""

import itertools

import numpy as np

from brt_planner.flight.clearance import directions
from brt_planner.flight.controller.brake import fly_aims, until_rest
from brt_planner.problem.clearance import clearance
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
#: The clearance that is wanted from everything, in standard deviations.
_CLEAR_SIGMAS = 4.5
#: The time constant, in seconds, with which a shortfall from that is discounted.
_URGENCY_SECONDS = 0.8
#: The cost of each metre flown. A step that is one standard deviation short costs 1.
_METRE_PRICE = 1.0
#: The least standard deviation, in metres, for a vehicle with next to no noise.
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
    costs = _track_costs(scenario, positions, seconds, sigma) @ urgency
    costs += _METRE_PRICE * np.linalg.norm(np.diff(positions, axis=1), axis=2).sum(axis=1)
    better = np.flatnonzero(costs <= costs[0])
    costs[better] += _obstacle_costs(scenario, positions[better], sigma).sum(axis=1)
    best = better[costs[better].argmin()]
    return until_rest(scenario, paths[best], jerks[best]) if best else None


def _fan(scenario: Scenario) -> Array:
    """Return the velocities (count x steps x axes) to aim for before stopping. The first is 0."""
    system = scenario.system
    limit = np.minimum(scenario.limits.state.half_widths()[system.velocity], _TOP_SPEED)
    seconds = system.dt * np.arange(round(_SECONDS[-1] / system.dt))[:, None]
    options = itertools.product(directions(system.axes), _SPEED_FRACTIONS, _SECONDS)
    aims = [fraction * limit * way * (seconds < end) for way, fraction, end in options]
    return np.array([0 * aims[0], *aims])


def _track_costs(scenario: Scenario, positions: Array, seconds: Array, sigma: float) -> Array:
    """Return each manoeuvre's squared shortfall in clearance at each step, in σ²."""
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


def _obstacle_costs(scenario: Scenario, positions: Array, sigma: float) -> Array:
    """Return the same for obstacles. The shortfall that the vehicle starts with does not count."""
    found = clearance(scenario, positions, scenario.vehicle_radius + _CLEAR_SIGMAS * sigma)
    return np.asarray(((found[:, :1] - found).clip(0) / sigma) ** 2)
