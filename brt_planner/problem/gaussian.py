"""Gaussian beliefs and the order on their covariances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: Rounding in single precision, as a fraction of a covariance's largest entry.
_FLOAT32_ROUNDING = 1e-6
#: The same in double precision.
_FLOAT64_ROUNDING = 1e-9
#: A variance this far below zero is rounding at any scale: it is a deviation of 0.03 mm.
_NEGLIGIBLE_VARIANCE = 1e-9


def as_array(value: ArrayLike, name: str) -> Array:
    """Return a copy of `value` as finite floats, or raise `InputError` naming it."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length") from error
    if not (np.abs(array) <= LARGEST_VALUE).all():
        raise InputError(f"{name} must be finite and at most {LARGEST_VALUE:g} in size")
    return array


def as_magnitudes(value: ArrayLike, size: int, name: str, *, zero: bool = True) -> Array:
    """Expand one number, or `size`, to `size` magnitudes. `zero` says whether 0 is allowed."""
    given = as_array(value, name).ravel()
    if len(given) not in (1, size):
        raise InputError(f"{name} must be one number or a list of {size}, not of {len(given)}")
    if (least := given.min()) < 0 or (least == 0 and not zero):
        raise InputError(f"{name} must be {'0 or more' if zero else 'above 0'}, not {least:g}")
    return np.full(size, given)


def as_covariance(value: ArrayLike, size: int, name: str = "cov") -> Array:
    """Expand a number, a diagonal or a matrix to a positive semidefinite matrix.

    An eigenvalue that rounding has left just below zero is raised to zero.

    Raises:
        InputError: The shape is wrong, or the matrix is not symmetric positive semidefinite.
    """
    given = as_array(value, name)
    scale = np.abs(given).max(initial=0.0)
    rounding = _NEGLIGIBLE_VARIANCE + _FLOAT32_ROUNDING * scale
    if given.shape in ((), (1,), (size,)):
        if (given < -rounding).any():
            raise InputError(f"{name} is not positive semidefinite: it holds {given.min():g}")
        return np.eye(size) * np.maximum(given, 0.0)
    if given.shape != (size, size):
        raise InputError(
            f"{name} must be one number, a list of {size} or a {size}x{size} matrix, "
            f"not of shape {'x'.join(map(str, given.shape))}"
        )
    if np.abs(given - given.T).max() > rounding:
        raise InputError(f"{name} must be symmetric")
    matrix = (given + given.T) / 2
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -rounding:
        raise InputError(f"{name} is not positive semidefinite: it has the eigenvalue {least:g}")
    return matrix - least * np.eye(size) if least < -_FLOAT64_ROUNDING * scale else matrix


def as_definite(value: ArrayLike, size: int, name: str) -> Array:
    """Like `as_covariance`, for a matrix that must be positive definite."""
    matrix = as_covariance(value, size, name)
    if not is_definite(matrix):
        raise InputError(f"{name} must be positive definite: above 0 in every direction")
    return matrix


def is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive definite, whatever the units of its entries."""
    if (np.diag(matrix) <= 0).any():
        return False
    scale = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-12)


def square_root(cov: Array) -> Array:
    """Return L with L Lᵀ = cov, for singular covariances too. Leading axes are a batch."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


def variances(rows: Array, covs: Array) -> Array:
    """Return aᵀ Σ a for each covariance (leading axes) and each row a (last axis)."""
    if rows.ndim > 2:
        return np.asarray(np.maximum(((rows @ covs) * rows).sum(axis=-1), 0.0))
    size = rows.shape[1] ** 2
    products = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), size)
    flat = np.maximum(covs.reshape(-1, size) @ products.T, 0.0)
    return np.asarray(flat.reshape(*covs.shape[:-2], len(rows)))


def max_sigma(covs: Array) -> Array:
    """Return a bound on each covariance's largest standard deviation: exact for a diagonal."""
    return np.asarray(np.sqrt(np.abs(covs).sum(axis=-1).max(axis=-1)))


def covariance_ratio(cov: Array, bound: Array) -> Array:
    """Return the least t with cov ⪯ t·bound, for a definite bound. Leading axes are a batch."""
    whiten = np.linalg.inv(np.linalg.cholesky(bound))
    return np.asarray(np.linalg.eigvalsh(whiten @ cov @ whiten.swapaxes(-1, -2))[..., -1], float)


@dataclass(frozen=True, eq=False, init=False)
class Gaussian:
    """A belief N(mean, cov). `cov` may be given as a number, a diagonal or a matrix.

    Raises:
        InputError: A shape is wrong, a value is not finite or `cov` is not a covariance.
    """

    mean: Array
    cov: Array

    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        vector = as_array(mean, "mean")
        if vector.ndim != 1 or not vector.size:
            raise InputError("mean must be a list of numbers")
        matrix = as_covariance(cov, vector.size)
        vector.flags.writeable = matrix.flags.writeable = False
        object.__setattr__(self, "mean", vector)
        object.__setattr__(self, "cov", matrix)
