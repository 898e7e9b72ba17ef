"""A certified stop: the means that bring a belief to rest soonest, as one quadratic program.

The unknowns are 20 jerks for each axis. The cost is Σ ‖velocity‖² with a little jerk, the last
velocity and acceleration are zero, and the last position is free. The gains are the ladder's, and
the margins are those of the belief's own covariances. Obstacles enter as planes along a guide.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import daqp
import numpy as np

from brt_planner.flight.message import certify_part
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import Certificate
from brt_planner.steering.controller import Controller, resample, roll_means
from brt_planner.steering.hold import QUIET_SIGMAS
from brt_planner.steering.lqr.means import BACK_OFF, EQUALITY, OPEN, condensed
from brt_planner.steering.margins import Margins
from brt_planner.steering.recovery import recovery_bounds

#: Metres beyond the chance constraint that a stop goes, at most, to end where a hold is quiet.
_MOST_SPARE = 0.5
#: The unknown jerks of each axis. In a stop of more steps, the later ones last longer.
JERKS = 20
#: The weight on the jerk, as the time constant in seconds with which the last of the speed dies.
_SMOOTHING_SECONDS = 0.12
#: The cost, in m²/s, of ending a metre from a given place. It grows with the square.
_PLACE_PRICE = 30.0
#: The costs of the three slacks: of giving up the budget's margins on the limits, of each metre
#: of margin given up on the way, and of each metre by which the end is not quiet.
_SLACK_PRICES = np.array([300.0, 3000.0, 20.0])
#: The first slack is a fraction, and ends at the margins that the certificate asks for.
_MOST_SLACKS = np.array([1.0, OPEN, OPEN])
#: Obstacles get planes out to this many metres beyond the margin: a solution leaves its guide.
_STRAY = 0.3
#: Means that miss by this many metres may still do, since the planes and the bow are cautious.
_NEAR_MISS = 0.05


@dataclass(frozen=True, eq=False)
class CertifiedStop:
    """A controller that ends at rest, and the certificate that it passed."""

    controller: Controller
    certificate: Certificate


class StopProgram:
    """What all stops of T steps share: state k is free[k] @ start + forced[k] @ jerks."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        system, limits = scenario.system, scenario.limits
        self.steps = steps
        share = np.linspace(0.0, 1.0, JERKS + 1)
        edges = np.round(JERKS * share + (steps - JERKS) * share**2).astype(np.intp)
        self.firsts, self.spans = edges[:-1], np.diff(edges)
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
    """on_jerks @ jerks ≤ wished. A slack of its own lets it give way by `give` for each unit."""

    on_jerks: Array
    wished: Array
    give: Array

    def lack(self, jerks: Array) -> Array:
        """Return by how much each row is broken."""
        return np.asarray(self.on_jerks @ jerks - self.wished)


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
        system, position = scenario.system, scenario.system.position
        self._program, self._scenario, self._start = program, scenario, start
        self._coasting, self._margins = program.free @ start.mean, margins
        wished = needed = self._spare(margins)
        if (margins.z[0], margins.z_control) != (scenario.z_state, scenario.z_control):
            least_z = np.full(len(margins.z), scenario.z_state)
            needed = self._spare(replace(margins, z=least_z, z_control=scenario.z_control))
        self._limits = _Rows(program.limit_rows, wished, (needed - wished).clip(0))
        sigma = float(max_sigma(hold_cov[position, position]))
        quiet = min(QUIET_SIGMAS * sigma, scenario.z_state * sigma + _MOST_SPARE)
        self._clearances = margins.clearances()
        self._beyond_margin = max(quiet - self._clearances[-1], 0.0)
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
        steps = np.arange(self._program.steps + 1)  # The guide may be another problem's.
        way, end, margin = self._fences(guide[steps.clip(max=len(guide) - 1)])
        jerks = self.quickest
        if jerks is not None and any((each.lack(jerks) > 0).any() for each in (way, end)):
            jerks = self._minimum(way, end)
        if jerks is None:
            return None
        gap = margin - way.lack(jerks)
        needed_fraction = self._scenario.z_state / self._margins.z[0]
        if (gap > needed_fraction * margin - _NEAR_MISS).all():
            with suppress(Refusal):
                controller = self._controller(jerks)
                certificate = certify_part(self._scenario, self._start.cov, controller)
                return CertifiedStop(controller, certificate)
        return self._positions(jerks) if (gap > -_NEAR_MISS).all() else None

    def _positions(self, jerks: Array) -> Array:
        return (self._coasting + self._program.forced @ jerks)[:, self._scenario.system.position]

    def _controller(self, jerks: Array) -> Controller:
        v = np.repeat(jerks.reshape(JERKS, -1), self._program.spans, axis=0)
        means = roll_means(self._scenario.system, self._start.mean, v)
        return Controller(self._margins.K, v, means)

    def _spare(self, margins: Margins) -> Array:
        """Return what the limits leave for the jerks' effect, once these margins are kept."""
        scenario, (state, control) = self._scenario, margins.bounds()
        state = recovery_bounds(scenario, self._start.mean, state, control)
        state = (state - self._coasting @ scenario.limits.state.a.T)[:, ~scenario.wall_rows]
        return np.append(state, np.minimum.reduceat(control, self._program.firsts))

    def _fences(self, guide: Array) -> tuple[_Rows, _Rows, Array]:
        """Return the rows of the way near a guide, those of a quiet end, and the way's margins."""
        stray = max(_STRAY, self._beyond_margin + _NEAR_MISS)
        corridor = self._margins.walls(guide, stray)
        if len(self._scenario.scene):
            corridor += self._margins.obstacles(guide, stray, tight=np.zeros(len(guide), bool))
        time, rows = corridor.time, corridor.rows
        on_jerks = -np.einsum("pi,pij->pj", rows, self._program.forced[time])
        spare = np.einsum("pi,pi->p", rows, self._coasting[time]) - corridor.offset
        last, metre = time == self._program.steps, np.ones(len(time))
        end = _Rows(on_jerks[last], spare[last] - self._beyond_margin, metre[last])
        return _Rows(on_jerks, spare, metre), end, self._clearances[time]

    def _minimum(self, *fences: _Rows) -> Array | None:
        """Return the cheapest jerks that end at rest, or None if the limits allow none."""
        groups, size = (self._limits, *fences), len(self._slope)
        motion = slice(self._scenario.system.axes, None)
        at_rest = -self._coasting[-1, motion]
        # The unknowns are the jerks and then the slacks. DAQP takes their own bounds first.
        rows = [
            np.hstack([self._program.forced[-1, motion], np.zeros((len(at_rest), len(groups)))])
        ]
        upper = [np.full(size, OPEN), _MOST_SLACKS[: len(groups)], at_rest]
        for group, own_slack in zip(groups, np.eye(len(groups)), strict=True):
            # What no jerk has reached yet depends on the start alone.
            reached = group.on_jerks.any(axis=1)
            rows.append(np.hstack([group.on_jerks, -group.give[:, None] * own_slack])[reached])
            upper.append(group.wished[reached])
        bounds = np.concatenate(upper)
        lower, sense = np.full(len(bounds), -OPEN), np.zeros(len(bounds), np.intc)
        equal = slice(size + len(groups), size + len(groups) + len(at_rest))
        lower[size : equal.start], lower[equal], sense[equal] = 0.0, at_rest, EQUALITY
        slope = np.append(self._slope, _SLACK_PRICES[: len(groups)])
        hessian = np.diag(slope)  # A slack's price also serves as the weight that DAQP needs.
        hessian[:size, :size] = self._hessian
        found, _, status, _ = daqp.solve(
            hessian, slope, np.vstack(rows), bounds, lower, sense, primal_tol=BACK_OFF / 10
        )
        return np.asarray(found[:size]) if status >= 1 else None
