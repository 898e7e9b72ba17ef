"""Coming to a hover from any state, along the way that keeps clearest of the obstacles.

No certificate covers this: it is what is flown when there is none to be had.
"""

import itertools
from dataclasses import replace

import numpy as np

from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.gaussian import Array, Mask, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw
from brt_planner.steering.lqr.gains import control_scale

#: The share of the limits that braking uses if that is enough. Feedback has the rest.
_EFFORT = 0.9
#: Seconds for which to go on with the plan, or to swerve, before stopping.
_FOLLOW_SECONDS = (0.2, 0.4, 0.6, 0.9, 1.2, 1.6, 2.0, 3.0)
_SWERVE_SECONDS = (0.3, 0.6, 1.0)
#: Longer stops are cut short, and begun again when the vehicle leaves their tube.
_LONGEST_SECONDS = 12.0
#: A hover does not move away from things to have more margin than this, in metres.
_LARGEST_MARGIN = 0.6
#: Against the squared metres of margin that a path lacks: the least cost of touching something,
#: and the cost of its length.
_TOUCH, _PER_METRE = 1e3, 5e-3
#: A stop is over below this speed and acceleration (m/s, m/s²), which feedback then removes.
_AT_REST = 2e-3


def brake(
    scenario: Scenario,
    law: HoldLaw,
    time: float,
    state: Array,
    plan: TimedPolicy | None = None,
    cov: Array | float = 0.0,
) -> TimedPolicy:
    """Return a policy that starts in `state` at `time` and ends in a hover.

    The quickest stop is taken if it keeps clear. If not, it is compared with stopping further
    along the abandoned `plan` and with swerving first. If all of them touch something, the one
    that touches slowest is taken. A covariance `cov` asks for more margin, enough for a plan
    to start from an estimate that is so uncertain.
    """
    system = scenario.system
    means, v = state[None], np.empty((0, system.m))
    if system.axes:
        means, v = _safest_stop(scenario, state, plan, time, _hover_margin(scenario, law.cov + cov))
    mean, trim = system.nearest_rest(means[-1])
    controller = Controller(np.broadcast_to(law.K, (len(v), *law.K.shape)), v, means)
    hover = replace(law, mean=mean, v=trim)
    return TimedPolicy(time, time, system.dt, controller, law.cov, hover, is_plan=False)


def lacks_margin(scenario: Scenario, law: HoldLaw, state: Array, cov: Array) -> bool:
    """Whether a hover here is nearer to an obstacle or a wall than `brake` would choose."""
    if not scenario.system.axes:
        return False
    margin = _hover_margin(scenario, law.cov + cov)
    return bool(_clearance(scenario, state[None], margin)[0] < margin - 0.02)


def _hover_margin(scenario: Scenario, cov: Array) -> float:
    """Return the distance that a hover should keep from obstacles and walls."""
    sigma = float(max_sigma(cov[scenario.system.position, scenario.system.position]))
    return scenario.vehicle_radius + min((scenario.z_state + 2) * sigma, _LARGEST_MARGIN)


def _safest_stop(
    scenario: Scenario, state: Array, plan: TimedPolicy | None, time: float, margin: float
) -> tuple[Array, Array]:
    axes = scenario.system.axes
    paths, jerks = _stops(scenario, state, np.zeros((1, axes)), np.zeros(1), _EFFORT)
    cost = _costs(scenario, paths, margin)
    # A vehicle said to be inside an obstacle has a wrong estimate or map: it only stops.
    if cost[0] > 0 and _clearance(scenario, state[None], 1.0)[0] > 1e-3:
        aims, steps = _manoeuvres(scenario, state, follow=plan is not None)
        for effort in (_EFFORT, 1.0):
            paths, jerks = _stops(scenario, state, aims, steps, effort, plan, time)
            travel = np.linalg.norm(
                np.diff(paths[..., scenario.system.position], axis=1), axis=2
            ).sum(axis=1)
            cost = _costs(scenario, paths, margin) + _PER_METRE * travel
            if cost.min() < _TOUCH:
                break
    best = int(cost.argmin())
    moving = np.flatnonzero(~_at_rest(scenario, paths[best]))
    length = min(moving.max(initial=-1) + 1, jerks.shape[1])
    return paths[best, : length + 1], jerks[best, :length]


