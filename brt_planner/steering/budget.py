"""The margins that keep a whole flight within its risk budget."""

from dataclasses import replace

from scipy.special import ndtri

from brt_planner.problem.scenario import Scenario

#: About this many constraints are active at each step.
_TIGHT_CONSTRAINTS = 1.5
#: The fraction of the budget that one step may use, just after a start that is near a constraint.
_START_FRACTION = 0.25
#: The length of flight that is assumed when gains and margins are designed.
_USUAL_STEPS = 150
#: The fraction of `risk.flight` that the tree's branches are made for. A mission never gives one
#: flight all of its budget.
_BRANCH_FRACTION = 0.1
#: The fraction of `risk.flight` that is reserved for a return to a site.
RETURN_FRACTION = 0.25
#: The fraction of `risk.flight` that the margins of one stop are made for.
_STOP_FRACTION = 0.01


def branch_budget(scenario: Scenario) -> float | None:
    """Return the most that a flight along a branch should risk, or None with no budget."""
    return scenario.risk_flight and _BRANCH_FRACTION * scenario.risk_flight


def return_budget(scenario: Scenario) -> float | None:
    """Return the most that a return to a site should risk, or None with no budget."""
    return scenario.risk_flight and RETURN_FRACTION * scenario.risk_flight


def deviations(scenario: Scenario, steps: float) -> tuple[float, float]:
    """Return the standard deviations to keep from state limits and obstacles, and from controls.

    It is an estimate, for a flight of this length: the certificate adds up the real risk.
    """
    z = -float(ndtri(_step_risk(scenario, steps)))
    return max(z, scenario.z_state), max(z, scenario.z_control)


def stop_deviations(scenario: Scenario, steps: float) -> tuple[float, float]:
    """Return the `deviations` that keep a stop within its fraction of the budget."""
    budget = scenario.risk_flight and _STOP_FRACTION * scenario.risk_flight
    return deviations(replace(scenario, risk_flight=budget), steps)


def start_deviations(scenario: Scenario) -> float:
    """Return the fewest standard deviations allowed just after a start near a constraint."""
    return max(-float(ndtri(_START_FRACTION * (scenario.risk_flight or 1.0))), scenario.z_state)


def within_budget(scenario: Scenario) -> Scenario:
    """Return the scenario with each ε so small that a usual flight stays within the budget."""
    if scenario.risk_flight is None:
        return scenario
    risk = _step_risk(scenario, _USUAL_STEPS)
    state = min(risk, scenario.risk_state)
    control = min(risk, scenario.risk_control)
    return replace(scenario, risk_state=state, risk_control=control)


def widening(scenario: Scenario, design: Scenario) -> float:
    """Return the factor on `design`'s margins that keeps a flight within `scenario`'s budget."""
    if scenario.risk_flight is None:
        return 1.0
    wanted = max(deviations(scenario, _USUAL_STEPS))
    least = max(min(design.z_state, design.z_control), 1.0)
    return max(wanted / least, 1.0)


def _step_risk(scenario: Scenario, steps: float) -> float:
    """Return the ε of one constraint at one step. With no budget it is 0.5: no margin."""
    budget = scenario.risk_flight
    return 0.5 if budget is None or budget >= 1 else budget / (_TIGHT_CONSTRAINTS * (steps + 2))
