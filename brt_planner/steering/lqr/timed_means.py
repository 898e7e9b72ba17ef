"""A quadrotor's means and their duration, as one quadratic program."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from math import ceil
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.lqr.means import EQUALITY, OPEN
from brt_planner.steering.margins import Corridor, TrackCorridor

#: The jerk is constant over spans of steps. Their lengths below are multiples of about this time.
_SHORTEST_SPAN_SECONDS = 0.1
#: The first spans are short, since a start may have to brake or dodge at once. So are the last.
_FIRST_SPANS = (1, 1, 1, 2, 2, 2, 2)
_LAST_SPANS = (3, 2, 2, 2)
#: About this many spans lie between those, each of a length within the range that follows.
_MIDDLE_SPANS = 24
_MIDDLE_LENGTHS = (2.5, 6.0)
#: The cost of doubling the duration, where full jerk over one span costs a half. It is high, so
#: that time is added only where nothing else helps.
_TIME_PRICE = 150.0
#: This lower cost of time ends within about 1% of the least duration, in a third of the iterations.
_SHORTENING_PRICE = 20.0
#: If more time would lower the cost at less than this rate, the flight could be much quicker.
_LOOSE_PRICE = 4.0
#: Velocity has a cost too, so that an axis with time to spare turns toward its goal in about these
#: seconds. With a cost on jerk alone, it would keep a start's sideways drift for the whole flight.
_STRAIGHTENING_SECONDS = 1.0
#: A stretch up to this is dropped if it only reduces the slack: the certificate may pass anyway.
_NEGLIGIBLE_STRETCH = 0.03
#: The cost of a metre of slack. It is high, so that slack is a last resort.
_SLACK_PRICE = 2000.0
#: Slack below this is rounding, in metres or in a limit's own units.
NO_SLACK = 1e-4
#: Slacks that differ by less than this count as equal.
_SAME_SLACK = 2e-3
#: One solve may shorten the duration by at most this fraction. The linearisation is poor beyond it.
MOST_SHORTENING = 0.25
#: Steps at each end whose constraints have a slack of their own, since the ends cannot move.
END_STEPS = 8
#: The cost of a metre of slack in the soft planes of tracks.
_SOFT_PRICE = 40.0
#: The costs of the four slacks: of the first steps, the middle, the last, and the soft planes.
_SLACK_PRICES = (_SLACK_PRICE, _SLACK_PRICE, _SLACK_PRICE, _SOFT_PRICE)
#: A solve gives up after this many iterations for each unknown. Most need two or three.
_ITERATIONS = 20


class Aim(Enum):
    """What a solve is for."""

    #: Finding the time that a flight needs.
    TIMING = auto()
    #: A flight of T steps, unless it could be much quicker.
    QUICK_FLIGHT = auto()
    #: Any flight of T steps.
    ANY_FLIGHT = auto()


@dataclass(frozen=True, eq=False)
class MovingPlanes:
    """The half-spaces of tracks, which keep moving when a flight's time is stretched.

    Attributes:
        needed: Those that the certificate checks.
        wished: Soft ones, beyond the forecast horizon. Their slack is cheap.
        held: The number of first steps that keep their duration. Only the rest are stretched.
    """

    needed: TrackCorridor
    wished: TrackCorridor
    held: int

    def presses_on(self, found: "TimedMeans") -> bool:
        """Return whether one of the needed planes is active or violated in a solution."""
        needed = self.needed
        axes = found.positions.shape[1]
        ahead = np.einsum("pi,pi->p", needed.rows[:, :axes], found.positions[needed.time])
        moved = found.stretch * needed.drift * (needed.time - self.held).clip(0)
        return bool((ahead < needed.offset + moved + _SAME_SLACK).any())


@dataclass(frozen=True, eq=False)
class TimedMeans:
    """A flight of T steps, each of which lasts (1 + stretch)·dt unless it is held.

    Attributes:
        v: The feedforward, if the stretch is zero. Otherwise None.
        positions: (T+1) x axes.
        slack: The greatest violation of a constraint.
        conflict: The step of the violated constraint with the greatest multiplier.
    """

    v: Array | None
    positions: Array
    stretch: float
    slack: float
    conflict: int


class _Problem(NamedTuple):
    """DAQP's six arguments, and what is needed to read its solution.

    Attributes:
        free: The states with no jerk, and their derivatives in the stretch ((T+1) x n x 2).
        miss: What the jerks must add to the last of those states.
        times: The step of each constraint on the state.
        slack_of: Which of the four slacks belongs to each of them.
        elastic: The constraints that may use their slack.
    """

    hessian: Array
    prices: Array
    rows: Array
    upper: Array
    lower: Array
    sense: NDArray[np.intc]
    free: Array
    miss: Array
    times: Indices
    slack_of: Indices
    elastic: Indices


class TimedProgram:
    """Finds the means of a T-step flight that need the least stretch of time.

    Flying the same positions (1 + e) times more slowly divides the velocity by 1 + e, the
    acceleration by its square and the jerk by its cube. To first order that widens their bounds
    by e, 2e and 3e, so the stretch e is one more unknown. The linearisation is conservative, and
    exact at e = 0. The corridor has slack variables, so that a solve that fails says where.

    The unknowns are each span's jerk, then the stretch, and then the four slacks.

    Tracks do not slow down with the flight, so among them the first steps are not stretched. The
    program is exact for those steps whatever e is, and only estimates what the rest gain.
    """

    def __init__(self, scenario: Scenario, steps: int) -> None:
        self._system = system = scenario.system
        self._steps = steps
        self._unit = float(control_scale(scenario).max())
        self._spans = spans = _spans(steps, system.dt)
        self._firsts = spans.cumsum() - spans
        self._size = len(spans) * system.axes
        # What each span's jerk adds to one axis's position, velocity and acceleration.
        forced = np.zeros((4, steps + 1, len(spans)))
        forced[3, np.arange(steps), np.repeat(np.arange(len(spans)), spans)] = self._unit
        for order in (2, 1, 0):
            forced[order, 1:] = system.dt * forced[order + 1, :-1].cumsum(axis=0)
        self._forced = forced[:3].transpose(1, 2, 0).copy()
        # The powers of A, which have a closed form because (A − I)³ = 0.
        k = np.arange(steps + 1.0)[:, None, None]
        shift = system.A - np.eye(system.n)
        self._free = np.eye(system.n) + k * shift + k * (k - 1) / 2 * (shift @ shift)
        self._orders = system.state(0.0, 1.0, 2.0)  # Each entry's order of derivative.
        self._tabulate_limits(scenario.limits.state.a, shift)
        self._final = self._on_jerks(np.full(system.n, steps), np.eye(system.n))
        self._inverse_final = np.linalg.pinv(self._final)
        self._control = np.kron(np.eye(len(spans)), scenario.limits.control.a)
        prices = [_TIME_PRICE, *_SLACK_PRICES]
        self._weights = np.append(np.repeat(spans / spans.max(), system.axes), prices)
        self._prices = np.append(np.zeros(self._size), prices)
        speeds = self._forced[..., 1]
        self._on_speeds = speeds.T / (spans.max() * (self._unit * _STRAIGHTENING_SECONDS**2) ** 2)
        self._speed_hessian = np.kron(self._on_speeds @ speeds, np.eye(system.axes))

    def _tabulate_limits(self, a: Array, shift: Array) -> None:
        """Choose the state limits' rows, with their steps and their powers of the stretch.

        Over a span the acceleration is linear and the velocity quadratic, so each lies in the
        hull of its B-spline coefficients. One row for each span then serves every step. A limit
        that mixes position, velocity and acceleration needs a row at every step.
        """
        spans = self._spans
        times = np.arange(self._steps + 1)
        uses = np.array([part.any(axis=1) for part in self._system.split(a)])
        alone = uses & (uses.sum(axis=0) == 1)
        _, self._on_velocity, self._on_acceleration = alone
        self._mixed = ~alone.any(axis=0)
        lead = (spans[:, None, None] + 1) / 2 * (a[self._on_velocity] @ shift)
        groups = (
            (self._firsts, a[self._on_velocity] + lead, 1.0),
            (self._firsts + spans, np.tile(a[self._on_acceleration], (len(spans), 1, 1)), 2.0),
            (times, np.tile(a[self._mixed], (len(times), 1, 1)), 1.0),
        )
        self._times = np.concatenate([np.repeat(at, rows.shape[1]) for at, rows, _ in groups])
        self._a = np.concatenate([rows.reshape(-1, self._system.n) for _, rows, _ in groups])
        self._powers = np.concatenate([np.full(rows[..., 0].size, p) for _, rows, p in groups])

    def solve(
        self,
        ends: tuple[Array, Array],
        bounds: tuple[Array, Array],
        corridor: Corridor,
        aim: Aim,
        moving: MovingPlanes | None = None,
    ) -> TimedMeans | None:
        """Return the means from one state to another, or None if T is far too short for any.

        Args:
            bounds: The b of each state half-space at steps 0 to T, and of each control half-space
                at steps 0 to T − 1, less their margins. Walls belong in the corridor instead.
        """
        problem = self._build(*ends, *bounds, corridor, moving)
        if aim is Aim.TIMING:
            return self._solve(problem, -MOST_SHORTENING, 1.0, _SHORTENING_PRICE, aim)
        best = self._solve(problem, 0.0, 1.0, _TIME_PRICE, aim)
        if best and best.slack > NO_SLACK and 0 < best.stretch <= _NEGLIGIBLE_STRETCH:
            exact = self._solve(problem, 0.0, 1e-12, _TIME_PRICE, aim)
            if exact and exact.slack <= best.slack + _SAME_SLACK:
                return exact
        return best

    def _build(
        self,
        start: Array,
        end: Array,
        state_bounds: Array,
        control_bounds: Array,
        corridor: Corridor,
        moving: MovingPlanes | None,
    ) -> _Problem:
        """Return the quadratic program, apart from the bounds and the cost of the stretch."""
        size = self._size
        n = self._system.n
        limits = len(self._a)
        # The motion with no jerk, and how it changes with the stretch.
        free = self._free @ np.stack([start, self._orders * start], axis=1)
        if moving:
            corridor += moving.needed + moving.wished
            free[..., 1] *= not moving.held

        # The constraints a·state ≤ b, each at its time: the limits, and then the corridor.
        times = np.append(self._times, corridor.time)
        a = np.vstack([self._a, -corridor.rows])
        b = np.append(self._limit_bounds(state_bounds), -corridor.offset)
        control = np.minimum.reduceat(control_bounds, self._firsts).ravel() / self._unit
        coasting, state_on_stretch = np.einsum("tic,ti->ct", free[times], a)
        state_on_stretch[:limits] -= self._powers * b[:limits]
        control_on_stretch = -3 * control
        slack_of = (times > END_STEPS) * (1 + (times >= self._steps - END_STEPS))
        if moving:
            drift = np.append(moving.needed.drift, moving.wished.drift)
            planes = slice(len(b) - len(drift), None)
            state_on_stretch[planes] += drift * (times[planes] - moving.held)
            state_on_stretch[times <= moving.held] = 0.0
            control_on_stretch *= np.repeat(self._firsts >= moving.held, control_bounds.shape[1])
            slack_of[len(b) - len(moving.wished.time) :] = 3
        # The corridor has slack at every step, and the limits only in the first steps.
        elastic = np.flatnonzero((slack_of == 0) | (np.arange(len(b)) >= limits))

        # The rows are those of the end, the control and the state.
        first = n + len(control)
        unknowns = len(self._weights)
        rows = np.zeros((first + len(b), unknowns))
        rows[:n, :size] = self._final
        rows[:n, size] = free[-1, :, 1] - self._orders * end
        rows[n:first, :size] = self._control
        rows[n:first, size] = control_on_stretch
        rows[first:, size] = state_on_stretch
        rows[first : first + limits, :size] = self._limit_rows
        if len(corridor.time):
            rows[first + limits :, :size] = self._on_jerks(corridor.time, -corridor.rows)
        rows[first + elastic, size + 1 + slack_of[elastic]] = -1.0
        # What no jerk has reached yet depends on the start alone, and is left to the certificate.
        spare = np.where(rows[first:, :size].any(axis=1), b - coasting, OPEN)
        miss = end - free[-1, :, 0]

        # DAQP takes the bounds of the unknowns, followed by those of the rows.
        upper = np.concatenate([np.full(unknowns, OPEN), miss, control, spare])
        lower = np.full(len(upper), -OPEN)
        lower[size:unknowns] = 0.0
        lower[unknowns : unknowns + n] = miss
        sense = np.zeros(len(upper), np.intc)
        sense[unknowns : unknowns + n] = EQUALITY
        hessian = np.diag(self._weights)
        prices = self._prices.copy()
        if not end[self._system.velocity].any():  # A hop to a moving end is too short to drift.
            hessian[:size, :size] += self._speed_hessian
            prices[:size] = (self._on_speeds @ free[:, self._system.velocity, 0]).ravel()
        return _Problem(
            hessian, prices, rows, upper, lower, sense, free, miss, times, slack_of, elastic
        )

    def _solve(
        self, problem: _Problem, least: float, most: float, price: float, aim: Aim
    ) -> TimedMeans | None:
        """Solve with the stretch from `least` to `most`, at this cost."""
        hessian, prices, rows, upper, lower, sense, free, miss, times, slack_of, elastic = problem
        size = self._size
        lower[size] = least
        upper[size] = most
        hessian[size, size] = prices[size] = price
        found, _, status, info = daqp.solve(
            hessian, prices, rows, upper, lower, sense,
            primal_tol=1e-8, iter_limit=_ITERATIONS * size,
        )  # fmt: skip
        if status < 1:
            return None
        exact = not least and found[size] < 1e-9
        if exact and aim is Aim.QUICK_FLIGHT and price + info["lam"][size] < _LOOSE_PRICE:
            return self._solve(problem, -MOST_SHORTENING, 1.0, _SHORTENING_PRICE, aim)
        stretch = 0.0 if exact else float(found[size])
        slack = found[size + 1 : -1]
        # The solver meets the end only to its tolerance, and the certificate allows none.
        left = miss - self._final @ found[:size] - stretch * rows[: len(miss), size]
        jerks = (found[:size] + self._inverse_final @ left).reshape(len(self._spans), -1)
        v = self._unit * np.repeat(jerks, self._spans, axis=0) if exact else None
        positions = self._forced[..., 0] @ jerks + free[:, self._system.position] @ (1, stretch)
        multipliers = info["lam"][len(upper) - len(times) :] * (slack_of == slack.argmax())
        conflict = int(times[elastic[multipliers[elastic].argmax()]]) if len(elastic) else 0
        return TimedMeans(v, positions, stretch, float(slack.max()), conflict)

    @cached_property
    def _limit_rows(self) -> Array:
        return self._on_jerks(self._times, self._a)

    def _on_jerks(self, times: Indices, a: Array) -> Array:
        """Return the coefficients on the jerks of each a·state, at its step."""
        parts = np.stack(self._system.split(a), axis=1)
        return (self._forced[times] @ parts).reshape(len(times), self._size)

    def _limit_bounds(self, bounds: Array) -> Array:
        """Return each limit row's bound: the least over the steps that its coefficient moves."""
        own = np.minimum.reduceat(bounds[1:], self._firsts)
        inner = np.where(self._spans[:, None] > 1, own, np.inf)
        own[:-1] = np.minimum(own[:-1], inner[1:])
        on_acceleration = own[:, self._on_acceleration]
        own[1:] = np.minimum(own[1:], inner[:-1])
        parts = own[:, self._on_velocity], on_acceleration, bounds[:, self._mixed]
        return np.concatenate([part.ravel() for part in parts])


def _spans(steps: int, dt: float) -> Indices:
    """Return the steps in each span of constant jerk."""
    shortest = max(round(_SHORTEST_SPAN_SECONDS / dt), 1)
    first = shortest * np.array(_FIRST_SPANS)
    last = shortest * np.array(_LAST_SPANS)
    middle = steps - first.sum() - last.sum()
    if middle < 0:
        first = first[:0]
        last = last[:0]
        middle = steps
        count = max(steps // shortest, min(steps, len(_FIRST_SPANS)))
    else:
        length = np.clip(steps / _MIDDLE_SPANS, *np.multiply(_MIDDLE_LENGTHS, shortest))
        count = max(ceil(middle / length - 0.5), min(middle, 1))
    edges = np.arange(count + 1) * middle // max(count, 1)
    return np.concatenate([first, np.diff(edges), last])
