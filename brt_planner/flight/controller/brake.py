"""The last resort: braking from any state, when no stop can be certified.

It leaves out the noise, and takes the clearest of a few manoeuvres.
"""

import itertools

import numpy as np
from scipy.linalg import null_space

from brt_planner.flight.clearance import INSIDE
from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale

#: The fraction of the limits that braking uses if that keeps clear. The rest is for feedback.
_EFFORT = 0.9
#: Seconds for which to go on along the abandoned path, before stopping.
_FOLLOW_SECONDS = (0.3, 0.6, 1.0, 1.6)
#: Seconds for which to swerve, before stopping.
_SWERVE_SECONDS = (0.4, 0.8)
#: The fractions of the forward velocity that a swerve keeps.
_SWERVE_ADVANCES = (0.0, 0.6)
#: Longer brakes are cut short, and begun again when the vehicle leaves their tube.
_LONGEST_SECONDS = 12.0
#: Braking is over below this speed and acceleration (m/s, m/s²), which feedback then removes.
_AT_REST = 0.01
#: Below this speed, in m/s, the rest of a path is too short to be worth judging.
_CREEPING = 0.2
#: The time constant, in seconds, with which the last of the speed dies.
_SPEED_LAG = 0.15
#: A vehicle that starts within its radius of something touches it at this fraction of the distance.
_NEARER = 0.9
#: The metres of clearance that a manoeuvre must gain for each metre that it goes further.
_GAIN_PER_METRE = 0.02


def brake(
    scenario: Scenario, state: Array, margin: float, abandoned: Array | None = None
) -> tuple[Array, Array]:
    """Return the means and the jerks that bring a quadrotor to rest.

    The quickest brake is taken if it keeps clear. If not, it is compared with swerving first and
    with stopping further along. If all of them touch something, the one that touches most gently
    is taken. A vehicle at rest stays where it is.

    Args:
        margin: The metres beyond the vehicle's radius that count as clear.
        abandoned: The means, from this step on, of the flight that is given up.
    """
    aims = _manoeuvres(scenario, state, abandoned)
    efforts = np.append(_EFFORT, np.ones(len(aims) - 1))[:, None]
    paths, commands = fly_aims(scenario, state, aims, efforts)
    found = _clearances(scenario, paths[0], margin)
    is_clear = found.min() >= found[0] - INSIDE and not touches(scenario, paths[0])
    if found[0] <= INSIDE:  # The estimate or the map is wrong, so it only stops, at full effort.
        best = 1
    elif is_clear:
        best = 0
    else:
        best = 1 + _clearest(scenario, paths[1:], margin)
    return until_rest(scenario, paths[best], commands[best])


def until_rest(scenario: Scenario, means: Array, jerks: Array) -> tuple[Array, Array]:
    """Return a manoeuvre without the steps after it has come to rest."""
    steps = min(np.flatnonzero(~_at_rest(scenario, means)).max(initial=-1) + 1, len(jerks))
    return means[: steps + 1], jerks[:steps]


def touches(scenario: Scenario, means: Array) -> bool:
    """Whether a path meets something, or moves inside something."""
    if len(means) < 2 or not scenario.system.axes:
        return False
    found = _clearances(scenario, means, INSIDE)
    return bool(found[0] <= INSIDE or _contacts(scenario, means[None], found[None]).any())


def _clearances(scenario: Scenario, states: Array, margin: float) -> Array:
    positions = states[..., scenario.system.position]
    return clearance(scenario, positions, scenario.vehicle_radius + margin)


def _contacts(scenario: Scenario, paths: Array, clearances: Array, most: float = np.inf) -> Mask:
    """Return which steps of the paths (count x T+1 x n) touch something, at radius ≤ `most`."""
    body = min(most, scenario.vehicle_radius, _NEARER * clearances[0, 0])
    contacts = clearances[:, 1:] <= body
    positions = paths[..., scenario.system.position]
    # Only a step that is longer than the body can pass through something between its ends.
    strides = np.linalg.norm(np.diff(positions, axis=1), axis=2)
    is_long = ~contacts & (strides > body) & (clearances[:, 1:] < body + strides)
    if is_long.any() and len(scenario.scene):
        starts = positions[:, :-1][is_long]
        ends = positions[:, 1:][is_long]
        contacts[is_long] = scenario.scene.collides(starts, ends, body)
    return np.asarray(contacts)


