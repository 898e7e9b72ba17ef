"""The certificate: a replay of a controller against the true constraints, with no solver."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc, ndtri

from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, Mask, max_sigma, variances
from brt_planner.problem.limits import HalfSpaces
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import Bow
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.encounters import encounters
from brt_planner.steering.recovery import is_recovering
from brt_planner.steering.risk import Clearance, Exposure, Slack, searched_sigmas
from brt_planner.steering.separation import separate

#: The absolute error in the means that is put down to rounding.
_MEAN_TOLERANCE = 1e-9
#: This fraction of the largest mean is added to that tolerance.
_MEAN_RELATIVE_TOLERANCE = 1e-13
#: A start also counts as over a limit while one step would use this fraction of the risk budget.
_RECOVERY_FRACTION = 0.25


@dataclass(frozen=True, eq=False)
class Certificate:
    """What a replay of T steps proved.

    A margin is the least distance to a constraint after z standard deviations are subtracted, in
    the constraint's units. It is never negative, and is infinite if there is no such constraint.

    Attributes:
        covs: Σ_0 … Σ_T of the steered state. The true state has `scenario.true_covs`.
        final_cov: Covariance of the true state at step T, the position error included.
        obstacle_margin: In metres, or the distance searched if no obstacle is that near.
        track_margin: In metres, to moving obstacles. Infinite if none is near.
        cost: J, with the means measured from the goal.
        recovering: Marks the steps and state half-spaces ((T+1) x rows) at which a start that was
            over a limit is still returning inside it. `state_margin` and `risk` exclude only these.
    """

    covs: Array
    final_cov: Array
    state_margin: float
    control_margin: float
    obstacle_margin: float
    track_margin: float
    cost: float
    _exposure: Exposure = field(repr=False)
    recovering: Mask

    @property
    def recovery_steps(self) -> int:
        """The step from which every state limit holds: 0, unless the start was over one."""
        return int(np.nonzero(self.recovering)[0].max(initial=-1)) + 1

    @property
    def recovery_risk(self) -> float:
        """A bound on the chance of being over a limit during the recovery. `risk` excludes it."""
        return min(1.0, float(self.state_risks[self.recovering].sum()))

    @property
    def risk(self) -> float:
        """A bound on the chance that any limit is crossed or any obstacle touched in the flight."""
        return min(1.0, float(self.step_risks.sum()))

    @property
    def collision_risk(self) -> float:
        """A bound on the chance of touching an obstacle or a wall, with commands clipped or not."""
        return min(1.0, float(self.collision_risks.sum()))

    @property
    def step_risks(self) -> Array:
        """What each of the times 0 to T adds to `risk`: a partial sum bounds the flight so far."""
        return self._exposure.failures

    @property
    def collision_risks(self) -> Array:
        """What each of the times 0 to T adds to `collision_risk`."""
        return self._exposure.collisions

    @property
    def state_risks(self) -> Array:
        """The chance of being beyond each state half-space at each step ((T+1) x rows)."""
        return self._exposure.state.tail

    @property
    def control_risks(self) -> Array:
        """The chance of being beyond each control half-space at each step (T x rows)."""
        return self._exposure.control.tail

    @property
    def obstacle_risks(self) -> Array:
        """A bound on the chance of touching an obstacle during each step (T)."""
        if clearance := self._exposure.clearance:
            return clearance.per_step(clearance.slack.tail)
        return np.zeros(len(self.covs) - 1)

    @property
    def track_risks(self) -> Array:
        """A bound on the chance of touching a track during each step (T): 0 beyond the horizon."""
        risks = self._exposure.track_risks
        return np.zeros(len(self.covs) - 1) if risks is None else risks


def certify(
    scenario: Scenario,
    start: Gaussian,
    controller: Controller,
    target: Gaussian | None = None,
    *,
    bow: bool = True,
    recover: bool = False,
) -> Certificate:
    """Replay a controller from `start`, and check every constraint.

    1. The means follow μ⁺ = A μ + B v, from the start's mean to the target's.
    2. The last covariance is ⪯ the target's.
    3. Each half-space holds as aᵀμ + z √(aᵀΣa) ≤ b, at steps 0 to T.
    4. A plane separates both ends of each step from each obstacle, with the same margin.
    5. So does a plane from each track, within the forecast horizon.

    Only the means have a tolerance, for rounding.

    Args:
        target: The belief in which a part of a flight ends. Without one this is a whole flight: it
            ends in the goal, and its risk must be within `scenario.risk_flight`.
        bow: Also allow for the curve of the real path between steps (see steering/bow.py).
        recover: Let a start that is just over a velocity or acceleration limit return inside it,
            under the ceiling of steering/recovery.py. No other start is affected.

    Raises:
        Refusal: `UNCERTIFIED`, naming the first constraint that is broken, `TRACK_IN_THE_WAY` or
            `OVER_BUDGET`.
        InputError: The sizes do not fit the scenario.
    """
    budget = None if target else scenario.risk_flight
    target = target or scenario.target
    scenario.check_size(start, "the start")
    scenario.check_size(target, "the target")
    K = controller.K
    v = controller.v
    means = controller.mean
    if K.shape[1:] != scenario.system.B.T.shape:
        raise InputError(f"the controller's gains are {K.shape[1:]}, which does not fit the model")
    _check_means(scenario, start.mean, controller, target.mean)
    with np.errstate(over="ignore", invalid="ignore"):
        covs = roll_covs(scenario, start.cov, K)
    if not np.isfinite(covs).all():
        raise _uncertified("the covariance does not stay finite")
    excess = np.linalg.eigvalsh(covs[-1] - target.cov)[-1]
    if not excess <= 0:
        raise _uncertified(f"the final covariance exceeds the target's by {excess:.3g}")

    true_covs = scenario.true_covs(covs)
    control_covs = K @ covs[:-1] @ K.swapaxes(1, 2)
    system = scenario.system
    limits = scenario.limits
    state = _slack(limits.state, means, true_covs)
    control = _slack(limits.control, v, control_covs)
    recovering = np.zeros(state.mean.shape, bool)
    if recover:
        recovering = _recovering(scenario, means, state, control)
    state_margin = _check_limits(limits.state, scenario.z_state, state.without(recovering))
    control_margin = _check_limits(limits.control, scenario.z_control, control)
    obstacle_margin, clearance = _check_obstacles(scenario, means, true_covs, bow)
    track_margin, track_risks = _check_tracks(scenario, means, true_covs, bow)
    offsets = means[:-1] - scenario.goal.mean
    cost = np.vdot(scenario.Q, true_covs[:-1].sum(axis=0) + offsets.T @ offsets)
    cost += np.vdot(scenario.R, control_covs.sum(axis=0) + v.T @ v)
    certificate = Certificate(
        covs=covs,
        final_cov=true_covs[-1],
        state_margin=state_margin,
        control_margin=control_margin,
        obstacle_margin=obstacle_margin,
        track_margin=track_margin,
        cost=float(cost),
        _exposure=Exposure(
            system=system,
            control_rows=limits.control.a,
            state_rows=limits.state.a,
            walls=scenario.wall_rows,
            exact=not (system.wind or scenario.lag),
            K=K,
            covs=covs,
            true_covs=true_covs,
            state=state,
            recovering=recovering,
            control=control,
            clearance=clearance,
            track_risks=track_risks,
        ),
        recovering=recovering,
    )
    if budget and certificate.risk > budget:
        raise Refusal(
            Reason.OVER_BUDGET,
            f"the risk of {certificate.risk:.3g} is over the budget of {budget:g}",
        )
    return certificate


def _uncertified(message: str) -> Refusal:
    return Refusal(Reason.UNCERTIFIED, message)


def _check_means(scenario: Scenario, first: Array, controller: Controller, last: Array) -> None:
    """Refuse means that do not follow the dynamics from `first` to `last`."""
    means = controller.mean
    system = scenario.system
    if not (np.isfinite(means).all() and np.isfinite(controller.v).all()):
        raise _uncertified("the means or the feedforward are not finite")
    rounding = _MEAN_TOLERANCE + _MEAN_RELATIVE_TOLERANCE * np.abs(means).max()
    expected = np.concatenate([first[None], means[:-1] @ system.A.T + controller.v @ system.B.T])
    drift = np.abs(means - expected)
    if not drift.max() <= rounding:
        step = drift.max(axis=1).argmax()
        source = "the dynamics" if step else "the start"
        raise _uncertified(f"the mean at step {step} is {drift.max():.3g} away from {source}")
    miss = np.abs(means[-1] - last).max()
    if not miss <= rounding:
        raise _uncertified(f"the final mean misses the target by {miss:.3g}")


def _slack(limits: HalfSpaces, means: Array, covs: Array) -> Slack:
    return Slack(limits.b - means @ limits.a.T, np.sqrt(variances(limits.a, covs)))


def _recovering(scenario: Scenario, means: Array, state: Slack, control: Slack) -> Mask:
    """Mark where the state lacks its margin or overspends the budget, but is under its ceiling."""
    z = -float(ndtri(_RECOVERY_FRACTION * scenario.risk_flight)) if scenario.risk_flight else 0.0
    lacking = state.mean < max(z, scenario.z_state) * state.sigma
    if not lacking.any():
        return lacking
    spare_control = scenario.limits.control.b - max(z, scenario.z_control) * control.sigma
    return lacking & is_recovering(scenario, means, spare_control)


def _check_limits(limits: HalfSpaces, z: float, slack: Slack) -> float:
    """Return the least margin to these limits, or refuse at the first that is negative."""
    margin = slack.mean - z * slack.sigma
    least = float(margin.min(initial=np.inf))
    if not least >= 0:
        step, row = np.argwhere(~(margin >= 0))[0]
        raise _uncertified(
            f"{limits.names[row]} is exceeded by {-margin[step, row]:.3g} at step {step}"
        )
    return least


def _check_obstacles(
    scenario: Scenario, means: Array, true_covs: Array, with_bow: bool
) -> tuple[float, Clearance | None]:
    """Return the least margin to the obstacles and the planes that prove it, or refuse."""
    if not len(scenario.scene):
        return np.inf, None
    if len(means) == 1:  # No steps: the start alone must be clear.
        means = np.repeat(means, 2, axis=0)
        true_covs = np.repeat(true_covs, 2, axis=0)
    position = scenario.system.position
    z = scenario.z_state
    positions = means[:, position]
    covs = true_covs[:, position, position]
    bow = Bow(scenario, means * with_bow, true_covs * with_bow)
    sigmas = max_sigma(covs) + bow.sigma
    sigmas = np.maximum(sigmas[:-1], sigmas[1:])
    searched = searched_sigmas(scenario)
    reach = searched * sigmas + np.maximum(bow.size[:-1], bow.size[1:])
    planes = separate(scenario, positions, reach, covs, bow.allowance)
    bow_sigma = bow.sigma[planes.ends]
    slack = Slack(
        planes.slack(positions) - bow.toward(planes), np.sqrt(planes.variance(covs)) + bow_sigma
    )
    margin = (slack.mean - z * slack.sigma).min(axis=0)
    broken = np.flatnonzero(~(margin >= 0))
    if len(broken):
        first = broken[planes.step[broken].argmin()]
        raise _uncertified(
            f"step {planes.step[first]} comes {-margin[first]:.3g} m too near "
            f"{scenario.scene.name(planes.piece[first])}"
        )
    # To touch an obstacle that has no plane, the position or the bow must deviate by more than
    # `searched` standard deviations at one of the step's two ends: four events in all.
    far = np.full(len(sigmas), 4 * chdtrc(scenario.system.axes, searched**2))
    least = float(margin.min(initial=(searched - z) * sigmas.min()))
    return least, Clearance(planes, slack, bow_sigma, far)


def _check_tracks(
    scenario: Scenario, means: Array, true_covs: Array, with_bow: bool
) -> tuple[float, Array | None]:
    """Return the least margin to the tracks and the risk of each step, or refuse."""
    if not scenario.tracks:
        return np.inf, None
    met = encounters(scenario, means, true_covs, with_bow)
    for step in np.flatnonzero(~(met.margins >= 0)):
        raise Refusal(
            Reason.TRACK_IN_THE_WAY,
            f"step {step} comes {-met.margins[step]:.3g} m too near "
            f"track {scenario.tracks.ids[met.nearest[step]]}",
        )
    return float(met.margins.min()), met.risks
