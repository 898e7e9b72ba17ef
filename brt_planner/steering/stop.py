"""A certified stop: the means that bring a belief to rest soonest, as one quadratic program.

The unknowns are 20 jerks for each axis. The cost is Σ ‖velocity‖² with a little jerk, the last
velocity and acceleration are zero, and the last position is free. The gains are the ladder's, and
the margins are those of the belief's own covariances. Obstacles enter as planes along a guide.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import tee
from math import ceil

import daqp
import numpy as np

from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import bow_allowance, worst_bow
from brt_planner.steering.budget import deviations, stop_budget
from brt_planner.steering.certificate import Certificate, certify
from brt_planner.steering.controller import Controller, resample, roll_means
from brt_planner.steering.hold import QUIET_SIGMAS
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.lqr.ladder import GainLadder
from brt_planner.steering.recovery import recovery_bounds
from brt_planner.steering.separation import separate

#: Metres beyond the chance constraint that a stop goes, at most, to end where a hold is quiet.
_MOST_SPARE = 0.5
#: The unknown jerks of each axis. In a stop of more steps, the later ones last longer.
_JERKS = 20
#: The least seconds that a stop is given, and the most. It is mostly over well before its end.
_SHORTEST_SECONDS = 2
_LONGEST_SECONDS = 12
#: A stop is given the time that it would need with this fraction of the limits.
_TIMING_FRACTION = 0.45
#: The mean speed, in m/s, of a stop that ends at a given place.
_WALKING_PACE = 0.8
#: The weight on the jerk, as the time constant in seconds with which the last of the speed dies.
_SMOOTHING_SECONDS = 0.12
#: The cost, in m²/s, of ending a metre from a given place. It grows with the square.
_PLACE_PRICE = 30.0
#: The costs of the three slacks: of giving up the budget's margins on the limits, of each metre
#: of margin given up on the way, and of each metre by which the end is not quiet.
_SLACK_PRICES = np.array([300.0, 3000.0, 20.0])
#: The first slack is a fraction, and ends at the margins that the certificate asks for.
_MOST_SLACKS = np.array([1.0, 1e30, 1e30])
#: Obstacles get planes out to this many metres beyond the margin: a solution leaves its guide.
_STRAY = 0.3
#: Means that go this many metres into an obstacle may still clear it behind better planes.
_NEAR_MISS = 0.05
#: A stop in a narrow place takes the gain that is this fraction of the way up the ladder.
_STIFF_FRACTION = 2 / 3
#: Kept from every bound, in its own units, so that the solver's rounding cannot fail a certificate.
_BACK_OFF = 1e-5
#: DAQP's infinity, and its mark for an equality.
_OPEN = 1e30
_EQUALITY = 5


@dataclass(frozen=True, eq=False)
class CertifiedStop:
    """A controller that ends at rest, and the certificate that it passed."""

    controller: Controller
    certificate: Certificate


def certify_part(scenario: Scenario, cov: Array, controller: Controller) -> Certificate:
    """Certify steps that begin with this covariance, wherever they end and however wide.

    Raises:
        Refusal: A chance constraint is broken. The risk budget is not asked for.
    """
    start, end = Gaussian(controller.mean[0], cov), Gaussian(controller.mean[-1], LARGEST_VALUE)
    return certify(scenario, start, controller, end, recover=True)


class StopSolver:
    """Finds a quadrotor's stops. Make one for a scenario, and ask it under any conditions."""

    def __init__(self, scenario: Scenario, ladder: GainLadder) -> None:
        self._ladder, self._system = ladder, scenario.system
        self._program = cache(partial(_Program, scenario))
        _, _, self._acceleration = self._system.split(scenario.limits.state.half_widths())
        self._jerk = control_scale(scenario)
        budgeted = replace(scenario, risk_flight=stop_budget(scenario))
        self._z = deviations(budgeted, _JERKS)

    def solve(
        self,
        scenario: Scenario,
        starts: Iterable[Gaussian],
        hold_cov: Array,
        *,
        noise_scale: float = 1.0,
        path: Array | None = None,
        toward: Array | None = None,
    ) -> CertifiedStop | None:
        """Return a certified stop, or None if none is found.

        The first guide is the quickest stop, and the second the abandoned path as it slows down.
        Each near miss is the guide of the next try, so a search has few tries and fits in a tick.

        Args:
            scenario: With the present map, noise and position error.
            starts: The beliefs that the stop may begin from, the best first.
            hold_cov: The true covariance of the hold that follows, by which the end keeps clear.
            noise_scale: The factor that is in that scenario's noise.
            path: The positions, from this step on, of the flight that is given up.
            toward: Where to end, as nearly as the obstacles allow.
        """
        has_path = path is not None and len(path) > 1 and len(scenario.scene) > 0
        tries = self._problems(scenario, starts, hold_cov, noise_scale, toward)
        for problems, along in zip(tee(tries), (None, path)[: 1 + has_path], strict=False):
            guide = None
            for problem in problems:
                found = problem.solve(problem.guide(along) if guide is None else guide)
                if isinstance(found, CertifiedStop):
                    return found
                if (guide := found) is None:
                    break
        return None

    def _problems(
        self,
        scenario: Scenario,
        starts: Iterable[Gaussian],
        hold_cov: Array,
        noise_scale: float,
        toward: Array | None,
    ) -> Iterator["_Problem"]:
        """Yield the problems that the limits allow. The first start also tries stiffer gains."""
        z = max(self._z) * noise_scale
        rungs = self._ladder.rungs(z)
        wanted = dict.fromkeys((rungs[0], rungs[int(_STIFF_FRACTION * len(rungs))]))
        for start in starts:
            if not (seconds := self._seconds(start.mean, toward)) <= _LONGEST_SECONDS:
                continue
            program = self._program(max(ceil(ceil(seconds) / self._system.dt - 1e-6), _JERKS))
            for rung in wanted:
                cov, schedule = start.cov / noise_scale**2, np.full(program.steps, rung)
                K, covs = self._ladder.climb(cov, schedule, rungs[0], z)
                gains = K, noise_scale**2 * covs
                problem = _Problem(program, scenario, start, gains, self._z, hold_cov, toward)
                if problem.quickest is not None:
                    yield problem
            wanted = {rungs[0]: None}

    def _seconds(self, state: Array, toward: Array | None) -> float:
        """Return the time to allow: to undo the acceleration, then the speed, then to walk."""
        position, velocity, acceleration = self._system.split(state)
        jerk = _TIMING_FRACTION * self._jerk
        speed = np.abs(velocity + acceleration * np.abs(acceleration) / (2 * jerk)) + _BACK_OFF
        peak = np.minimum(_TIMING_FRACTION * self._acceleration, np.sqrt(speed * jerk))
        braking = float((np.abs(acceleration) / jerk + speed / peak + peak / jerk).max())
        walking = 0.0 if toward is None else np.linalg.norm(toward - position) / _WALKING_PACE
        return max(braking + float(walking), _SHORTEST_SECONDS)


