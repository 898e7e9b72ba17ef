"""The certificate: a replay of a controller against the true constraints. It knows no solver."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.limits import HalfSpaces
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.separation import separate

#: Obstacles get planes out to this many standard deviations beyond the chance constraint.
#: All that lie further out share one tail bound.
_FURTHER_SIGMAS = 4.0
#: The means may miss the dynamics by this much, plus this share of their size: rounding.
_MEAN_TOLERANCE, _MEAN_RELATIVE_TOLERANCE = 1e-9, 1e-13
_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class Certificate:
    """What a replay of T steps proved.

    A margin is the least slack left once z standard deviations are taken off, in the units of its
    limit: never negative, and infinite where there is nothing to keep from.

    Attributes:
        covs: Σ_0 … Σ_T of what is steered. The true state has `scenario.error_cov` more.
        final_cov: Covariance of the true state at step T.
        obstacle_margin: In metres, or the distance searched if no obstacle is that near.
        cost: J, with the means measured from the goal.
        state_risks: The chance of crossing each state half-space at each step ((T+1) x rows).
        control_risks: Likewise for the control (T x rows).
        obstacle_risks: A bound on the chance of touching an obstacle during each step (T).
    """

    covs: Array
    final_cov: Array
    state_margin: float
    control_margin: float
    obstacle_margin: float
    cost: float
    state_risks: Array
    control_risks: Array
    obstacle_risks: Array

    @property
    def risk(self) -> float:
        """A bound on the chance that any limit is crossed or any obstacle touched in the flight."""
        total = self.state_risks.sum() + self.control_risks.sum() + self.obstacle_risks.sum()
        return min(1.0, float(total))


def certify(
    scenario: Scenario, start: Gaussian, controller: Controller, target: Gaussian | None = None
) -> Certificate:
    """Replay a controller from `start`, and check that it keeps every promise.

    The means must follow μ⁺ = A μ + B v from the start's to the target's. Each half-space must
    hold aᵀμ + z √(aᵀΣa) ≤ b at steps 0 to T. Each step must have a plane between both its ends
    and each obstacle, held likewise. The last covariance must be ⪯ the target's, which is the
    goal by default. Only the means have a tolerance, for rounding.

    Raises:
        Refusal: `UNCERTIFIED`, with the first promise that is broken.
        InputError: The sizes do not fit the scenario.
    """
    budget = None if target else scenario.risk_flight
    target = target or scenario.target
    scenario.check_size(start, "the start")
    scenario.check_size(target, "the target")
    K, v, means = controller.K, controller.v, controller.mean
    if K.shape[1:] != scenario.system.B.T.shape:
        raise InputError(f"the controller's gains are {K.shape[1:]}, which does not fit the model")
    _check_means(scenario, start.mean, controller, target.mean)
    with np.errstate(over="ignore", invalid="ignore"):
        covs = roll_covs(scenario, start.cov, K)
    if not np.isfinite(covs).all():
        raise _broken("the covariance does not stay finite")
    excess = np.linalg.eigvalsh(covs[-1] - target.cov)[-1]
    if not excess <= 0:
        raise _broken(f"the final covariance exceeds the target's by {excess:.3g}")

    true_covs, control_covs = scenario.true_covs(covs), K @ covs[:-1] @ K.swapaxes(1, 2)
    limits = scenario.limits
    state_margin, state_risks = _check_limits(limits.state, scenario.z_state, means, true_covs)
    control_margin, control_risks = _check_limits(
        limits.control, scenario.z_control, v, control_covs
    )
    obstacle_margin, obstacle_risks = _check_obstacles(scenario, means, covs)
    offsets = means[:-1] - scenario.goal.mean
    cost = np.vdot(scenario.Q, true_covs[:-1].sum(axis=0) + offsets.T @ offsets)
    cost += np.vdot(scenario.R, control_covs.sum(axis=0) + v.T @ v)
    certificate = Certificate(
        covs=covs,
        final_cov=true_covs[-1],
        state_margin=state_margin,
        control_margin=control_margin,
        obstacle_margin=obstacle_margin,
        cost=float(cost),
        state_risks=state_risks,
        control_risks=control_risks,
        obstacle_risks=obstacle_risks,
    )
    if budget and certificate.risk > budget:
        raise Refusal(
            Reason.OVER_BUDGET,
            f"the risk of {certificate.risk:.3g} is over the budget of {budget:g}",
        )
    return certificate


def _broken(promise: str) -> Refusal:
    return Refusal(Reason.UNCERTIFIED, promise)


def _check_means(scenario: Scenario, first: Array, controller: Controller, last: Array) -> None:
    means, system = controller.mean, scenario.system
    if not (np.isfinite(means).all() and np.isfinite(controller.v).all()):
        raise _broken("the means or the feedforward are not finite")
    rounding = _MEAN_TOLERANCE + _MEAN_RELATIVE_TOLERANCE * np.abs(means).max()
    expected = np.concatenate([first[None], means[:-1] @ system.A.T + controller.v @ system.B.T])
    drift = np.abs(means - expected)
    if not drift.max() <= rounding:
        step = drift.max(axis=1).argmax()
        source = "the dynamics" if step else "the start"
        raise _broken(f"the mean at step {step} is {drift.max():.3g} away from {source}")
    miss = np.abs(means[-1] - last).max()
    if not miss <= rounding:
        raise _broken(f"the final mean misses the target by {miss:.3g}")


def _check_limits(limits: HalfSpaces, z: float, means: Array, covs: Array) -> tuple[float, Array]:
    if not len(limits) or not len(means):
        return np.inf, np.zeros((len(means), len(limits)))
    slack = limits.b - means @ limits.a.T
    sigma = np.sqrt(variances(limits.a, covs))
    margin = slack - z * sigma
    least = float(margin.min())
    if not least >= 0:
        step, row = np.argwhere(~(margin >= 0))[0]
        raise _broken(f"{limits.names[row]} is exceeded by {-margin[step, row]:.3g} at step {step}")
    return least, _tail(slack, sigma)


def _check_obstacles(scenario: Scenario, means: Array, covs: Array) -> tuple[float, Array]:
    if not len(scenario.scene):
        return np.inf, np.zeros(len(means) - 1)
    if len(means) == 1:  # No steps: the start alone must be clear.
        means, covs = np.repeat(means, 2, axis=0), np.repeat(covs, 2, axis=0)
    axes, z = scenario.system.axes, scenario.z_state
    positions, covs = means[:, scenario.system.position], scenario.position_covs(covs)
    widths = max_sigma(covs)
    widths = np.maximum(widths[:-1], widths[1:])
    planes = separate(scenario, positions, (z + _FURTHER_SIGMAS) * widths, covs)
    slack, sigma = planes.slack(positions), np.sqrt(planes.variance(covs))
    margin = (slack - z * sigma).min(axis=0)
    broken = np.flatnonzero(~(margin >= 0))
    if len(broken):
        first = broken[planes.step[broken].argmin()]
        raise _broken(
            f"step {planes.step[first]} comes {-margin[first]:.3g} m too near "
            f"{scenario.scene.name(planes.piece[first])}"
        )
    near = np.bincount(planes.step, _tail(slack, sigma).sum(axis=0), minlength=len(widths))
    far = 2 * chdtrc(axes, (z + _FURTHER_SIGMAS) ** 2)
    return float(margin.min(initial=_FURTHER_SIGMAS * widths.min())), near + far


def _tail(slack: Array, sigma: Array) -> Array:
    """Return the chance that N(0, sigma²) exceeds the slack."""
    return np.asarray(ndtr(-slack / (sigma + _TINY)) * (sigma > 0))
