"""Why a start or a goal breaks a chance constraint where it stands."""

import numpy as np

from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.separation import separate


def check_start(scenario: Scenario, start: Gaussian) -> None:
    """Raise a `Refusal` if the start itself breaks a chance constraint."""
    reasons = Reason.START_BLOCKED, Reason.START_TOO_UNCERTAIN, Reason.START_TOO_FAST
    _check(scenario, start.mean, start.cov, "the start", *reasons)


def check_goal(scenario: Scenario) -> None:
    """Raise a `Refusal` if even the narrowest arrival would break a chance constraint."""
    system, narrowest = scenario.system, scenario.process_cov
    # Noise that enters the position and velocity in the last steps is past correcting.
    if system.axes:
        for _ in range(2):
            narrowest = system.A @ narrowest @ system.A.T + scenario.process_cov
        block = system.position, system.position
        position = narrowest[block]
        narrowest = np.diag(np.diag(scenario.process_cov))
        narrowest[block] = position
    reasons = Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN, Reason.GOAL_BLOCKED
    _check(scenario, scenario.goal.mean, narrowest, "the goal", *reasons)


def _check(
    scenario: Scenario,
    mean: Array,
    cov: Array,
    name: str,
    blocked: Reason,
    uncertain: Reason,
    fast: Reason,
) -> None:
    limits, system, z = scenario.limits.state, scenario.system, scenario.z_state
    if not len(limits) and not len(scenario.scene):
        return
    slack = limits.b - limits.a @ mean
    for row in np.flatnonzero(slack < 0):
        moving = system.axes and not limits.a[row, system.position].any()
        raise Refusal(
            fast if moving else blocked,
            f"{name} is {'too fast: it is ' * bool(moving)}outside {limits.names[row]}, "
            f"by {-slack[row]:.3g}",
        )
    if len(scenario.scene):
        scene, here = scenario.scene, np.tile(mean[system.position], (2, 1))
        covs = np.tile(scenario.position_covs(cov), (2, 1, 1))
        reach = z * float(max_sigma(covs[0]))
        pieces = scene.near(here[:1], here[:1], reach + scenario.vehicle_radius)[1]
        gaps = scene.gap(here[[0] * len(pieces)], pieces)
        if len(gaps) and gaps.min() <= scenario.vehicle_radius:
            how = "" if gaps.min() <= 0 else ", counting the vehicle's radius"
            raise Refusal(
                blocked, f"{name} is inside an obstacle{how}: {scene.name(pieces[gaps.argmin()])}"
            )
        if len(gaps) and gaps.min() < reach + scenario.vehicle_radius:
            planes = separate(scenario, here, reach, covs)
            has, needed = planes.slack(here)[0], z * np.sqrt(planes.variance(covs)[0])
            for plane in np.flatnonzero(has < needed):
                raise Refusal(
                    uncertain,
                    f"{name} is too uncertain for its margin: it needs {needed[plane]:.3g} m "
                    f"from {scene.name(planes.piece[plane])}, and has {has[plane]:.3g} m",
                )
    needed = z * np.sqrt(variances(limits.a, cov + scenario.error_cov))
    for row in np.flatnonzero(slack < needed):
        raise Refusal(
            uncertain,
            f"{name} is too uncertain for its margin: it needs {needed[row]:.3g} "
            f"from {limits.names[row]}, and has {slack[row]:.3g}",
        )
