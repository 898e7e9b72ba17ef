"""The linearisation points at which the SDPs replace each square root by its tangent."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale

#: This fraction of the reference is added to a moved tangent's point, to keep its slope finite.
_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Tangents:
    """Σ_r ((T+1) x n x n, of the true state) and Y_r (T x m x m) for each step."""

    state: Array
    control: Array


def reference_tangents(scenario: Scenario, steps: int) -> Tangents:
    """Return the scenario's `reference`: by default the goal's width, and a sixth of the limits."""
    state = scenario.reference_state_cov
    control = scenario.reference_control_cov
    state = scenario.goal.cov if state is None else state
    control = np.diag(control_scale(scenario) / 6) ** 2 if control is None else control
    return Tangents(np.tile(state, (steps + 1, 1, 1)), np.tile(control, (steps, 1, 1)))


def tangents_at(scenario: Scenario, covs: Array, K: Array) -> Tangents:
    """Return the tangents at a known solution, for which they are then not conservative."""
    floor = reference_tangents(scenario, len(K))
    return Tangents(
        scenario.true_covs(covs) + _FLOOR * floor.state,
        K @ covs[:-1] @ K.swapaxes(1, 2) + _FLOOR * floor.control,
    )


def tangent(z: float, reference: Array) -> tuple[Array, Array]:
    """Return (slope, intercept) with z·√s ≤ slope·s + intercept, touching at `reference`."""
    root = np.sqrt(reference).clip(1e-9)
    return z / (2 * root), z * root / 2


def least_margins(scenario: Scenario, tangents: Tangents) -> tuple[Array, Array]:
    """Return the margins of the control and state bands that even zero variance would need."""
    limits = scenario.limits
    control = variances(limits.control.bands.rows, tangents.control)
    state = variances(limits.state.bands.rows, tangents.state)
    return tangent(scenario.z_control, control)[1], tangent(scenario.z_state, state)[1]
