"""Coming to a hover from any state, along the way that keeps clearest of the obstacles.

No certificate covers this: it is what is flown when there is none to be had.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from brt_planner.flight.clearance import clearance, directions
from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.gaussian import Array, Indices, Mask, max_sigma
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
#: A stop seeks this many deviations beyond the chance constraint, but at most this many metres.
_SPARE_SIGMAS, _LARGEST_MARGIN = 2.0, 0.6
#: Against the squared metres of margin that a path lacks: the least cost of touching something,
#: and the cost of its length.
_TOUCH, _PER_METRE = 1e3, 5e-3
#: A clearance of less than this many metres is inside an obstacle.
_INSIDE = 1e-3
#: A stop is over below this speed and acceleration (m/s, m/s²), which feedback then removes.
_AT_REST = 2e-3
#: A walking pace in m/s: the least of a swerve, and the most of a move to a given place.
_SLOW = 0.8
#: The time constants, in seconds, of the last part of a stop and of such a move.
_SPEED_LAG, _POSITION_LAG = 0.15, 0.7
#: To fit in a tick, paths are ranked on a lattice of at most this many points, whose spacing is at
#: least this many metres. The best few are then judged exactly.
_LATTICE_POINTS, _LATTICE_SPACING, _FINALISTS = 500, 0.04, 10

#: The velocities to aim for, given the step and the states of all manoeuvres. NaN: follow the plan.
_Aim = Callable[[int, Array], Array]


class Braking:
    """Makes the policies that end in a hover, under the gain of the hold law."""

    def __init__(self, scenario: Scenario, hold: HoldLaw) -> None:
        self._scenario, self._system, self._hold = scenario, scenario.system, hold
        self._jerk = control_scale(scenario)

    def stop(self, time: float, state: Array, plan: TimedPolicy | None = None) -> TimedPolicy:
        """Return a policy that starts in `state` at `time`.

        The quickest stop is taken if it keeps clear. If not, it is compared with stopping further
        along the abandoned `plan` and with swerving first. If all of them touch something, the one
        that touches slowest is taken. A vehicle at rest stays where it is.
        """
        system = self._system
        if not system.axes:
            return self._policy(time, state[None], np.empty((0, system.m)))
        margin, best = self._margin(state), 0
        # A vehicle said to be inside an obstacle has a wrong estimate or map: it only stops.
        effort = _EFFORT if margin > _INSIDE else 1.0
        paths, jerks = self._fly(state, 1, lambda _, x: 0 * x[:, system.velocity], effort)
        if margin > _INSIDE and self._costs(paths, margin, exact=True)[0] > _PER_METRE**2:
            aims, steps = self._manoeuvres(state, follow=plan is not None)
            for effort in (_EFFORT, 1.0):
                paths, jerks = self._fly(
                    state,
                    len(aims),
                    lambda k, _: np.where(k < steps, aims, 0.0),
                    effort,
                    plan,
                    time,
                )
                best, cost = self._best(paths, margin)
                if cost < _TOUCH:
                    break
        return self._policy(time, paths[best], jerks[best])

    def touches(self, time: float, state: Array, stop: TimedPolicy) -> bool:
        """Whether the rest of a stop meets something, or the vehicle moves inside something."""
        path = stop.rest(time).mean.copy()
        if len(path) < 2 or not self._system.axes:
            return False
        path[0], margin = state, self._margin(state)
        return bool(margin <= _INSIDE or self._costs(path[None], margin, exact=True)[0] >= _TOUCH)

    def move(self, time: float, state: Array, place: Array) -> TimedPolicy:
        """Return a policy that goes slowly to a place nearby. The way there must be free."""

        def aim(_: int, states: Array) -> Array:
            velocity = (place - states[:, self._system.position]) / _POSITION_LAG
            return np.asarray(velocity / max(1.0, float(np.linalg.norm(velocity)) / _SLOW))

        paths, jerks = self._fly(state, 1, aim, _EFFORT / 2)
        return self._policy(time, paths[0], jerks[0])

    def _margin(self, state: Array) -> float:
        """Return the clearance that a stop seeks, or the state's own if that is less."""
        scenario, position = self._scenario, self._system.position
        sigma = float(max_sigma(self._hold.cov[position, position]))
        margin = min((scenario.z_state + _SPARE_SIGMAS) * sigma, _LARGEST_MARGIN)
        return float(
            clearance(scenario, state[None, position], scenario.vehicle_radius + margin)[0]
        )

    def _policy(self, time: float, means: Array, v: Array) -> TimedPolicy:
        hold, steps = self._hold, 0
        if len(v):
            steps = min(np.flatnonzero(~self._at_rest(means)).max(initial=-1) + 1, len(v))
        mean, trim = self._system.nearest_rest(means[steps])
        K = np.broadcast_to(hold.K, (steps, *hold.K.shape))
        controller, hover = (
            Controller(K, v[:steps], means[: steps + 1]),
            replace(hold, mean=mean, v=trim),
        )
        return TimedPolicy(time, time, self._system.dt, controller, hold.cov, hover, is_plan=False)

    def _manoeuvres(self, state: Array, *, follow: bool) -> tuple[Array, Array]:
        """Return velocities to aim for before stopping, and for how many steps."""
        system = self._system
        velocity = state[system.velocity]
        ways = max(float(np.linalg.norm(velocity)), _SLOW) * directions(system.axes)
        bounds = (_EFFORT * side[system.velocity] for side in self._scenario.limits.state.box())
        swerves = np.concatenate([ways, (velocity + ways) / 2]).clip(*bounds)
        options = [(0 * velocity, 0.0), *itertools.product(swerves, _SWERVE_SECONDS)]
        if follow:
            options += [(np.nan * velocity, seconds) for seconds in _FOLLOW_SECONDS]
        aims, seconds = zip(*options, strict=True)
        return np.array(aims), np.round(np.array(seconds) / system.dt)[:, None]

    def _fly(
        self,
        state: Array,
        count: int,
        aim: _Aim,
        effort: float,
        plan: TimedPolicy | None = None,
        time: float = 0.0,
    ) -> tuple[Array, Array]:
        """Fly all manoeuvres without noise. Return states (count x T+1 x n) and jerks."""
        system, limits, dt, most = (
            self._system,
            self._scenario.limits,
            self._system.dt,
            effort * self._jerk,
        )
        lower, upper = (effort * side[system.acceleration] for side in limits.state.box())
        states, jerks = [np.tile(state, (count, 1))], []
        for k in range(round(_LONGEST_SECONDS / dt)):
            x, aims = states[-1], aim(k, states[-1])
            _, v, a = system.split(x)
            error = v + a * dt - aims
            # The greatest acceleration that the jerk limit can still take away as the error ends.
            ramp = np.sqrt((most * dt / 2) ** 2 + 2 * most * np.abs(error)) - most * dt / 2
            wanted = -np.sign(error) * np.minimum(ramp, np.abs(error) / max(2 * dt, _SPEED_LAG))
            if plan and (follows := np.isnan(aims)).any():
                planned = a + dt * plan.command(max(plan.step(time), 0) + k, x)
                wanted = np.where(follows, planned, wanted)
            jerks.append(limits.clip(((wanted.clip(lower, upper) - a) / dt).clip(-most, most)))
            states.append(x @ system.A.T + jerks[-1] @ system.B.T)
            if (np.abs(aims) < _AT_REST).all() and self._at_rest(states[-1]).all():
                break
        return np.stack(states, axis=1), np.stack(jerks, axis=1)

    def _at_rest(self, states: Array) -> Mask:
        return np.asarray(np.abs(self._system.split(states)[1:]).max(axis=(0, -1)) < _AT_REST)

    def _best(self, paths: Array, margin: float) -> tuple[int, float]:
        """Return the best path's index and cost. The quickest stop, path 0, is a finalist."""
        strides = np.linalg.norm(np.diff(paths[..., self._system.position], axis=1), axis=2)
        travel = _PER_METRE * strides.sum(axis=1)
        finalists = np.append(
            0, (self._costs(paths, margin, exact=False) + travel).argsort()[:_FINALISTS]
        )
        costs = self._costs(paths[finalists], margin, exact=True) + travel[finalists]
        return int(finalists[costs.argmin()]), float(costs.min())

    def _costs(self, paths: Array, margin: float, *, exact: bool) -> Array:
        """Return zero for a path that keeps `margin` all round, and far more for one that hits."""
        scenario, positions = self._scenario, paths[..., self._system.position]
        strides = np.linalg.norm(np.diff(positions, axis=1), axis=2)
        points, index = _lattice(positions, 1e-3 if exact else _LATTICE_SPACING)
        found = clearance(scenario, points, margin + strides.max() / 2 + 1e-3)[index]
        nearest = np.minimum(found[:, :-1], found[:, 1:])
        # One that starts too near already is only asked to come no nearer.
        body = min(scenario.vehicle_radius, 0.9 * margin)
        touches = nearest <= body
        unsure = ~touches & (nearest <= body + strides / 2)
        if not exact:
            touches = nearest <= np.maximum(body, strides / 2)  # It may have crossed a thin wall.
        elif unsure.any() and len(scenario.scene):
            starts, ends = positions[:, :-1][unsure], positions[:, 1:][unsure]
            touches[unsure] = scenario.scene.collides(starts, ends, body)
        impact = strides[np.arange(len(paths)), touches.argmax(axis=1)] / self._system.dt
        lack = np.maximum(margin - found, 0.0) ** 2
        return np.asarray(
            lack.max(axis=1) + lack[:, -1] + _TOUCH * touches.any(axis=1) * (1 + impact)
        )


def _lattice(positions: Array, spacing: float) -> tuple[Array, Indices]:
    """Return a few points that stand for all the positions, and the one that stands for each."""
    flat = positions.reshape(-1, positions.shape[-1])
    while True:
        cells = np.round((flat - flat[0]) / spacing).astype(np.int64)
        keys = cells @ (2**20) ** np.arange(flat.shape[1])
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) <= _LATTICE_POINTS:
            return flat[first], index.reshape(positions.shape[:-1])
        spacing *= 1.5