def _manoeuvres(scenario: Scenario, state: Array, follow: bool) -> tuple[Array, Array]:
    """Return velocities to aim for before stopping (NaN: the plan), and for how many steps."""
    axes, dt = scenario.system.axes, scenario.system.dt
    ways = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=axes) if any(way)])
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    velocity = state[scenario.system.velocity]
    speed = max(float(np.linalg.norm(velocity)), 0.8)
    lower, upper = (
        _EFFORT * side[scenario.system.velocity] for side in scenario.limits.state.box()
    )
    swerves = np.concatenate([speed * ways, (velocity + speed * ways) / 2]).clip(lower, upper)
    options = [(np.zeros(axes), 0.0), *itertools.product(swerves, _SWERVE_SECONDS)]
    if follow:
        options += [(np.full(axes, np.nan), seconds) for seconds in _FOLLOW_SECONDS]
    aims, seconds = zip(*options, strict=True)
    return np.array(aims), np.round(np.array(seconds) / dt)


def _stops(
    scenario: Scenario,
    state: Array,
    aims: Array,
    steps: Array,
    effort: float,
    plan: TimedPolicy | None = None,
    time: float = 0.0,
) -> tuple[Array, Array]:
    """Fly all manoeuvres without noise. Return states (count x T+1 x n) and jerks."""
    system = scenario.system
    dt = system.dt
    most = effort * control_scale(scenario)
    lower, upper = (effort * side[system.acceleration] for side in scenario.limits.state.box())
    follows, aims = np.isnan(aims[:, 0]), np.nan_to_num(aims)
    states, jerks = [np.tile(state, (len(aims), 1))], []
    for k in range(round(_LONGEST_SECONDS / dt)):
        x, early = states[-1], (k < steps)[:, None]
        _, v, a = system.split(x)
        error = v + a * dt - aims * early
        # The greatest acceleration that the jerk limit can still take away as the error ends.
        ramp = np.sqrt((most * dt / 2) ** 2 + 2 * most * np.abs(error)) - most * dt / 2
        wanted = -np.sign(error) * np.minimum(ramp, np.abs(error) / max(2 * dt, 0.15))
        if plan and k < steps.max():
            planned = a + dt * plan.command(max(plan.step(time), 0) + k, x)
            wanted = np.where(follows[:, None] & early, planned, wanted)
        jerk = ((wanted.clip(lower, upper) - a) / dt).clip(-most, most)
        jerks.append(scenario.limits.clip(jerk))
        states.append(x @ system.A.T + jerks[-1] @ system.B.T)
        if k >= steps.max() and _at_rest(scenario, states[-1]).all():
            break
    return np.stack(states, axis=1), np.stack(jerks, axis=1)


def _at_rest(scenario: Scenario, states: Array) -> Mask:
    return np.asarray(np.abs(scenario.system.split(states)[1:]).max(axis=(0, -1)) < _AT_REST)


def _costs(scenario: Scenario, paths: Array, margin: float) -> Array:
    """Return zero for a path that keeps `margin` all round, and far more for one that hits."""
    position, radius = scenario.system.position, scenario.vehicle_radius
    count, length, n = paths.shape
    strides = np.linalg.norm(np.diff(paths[..., scenario.system.position], axis=1), axis=2)
    clearance = _clearance(scenario, paths.reshape(-1, n), margin + strides.max())
    clearance = clearance.reshape(count, length)
    nearest = np.minimum(clearance[:, :-1], clearance[:, 1:])
    # One that starts too near already is only asked to come no nearer.
    body = min(radius, 0.9 * float(clearance[0, 0]))
    touches = nearest <= body
    unsure = ~touches & (nearest <= body + strides / 2)
    if unsure.any() and len(scenario.scene):
        starts, ends = paths[:, :-1, position][unsure], paths[:, 1:, position][unsure]
        touches[unsure] = scenario.scene.collides(starts, ends, body)
    impact = strides[np.arange(count), touches.argmax(axis=1)] / scenario.system.dt
    short = np.maximum(margin - clearance, 0.0) ** 2
    return np.asarray(
        short.max(axis=1) + short[:, -1] + _TOUCH * touches.any(axis=1) * (1 + impact)
    )


def _clearance(scenario: Scenario, states: Array, reach: float) -> Array:
    """Return the distance from the vehicle's centre to the nearest obstacle or wall."""
    positions, (normals, bounds) = states[:, scenario.system.position], scenario.walls
    nearest = (bounds - positions @ normals.T).min(axis=1, initial=np.inf) + scenario.vehicle_radius
    if len(scenario.scene):
        nearest = np.minimum(nearest, scenario.scene.distance(positions, reach))
    return np.asarray(np.minimum(nearest, reach))