def _clearest(scenario: Scenario, paths: Array, margin: float) -> int:
    """Return the path that keeps clearest, or else the one that touches most gently."""
    speeds = np.linalg.norm(paths[..., scenario.system.velocity], axis=2).max(axis=0)
    paths = paths[:, : np.flatnonzero(speeds > _CREEPING).max(initial=0) + 2]
    found = _clearances(scenario, paths, margin)
    contacts = _contacts(scenario, paths, found)
    strides = np.linalg.norm(np.diff(paths[..., scenario.system.position], axis=1), axis=2)
    choices = ~contacts.any(axis=1)
    if not choices.any():  # One that only grazes is better than one that hits.
        choices = ~_contacts(scenario, paths, found, INSIDE).any(axis=1)
    if not choices.any():
        return int(strides[np.arange(len(paths)), contacts.argmax(axis=1)].argmin())
    merit = found.min(axis=1) + found[:, -1] - _GAIN_PER_METRE * strides.sum(axis=1)
    return int(np.where(choices, merit, -np.inf).argmax())


def _manoeuvres(scenario: Scenario, state: Array, abandoned: Array | None) -> Array:
    """Return the velocities (count x steps x axes) to aim for before stopping.

    The first two are zero: the quickest stop is tried with the usual effort, and with the most.
    """
    system = scenario.system
    velocity = state[system.velocity]
    steps = np.arange(round(_FOLLOW_SECONDS[-1] / system.dt))
    across = null_space(velocity[None])[:, : system.axes - 1]
    sideways = np.linalg.norm(velocity) * np.vstack([across.T, -across.T])
    swerves = itertools.product(sideways, _SWERVE_ADVANCES, _SWERVE_SECONDS)
    options = [(0 * velocity, 0.0)] * 2
    options += [(side + advance * velocity, seconds) for side, advance, seconds in swerves]
    if abandoned is not None:
        along = abandoned[(steps + 2).clip(max=len(abandoned) - 1), system.velocity]
        options += [(along, seconds) for seconds in _FOLLOW_SECONDS]
    aims = np.array([aim * (steps[:, None] * system.dt < seconds) for aim, seconds in options])
    return np.asarray(aims.clip(*(side[system.velocity] for side in scenario.limits.state.box())))


def fly_aims(scenario: Scenario, state: Array, aims: Array, effort: Array) -> tuple[Array, Array]:
    """Simulate tracking each row of velocities, and then stopping. Return the states and jerks.

    Args:
        aims: The velocities to track, as count x steps x axes.
        effort: The fraction of the limits to use: one number, or a column with one for each row.
    """
    system = scenario.system
    dt = system.dt
    most = effort * control_scale(scenario)
    lower, upper = (effort * side[system.acceleration] for side in scenario.limits.state.box())
    states = [np.tile(state, (len(aims), 1))]
    jerks = [np.empty((len(aims), 0, system.m))]
    for k in range(round(_LONGEST_SECONDS / dt)):
        if not aims[:, k:].any() and _at_rest(scenario, states[-1]).all():
            break
        _, v, a = system.split(states[-1])
        error = v + a * dt - (aims[:, k] if k < aims.shape[1] else 0.0)
        # The largest acceleration that the jerk limit can ramp to zero before the error is gone.
        ramp = np.sqrt((most * dt / 2) ** 2 + 2 * most * np.abs(error)) - most * dt / 2
        wanted = -np.sign(error) * np.minimum(ramp, np.abs(error) / max(2 * dt, _SPEED_LAG))
        jerk = ((wanted.clip(lower, upper) - a) / dt).clip(-most, most)
        if scenario.limits.control_rows:
            jerk = scenario.limits.clip(jerk)
        jerks.append(jerk[:, None])
        states.append(states[-1] @ system.A.T + jerk @ system.B.T)
    return np.stack(states, axis=1), np.hstack(jerks)


def _at_rest(scenario: Scenario, states: Array) -> Mask:
    return np.asarray(np.abs(states[..., scenario.system.axes :]).max(axis=-1) < _AT_REST)
