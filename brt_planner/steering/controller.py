"""The feedback law u_k = K_k (x_k − mean_k) + v_k, and the beliefs that it produces."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Controller:
    """Gains K (T x m x n), feedforward v (T x m) and means ((T+1) x n). T may be zero."""

    K: Array
    v: Array
    mean: Array

    def __post_init__(self) -> None:
        shape = self.K.shape
        if len(shape) != 3 or (self.v.shape, self.mean.shape) != (
            shape[:2],
            (shape[0] + 1, shape[2]),
        ):
            raise InputError(
                "a controller needs K of T x m x n, v of T x m and mean of (T+1) x n, "
                f"not {shape}, {self.v.shape} and {self.mean.shape}"
            )

    def __len__(self) -> int:
        return len(self.v)

    def command(self, k: int, state: Array) -> Array:
        """Return the unclipped control at step k for states (..., n)."""
        return (state - self.mean[k]) @ self.K[k].T + self.v[k]

    def part(self, first: int, last: int) -> "Controller":
        """Return the steps from `first` up to `last`."""
        return Controller(self.K[first:last], self.v[first:last], self.mean[first : last + 1])

    def then(self, *others: "Controller") -> "Controller":
        """Return this controller followed by others, each starting where the last one ends."""
        parts = (self, *(other for other in others if len(other)))
        if len(parts) == 1:
            return self
        return Controller(
            np.concatenate([part.K for part in parts]),
            np.concatenate([part.v for part in parts]),
            np.concatenate([self.mean, *(part.mean[1:] for part in others)]),
        )


def roll_means(system: LinearSystem, start: Array, v: Array) -> Array:
    """Return μ_0 … μ_T under μ⁺ = A μ + B v."""
    means = np.concatenate([start[None], v @ system.B.T])
    # A prefix sum in log T passes: after each, an entry holds twice as many steps of input.
    power = system.A.T
    span = 1
    while span < len(means):
        means[span:] += means[:-span] @ power
        power = power @ power
        span *= 2
    return means


def roll_covs(scenario: Scenario, start: Array, K: Array) -> Array:
    """Return Σ_0 … Σ_T under Σ⁺ = (A + B K) Σ (A + B K)ᵀ + W."""
    noise = scenario.process_cov
    covs = [start]
    for closed in scenario.system.A + scenario.system.B @ K:
        covs.append(closed.dot(covs[-1]).dot(closed.T) + noise)
    return np.array(covs)


def transitions(scenario: Scenario, gains: Array) -> tuple[Array, Array]:
    """Return Φ_k and N_k for k = 0 … T, such that Σ_k = Φ_k Σ_0 Φ_kᵀ + N_k.

    `gains` holds several schedules (count x T x m x n), and the results have the same first axis.
    """
    system = scenario.system
    count, steps = gains.shape[:2]
    maps = np.empty((count, steps + 1, system.n, system.n))
    noise = np.empty_like(maps)
    maps[:, 0] = np.eye(system.n)
    noise[:, 0] = 0.0
    for k, closed in enumerate((system.A + system.B @ gains).swapaxes(0, 1)):
        maps[:, k + 1] = closed @ maps[:, k]
        noise[:, k + 1] = closed @ noise[:, k] @ closed.swapaxes(1, 2) + scenario.process_cov
    return maps, noise


def settled_cov(scenario: Scenario, K: Array) -> Array:
    """Return the steady-state covariance of the steered state under a fixed gain."""
    closed = scenario.system.A + scenario.system.B @ K
    cov = solve_discrete_lyapunov(closed, scenario.process_cov)
    return (cov + cov.T) / 2


def resample(points: Array, at: Array, wanted: Array) -> Array:
    """Return a polyline's points at the parameters `wanted`, given those of its vertices, `at`."""
    return np.stack([np.interp(wanted, at, column) for column in points.T], axis=1)
