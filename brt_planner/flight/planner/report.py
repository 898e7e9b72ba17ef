"""What the planner tells the operator: one line, and the named values of `/diagnostics`."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.flight.planner.phases import Outcome, Phase
from brt_planner.flight.planner.state import MissionState
from brt_planner.flight.tick import Mode
from brt_planner.problem.errors import Refusal
from brt_planner.problem.status import Level, Status

_WORDS = {
    Phase.IDLE: "ready: call ~/start to fly",
    Phase.EN_ROUTE: "on the way to the goal",
    Phase.EXPLORING: "exploring: the plan ends where the known space does",
    Phase.AT_GOAL: "at the goal",
    Phase.RETURNING: "returning to a site",
    Phase.AT_SITE: "at a site: call ~/start to fly",
}


def status(state: MissionState, now: float) -> Status:
    """Return the headline with the named values, the map's status and the recent faults."""
    headline = _headline(state, now)
    headline = replace(headline, values=_values(state, now) | headline.values)
    return headline.joined(state.map_status(now)).with_warnings(
        *state.map.warnings(is_refused=bool(state.search.refusal or state.routes.refusal)),
        state.ledger.warning(),
        state.routes.refusal,
        state.validator.dropped.text(now),
        state.notice.text(now),
        state.controller.observer.warning(),
    )


def _headline(state: MissionState, now: float) -> Status:
    """Return what the planner is doing, or the first thing that it is waiting for."""
    validator = state.validator
    tick = state.controller.last
    flown = state.controller.policy
    if validator.sample is None:
        return Status(Level.WARN, "waiting for a state estimate")
    if not validator.is_fresh(now):
        return Status(Level.ERROR, validator.staleness())
    if tick and tick.mode is Mode.BLIND:
        return Status(Level.WARN, "waiting, since the controller has handed back")
    if state.failure:
        return Status(Level.WARN, state.failure)
    if _is_stranded(state):
        return Status(Level.WARN, "the controller finds no way to a site: call ~/home or ~/start")
    if state.search.is_turning:
        return Status(Level.OK, "turning to look")
    if refusal := state.search.refusal:
        reason = {"reason": refusal.reason.value} if isinstance(refusal, Refusal) else {}
        return Status(Level.WARN, f"no plan: {refusal}", reason)
    if state.phase is Phase.IDLE and state.routes.refusal:
        return Status(Level.OK, "waiting for a goal")
    # From leg to leg the phase changes several times a second, and the words should not.
    is_exploring = flown and flown.is_leg and state.progress.sent
    words = _WORDS.get(Phase.EXPLORING if is_exploring else state.phase, "planning")
    if skipped := state.routes.wanted.skipped:
        plural = "s" if len(skipped) > 1 else ""
        words += f"; skipped waypoint{plural} {', '.join(map(str, skipped))}"
    return Status(Level.OK, words)


def _values(state: MissionState, now: float) -> dict[str, str]:
    """Return the planner's named values."""
    system = state.scenario.system
    route = state.routes.wanted
    ledger = state.ledger
    goal = route.goal[system.position] if system.axes else route.goal
    found = {
        "phase": state.phase.value,
        "outcome": (Outcome.FAILED if _is_stranded(state) else state.outcome).value,
        "goal": " ".join(f"{round(each, 3):.15g}" for each in goal),
        "waypoints_left": str(len(route.waypoints)),
        "mission_risk": f"{ledger.risk:.3g}",
        "risk_spent": f"{min(ledger.spent, 1.0):.3g}",
        "uncertified_seconds": f"{ledger.uncertified_seconds:.1f}",
        "way_home": _way_home(state),
        "plans": str(state.progress.plans),
        "dropped_estimates": str(state.validator.dropped.count),
    }
    if route.skipped:
        found["waypoints_skipped"] = " ".join(map(str, route.skipped))
    if plan := state.progress.plan:
        found["source"] = plan.source
        found["steps"] = str(len(plan.controller))
        found["risk"] = f"{plan.certificate.risk:.3g}"
        found["collision_risk"] = f"{plan.certificate.collision_risk:.3g}"
    policy = state.controller.policy
    if policy and state.phase in (Phase.EN_ROUTE, Phase.AT_GOAL):
        strides = np.diff(policy.rest(now).mean[:, system.position], axis=0)
        found["distance_left"] = f"{np.linalg.norm(strides, axis=1).sum():.2f}"
        found["time_left"] = f"{len(strides) * system.dt:.1f}"
    return found


def _is_stranded(state: MissionState) -> bool:
    return state.phase is Phase.RETURNING and state.return_watch.has_failed


def _way_home(state: MissionState) -> str:
    tick = state.controller.last
    if tick is None or math.isnan(tick.seconds_to_site):
        return "unknown"
    return "yes" if math.isfinite(tick.seconds_to_site) else "no"
