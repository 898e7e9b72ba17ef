"""The Kalman filters that the observer runs, from their first sample to their steady state."""

from dataclasses import replace

import numpy as np

from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem

#: The least noise in a step that the inference of acceleration assumes (m, m/s, m/s²). It keeps
#: the gain above zero, and moderate, in a scenario with little or no noise.
_LEAST_NOISE = (0.002, 0.01, 0.05)
#: Variances that stand for a sample taken as exact, and for an entry of which nothing is known.
_EXACT, _UNKNOWN = 1e-10, 1e6
#: After this many samples a filter's gain is its steady one, to within a few percent.
_WARM_UP_SAMPLES = 12


def acceleration_filter(system: LinearSystem) -> Estimator:
    """Return the filter that takes position and velocity as they are, and infers acceleration."""
    noise = np.maximum(np.sqrt(np.diag(system.noise_cov)), system.state(*_LEAST_NOISE))
    C = np.eye(system.n)[system.position_and_velocity]
    return Estimator(replace(system, D=np.diag(noise), wind=None), C, _EXACT * np.eye(len(C)))


def gain_schedule(estimator: Estimator) -> list[Array]:
    """Return gain·C for the second sample and each one after it, ending in the steady state.

    The early gains are high, which finds a steady wind or a thrust error within a few samples.
    """
    system, C, R = estimator.system, estimator.C, estimator.measurement_cov
    inverse, identity, gains = np.linalg.pinv(C), np.eye(system.n), []
    cov = inverse @ R @ inverse.T + _UNKNOWN * (identity - inverse @ C)
    for _ in range(_WARM_UP_SAMPLES):
        cov = system.A @ cov @ system.A.T + system.noise_cov
        gain = np.linalg.solve(C @ cov @ C.T + R, C @ cov).T
        gains.append(gain @ C)
        cov = (identity - gains[-1]) @ cov @ (identity - gains[-1]).T + gain @ R @ gain.T
    return [*gains, estimator.gain @ C]
