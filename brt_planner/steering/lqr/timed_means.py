"""A quadrotor's means and the time that they need, as one quadratic program."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from math import ceil

import daqp
import numpy as np

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.lqr.means import EQUALITY, OPEN
from brt_planner.steering.margins import Corridor, TrackCorridor

#: The jerk is constant over spans, whose lengths count in beats of about this many seconds.
_BEAT_SECONDS = 0.1
#: The first spans are short, since a start may have to brake or dodge at once. So are the last.
_FIRST_SPANS = (1, 1, 1, 2, 2, 2, 2)
_LAST_SPANS = (3, 2, 2, 2)
#: Between them lie about this many spans, within these beats each.
_MIDDLE_SPANS = 24
_MIDDLE_BEATS = (2.5, 6.0)
#: The price of doubling the time, where the jerk at its limit over one span costs a half.
#: It is high, so that time is added only where nothing else helps.
_TIME_PRICE = 150.0
#: This price ends within about 1% of the least time, in a third of the iterations.
_SHORTENING_PRICE = 20.0
#: A flight that gains less than this from more time could be much quicker.
_LOOSE_PRICE = 4.0
#: Velocity costs enough for an axis with time to spare to turn toward its goal in about these
#: seconds. With the jerk's cost alone, it would keep a start's sideways drift for the whole flight.
_STRAIGHTENING_SECONDS = 1.0
#: A stretch up to this that only lessens the slack is forgone: the certificate may not mind.
_FORGONE = 0.03
#: The price of a metre of slack. It is high, so that slack is a last resort.
_SLACK_PRICE = 2000.0
#: Slack below this is rounding, in metres or in a limit's own units.
NO_SLACK = 1e-4
#: A solve with no stretch may need this much more slack than the best one.
_SAME_SLACK = 2e-3
#: One solve may shorten the time by at most this share. The tangents are poor beyond that.
MOST_SHORTENING = 0.25
#: Steps at each end whose constraints have a slack of their own, since the ends cannot move.
END_STEPS = 8
#: The price of a metre of the room that a flight only wishes to leave to tracks.
_WISH_PRICE = 40.0
#: After the jerks, the unknowns are the stretch and the slacks: early, half-way, late and wished.
_EXTRA = 5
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
    """The half-spaces of things that move, which do not wait while a flight's time is stretched.

    Attributes:
        needed: Those that the certificate asks for.
        wished: Those that give way cheaply.
        held: The first steps, which keep their time. Only the rest are stretched.
    """

    needed: TrackCorridor
    wished: TrackCorridor
    held: int

    def presses_on(self, found: "TimedMeans") -> bool:
        """Return whether a solution lies on a plane that is needed, or behind it."""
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
        slack: By how much the constraints had to give.
        conflict: The step that is most to blame for that.
    """

    v: Array | None
    positions: Array
    stretch: float
    slack: float
    conflict: int


