"""How much more uncertainty a given controller can carry."""

import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import Bow
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.separation import separate

#: The share of the exact headroom that is used, so that no certificate hangs on rounding.
_USED = 0.99
_MOST_HEADROOM = 1e4
#: A longer controller has its headroom worked out at evenly spaced steps, and given as 1 between.
_MOST_STEPS = 32
_TINY = 1e-30


def headroom_along(
    scenario: Scenario, cov: Array, controller: Controller, target: Gaussian
) -> Array:
    """Return for each step j the greatest t such that t·Σ_j still passes the rest of the way.

    Widening Σ_j by t adds (t − 1)·Φ_kj Σ_j Φ_kjᵀ to each later Σ_k. Every constraint bounds a
    variance, so each gives a bound on t in closed form. The controller must be certified for
    `cov`, and then t ≥ 1.
    """
    system, K, steps = scenario.system, controller.K, len(controller)
    covs = roll_covs(scenario, cov, K)
    stride = -(-steps // _MOST_STEPS)
    extra = np.zeros((len(K[::stride]), steps + 1, system.n, system.n))
    for k, closed in enumerate(system.A + system.B @ K):
        begun = k // stride + 1
        if not k % stride:
            extra[begun - 1, k] = covs[k]
        extra[:begun, k + 1] = closed @ extra[:begun, k] @ closed.T

    values, vectors = np.linalg.eigh(target.cov - covs[-1])
    whiten = vectors / np.sqrt(values.clip(1e-14 * np.trace(target.cov)))
    usage = np.linalg.eigvalsh(whiten.T @ extra[:, -1] @ whiten)[:, -1]

    def with_limits(z: float, slack: Array, variance: Array, added: Array) -> Array:
        """Raise `usage` to the share of each spare variance that t = 2 would use."""
        spare = (slack / (z + _TINY)) ** 2 - variance
        return np.maximum(usage, (added / spare.clip(_TINY)).max(axis=(1, 2), initial=0.0))

    state, control = scenario.limits.state, scenario.limits.control
    true_covs, rows = scenario.true_covs(covs), control.a @ K
    usage = with_limits(
        scenario.z_state,
        state.b - controller.mean @ state.a.T,
        variances(state.a, true_covs),
        variances(state.a, extra),
    )
    usage = with_limits(
        scenario.z_control,
        control.b - controller.v @ control.a.T,
        variances(rows, covs[:-1]),
        variances(rows, extra[:, :-1]),
    ).clip(1 / _MOST_HEADROOM)
    if len(scenario.scene):
        positions, covs = controller.mean[:, system.position], scenario.position_covs(covs)
        added = extra[..., system.position, system.position]
        widths = max_sigma(covs + added / usage[:, None, None, None]).max(axis=0)
        reach = scenario.z_state * np.maximum(widths[:-1], widths[1:])
        # The bow grows with the covariance too: take it at the widest that the limits allow.
        bow = Bow(
            scenario,
            controller.mean,
            true_covs + np.abs(extra / usage[:, None, None, None]).max(axis=0),
        )
        planes = separate(
            scenario,
            positions,
            reach + (bow.size + scenario.z_state * bow.sigma).max(),
            covs,
            bow.allowance,
        )
        usage = with_limits(
            scenario.z_state,
            (planes.slack(positions) - bow.allowance(planes)).clip(0.0),
            planes.variance(covs),
            planes.variance(added),
        )
    headroom = np.ones(steps)
    headroom[::stride] += _USED / usage
    return headroom
