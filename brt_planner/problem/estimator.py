"""The error of the state estimator, as a Kalman filter in its steady state."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Estimator:
    """A filter that measures y = C x + N(0, measurement_cov) once a step.

    Its estimate moves as x̂⁺ = A x̂ + B u + gain·(y⁺ − C (A x̂ + B u)). The last term is white,
    with covariance `innovation_cov`. The error x − x̂ is independent of x̂, with covariance
    `error_cov`.
    """

    C: Array
    measurement_cov: Array
    gain: Array
    error_cov: Array
    innovation_cov: Array


def kalman_estimator(system: LinearSystem, C: Array, measurement_cov: Array) -> Estimator:
    """Return the steady state of the Kalman filter for these measurements.

    Raises:
        InputError: The filter has no steady state.
    """
    try:
        prior = solve_discrete_are(system.A.T, C.T, system.D @ system.D.T, measurement_cov)
        gain = np.linalg.solve(C @ prior @ C.T + measurement_cov, C @ prior).T
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(
            "the estimator's error does not settle: measure enough to observe the whole state"
        ) from error
    innovation = gain @ C @ prior
    innovation = (innovation + innovation.T) / 2
    return Estimator(C, measurement_cov, gain, prior - innovation, innovation)
