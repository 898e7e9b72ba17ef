"""The error of the state estimator, as a Kalman filter in its steady state."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are

from brt_planner.problem.bounds import STATE_SIZE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_definite
from brt_planner.problem.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Estimator:
    """A filter that measures y = C x + N(0, measurement_cov) once a step.

    Its estimate moves as x̂⁺ = A x̂ + B u + gain·(y⁺ − C (A x̂ + B u)). The last term is white,
    with covariance `innovation_cov`. The error x − x̂ is independent of x̂, with covariance
    `error_cov`. Those three are derived.

    Raises:
        InputError: A shape is wrong, or the state cannot be observed.
    """

    system: LinearSystem
    C: Array
    measurement_cov: Array
    gain: Array = field(init=False)
    error_cov: Array = field(init=False)
    innovation_cov: Array = field(init=False)

    def __post_init__(self) -> None:
        system = self.system
        C = self.C
        if C.shape[1:] != (system.n,) or len(C) > STATE_SIZE:
            raise InputError(
                f"estimator.C must have {system.n} columns and at most {STATE_SIZE} rows"
            )
        noise = as_definite(self.measurement_cov, len(C), "estimator.measurement_cov")
        try:
            prior = solve_discrete_are(system.A.T, C.T, system.noise_cov, noise)
            gain = np.linalg.solve(C @ prior @ C.T + noise, C @ prior).T
        except (np.linalg.LinAlgError, ValueError) as error:
            raise InputError(
                "the estimator's error does not settle: measure enough to observe the whole state"
            ) from error
        innovation = gain @ C @ prior
        innovation = (innovation + innovation.T) / 2
        vars(self).update(
            measurement_cov=noise,
            gain=gain,
            error_cov=prior - innovation,
            innovation_cov=innovation,
        )

    @cached_property
    def entries(self) -> int:
        """The length of the shortest leading part of the state that holds all that is measured."""
        return int(np.flatnonzero(self.C.any(axis=0)).max(initial=-1)) + 1

    @property
    def is_of_position(self) -> bool:
        """Whether it measures a quadrotor's position alone."""
        return self.entries <= self.system.axes

    @cached_property
    def scatter(self) -> Array:
        """The variance with which each entry of the state is measured, or 0 if it is not."""
        inverse = np.linalg.pinv(self.C)
        return np.diag(inverse @ self.measurement_cov @ inverse.T)