class TimedProgram:
    """Finds the means of a T-step flight that need the least stretch of time.

    Flying the same positions (1 + e) times more slowly divides the velocity by 1 + e, the
    acceleration by its square and the jerk by its cube. To first order that widens their bounds
    by e, 2e and 3e, so the time is one more unknown. The tangents err on the safe side, and at
    e = 0 the program is exact. The corridor may give way at a price, so that a solve that fails
    says where.

    Things that move do not wait, so among them the first steps are held to their time. The program
    is exact for those whatever e is, and only estimates what the rest gain.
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
        k = np.arange(steps + 1.0)[:, None, None]
        shift = system.A - np.eye(system.n)
        self._free = np.eye(system.n) + k * shift + k * (k - 1) / 2 * (shift @ shift)
        self._orders = system.state(0.0, 1.0, 2.0)

        # Over a span the acceleration is linear and the velocity quadratic, so each lies in the
        # hull of its B-spline coefficients. One row for each span then serves every step.
        a = scenario.limits.state.a
        uses = np.array([part.any(axis=1) for part in system.split(a)])
        alone = uses & (uses.sum(axis=0) == 1)
        self._kinds = on_velocity, on_acceleration, mixed = alone[1], alone[2], ~alone.any(axis=0)
        lead = (spans[:, None, None] + 1) / 2 * (a[on_velocity] @ shift)
        groups = (
            (self._firsts, a[on_velocity] + lead, 1.0),
            (self._firsts + spans, np.tile(a[on_acceleration], (len(spans), 1, 1)), 2.0),
            (np.arange(steps + 1), np.tile(a[mixed], (steps + 1, 1, 1)), 1.0),
        )
        self._times = np.concatenate([np.repeat(at, rows.shape[1]) for at, rows, _ in groups])
        self._a = np.concatenate([rows.reshape(-1, system.n) for _, rows, _ in groups])
        self._powers = np.concatenate([np.full(rows[..., 0].size, p) for _, rows, p in groups])
        self._final = self._on_jerks(np.full(system.n, steps), np.eye(system.n))
        self._inverse_final = np.linalg.pinv(self._final)
        self._control = np.kron(np.eye(len(spans)), scenario.limits.control.a)
        prices = [_TIME_PRICE, _SLACK_PRICE, _SLACK_PRICE, _SLACK_PRICE, _WISH_PRICE]
        self._weights = np.append(np.repeat(spans / spans.max(), system.axes), prices)
        self._prices = np.append(np.zeros(self._size), prices)
        speeds = self._forced[..., 1]
        self._on_speeds = speeds.T / (spans.max() * (self._unit * _STRAIGHTENING_SECONDS**2) ** 2)
        self._speed_hessian = np.kron(self._on_speeds @ speeds, np.eye(system.axes))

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
        start, end = ends
        size = self._size
        n = self._system.n
        # The motion with no jerk, and how it changes with the stretch.
        free = self._free @ np.stack([start, self._orders * start], axis=1)
        if moving:
            corridor += moving.needed + moving.wished
            free[..., 1] *= not moving.held
        times = np.append(self._times, corridor.time)
        a = np.vstack([self._a, -corridor.rows])
        b = np.append(self._limit_bounds(bounds[0]), -corridor.offset)
        control = np.minimum.reduceat(bounds[1], self._firsts).ravel() / self._unit
        coasting, change = np.einsum("tic,ti->ct", free[times], a)
        change[: len(self._powers)] -= self._powers * b[: len(self._powers)]
        phase = (times > END_STEPS) * (1 + (times >= self._steps - END_STEPS))
        on_control = -3 * control
        if moving:
            drift = np.append(moving.needed.drift, moving.wished.drift)
            planes = slice(len(b) - len(drift), None)
            change[planes] += drift * (times[planes] - moving.held)
            change[times <= moving.held] = 0.0
            on_control *= np.repeat(self._firsts >= moving.held, bounds[1].shape[1])
            phase[len(b) - len(moving.wished.time) :] = 3
        elastic = np.flatnonzero((phase == 0) | (np.arange(len(b)) >= len(self._powers)))

        first = n + len(control)
        rows = np.zeros((first + len(b), size + _EXTRA))
        rows[:n, :size] = self._final
        rows[:n, size] = free[-1, :, 1] - self._orders * end
        rows[n:first, :size] = self._control
        rows[n:first, size] = on_control
        rows[first:, size] = change
        rows[first : first + len(self._a), :size] = self._limit_rows
        if len(corridor.time):
            rows[first + len(self._a) :, :size] = self._on_jerks(corridor.time, -corridor.rows)
        rows[first + elastic, size + 1 + phase[elastic]] = -1.0
        # What no jerk has reached yet depends on the start alone, and is left to the certificate.
        spare = np.where(rows[first:, :size].any(axis=1), b - coasting, OPEN)
        miss = end - free[-1, :, 0]
        upper = np.concatenate([np.full(size + _EXTRA, OPEN), miss, control, spare])
        lower = np.full(len(upper), -OPEN)
        sense = np.zeros(len(upper), np.intc)
        equal = slice(size + _EXTRA, size + _EXTRA + n)
        lower[equal] = miss
        sense[equal] = EQUALITY
        lower[size : size + _EXTRA] = 0.0
        hessian = np.diag(self._weights)
        prices = self._prices.copy()
        if not end[self._system.velocity].any():  # A hop to a moving end is too short to drift.
            hessian[:size, :size] += self._speed_hessian
            prices[:size] = (self._on_speeds @ free[:, self._system.velocity, 0]).ravel()

        def within(least: float, most: float, price: float) -> TimedMeans | None:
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
                return within(-MOST_SHORTENING, 1.0, _SHORTENING_PRICE)
            stretch = 0.0 if exact else float(found[size])
            slack = found[size + 1 : -1]
            # The solver meets the end only to its tolerance, and the certificate allows none.
            left = miss - self._final @ found[:size] - stretch * rows[:n, size]
            jerks = (found[:size] + self._inverse_final @ left).reshape(len(self._spans), -1)
            v = self._unit * np.repeat(jerks, self._spans, axis=0) if exact else None
            positions = self._forced[..., 0] @ jerks + free[:, self._system.position] @ (1, stretch)
            blame = info["lam"][len(upper) - len(b) :] * (phase == slack.argmax())
            conflict = int(times[elastic[blame[elastic].argmax()]]) if len(elastic) else 0
            return TimedMeans(v, positions, stretch, float(slack.max()), conflict)

        if aim is Aim.TIMING:
            return within(-MOST_SHORTENING, 1.0, _SHORTENING_PRICE)
        best = within(0.0, 1.0, _TIME_PRICE)
        if best and best.slack > NO_SLACK and 0 < best.stretch <= _FORGONE:
            exact = within(0.0, 1e-12, _TIME_PRICE)
            return exact if exact and exact.slack <= best.slack + _SAME_SLACK else best
        return best

    @cached_property
    def _limit_rows(self) -> Array:
        return self._on_jerks(self._times, self._a)

    def _on_jerks(self, times: Indices, a: Array) -> Array:
        """Return the coefficients on the jerks of each a·state, at its step."""
        parts = np.stack(self._system.split(a), axis=1)
        return np.asarray((self._forced[times] @ parts).reshape(len(times), self._size))

    def _limit_bounds(self, bounds: Array) -> Array:
        """Return each limit row's bound: the least over the steps that its coefficient moves."""
        own = np.minimum.reduceat(bounds[1:], self._firsts)
        inner = np.where(self._spans[:, None] > 1, own, np.inf)
        own[:-1] = np.minimum(own[:-1], inner[1:])
        on_acceleration = own[:, self._kinds[1]]
        own[1:] = np.minimum(own[1:], inner[:-1])
        parts = own[:, self._kinds[0]], on_acceleration, bounds[:, self._kinds[2]]
        return np.concatenate([part.ravel() for part in parts])


def _spans(steps: int, dt: float) -> Indices:
    """Return the steps in each span of constant jerk."""
    beat = max(round(_BEAT_SECONDS / dt), 1)
    first = beat * np.array(_FIRST_SPANS)
    last = beat * np.array(_LAST_SPANS)
    middle = steps - first.sum() - last.sum()
    if middle < 0:
        first = first[:0]
        last = last[:0]
        middle = steps
        count = max(steps // beat, min(steps, len(_FIRST_SPANS)))
    else:
        count = ceil(
            middle / np.clip(steps / _MIDDLE_SPANS, *np.multiply(_MIDDLE_BEATS, beat)) - 0.5
        )
        count = max(count, min(middle, 1))
    edges = np.arange(count + 1) * middle // max(count, 1)
    return np.concatenate([first, np.diff(edges), last])
