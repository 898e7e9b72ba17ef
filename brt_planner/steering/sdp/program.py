"""The convex form of covariance steering, which MAXCOVAR and OPT-STEER share."""

import threading
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian, square_root, variances
from brt_planner.problem.limits import Bands
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.sdp.blocks import Block
from brt_planner.steering.sdp.conic import solve_for
from brt_planner.steering.sdp.tangents import Tangents, tangent
from brt_planner.steering.separation import Planes

#: Added to every scaled covariance, so that Σ_k can be inverted. A larger Σ is safe.
_REGULARISATION = 1e-7
#: The fraction by which bounds are moved in, so that the certificate needs no tolerance.
_BACK_OFF = 3e-5
#: The same for a second solve, after one that was too inaccurate.
_CAREFUL_BACK_OFF = 5e-4
#: MAXCOVAR's bound on t where no control limit would give it one.
_LARGEST_SCALE = 1e3


@dataclass(frozen=True, eq=False)
class Solution:
    """One block's gains and feedforward, and the t of Σ_0 = t·S."""

    K: Array
    v: Array
    scale: float


class Program:
    """The SDP of one block over N steps, compiled once and then solved for many ends.

    The unknowns are μ_k, v_k and M_k = [[Σ_k, U_kᵀ], [U_k, Y_k]] ⪰ 0, with U = K Σ. Then

        μ⁺ = A μ + B v        Σ⁺ = [A B] M [A B]ᵀ + W        Σ_N ⪯ Σ_end

    and each chance constraint is linear, with its square root replaced by a tangent. MAXCOVAR
    maximises t, and OPT-STEER fixes it at 1 and minimises J. States are measured from the end, in
    the goal's standard deviations. Controls are in tenths of their limits.
    """

    def __init__(
        self,
        scenario: Scenario,
        block: Block,
        steps: int,
        maximise: bool,
        corridor: tuple[Planes, Tangents] | None = None,
    ) -> None:
        self._scenario = scenario
        self.block = block
        self._lock = threading.Lock()
        x = block.x
        u = block.u
        n = len(x)
        m = len(u)
        self._x_unit = x_unit = np.sqrt(np.diag(scenario.goal.cov))[x]
        self._u_unit = u_unit = control_scale(scenario)[u] / 10
        A = block.of(scenario.system.A) * x_unit / x_unit[:, None]
        B = scenario.system.B[np.ix_(x, u)] * u_unit / x_unit[:, None]
        AB = np.hstack([A, B])
        W = self._scaled(scenario.process_cov) + _REGULARISATION * np.eye(n)

        # Each matrix is a row of a variable, so that one expression covers all steps.
        self._packed = cp.Variable((steps, (n + m) * (n + m + 1) // 2))
        self._unpack = _unpacking(n + m)
        self._mean = cp.Variable((steps + 1, n))
        self._v = cp.Variable((steps, m))
        self._scale = cp.Variable()
        mean = self._mean
        v = self._v
        t = self._scale

        def congruent(C: Array) -> Any:
            """Return C M_k Cᵀ for every k, flattened."""
            return self._packed @ (self._unpack @ np.kron(C, C).T)

        cov = congruent(np.eye(n, n + m))
        following = congruent(AB) + np.tile(W.ravel(), (steps, 1))
        covs = cp.vstack([cov, following[-1:]])
        Y = congruent(np.eye(m, n + m, k=n))
        upper = np.flatnonzero(np.triu(np.ones((n, n))))
        self._start = cp.Parameter(n)
        self._end = cp.Parameter(n)
        self._start_cov = cp.Parameter(n * n)
        self._end_cov = cp.Parameter(n * n)
        constraints = [
            mean[0] == self._start,
            mean[1:] == mean[:-1] @ A.T + v @ B.T + _rows(A @ self._end - self._end, steps),
            mean[-1] == 0,
            cov[0, upper] == t * self._start_cov[upper],
            _square(self._end_cov - following[-1], n) >> 0,
            *(_square(self._packed[k] @ self._unpack, n + m) >> 0 for k in range(steps)),
        ]
        if steps > 1:
            constraints.append(cov[1:, upper] == following[:-1, upper])

        limits = scenario.limits
        actual = mean + _rows(self._end, steps + 1)
        self._control = _Chance(limits.control.bands, u, u_unit, scenario.z_control, v, Y)
        self._state = _Chance(limits.state.bands, x, x_unit, scenario.z_state, actual, covs)
        constraints += self._control.constraints + self._state.constraints
        self._back_off = cp.Parameter()
        if corridor:
            constraints += self._keep_in_front(*corridor, actual, covs)

        if maximise:
            objective = -t
            constraints += [t >= 0] if self._control.constraints else [t >= 0, t <= _LARGEST_SCALE]
        else:
            Q = block.of(scenario.Q) * np.outer(x_unit, x_unit)
            R = scenario.R[np.ix_(u, u)] * np.outer(u_unit, u_unit)
            offsets = actual[:-1] - np.tile(scenario.goal.mean[x] / x_unit, (steps, 1))
            J = cp.sum(cov @ Q.ravel() + Y @ R.ravel())
            J += cp.sum_squares(offsets @ square_root(Q)) + cp.sum_squares(v @ square_root(R))
            objective = J / (steps * (np.trace(Q) + np.trace(R)) + 1e-12)
            constraints.append(t == 1)
        self._problem = cp.Problem(cp.Minimize(objective), constraints)

    def solve(
        self, start: Gaussian, end: Gaussian, tangents: Tangents, careful: bool, seconds: float
    ) -> Solution:
        """Solve with every bound moved in a little (more if `careful`), and recover K = U Σ⁻¹.

        For MAXCOVAR, the start's covariance is the shape S of Σ_0 = t·S.
        Raises:
            Refusal: `INFEASIBLE`, `OUT_OF_TIME` or `NUMERICAL`.
        """
        x = self.block.x
        n = len(x)
        back_off = _CAREFUL_BACK_OFF if careful else _BACK_OFF
        with self._lock:
            self._start.value = (start.mean - end.mean)[x] / self._x_unit
            self._end.value = end.mean[x] / self._x_unit
            self._start_cov.value = (self._scaled(start.cov) + _REGULARISATION * np.eye(n)).ravel()
            self._end_cov.value = (1 - back_off) * self._scaled(end.cov).ravel()
            self._back_off.value = back_off
            self._control.set(tangents.control, 0 * tangents.control[0], back_off)
            self._state.set(tangents.state, self._scenario.total_error_cov, back_off)
            unknowns = self._packed, self._v, self._scale
            packed, v, scale = solve_for(self._problem, unknowns, seconds)
        M = (packed @ self._unpack).reshape(len(v), n + v.shape[1], -1)
        K = np.linalg.solve(M[:, :n, :n], M[:, :n, n:]).swapaxes(1, 2)
        return Solution(self._u_unit[:, None] * K / self._x_unit, v * self._u_unit, float(scale))

    def _scaled(self, cov: Array) -> Array:
        return self.block.of(cov) / np.outer(self._x_unit, self._x_unit)

    def _keep_in_front(self, planes: Planes, tangents: Tangents, mean: Any, covs: Any) -> list[Any]:
        scenario = self._scenario
        position = scenario.system.position
        normal = scenario.system.state(planes.normal)
        row = normal * self._x_unit
        error = variances(normal, scenario.total_error_cov)
        references = planes.variance(tangents.state[:, position, position])
        constraints = []
        for time, reference in zip(planes.ends, references, strict=True):
            slope, intercept = tangent(scenario.z_state, reference)
            variance = cp.sum(cp.multiply(covs[time], _outer(row)), axis=1) + error
            front = cp.sum(cp.multiply(mean[time], row), axis=1) - planes.offset
            constraints.append(front >= cp.multiply(slope, variance) + intercept + self._back_off)
        return constraints


class _Chance:
    """A block's chance constraints: a·mean ± (slope·aᵀΣa + intercept) within each band."""

    def __init__(
        self, bands: Bands, entries: Any, unit: Array, z: float, mean: Any, covs: Any
    ) -> None:
        mine = np.flatnonzero(bands.rows[:, entries].any(axis=1))
        self._rows = bands.rows[mine]
        self._z = z
        self.constraints: list[Any] = []
        if not len(mine):
            return
        rows = self._rows[:, entries] * unit
        steps = mean.shape[0]
        self._size = np.linalg.norm(rows, axis=1)
        self._slope, self._intercept = (cp.Parameter((steps, len(mine))) for _ in range(2))
        margin = cp.multiply(self._slope, covs @ _outer(rows).T) + self._intercept
        for sign, bound in ((1, bands.upper[mine]), (-1, -bands.lower[mine])):
            if len(finite := np.flatnonzero(np.isfinite(bound))):
                reach = (sign * mean @ rows.T + margin)[:, finite]
                self.constraints.append(reach <= np.tile(bound[finite], (steps, 1)))

    def set(self, reference: Array, error_cov: Array, back_off: float) -> None:
        """Take the tangents at these covariances."""
        if self.constraints:
            slope, intercept = tangent(self._z, variances(self._rows, reference))
            self._slope.value = slope
            error = slope * variances(self._rows, error_cov)
            self._intercept.value = intercept + error + 10 * back_off * self._size


def _unpacking(size: int) -> Array:
    """Return the map from a symmetric matrix's upper triangle to all its entries."""
    i, j = np.triu_indices(size)
    entries = np.zeros((len(i), size, size))
    entries[np.arange(len(i)), i, j] = entries[np.arange(len(i)), j, i] = 1
    return entries.reshape(len(i), -1)


def _outer(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def _square(flat: Any, size: int) -> Any:
    return cp.reshape(flat, (size, size), order="C")


def _rows(vector: Any, count: int) -> Any:
    return np.ones((count, 1)) @ cp.reshape(vector, (1, vector.size), order="C")
