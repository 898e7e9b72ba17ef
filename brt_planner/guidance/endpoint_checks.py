"""Checks that a start, a waypoint or a goal does not itself break a constraint."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from brt_planner.guidance.route.query import Query
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.recovery import recoverable
from brt_planner.steering.separation import separate


class _Reasons(NamedTuple):
    """The reason to give for each way in which an endpoint can fail."""

    blocked: Reason
    uncertain: Reason
    fast: Reason


_START_REASONS = _Reasons(Reason.START_BLOCKED, Reason.START_TOO_UNCERTAIN, Reason.START_TOO_FAST)
_GOAL_REASONS = _Reasons(Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN, Reason.GOAL_BLOCKED)


def place(position: Array) -> str:
    """Format a position, to the centimetre."""
    return f"({', '.join(f'{each + 0.0:.2f}' for each in position.round(2))})"


def error_note(scenario: Scenario) -> str:
    """Return a phrase for a refusal that names the position error and the risk budget, if any."""
    sigma = max_sigma(scenario.position_error_cov) if scenario.system.axes else 0.0
    error = f" with a position error of σ = {sigma:.2g} m" if sigma else ""
    return error + (f" at a risk of {scenario.risk_flight:.2g}" if scenario.risk_flight else "")


def check_endpoints(query: Query, *, goal: bool = True, recover: bool = True) -> None:
    """Raise a `Refusal` if the start, a waypoint or the goal itself breaks a constraint."""
    check_start(query.scenario, query.start, recover)
    if goal:
        check_goal(query.scenario)
    _check_waypoints(query.scenario, query.waypoints)


def check_start(scenario: Scenario, start: Gaussian, recover: bool = False) -> None:
    """Raise a `Refusal` if the start itself breaks a chance constraint, or the risk budget.

    With `recover`, it may be just over a limit on its velocity or acceleration.
    """
    allowance = np.where(recover & recoverable(scenario, start.mean), np.inf, 0.0)
    _check(scenario, start.mean, start.cov, allowance, "the start", _START_REASONS)


def _check_waypoints(scenario: Scenario, waypoints: Array) -> None:
    """Raise a `Refusal` if a waypoint is inside an obstacle or outside the workspace."""
    if not len(waypoints):
        return
    normals, bounds = scenario.walls
    outside = (waypoints @ normals.T - bounds > scenario.vehicle_radius).sum(axis=1) > 0
    inside = scenario.scene.distance(waypoints, 1e-3) <= 0 if len(scenario.scene) else outside
    for index in np.flatnonzero(inside | outside):
        where = "outside the workspace" if outside[index] else "inside an obstacle"
        raise Refusal(
            Reason.GOAL_BLOCKED, f"waypoint {index + 1} at {place(waypoints[index])} is {where}"
        )


def check_sites(scenario: Scenario) -> None:
    """Raise a `Refusal` if a site could not be a goal."""
    for index, mean in enumerate(scenario.root_means[1:]):
        check_goal(scenario.with_goal(mean), f"sites[{index}]")


def check_goal(scenario: Scenario, name: str = "the goal") -> None:
    """Raise a `Refusal` if even the narrowest arrival would break a chance constraint."""
    system = scenario.system
    narrowest = scenario.process_cov
    # Noise that enters the position and velocity in the last steps cannot be corrected.
    if system.axes:
        for _ in range(2):
            narrowest = system.A @ narrowest @ system.A.T + scenario.process_cov
        block = system.position, system.position
        position = narrowest[block]
        narrowest = np.diag(np.diag(scenario.process_cov))
        narrowest[block] = position
    _check(scenario, scenario.goal.mean, narrowest, 0.0, name, _GOAL_REASONS)


def _check(
    scenario: Scenario, mean: Array, cov: Array, allowance: Array | float, name: str, why: _Reasons
) -> None:
    """Check a belief against the state's limits, widened by `allowance`, and the obstacles."""
    limits = scenario.limits.state
    system = scenario.system
    if not len(limits) and not len(scenario.scene):
        return
    z = max(scenario.z_state, -float(ndtri(scenario.risk_flight or 1.0)))
    slack = limits.b + allowance - limits.a @ mean
    for row in np.flatnonzero(slack < 0):
        outside = f"outside {limits.names[row]}, by {-slack[row]:.3g}"
        if system.axes and not limits.a[row, system.position].any():
            raise Refusal(why.fast, f"{name} is too fast: it is {outside}")
        raise Refusal(why.blocked, f"{name} is {outside}")
    if len(scenario.scene):
        _check_obstacles(scenario, mean[system.position], cov, z, name, why)
    needed = z * np.sqrt(variances(limits.a, scenario.true_covs(cov)))
    for row in np.flatnonzero(slack < needed):
        raise Refusal(
            why.uncertain,
            f"{name} is too uncertain for its margin{error_note(scenario)}: it needs "
            f"{needed[row]:.3g} from {limits.names[row]}, and has {slack[row]:.3g}",
        )


def _check_obstacles(
    scenario: Scenario, position: Array, cov: Array, z: float, name: str, why: _Reasons
) -> None:
    scene = scenario.scene
    radius = scenario.vehicle_radius
    cov = scenario.position_covs(cov)
    reach = z * float(max_sigma(cov))
    pieces = scene.near(position[None], position[None], reach + radius)[1]
    if not len(pieces):
        return
    gaps = scene.gap(np.tile(position, (len(pieces), 1)), pieces)
    if gaps.min() <= radius:
        how = "" if gaps.min() <= 0 else ", counting the vehicle's radius"
        obstacle = scene.name(pieces[gaps.argmin()])
        raise Refusal(why.blocked, f"{name} is inside an obstacle{how}: {obstacle}")
    if gaps.min() < reach + radius:
        here = np.array([position, position])
        covs = np.array([cov, cov])
        planes = separate(scenario, here, reach, covs)
        has = planes.slack(here)[0]
        needed = z * np.sqrt(planes.variance(covs)[0])
        for plane in np.flatnonzero(has < needed):
            raise Refusal(
                why.uncertain,
                f"{name} is too uncertain for its margin{error_note(scenario)}: it needs "
                f"{needed[plane]:.3g} m from {scene.name(planes.piece[plane])}, "
                f"and has {has[plane]:.3g} m",
            )
