"""The fixed law that keeps the vehicle in place, after an arrival or a stop."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from brt_planner.problem.gaussian import Array, covariance_ratio
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import Regulators


@dataclass(frozen=True, eq=False)
class HoldLaw:
    """u = K (x − mean) + v. The true state settles to the covariance `cov`.

    A goal's covariance can be reached without being holdable, so `cov` may exceed it.
    """

    K: Array
    mean: Array
    v: Array
    cov: Array

    def under(self, scenario: Scenario) -> "HoldLaw":
        """Return the law with the covariance that another noise and position error leave."""
        return replace(self, cov=scenario.true_covs(settled_cov(scenario, self.K)))


def settled_cov(scenario: Scenario, K: Array) -> Array:
    """Return the covariance of what is steered, once a fixed gain has acted for long."""
    closed = scenario.system.A + scenario.system.B @ K
    cov = solve_discrete_lyapunov(closed, scenario.process_cov)
    return np.asarray((cov + cov.T) / 2)


def hold_law(scenario: Scenario, regulators: Regulators | None = None) -> HoldLaw:
    """Return the hold law: the cruising gain, or a stiffer one if that is what holds the goal.

    A goal that is not at rest cannot be held, so the law holds the nearest equilibrium. For the
    quadrotor that is a hover at the goal's position.
    """
    regulators = regulators or Regulators(scenario)
    every = regulators.every
    choices = every[every.index(regulators.cruising) : every.index(regulators.tightest) + 1]
    regulator = min(
        choices, key=lambda each: max(1.0, float(covariance_ratio(each.cov, scenario.target.cov)))
    )
    mean, v = scenario.system.nearest_rest(scenario.goal.mean)
    return HoldLaw(regulator.K, mean, v, scenario.true_covs(regulator.cov))
