"""The paper's method as written, on cvxpy and Clarabel: the yardstick for every ratio.

It takes the numbers of a scenario, and shares no code with the package's solvers. It handles
what the paper's experiments need: control half-spaces in open space.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, sqrtm

from brt_planner import Gaussian, Scenario
from brt_planner.problem.gaussian import Array

NEAREST = 10


class PaperSdp:
    """MAXCOVAR or OPT-STEER, rebuilt for each solve or, if `compiled`, built once."""

    def __init__(
        self, scenario: Scenario, maximise: bool, compiled: bool = False, steps: int | None = None
    ) -> None:
        self._scenario, self._maximise, self._steps = scenario, maximise, steps or scenario.horizon
        n = scenario.system.n
        self._inputs = [cp.Parameter(shape) for shape in (n, (n, n), n, ())]
        self._problem = self._build(*self._inputs) if compiled else None

    def __call__(self, mean: Array, cov: Array | None, target: Gaussian) -> float | None:
        """Return λ_min(Σ_0) or the cost J, or None if the problem is infeasible."""
        cov = np.zeros_like(target.cov) if cov is None else cov
        values = [mean, cov, target.mean, np.linalg.eigvalsh(target.cov)[0]]
        problem = self._problem or self._build(*values)
        for parameter, value in zip(self._inputs, values, strict=True):
            parameter.value = value
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return None
        solved = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return float(problem.value) if solved else None

    def _build(self, mean: Any, cov: Any, end: Any, least: Any) -> cp.Problem:
        s, N = self._scenario, self._steps
        A, B, D, n, m = s.system.A, s.system.B, s.system.D, s.system.n, s.system.m
        mu, v = cp.Variable((N + 1, n)), cp.Variable((N, m))
        M = [cp.Variable((n + m, n + m), PSD=True) for _ in range(N)]  # [[Σ, Uᵀ], [U, Y]]
        AB, a, b = np.hstack([A, B]), s.limits.control.a, s.limits.control.b
        root = np.sqrt(np.diag(a @ s.reference_control_cov @ a.T))
        constraints = [mu[0] == mean, mu[N] == end, mu[1:] == mu[:-1] @ A.T + v @ B.T]
        for k in range(N):
            following = AB @ M[k] @ AB.T + D @ D.T
            tangent = cp.diag(a @ M[k][n:, n:] @ a.T) / (2 * root) + root / 2
            constraints += [
                M[k + 1][:n, :n] == following if k + 1 < N else following << least * np.eye(n),
                a @ v[k] + s.z_control * tangent <= b,
            ]
        if self._maximise:
            return cp.Problem(cp.Maximize(cp.lambda_min(M[0][:n, :n])), constraints)
        J = cp.trace(block_diag(s.Q, s.R) @ cp.sum(M))
        J += cp.sum_squares(mu[:-1] @ sqrtm(s.Q)) + cp.sum_squares(v @ sqrtm(s.R))
        return cp.Problem(cp.Minimize(J), [*constraints, M[0][:n, :n] == cov])


def build(scenario: Scenario, nodes: int, compiled: bool = False) -> tuple[list[Gaussian], int]:
    """Grow the paper's tree from the same random draws as the package. Return it and the draws."""
    solve, settings, goal = PaperSdp(scenario, True, compiled), scenario.tree, scenario.goal
    assert settings.region is not None and settings.sample_radius is not None
    tree, draws = [goal], 0
    while len(tree) < nodes:
        rng, draws = np.random.default_rng([settings.seed, draws]), draws + 1
        point = rng.uniform(goal.mean - settings.region, goal.mean + settings.region)
        parent = min(tree, key=lambda node: float(np.sum((node.mean - point) ** 2)))
        mean = parent.mean + rng.uniform(-settings.sample_radius, settings.sample_radius)
        if (scale := solve(mean, None, parent)) is not None and scale > 1e-7:
            tree.append(Gaussian(mean, scale))
    return tree, draws


def query(solve: PaperSdp, tree: list[Gaussian], start: Gaussian) -> bool:
    """Return whether OPT-STEER reaches one of the nearest nodes."""
    nearest = sorted(tree, key=lambda node: float(np.sum((node.mean - start.mean) ** 2)))
    return any(solve(start.mean, start.cov, node) is not None for node in nearest[:NEAREST])