class _Program:
    """What all stops of T steps share: state k is free[k] @ start + forced[k] @ jerks."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        system, limits = scenario.system, scenario.limits
        self.steps = steps
        share = np.linspace(0.0, 1.0, _JERKS + 1)
        edges = np.round(_JERKS * share + (steps - _JERKS) * share**2).astype(np.intp)
        self.firsts, self.spans = edges[:-1], np.diff(edges)
        jerks = np.kron(np.repeat(np.eye(_JERKS), self.spans, axis=0), np.eye(system.m))
        free, forced = [np.eye(system.n)], [np.zeros((system.n, _JERKS * system.m))]
        for jerk in np.split(jerks, steps):
            free.append(system.A @ free[-1])
            forced.append(system.A @ forced[-1] + system.B @ jerk)
        self.free, self.forced = np.array(free), np.array(forced)
        self.velocities = self.forced[:, system.velocity].reshape(-1, jerks.shape[1])
        smoothing = _SMOOTHING_SECONDS**4 * jerks.T @ jerks
        self.hessian = system.dt * (self.velocities.T @ self.velocities + smoothing)
        motion = (limits.state.a[~scenario.wall_rows] @ self.forced).reshape(-1, jerks.shape[1])
        self.limit_rows = np.vstack([motion, np.kron(np.eye(_JERKS), limits.control.a)])


@dataclass(frozen=True, eq=False)
class _Rows:
    """on_jerks @ jerks ≤ wished. A slack of its own lets it give way by `give` for each unit."""

    on_jerks: Array
    wished: Array
    give: Array

    def lack(self, jerks: Array) -> Array:
        """Return by how much each row is broken."""
        return np.asarray(self.on_jerks @ jerks - self.wished)


class _Problem:
    """The stop of one belief under one schedule of gains, given with their covariances.

    Attributes:
        quickest: The jerks with nothing in the way, or None if the limits allow no stop.
    """

    def __init__(
        self,
        program: _Program,
        scenario: Scenario,
        start: Gaussian,
        gains: tuple[Array, Array],
        z: tuple[float, float],
        hold_cov: Array,
        toward: Array | None,
    ) -> None:
        system, position = scenario.system, scenario.system.position
        self._program, self._scenario, self._start = program, scenario, start
        self._coasting = program.free @ start.mean
        self._K, self._covs = gains
        self._z, least_z = z[0], (scenario.z_state, scenario.z_control)
        wished = self._spare(*z)
        needed = wished if z == least_z else self._spare(*least_z)
        self._limits = _Rows(program.limit_rows, wished, (needed - wished).clip(0))
        sigma = float(max_sigma(hold_cov[position, position]))
        self._quiet = min(QUIET_SIGMAS * sigma, scenario.z_state * sigma + _MOST_SPARE)
        self._hessian = program.hessian
        self._slope = system.dt * self._coasting[:, system.velocity].ravel() @ program.velocities
        if toward is not None:
            end, miss = program.forced[-1, position], self._coasting[-1, position] - toward
            self._hessian = self._hessian + _PLACE_PRICE * end.T @ end
            self._slope += _PLACE_PRICE * miss @ end
        self.quickest = self._minimum()

    def guide(self, path: Array | None) -> Array:
        """Return a position for each step: along a path as it slows down, or the quickest stop."""
        if path is None:
            assert self.quickest is not None
            return self._positions(self.quickest)
        time = np.arange(self._program.steps + 1.0)
        return resample(path, np.arange(len(path), dtype=float), time - time**2 / (2 * time[-1]))

    def solve(self, guide: Array) -> CertifiedStop | Array | None:
        """Keep to the guide's side of each obstacle.

        Return the stop if it is certified, its positions if it is a near miss, and None if even
        its means touch something.
        """
        way, end, sigma, bow = self._fences(guide)
        jerks = self.quickest
        if jerks is not None and any((each.lack(jerks) > 0).any() for each in (way, end)):
            jerks = self._minimum(way, end)
        if jerks is None:
            return None
        gap = self._z * sigma + bow - way.lack(jerks)
        if (gap >= self._scenario.z_state * sigma).all():
            with suppress(Refusal):
                controller = self._controller(jerks)
                certificate = certify_part(self._scenario, self._start.cov, controller)
                return CertifiedStop(controller, certificate)
        return self._positions(jerks) if (gap > -_NEAR_MISS).all() else None

    def _positions(self, jerks: Array) -> Array:
        return (self._coasting + self._program.forced @ jerks)[:, self._scenario.system.position]

    def _controller(self, jerks: Array) -> Controller:
        v = np.repeat(jerks.reshape(_JERKS, -1), self._program.spans, axis=0)
        return Controller(self._K, v, roll_means(self._scenario.system, self._start.mean, v))

    def _spare(self, z_state: float, z_control: float) -> Array:
        """Return what the limits leave for the jerks' effect, once these margins are kept."""
        scenario, limits = self._scenario, self._scenario.limits
        noise = variances(limits.state.a, scenario.true_covs(self._covs))
        feedback = variances(limits.control.a @ self._K, self._covs[:-1])
        state = limits.state.b - z_state * np.sqrt(noise)
        control = limits.control.b - z_control * np.sqrt(feedback)
        state = recovery_bounds(scenario, self._start.mean, state, control)
        state = (state - self._coasting @ limits.state.a.T)[:, ~scenario.wall_rows]
        return np.append(state, np.minimum.reduceat(control, self._program.firsts)) - _BACK_OFF

    def _fences(self, guide: Array) -> tuple[_Rows, _Rows, Array, Array]:
        """Return the rows that keep the way clear near a guide, and those for a quiet end.

        With them come the deviation and the allowance for the bow in each row of the way.
        """
        scenario, position = self._scenario, self._scenario.system.position
        covs = scenario.position_covs(self._covs)
        reach = self._z * max_sigma(covs) + _STRAY
        reach[-1] = max(reach[-1], self._quiet + _STRAY)
        planes = separate(scenario, guide, reach[1:])
        part = scenario.system.acceleration
        noise = self._z * max_sigma(scenario.true_covs(self._covs)[:, part, part]).max()
        worst = worst_bow(scenario, planes) + bow_allowance(scenario, noise)
        outward, bounds = scenario.walls
        at, wall = np.nonzero(bounds - guide @ outward.T < reach[:, None])

        time = np.append(planes.ends, at)
        normal = np.vstack([planes.normal, planes.normal, -outward[wall]])
        offset = np.concatenate([planes.offset, planes.offset, -bounds[wall]])
        bow = np.concatenate([worst, worst, np.zeros(len(wall))]) + _BACK_OFF
        on_jerks = -np.einsum("pi,pij->pj", normal, self._program.forced[time, position])
        gap = np.einsum("pi,pi->p", normal, self._coasting[time, position]) - offset - bow
        sigma = np.sqrt(np.einsum("pi,pij,pj->p", normal, covs[time], normal).clip(0))
        last, metre = time == self._program.steps, np.ones(len(time))
        return (
            _Rows(on_jerks, gap - self._z * sigma, metre),
            _Rows(on_jerks[last], gap[last] - self._quiet, metre[last]),
            sigma,
            bow,
        )

    def _minimum(self, *fences: _Rows) -> Array | None:
        """Return the cheapest jerks that end at rest, or None if the limits allow none."""
        groups, size = (self._limits, *fences), len(self._slope)
        motion = slice(self._scenario.system.axes, None)
        at_rest = -self._coasting[-1, motion]
        # The unknowns are the jerks and then the slacks. DAQP takes their own bounds first.
        rows = [
            np.hstack([self._program.forced[-1, motion], np.zeros((len(at_rest), len(groups)))])
        ]
        upper = [np.full(size, _OPEN), _MOST_SLACKS[: len(groups)], at_rest]
        for group, own_slack in zip(groups, np.eye(len(groups)), strict=True):
            # What no jerk has reached yet depends on the start alone.
            reached = group.on_jerks.any(axis=1)
            rows.append(np.hstack([group.on_jerks, -group.give[:, None] * own_slack])[reached])
            upper.append(group.wished[reached])
        bounds = np.concatenate(upper)
        lower, sense = np.full(len(bounds), -_OPEN), np.zeros(len(bounds), np.intc)
        equal = slice(size + len(groups), size + len(groups) + len(at_rest))
        lower[size : equal.start], lower[equal], sense[equal] = 0.0, at_rest, _EQUALITY
        slope = np.append(self._slope, _SLACK_PRICES[: len(groups)])
        hessian = np.diag(slope)  # A slack's price also serves as the weight that DAQP needs.
        hessian[:size, :size] = self._hessian
        found, _, status, _ = daqp.solve(
            hessian, slope, np.vstack(rows), bounds, lower, sense, primal_tol=_BACK_OFF / 10
        )
        return np.asarray(found[:size]) if status >= 1 else None
