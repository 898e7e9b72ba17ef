"""How much wider a start's covariance may be for a given controller."""

import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import Bow
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.separation import separate

#: The fraction of the exact headroom that is used, so that rounding cannot fail a certificate.
_USED_FRACTION = 0.99
#: The headroom if no constraint limits it.
_MOST_HEADROOM = 1e4
_TINY = 1e-30


def headroom(scenario: Scenario, cov: Array, controller: Controller, target: Gaussian) -> float:
    """Return the greatest t such that the controller still takes t·cov into the target.

    Widening Σ_0 by t adds (t − 1)·Φ_k Σ_0 Φ_kᵀ to each Σ_k. Every constraint bounds a variance,
    so each gives a bound on t in closed form. If `cov` itself does not pass, t is 1.
    """
    system = scenario.system
    K = controller.K
    z = scenario.z_state
    covs = roll_covs(scenario, cov, K)
    extra = roll_covs(scenario, 2 * cov, K) - covs
    values, vectors = np.linalg.eigh(target.cov - covs[-1])
    whiten = vectors / np.sqrt(values.clip(1e-14 * np.trace(target.cov)))
    state = scenario.limits.state
    control = scenario.limits.control
    true_covs = scenario.true_covs(covs)
    rows = control.a @ K
    state_slack = state.b - controller.mean @ state.a.T
    control_slack = control.b - controller.v @ control.a.T
    usage = max(
        1 / _MOST_HEADROOM,
        np.linalg.eigvalsh(whiten.T @ extra[-1] @ whiten)[-1],
        _usage(z, state_slack, variances(state.a, true_covs), variances(state.a, extra)),
        _usage(
            scenario.z_control,
            control_slack,
            variances(rows, covs[:-1]),
            variances(rows, extra[:-1]),
        ),
    )
    if len(scenario.scene):
        positions = controller.mean[:, system.position]
        covs = scenario.position_covs(covs)
        added = extra[:, system.position, system.position]
        # The bow grows with the covariance too: take it at the widest that the limits allow.
        bow = Bow(scenario, controller.mean, true_covs + np.abs(extra / usage))
        widths = z * max_sigma(covs + added / usage) + (bow.size + z * bow.sigma).max()
        reach = np.maximum(widths[:-1], widths[1:])
        planes = separate(scenario, positions, reach, covs, bow.allowance)
        slack = (planes.slack(positions) - bow.allowance(planes)).clip(0.0)
        usage = max(usage, _usage(z, slack, planes.variance(covs), planes.variance(added)))
    return float(1 + _USED_FRACTION / usage)


def _usage(z: float, slack: Array, variance: Array, added: Array) -> float:
    """Return the greatest fraction of a constraint's spare variance that t = 2 would use."""
    spare = (slack / (z + _TINY)) ** 2 - variance
    return float((added / spare.clip(_TINY)).max(initial=0.0))
