"""The plain lists and arrays that a caller gives `FlightStack`, checked and made into values."""

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.estimation.readings import Odometry
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

#: In odometry a stamp of zero means none, so the time 0 is given as this many seconds.
_FIRST_STAMP = 1e-9


def entries(values: ArrayLike, name: str, *sizes: int) -> Array:
    """Return a vector of one of these sizes.

    Raises:
        InputError: It is anything else.
    """
    try:
        vector = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers") from error
    if vector.ndim != 1 or len(vector) not in sizes:
        wanted = " or ".join(map(str, sorted(set(sizes))))
        raise InputError(f"{name} must be a list of {wanted} numbers, not of shape {vector.shape}")
    return vector


def read_odometry(
    position: ArrayLike,
    velocity: ArrayLike | None,
    cov: ArrayLike | None,
    stamp: float | None,
    attitude: ArrayLike | None,
) -> Odometry:
    """Return the arguments of `FlightStack.odometry` as a reading.

    Raises:
        InputError: One has the wrong number of entries.
    """
    variances = np.zeros(6)
    if cov is not None:
        given = entries(cov, "cov", 3, 6) if velocity is None else entries(cov, "cov", 6)
        variances[: len(given)] = given
    return Odometry(
        entries(position, "position", 3),
        entries((1, 0, 0, 0) if attitude is None else attitude, "attitude", 4),
        entries(np.zeros(3) if velocity is None else velocity, "velocity", 3),
        np.diag(variances[:3]),
        np.diag(variances[3:]),
        0.0 if stamp is None else stamp or _FIRST_STAMP,
        is_pose=velocity is None,
    )
