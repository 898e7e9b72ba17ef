"""A certified stop: the means that bring a belief to rest soonest, as one quadratic program.

The unknowns are 20 jerks for each axis. The cost is Σ ‖velocity‖² with a little jerk, the last
velocity and acceleration are zero, and the last position is free. The gains are the ladder's, and
the margins are those of the belief's own covariances. Obstacles enter as planes along a guide.
So do tracks, but as soft constraints: with someone too near, the stop still does its best.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import daqp
import numpy as np

from brt_planner.flight.message import certify_part
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import bow_allowance
from brt_planner.steering.certificate import Certificate
from brt_planner.steering.controller import Controller, resample, roll_means
from brt_planner.steering.hold import QUIET_SIGMAS
from brt_planner.steering.lqr.means import BACK_OFF, EQUALITY, OPEN, condensed
from brt_planner.steering.margins import Corridor, Margins
from brt_planner.steering.recovery import recovery_bounds

#: The most clearance beyond the chance constraint, in metres, that a stop seeks for its hold.
_MOST_SPARE = 0.5
#: The unknown jerks of each axis. In a stop of more steps, the later ones last longer.
JERKS = 20
#: The weight on the jerk, as the time constant in seconds with which the last of the speed dies.
_SMOOTHING_SECONDS = 0.12
#: The cost, in m²/s, of ending a metre from a given place. It grows with the square.
_PLACE_PRICE = 30.0
#: The cost of giving up all that the budget adds to the margins on the limits.
_LIMIT_PRICE = 300.0
#: The cost of each metre of margin that is given up to an obstacle on the way.
_WAY_PRICE = 3000.0
#: The cost of each metre by which the end lacks the clearance that its hold should have.
_END_PRICE = 20.0
#: The cost of giving up the whole margin from the tracks at the first step.
_TRACK_PRICE = 60.0
#: The time constant, in seconds, with which that cost falls: a later conflict may never happen.
_URGENCY_SECONDS = 0.5
#: Obstacles get planes out to this many metres beyond the margin: a solution leaves its guide.
_STRAY = 0.3
#: The same for tracks, near which a solution leaves its guide by more.
_TRACK_STRAY = 1.0
#: Means that miss by no more than this many metres guide the next try.
_NEAR_MISS = 0.05


@dataclass(frozen=True, eq=False)
class CertifiedStop:
    """A controller that ends at rest, and its certificate for all but the tracks."""

    controller: Controller
    certificate: Certificate


class StopProgram:
    """What all stops of T steps share: state k is free[k] @ start + forced[k] @ jerks."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        system = scenario.system
        limits = scenario.limits
        self.steps = steps
        share = np.linspace(0.0, 1.0, JERKS + 1)
        edges = np.round(JERKS * share + (steps - JERKS) * share**2).astype(np.intp)
        self.firsts = edges[:-1]
        self.spans = np.diff(edges)
        knot_of = np.repeat(np.arange(JERKS), self.spans)
        self.free, self.forced = condensed(system, knot_of, JERKS)
        jerks = np.kron(np.eye(JERKS)[knot_of], np.eye(system.m))
        self.velocities = self.forced[:, system.velocity].reshape(-1, jerks.shape[1])
        smoothing = _SMOOTHING_SECONDS**4 * jerks.T @ jerks
        self.hessian = system.dt * (self.velocities.T @ self.velocities + smoothing)
        motion = (limits.state.a[~scenario.wall_rows] @ self.forced).reshape(-1, jerks.shape[1])
        self.limit_rows = np.vstack([motion, np.kron(np.eye(JERKS), limits.control.a)])


@dataclass(frozen=True, eq=False)
class _Rows:
    """on_jerks @ jerks ≤ wanted + give @ slacks, with slacks from 0 to `most` at their `prices`."""

    on_jerks: Array
    wanted: Array
    give: Array
    prices: Array
    most: float = OPEN

    def violations(self, jerks: Array) -> Array:
        """Return by how much each row is broken."""
        return np.asarray(self.on_jerks @ jerks - self.wanted)


