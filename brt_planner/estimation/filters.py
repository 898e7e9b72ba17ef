"""The Kalman filters that the observer runs, from their first sample to their steady state."""

from dataclasses import replace

import numpy as np

from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: The least noise in a step that a stand-in filter assumes (m, m/s, m/s²). It keeps the gain
#: above zero, and moderate, in a scenario with little or no noise.
_LEAST_NOISE = (0.002, 0.01, 0.05)
#: The scatter of a pose in metres, if the scenario gives none: more than motion capture's.
_POSE_SCATTER = 0.003
#: The variance that stands for a sample taken as exact.
_EXACT = 1e-10
#: The variance that stands for an entry of which nothing is known.
_UNKNOWN = 1e6
#: The prior standard deviation of the acceleration, in m/s², for a filter of poses. Without one,
#: the first three poses would give an acceleration that is mostly their scatter.
_USUAL_ACCELERATION = 0.7
#: After this many samples a filter's gain is its steady one, to within a few percent.
WARM_UP_SAMPLES = 12


def stand_in_filter(scenario: Scenario, *, is_pose: bool) -> Estimator:
    """Return the filter for samples that the scenario's estimator does not describe.

    It takes odometry as exact, and infers the acceleration. From poses it infers the velocity too.
    """
    system = scenario.system
    noise = np.maximum(np.sqrt(np.diag(system.noise_cov)), system.state(*_LEAST_NOISE))
    C = np.eye(system.n)[system.position if is_pose else system.position_and_velocity]
    variances = np.full(len(C), _POSE_SCATTER**2 if is_pose else _EXACT)
    if is_pose and scenario.estimator:
        variances = np.maximum(variances, scenario.estimator.scatter[system.position])
    return Estimator(replace(system, D=np.diag(noise), wind=None), C, np.diag(variances))


def gain_schedule(estimator: Estimator) -> list[Array]:
    """Return gain·C for the second sample and each one after it, ending in the steady state.

    The early gains are high, which finds a steady wind or a thrust error within a few samples.
    """
    system = estimator.system
    C = estimator.C
    R = estimator.measurement_cov
    inverse = np.linalg.pinv(C)
    identity = np.eye(system.n)
    gains = []
    unknown = np.full(system.n, _UNKNOWN)
    if estimator.is_of_position:
        unknown[system.acceleration] = _USUAL_ACCELERATION**2
    cov = inverse @ R @ inverse.T + unknown * (identity - inverse @ C)
    for _ in range(WARM_UP_SAMPLES):
        cov = system.A @ cov @ system.A.T + system.noise_cov
        gain = np.linalg.solve(C @ cov @ C.T + R, C @ cov).T
        gains.append(gain @ C)
        cov = (identity - gains[-1]) @ cov @ (identity - gains[-1]).T + gain @ R @ gain.T
    return [*gains, estimator.gain @ C]
