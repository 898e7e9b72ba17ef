"""The means of a hop, as a small dense quadratic program."""

import daqp
import numpy as np

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import Controller, roll_means
from brt_planner.steering.separation import Planes

#: The means stay this far inside each limit, in its units, so the certificate needs no tolerance.
BACK_OFF = 1e-5
#: Knots are closer together early on, where a start may have to brake or dodge at once.
_KNOT_BIAS = 1.3
#: DAQP's codes for an infinite bound, and for an equality row.
OPEN = 1e30
EQUALITY = 5


def condensed(system: LinearSystem, knot_of: Indices, knots: int) -> tuple[Array, Array]:
    """Return `free` and `forced`, such that μ_k = free[k]·μ_0 + forced[k]·unknowns.

    The unknowns are one control for each knot, and step k applies that of `knot_of[k]`.
    """
    steps = len(knot_of)
    m = system.m
    free = np.empty((steps + 1, system.n, system.n))
    forced = np.zeros((steps + 1, system.n, knots * m))
    free[0] = np.eye(system.n)
    for k, knot in enumerate(knot_of):
        free[k + 1] = system.A @ free[k]
        forced[k + 1] = system.A @ forced[k]
        forced[k + 1, :, knot * m : (knot + 1) * m] += system.B
    return free, forced


class MeanProgram:
    """min Σ‖v_k‖² over T steps, from one mean to another, inside tightened limits and planes.

    The means are eliminated, and v is constant between `knots` times. That leaves
    a few dozen unknowns, which a dual active-set solver handles exactly, and quickly proves
    infeasible. Every limit is still imposed at every step.
    """

    def __init__(self, scenario: Scenario, steps: int, knots: int) -> None:
        self._system = system = scenario.system
        self._state = scenario.limits.state.bands
        self._control = scenario.limits.control.bands
        knots = min(knots, steps)
        m = system.m
        spare = np.linspace(0, 1, knots, endpoint=False) ** _KNOT_BIAS * (steps - knots)
        self._knot_starts = np.arange(knots) + spare.astype(int)
        self._knot_of = self._knot_starts.searchsorted(np.arange(steps), side="right") - 1
        free, forced = condensed(system, self._knot_of, knots)
        self._free = free
        self._final = forced[-1].copy()
        self._position = forced[:, system.position].copy()
        self._inverse_final = np.linalg.pinv(self._final)

        # A state row that no control has reached yet depends on the start alone: it is left out.
        state_rows = (self._state.rows @ forced[:-1]).reshape(-1, knots * m)
        self._reached = np.flatnonzero(np.abs(state_rows).max(axis=1, initial=0.0) > 0)
        rows = [self._final, state_rows[self._reached]]
        if not np.array_equal(self._control.rows, np.eye(m)):  # Else they are plain bounds.
            rows.insert(0, np.kron(np.eye(knots), self._control.rows))
        self._rows = np.concatenate(rows)
        self._hessian = np.eye(knots * m)
        self._gradient = np.zeros(knots * m)

    def solve(
        self,
        start: Array,
        end: Array,
        control_margin: Array,
        state_margin: Array,
        planes: Planes | None = None,
    ) -> Array | None:
        """Return v (T x m), or None if there is none. The margins are per step and band."""
        free = self._free @ start
        miss = end - free[-1]
        keep = np.maximum.reduceat(control_margin, self._knot_starts) + BACK_OFF
        lower = [(self._control.lower + keep).ravel(), miss]
        upper = [(self._control.upper - keep).ravel(), miss]
        rows = self._rows
        if len(self._state):
            drift = free @ self._state.rows.T
            keep = state_margin + BACK_OFF
            arrival = self._state.rows @ end
            spare = np.minimum(arrival - self._state.lower, self._state.upper - arrival)
            if (spare < state_margin[-1]).any():
                return None
            lower.append((self._state.lower + keep - drift).ravel()[self._reached])
            upper.append((self._state.upper - keep - drift).ravel()[self._reached])
        if planes:
            faces = np.einsum("pi,epiv->epv", planes.normal, self._position[planes.ends])
            need = -planes.slack(free[:, self._system.position])
            reached = faces.any(axis=2)
            rows = np.concatenate([rows, faces[reached]])
            lower.append(need[reached])
            upper.append(np.full(len(lower[-1]), OPEN))

        low = np.concatenate(lower).clip(-OPEN)
        high = np.concatenate(upper).clip(None, OPEN)
        sense = np.zeros(len(low), np.intc)
        sense[len(lower[0]) : len(lower[0]) + len(miss)] = EQUALITY
        unknowns, _, status, _ = daqp.solve(
            self._hessian, self._gradient, rows, high, low, sense, primal_tol=1e-8
        )
        if status < 1:
            return None
        return unknowns.reshape(len(self._knot_starts), -1)[self._knot_of]

    def controller(self, start: Array, end: Array, K: Array, v: Array) -> Controller:
        """Return the controller for a solver's v, nudged so that it reaches `end` to rounding.

        The last mean is `end` itself, so that controllers chain exactly. The certificate still
        sees any miss, as a break in the dynamics.
        """
        means = roll_means(self._system, start, v)
        if np.abs(miss := end - means[-1]).max() > 1e-12:
            v = v + (self._inverse_final @ miss).reshape(len(self._knot_starts), -1)[self._knot_of]
            means = roll_means(self._system, start, v)
        means[-1] = end
        return Controller(K, v, means)