class StopProblem:
    """The stop of one belief under one schedule of gains.

    Args:
        margins: Those that the stop keeps if it can. It may fall back to the chance constraints'.

    Attributes:
        quickest: The jerks with nothing in the way, or None if the limits allow no stop.
    """

    def __init__(
        self,
        program: StopProgram,
        start: Gaussian,
        margins: Margins,
        hold_cov: Array,
        toward: Array | None,
    ) -> None:
        scenario = margins.scenario
        system = scenario.system
        position = system.position
        self._program = program
        self._scenario = scenario
        self._start = start
        self._coasting = program.free @ start.mean
        self._margins = margins
        self._limits = self._limit_rows()
        sigma = float(max_sigma(hold_cov[position, position]))
        quiet = min(QUIET_SIGMAS * sigma, scenario.z_state * sigma + _MOST_SPARE)
        self._clearances = margins.clearances()
        self._beyond_margin = max(quiet - self._clearances[-1], 0.0)
        self._hessian = program.hessian
        self._slope = system.dt * self._coasting[:, system.velocity].ravel() @ program.velocities
        if toward is not None:
            end = program.forced[-1, position]
            miss = self._coasting[-1, position] - toward
            self._hessian = self._hessian + _PLACE_PRICE * end.T @ end
            self._slope += _PLACE_PRICE * miss @ end
        self.quickest = self._minimum()

    def quickest_way(self) -> Array:
        """Return the position at each step of the quickest stop."""
        assert self.quickest is not None
        return self._positions(self.quickest)

    def slowing_along(self, path: Array) -> Array:
        """Return a position for each step along a path, as the flight on it slows down to rest."""
        time = np.arange(self._program.steps + 1.0)
        return resample(path, np.arange(len(path), dtype=float), time - time**2 / (2 * time[-1]))

    def solve(self, guide: Array) -> CertifiedStop | Array | None:
        """Keep to the guide's side of each obstacle.

        Return the stop if it is certified, its positions if it is a near miss, and None if even
        its means touch something.
        """
        steps = np.arange(self._program.steps + 1)  # The guide may be another problem's.
        guide = guide[steps.clip(max=len(guide) - 1)]
        way, end, margin = self._obstacle_rows(guide)
        avoidance = [way, end, self._track_rows(guide)] if self._scenario.tracks else [way, end]
        jerks = self.quickest
        if jerks is not None and any((each.violations(jerks) > 0).any() for each in avoidance):
            jerks = self._minimum(*avoidance)
        if jerks is None:
            return None
        gap = margin - way.violations(jerks)
        needed_fraction = self._scenario.z_state / self._margins.z[0]
        if (gap > needed_fraction * margin - self._bow_margin()).all():
            controller = self._controller(jerks)
            static = self._scenario.with_tracks(None)
            with suppress(Refusal):
                return CertifiedStop(controller, certify_part(static, self._start.cov, controller))
        return self._positions(jerks) if (gap > -_NEAR_MISS).all() else None

    def _limit_rows(self) -> _Rows:
        """Return the rows of the limits. One slack can narrow their margins to the least ones."""
        scenario = self._scenario
        least = margins = self._margins
        if (margins.z[0], margins.z_control) != (scenario.z_state, scenario.z_control):
            least_z = np.full(len(margins.z), scenario.z_state)
            least = replace(margins, z=least_z, z_control=scenario.z_control)
        state, control = least.bounds()
        # Only the least margins may call for a recovery. Wider ones give way before a limit does.
        ceiling = recovery_bounds(scenario, self._start.mean, state, control)
        wanted = needed = self._spare(ceiling, control)
        if least is not margins:
            wide_state, wide_control = margins.bounds()
            wanted = self._spare(np.where(ceiling > state, ceiling, wide_state), wide_control)
        give = (needed - wanted).clip(0)[:, None]
        return _Rows(self._program.limit_rows, wanted, give, np.array([_LIMIT_PRICE]), most=1.0)

    def _bow_margin(self) -> float:
        """Return the metres that the planes leave for the bow, which a stop may not need."""
        scenario = self._scenario
        most = scenario.limits.state.half_widths()[scenario.system.acceleration]
        return min(float(bow_allowance(scenario, float(np.linalg.norm(most)))), _NEAR_MISS)

    def _positions(self, jerks: Array) -> Array:
        return (self._coasting + self._program.forced @ jerks)[:, self._scenario.system.position]

    def _controller(self, jerks: Array) -> Controller:
        v = np.repeat(jerks.reshape(JERKS, -1), self._program.spans, axis=0)
        means = roll_means(self._scenario.system, self._start.mean, v)
        return Controller(self._margins.K, v, means)

    def _spare(self, state: Array, control: Array) -> Array:
        """Return the bounds on the limit rows: these bounds less the effect of coasting."""
        scenario = self._scenario
        state = (state - self._coasting @ scenario.limits.state.a.T)[:, ~scenario.wall_rows]
        return np.append(state, np.minimum.reduceat(control, self._program.firsts))

    def _obstacle_rows(self, guide: Array) -> tuple[_Rows, _Rows, Array]:
        """Return the obstacles' rows along a guide, the stricter ones at its end, and margins."""
        stray = max(_STRAY, self._beyond_margin + _NEAR_MISS)
        corridor = self._margins.walls(guide, stray)
        if len(self._scenario.scene):
            corridor += self._margins.obstacles(guide, stray, tight=np.zeros(len(guide), bool))
        on_jerks, spare = self._on_jerks(corridor)
        last = corridor.time == self._program.steps
        metre = np.ones((len(spare), 1))
        quiet = spare[last] - self._beyond_margin
        way = _Rows(on_jerks, spare, metre, np.array([_WAY_PRICE]))
        end = _Rows(on_jerks[last], quiet, metre[last], np.array([_END_PRICE]))
        return way, end, self._clearances[corridor.time]

    def _track_rows(self, guide: Array) -> _Rows:
        """Return the rows that keep to a guide's side of each track, with a slack for each step."""
        corridor = self._margins.tracks(guide, _TRACK_STRAY)
        steps = np.unique(corridor.time)
        dt = self._scenario.system.dt
        give = corridor.margin[:, None] * (corridor.time[:, None] == steps)
        prices = _TRACK_PRICE * np.exp(-dt * steps / _URGENCY_SECONDS)
        return _Rows(*self._on_jerks(corridor), give, prices)

    def _on_jerks(self, corridor: Corridor) -> tuple[Array, Array]:
        """Return a corridor as rows on the jerks, and their bounds."""
        time, rows = corridor.time, corridor.rows
        on_jerks = -np.einsum("pi,pij->pj", rows, self._program.forced[time])
        return on_jerks, np.einsum("pi,pi->p", rows, self._coasting[time]) - corridor.offset

    def _minimum(self, *avoidance: _Rows) -> Array | None:
        """Return the cheapest jerks that end at rest, or None if the limits allow none."""
        groups = (self._limits, *avoidance)
        size = len(self._slope)
        motion = slice(self._scenario.system.axes, None)
        at_rest = -self._coasting[-1, motion]
        # The unknowns are the jerks and then the slacks. DAQP takes their own bounds first.
        slope = np.concatenate([self._slope, *(group.prices for group in groups)])
        rows = [np.zeros((len(at_rest), len(slope)))]
        rows[0][:, :size] = self._program.forced[-1, motion]
        most = [np.full(len(group.prices), group.most) for group in groups]
        upper = [np.full(size, OPEN), *most, at_rest]
        first = size
        for group in groups:
            # A row that no jerk can affect depends on the start alone, so it is left out.
            reached = group.on_jerks.any(axis=1)
            rows.append(np.zeros((reached.sum(), len(slope))))
            rows[-1][:, :size] = group.on_jerks[reached]
            rows[-1][:, first : first + len(group.prices)] = -group.give[reached]
            upper.append(group.wanted[reached])
            first += len(group.prices)
        bounds = np.concatenate(upper)
        lower = np.full(len(bounds), -OPEN)
        sense = np.zeros(len(bounds), np.intc)
        equal = slice(len(slope), len(slope) + len(at_rest))
        lower[size : equal.start] = 0.0
        lower[equal] = at_rest
        sense[equal] = EQUALITY
        hessian = np.diag(slope)  # A slack's price also serves as the weight that DAQP needs.
        hessian[:size, :size] = self._hessian
        found, _, status, _ = daqp.solve(
            hessian, slope, np.vstack(rows), bounds, lower, sense, primal_tol=BACK_OFF / 10
        )
        return np.asarray(found[:size]) if status >= 1 else None
