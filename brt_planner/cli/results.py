"""Plans and simulations as the commands print them: as JSON values, and in words."""

from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from brt_planner.files.text import plural
from brt_planner.planning.batch import Outcome
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, covariance_ratio
from brt_planner.problem.scenario import Scenario

if TYPE_CHECKING:
    from brt_planner.sim.report import Report

_PROMISES = {
    "state_rate": "one state limit, worst step",
    "control_rate": "one control limit, worst step",
    "collision_rate": "any collision in the flight",
    "failure_rate": "any limit or collision",
    "recovery_rate": "over a limit on the way back",
    "goal_fill": "final covariance / goal's",
    "goal_miss": "final mean's distance from goal",
}


def result_fields(scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    """Return the JSON result of one query."""
    plan = outcome.plan
    error = outcome.error
    if plan is None:
        return {
            "status": "no_plan" if isinstance(error, Refusal) else "invalid",
            "seconds": outcome.seconds,
            "reason": str(error),
            "code": error.reason.value if isinstance(error, Refusal) else "invalid",
        }
    certificate = plan.certificate
    return {
        "status": "ok",
        "seconds": outcome.seconds,
        "steps": len(plan.controller),
        "dt": scenario.system.dt,
        "source": plan.source,
        "hop_steps": plan.hop_steps,
        "nodes": [int(node) for node in plan.nodes],
        "margins": _margins(plan),
        "risk": certificate.risk,
        "collision_risk": certificate.collision_risk,
        "recovery_steps": certificate.recovery_steps,
        "recovery_risk": certificate.recovery_risk,
        "waypoint_steps": list(plan.waypoint_steps),
        "cost": certificate.cost,
        "final_cov": certificate.final_cov.tolist(),
        "hold": {name: getattr(plan.hold, name).tolist() for name in ("K", "v", "mean", "cov")},
        "K": plan.controller.K.tolist(),
        "v": plan.controller.v.tolist(),
        "mean": plan.controller.mean.tolist(),
    }


def plan_summary(scenario: Scenario, plan: Plan, seconds: float, setup_seconds: float) -> str:
    """Return a plan's route and certificate in a few lines."""
    steps = len(plan.controller)
    certificate = plan.certificate
    margins = [
        f"{name} {margin:.3g}" for name, margin in _margins(plan).items() if margin is not None
    ]
    recovery = (
        f"at the start, and inside it from step {certificate.recovery_steps}. "
        f"Until then the chance of being over it is up to {certificate.recovery_risk:.3g}, "
        "which the risk below leaves out"
    )
    rows = {
        "plan": f"{plural(steps, 'step')} ({steps * scenario.system.dt:.4g} s), certified in "
        f"{1000 * seconds:.1f} ms after {setup_seconds:.2f} s of set-up",
        "start": "" if plan.start.cov.any() else "taken as known exactly: --cov says otherwise",
        "source": plan.source,
        "through nodes": " ".join(map(str, plan.nodes)),
        "waypoints at steps": " ".join(map(str, plan.waypoint_steps)),
        "over a limit": recovery if certificate.recovery_steps else "",
        "least margins": ", ".join(margins) or "no limit applies",
        "whole-flight risk": f"at most {certificate.risk:.3g}",
        "collision risk": f"at most {certificate.collision_risk:.3g}",
        "cost J": f"{certificate.cost:.6g}",
        "final variances": _variances(certificate.final_cov),
        "held variances": _variances(plan.hold.cov),
    }
    return "\n".join(f"{name:19}{text}" for name, text in rows.items() if text)


def _margins(plan: Plan) -> dict[str, float | None]:
    kinds = ["state", "control", "obstacle"]
    if plan.scenario and plan.scenario.tracks:
        kinds.append("track")
    margins = {kind: getattr(plan.certificate, f"{kind}_margin") for kind in kinds}
    return {kind: margin if isfinite(margin) else None for kind, margin in margins.items()}


def _variances(cov: Array) -> str:
    return " ".join(f"{variance:.3g}" for variance in np.diag(cov))


def promised(scenario: Scenario, plan: Plan) -> dict[str, float]:
    """Return what the certificate says of the figures that `observed` measures."""
    certificate = plan.certificate
    return {
        "state_rate": float(certificate.state_risks.max(initial=0)),
        "control_rate": float(certificate.control_risks.max(initial=0)),
        "collision_rate": certificate.collision_risk,
        "failure_rate": certificate.risk,
        "recovery_rate": certificate.recovery_risk,
        "goal_fill": float(covariance_ratio(certificate.final_cov, scenario.goal.cov)),
        "goal_miss": 0.0,
    }


def observed(scenario: Scenario, report: "Report") -> dict[str, float]:
    """Return what a batch of flights showed."""
    miss = report.final_mean - scenario.goal.mean
    miss = miss[scenario.system.position] if scenario.system.axes else miss
    return {
        "state_rate": report.state_rate,
        "control_rate": report.control_rate,
        "collision_rate": report.collision_rate,
        "failure_rate": report.failure_rate,
        "recovery_rate": report.recovery_rate,
        "goal_fill": float(covariance_ratio(report.final_cov, scenario.goal.cov)),
        "goal_miss": float(np.linalg.norm(miss)),
    }


def promise_table(columns: dict[str, dict[str, float]]) -> str:
    """Return named results of `promised` and `observed` side by side."""
    lines = [" " * 32 + "".join(f"{name:>12}" for name in columns)]
    for key, label in _PROMISES.items():
        if key == "recovery_rate" and not any(each[key] for each in columns.values()):
            continue
        lines.append(f"{label:32}" + "".join(f"{each[key]:>12.3g}" for each in columns.values()))
    return "\n".join(lines)
