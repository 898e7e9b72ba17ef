"""The fixed law that keeps the vehicle in place, after an arrival or a stop."""

from dataclasses import dataclass, replace

import numpy as np

from brt_planner.problem.gaussian import Array, covariance_ratio, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import stop_deviations
from brt_planner.steering.controller import settled_cov
from brt_planner.steering.lqr.gains import Regulators
from brt_planner.steering.lqr.ladder import GainLadder

#: Standard deviations from obstacles and limits at which a hold risks under 10⁻⁶ in a minute.
QUIET_SIGMAS = 6.0
#: Another gain replaces the usual one only if it keeps this many more standard deviations.
_WORTHWHILE_SIGMAS = 0.5
#: A hold begins with at least this fraction of its gain: an LQR has a gain margin of one half.
_LEAST_GAIN_FRACTION = 0.5
#: The most steps in which a hold ramps up to its full gain.
_EASING_STEPS = 10
#: The fraction of a control limit that feedback may use during that ramp. The rest is for rounding.
_EASING_LOAD = 0.99
#: A floor on standard deviations, which keeps a division defined where there is no noise.
_LEAST_SIGMA = 1e-12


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
        """Return the law with its steady covariance under another noise and position error."""
        return replace(self, cov=scenario.true_covs(settled_cov(scenario, self.K)))


def easing(scenario: Scenario, K: Array, cov: Array) -> tuple[float, ...]:
    """Return the fractions of a hold's gain for its first steps, from an arrival's covariance.

    A flight may end with a wider covariance than the hold's, and the full gain would then break
    the control's chance constraint. Usually it does not, and the result is empty.
    """
    system = scenario.system
    limits = scenario.limits.control
    fractions = list[float]()
    z = stop_deviations(scenario, _EASING_STEPS)[1]
    while len(fractions) < _EASING_STEPS:
        margins = z * np.sqrt(variances(limits.a @ K, cov)).clip(_LEAST_SIGMA)
        if (fitting := _EASING_LOAD * (limits.b / margins).min(initial=np.inf)) >= 1:
            break
        fractions.append(max(float(fitting), _LEAST_GAIN_FRACTION))
        closed = system.A + fractions[-1] * system.B @ K
        cov = closed @ cov @ closed.T + scenario.process_cov
    return tuple(fractions)


def hold_law(scenario: Scenario, regulators: Regulators | None = None) -> HoldLaw:
    """Return the hold law: the cruising gain, or a stiffer one if that is what holds the goal.

    A goal that is not at rest cannot be held, so the law holds the nearest equilibrium. For the
    quadrotor that is a hover at the goal's position.
    """
    regulators = regulators or Regulators(scenario)
    coarse = regulators.coarse
    choices = coarse[coarse.index(regulators.cruising) : coarse.index(regulators.tightest) + 1]
    regulator = min(
        choices, key=lambda each: max(1.0, float(covariance_ratio(each.cov, scenario.target.cov)))
    )
    mean, v = scenario.system.nearest_rest(scenario.goal.mean)
    return HoldLaw(regulator.K, mean, v, scenario.true_covs(regulator.cov))


class HoldChooser:
    """Chooses a hold's gain: a stiffer one near an obstacle, and a gentler one in wide noise."""

    def __init__(self, scenario: Scenario, usual: HoldLaw, ladder: GainLadder | None) -> None:
        self._K = np.array([usual.K, *(ladder.gains if ladder else ())])
        self._covs = np.array([settled_cov(scenario, usual.K), *(ladder.covs if ladder else ())])

    def law(
        self, scenario: Scenario, noise_scale: float, state: Array, gap: float = np.inf
    ) -> HoldLaw:
        """Return the law that stays the most deviations from all constraints, up to `QUIET_SIGMAS`.

        Args:
            scenario: With the present position error, and `noise_scale` times the nominal noise.
            state: Where to hold.
            gap: The metres from there to the nearest obstacle or wall, less the vehicle's radius.
        """
        mean, v = scenario.system.nearest_rest(state)
        covs = noise_scale**2 * self._covs
        chosen = 0
        if len(covs) > 1:
            state_rows = scenario.limits.state.a
            on_control = scenario.limits.control
            room = np.where(scenario.wall_rows, np.inf, scenario.limits.state.b - state_rows @ mean)
            spread = max_sigma(scenario.position_covs(covs))
            spare = np.concatenate([room, on_control.b, [gap]])
            squares = (
                variances(state_rows, scenario.true_covs(covs)),
                variances(on_control.a @ self._K, covs),
                spread[:, None] ** 2,
            )
            sigmas = np.sqrt(np.hstack(squares)).clip(_LEAST_SIGMA)
            kept = (spare / sigmas).min(axis=1).clip(max=QUIET_SIGMAS)
            if kept.max() > max(kept[0] + _WORTHWHILE_SIGMAS, scenario.z_state):
                best = np.flatnonzero(kept == kept.max())
                chosen = int(best[np.abs(spread[best] - spread[0]).argmin()])
        return HoldLaw(self._K[chosen], mean, v, scenario.true_covs(covs[chosen]))
