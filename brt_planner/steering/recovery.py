"""How a start that is just over a velocity or acceleration limit returns inside it.

The limit is never raised. While the mean cannot keep its margin, it must stay under a ceiling,
which is the profile of braking from the start. The ceiling rises only while the jerk cancels the
start's own acceleration, and then falls steadily. A replan during the recovery gets a ceiling that
falls just as fast, so repeated replanning cannot keep the vehicle over the limit.
"""

import numpy as np

from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario

#: A start's mean may be this many times its limit. Anything faster is refused.
_MOST_OVER = 4 / 3
#: A mean under this fraction of its limit gets no recovery: its covariance is what is too wide.
_LEAST_OVER = 0.5
#: After its peak the ceiling uses only this fraction of the jerk, so that a plan can stay under it.
_EASING = 0.2
#: At its steepest, the ceiling falls by the whole of its limit in this many seconds.
_FALL_SECONDS = 2.0
#: A velocity's ceiling falls with at most this fraction of the acceleration limit.
_FALL_FRACTION = 0.4
#: Plans are made for a ceiling with this fraction of the spare jerk and of the rate of fall.
_PLANNED_PACE = 0.8
#: The certificate uses this smaller fraction, so that it accepts the rest of a plan from any step.
_CERTIFIED_PACE = 0.4
#: Stands for a jerk or an acceleration that has no limit.
_UNLIMITED = 1e6
#: A mean may be this far above its ceiling, in the limit's units: the solvers' rounding.
_ROUNDING = 1e-4


def recoverable(scenario: Scenario, mean: Array) -> Mask:
    """Return which of the state's half-spaces a start at this mean may be over."""
    limits = scenario.limits.state
    return _may_give_way(scenario, mean) & (limits.a @ mean > _LEAST_OVER * limits.b)


def recovery_bounds(scenario: Scenario, mean: Array, state: Array, control: Array) -> Array:
    """Return the bounds under which to plan the means, from a start at `mean`.

    They are those of `state`, except that a bound which no braking could keep rises to its ceiling.

    Args:
        state: The b of each state half-space at steps 0 to T, less its margin.
        control: Likewise for the control, at steps 0 to T − 1.
    """
    if _is_easily_kept(scenario, mean, state, control):
        return state
    is_over = (_ceiling(scenario, mean, control, pace=1.0) > state).any(axis=0)
    if not is_over.any():
        return state
    ceiling = _ceiling(scenario, mean, control, _PLANNED_PACE)
    return np.where(is_over, np.maximum(state, ceiling), state)


def is_recovering(scenario: Scenario, means: Array, control: Array) -> Mask:
    """Return whether a flight's mean is under its ceiling, at each step and state half-space.

    Args:
        control: As for `recovery_bounds`.
    """
    ceiling = _ceiling(scenario, means[0], control, _CERTIFIED_PACE)
    return means @ scenario.limits.state.a.T <= ceiling + _ROUNDING


def _is_easily_kept(scenario: Scenario, mean: Array, state: Array, control: Array) -> bool:
    """Return whether even the weakest braking keeps the tightest bounds. It is a quick test."""
    system = scenario.system
    limits = scenario.limits
    weakest = (control / np.linalg.norm(limits.control.a, axis=1)).min(initial=_UNLIMITED)
    acceleration = mean[system.acceleration]
    seconds = system.dt + np.linalg.norm(acceleration) / (2 * max(weakest, 1 / _UNLIMITED))
    gained = seconds * (limits.state.a[:, system.velocity] @ acceleration).clip(0)
    return bool((limits.state.a @ mean + gained <= state.min(axis=0)).all())


def _may_give_way(scenario: Scenario, mean: Array) -> Mask:
    """Return which half-spaces bound only velocity or acceleration, and are not far exceeded."""
    limits = scenario.limits.state
    system = scenario.system
    on_position = limits.a[:, system.position].any(axis=1)
    return ~on_position & (limits.a @ mean <= _MOST_OVER * limits.b) & bool(system.axes)


def _ceiling(scenario: Scenario, mean: Array, control: Array, pace: float) -> Array:
    """Return the ceiling of each state half-space at steps 0 to T, or −∞ where it has none."""
    system = scenario.system
    limits = scenario.limits.state
    ceiling = np.full((len(control) + 1, len(limits)), -np.inf)
    rows = _may_give_way(scenario, mean)
    if not rows.any():
        return ceiling
    a = limits.a[rows]
    b = limits.b[rows]
    _, on_velocity, on_acceleration = system.split(a)
    is_speed = np.asarray(on_velocity.any(axis=1))
    direction = np.where(is_speed[:, None], on_velocity, on_acceleration)
    jerk = pace * _braking_jerk(scenario, direction, control)
    # The jerk changes an acceleration at once, and a velocity through the acceleration.
    taken_back = np.where(is_speed, system.dt * (jerk.cumsum(axis=0) - jerk), jerk)
    first = on_velocity @ mean[system.acceleration]
    rate = first.clip(min=0) - taken_back
    rate = np.where(rate > 0, rate, _EASING * rate + pace * first.clip(max=0))
    hardest = np.abs(on_velocity) @ limits.half_widths()[system.acceleration].clip(max=_UNLIMITED)
    fall = np.minimum(b / _FALL_SECONDS, np.where(is_speed, _FALL_FRACTION * hardest, np.inf))
    changes = system.dt * np.maximum(rate, -pace * fall)
    values = np.vstack([a @ mean, changes]).cumsum(axis=0)
    ceiling[:, rows] = np.where(values > _LEAST_OVER * b, values, -np.inf)
    return ceiling


def _braking_jerk(scenario: Scenario, directions: Array, control: Array) -> Array:
    """Return the most that −direction·jerk can be at each step, for a jerk along the direction."""
    load = (-directions @ scenario.limits.control.a.T).clip(1 / _UNLIMITED)
    most = (control[:, None] / load).min(axis=2, initial=_UNLIMITED)
    return most.clip(0) * (directions**2).sum(axis=1)
