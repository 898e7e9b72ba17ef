"""The `model` and `estimator` sections of a scenario."""

import numpy as np

from brt_planner.files.schema import EstimatorKeys, ModelKeys
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, as_magnitudes
from brt_planner.problem.system import LinearSystem, Wind, triple_integrator

#: Per step, in m, m/s and m/s²: a small quadrotor in calm air at 10 Hz.
_DEFAULT_NOISE = [0.005, 0.02, 0.1]


def read_system(keys: ModelKeys) -> LinearSystem:
    """Return the quadrotor, or the general system if any of its matrices is given."""
    if any(matrix is not None for matrix in (keys.A, keys.B, keys.D)):
        return _general_system(keys)
    axes = keys.axes or 2
    noise = _DEFAULT_NOISE if keys.noise is None else keys.noise
    if len(noise) not in (1, 3, 3 * axes):
        raise InputError(
            "model.noise must be 3 numbers (position, velocity, acceleration), one for all or "
            f"{3 * axes} for each entry of the state, not {len(noise)}"
        )
    return triple_integrator(
        axes, keys.dt, as_magnitudes(noise, len(noise), "model.noise"), _wind(keys)
    )


def _wind(keys: ModelKeys) -> Wind | None:
    return Wind(np.array(keys.wind.acceleration), keys.wind.time) if keys.wind else None


def _general_system(keys: ModelKeys) -> LinearSystem:
    if keys.axes is not None or keys.noise is not None:
        raise InputError("model takes either axes and noise, or A, B and D, but not both")
    for name in "ABD":
        if getattr(keys, name) is None:
            raise InputError(f"model.{name} is missing: a general system needs A, B and D")
    A = np.atleast_2d(keys.A)
    B = np.array(keys.B)
    D = np.array(keys.D)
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
    return LinearSystem(A, B, D, keys.dt, wind=_wind(keys))


def read_estimator(keys: EstimatorKeys, system: LinearSystem) -> Estimator | None:
    """Return the steady-state filter for the measurements described, if any are."""
    given = {key for key, value in keys if value is not None} - {"delay"}
    if not given:
        return None
    if given == {"C", "measurement_cov"}:
        return Estimator(system, np.atleast_2d(keys.C), keys.measurement_cov)
    if keys.measurement_noise is None or len(given) > 1 or not system.axes:
        raise InputError(
            "estimator takes either measurement_noise (with model.axes), or C and measurement_cov"
        )
    deviations = _measurement_noise(keys.measurement_noise, system.axes)
    return Estimator(system, np.eye(len(deviations), system.n), np.diag(deviations**2))


def _measurement_noise(given: list[float], axes: int) -> Array:
    key = "estimator.measurement_noise"
    if len(given) not in (1, 2, 3, 2 * axes, 3 * axes):
        raise InputError(
            f"{key} must be [position], [position, velocity] or [position, velocity, "
            f"acceleration], or {2 * axes} or {3 * axes} numbers to give each axis its own, "
            f"not {len(given)}"
        )
    deviations = as_magnitudes(given, len(given), key, zero=False)
    return np.repeat(deviations, axes if len(given) <= 3 else 1)
