"""The `model` and `estimator` sections of a scenario."""

from typing import Any

import numpy as np

from brt_planner.files.schema import EstimatorKeys, ModelKeys
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.estimator import Estimator, kalman_estimator
from brt_planner.problem.gaussian import Array, as_covariance
from brt_planner.problem.system import LinearSystem, triple_integrator

_DEFAULT_NOISE = [0.005, 0.02, 0.1]


def spread(given: list[float], size: int, key: str, *, zero: bool = True) -> Array:
    """Return `size` magnitudes from as many, or from one. `zero` says whether 0 is allowed."""
    if len(given) not in (1, size):
        raise InputError(f"{key} must be one number or a list of {size}, not of {len(given)}")
    if min(given) < 0 or (min(given) == 0 and not zero):
        raise InputError(f"{key} must be {'0 or more' if zero else 'above 0'}, not {min(given):g}")
    return np.full(size, given)


def definite(given: Any, size: int, key: str) -> Array:
    """Return a positive definite matrix from a number, a diagonal or a matrix."""
    matrix = as_covariance(given, size, key)
    if not is_definite(matrix):
        raise InputError(f"{key} must be positive definite: above 0 in every direction")
    return matrix


def is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite, whatever the units of its entries."""
    if (np.diag(matrix) <= 0).any():
        return False
    scale = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-12)


def read_system(keys: ModelKeys, horizon: int) -> LinearSystem:
    """Return the dynamics, which can reach any mean in `horizon` steps."""
    general = any(matrix is not None for matrix in (keys.A, keys.B, keys.D))
    system = _general_system(keys) if general else _quadrotor(keys)
    steps = _steps_to_control(system)
    if horizon < steps:
        raise InputError(f"horizon must be at least {steps}, the steps that this model needs")
    growth = float(np.abs(np.linalg.eigvals(system.A)).max())
    if growth > bounds.LARGEST_VALUE ** (1 / horizon):
        raise InputError(
            f"model.A grows {growth:.3g} times in a step, which over the horizon is more than "
            f"{bounds.LARGEST_VALUE:g}: shorten horizon, or the step"
        )
    return system


def _quadrotor(keys: ModelKeys) -> LinearSystem:
    axes = keys.axes or 2
    noise = _DEFAULT_NOISE if keys.noise is None else keys.noise
    if len(noise) not in (1, 3, 3 * axes):
        raise InputError(
            "model.noise must be 3 numbers (position, velocity, acceleration), one for all or "
            f"{3 * axes} for each entry of the state, not {len(noise)}"
        )
    return triple_integrator(axes, keys.dt, spread(noise, len(noise), "model.noise"))


def _general_system(keys: ModelKeys) -> LinearSystem:
    if keys.axes is not None or keys.noise is not None:
        raise InputError("model takes either axes and noise, or A, B and D, but not both")
    for name in "ABD":
        if getattr(keys, name) is None:
            raise InputError(f"model.{name} is missing: a general system needs A, B and D")
    A, B, D = np.atleast_2d(keys.A), np.array(keys.B), np.array(keys.D)
    n = len(A)
    if A.shape != (n, n):
        raise InputError(f"model.A must be a square matrix, not {n}x{A.shape[1]}")
    if B.ndim < 2:
        B = B.reshape(-1, 1)
    if D.shape in ((), (n,)):
        D = np.eye(n) * D
    for name, matrix in (("B", B), ("D", D)):
        if matrix.ndim != 2 or len(matrix) != n or not matrix.size:
            raise InputError(f"model.{name} must be a matrix with {n} rows, as model.A has")
    if max(*B.shape, *D.shape) > bounds.STATE_SIZE:
        raise InputError(
            f"model has more states, controls or noises than the limit of {bounds.STATE_SIZE}"
        )
    return LinearSystem(A, B, D, keys.dt)


def _steps_to_control(system: LinearSystem) -> int:
    """Return the least k at which [B, AB, …, Aᵏ⁻¹B] has full rank."""
    # A − I spans the same spaces, and keeps its digits when dt is small.
    drift = system.A - np.eye(system.n)
    reached, new, scale = np.empty((system.n, 0)), system.B, np.abs(system.B).max()
    for step in range(1, system.n + 1):
        for _ in range(2):
            new = new - reached @ (reached.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > 1e-10 * scale]
        reached = np.c_[reached, directions]
        if reached.shape[1] >= system.n:
            return step
        if not directions.size:
            break
        new, scale = drift @ directions, np.abs(drift).max()
    raise InputError(
        f"the model cannot be controlled: model.A and model.B reach only {reached.shape[1]} of "
        f"the {system.n} directions of the state"
    )


def read_estimator(keys: EstimatorKeys, system: LinearSystem) -> Estimator | None:
    """Return the steady-state filter for the measurements described, if any are."""
    general = (keys.C is not None, keys.measurement_cov is not None)
    if keys.measurement_noise is not None and system.axes and not any(general):
        deviations = _measurement_noise(keys.measurement_noise, system.axes)
        return kalman_estimator(system, np.eye(len(deviations), system.n), np.diag(deviations**2))
    if keys.measurement_noise is None and not any(general):
        return None
    if keys.measurement_noise is not None or not all(general):
        raise InputError(
            "estimator takes either measurement_noise (with model.axes), or C and measurement_cov"
        )
    C = np.atleast_2d(keys.C)
    if C.shape[1] != system.n or len(C) > bounds.STATE_SIZE:
        raise InputError(
            f"estimator.C must have {system.n} columns and at most {bounds.STATE_SIZE} rows"
        )
    cov = definite(keys.measurement_cov, len(C), "estimator.measurement_cov")
    return kalman_estimator(system, C, cov)


def _measurement_noise(given: list[float], axes: int) -> Array:
    key = "estimator.measurement_noise"
    if len(given) not in (1, 2, 3, 2 * axes, 3 * axes):
        raise InputError(
            f"{key} must be [position, velocity] or [position, velocity, acceleration], or "
            f"{2 * axes} or {3 * axes} numbers to give each axis its own, not {len(given)}"
        )
    return np.repeat(spread(given, len(given), key, zero=False), axes if len(given) <= 3 else 1)
