"""The paper's method as written, on cvxpy and Clarabel: the yardstick for every ratio.

It takes the numbers of a scenario, and shares no code with the package's solvers. It handles
what the paper's experiments need: control half-spaces in open space.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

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
        Sigma = [cp.Variable((n, n), symmetric=True) for _ in range(N + 1)]
        constraints = [mu[0] == mean, mu[N] == end, Sigma[N] << least * np.eye(n)]
        J: Any = 0
        for k in range(N):
            U, Y = cp.Variable((m, n)), cp.Variable((m, m), symmetric=True)
            spread = A @ Sigma[k] @ A.T + B @ U @ A.T + A @ U.T @ B.T + B @ Y @ B.T
            constraints += [
                mu[k + 1] == A @ mu[k] + B @ v[k],
                Sigma[k + 1] == spread + D @ D.T,
                cp.bmat([[Sigma[k], U.T], [U, Y]]) >> 0,
            ]
            for a, b in zip(s.limits.control.a, s.limits.control.b, strict=True):
                root = np.sqrt(a @ s.reference_control_cov @ a)
                constraints.append(a @ v[k] + s.z_control * (a @ Y @ a / root + root) / 2 <= b)
            if not self._maximise:
                J += cp.trace(s.Q @ Sigma[k]) + cp.trace(s.R @ Y)
                J += cp.quad_form(mu[k], s.Q) + cp.quad_form(v[k], s.R)
        if self._maximise:
            return cp.Problem(cp.Maximize(cp.lambda_min(Sigma[0])), constraints)
        return cp.Problem(cp.Minimize(J), [*constraints, Sigma[0] == cov])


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
