"""The part of a course's certificate that covers the tracks. It is computed at each tick."""

from dataclasses import dataclass, field

import numpy as np

from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.encounters import encounters

#: A policy must keep clear of the forecasts for this fraction of their horizon, or for the time
#: that the vehicle needs to stop if that is longer. A later conflict only calls for a new plan.
_NOTICE_FRACTION = 2 / 3
#: A risk from tracks above this fraction of the budget also calls for a new plan.
_CONTESTED_FRACTION = 0.25
#: The steps that are under way at a tick. Their risk is spent, with a certificate or without.
_COMMITTED_STEPS = 2


@dataclass(frozen=True, eq=False)
class Outlook:
    """The result of checking a policy's next steps against the tracks.

    Attributes:
        risks: Of each step from this tick on, up to the forecasts' horizon. With a conflict they
            cover only the steps that must be clear, and with a lapse only the committed ones.
        conflict: The first step, counted from this tick, that is too near a track or too risky.
        lapse: Why the certificate fails, or "".
    """

    risks: Array = field(default_factory=lambda: np.empty(0))
    conflict: int | None = None
    lapse: str = ""


CLEAR = Outlook()


def look_ahead(situation: Situation, tracking: TrackingMonitor) -> Outlook:
    """Compare a policy, through its end and into the hold, with the latest tracks."""
    if not situation.tracks:
        return CLEAR
    scenario = situation.scenario_with_tracks
    dt = scenario.system.dt
    budget = scenario.risk_flight
    steps = max(round(scenario.forecast.horizon / dt), 1)
    means, covs = tracking.beliefs(situation.time, steps, situation.noise_scale)
    found = encounters(scenario, means, scenario.true_covs(covs))
    is_too_near = ~(found.margins >= 0)
    is_too_risky = found.risks.cumsum() > (_CONTESTED_FRACTION * budget if budget else np.inf)
    if not (conflicts := np.flatnonzero(is_too_near | is_too_risky).tolist()):
        return Outlook(found.risks)
    notice = slice(max(round(_notice_seconds(scenario, means[0]) / dt), _COMMITTED_STEPS))
    if not is_too_near[notice].any():
        return Outlook(found.risks[notice], conflicts[0])
    name = situation.tracks.ids[found.nearest[is_too_near.argmax()]]
    return Outlook(found.risks[:_COMMITTED_STEPS], conflicts[0], f"track {name} comes too near")


def _notice_seconds(scenario: Scenario, state: Array) -> float:
    system = scenario.system
    most = scenario.limits.state.half_widths()[system.acceleration]
    stopping = float((np.abs(state[system.velocity]) / most).max())
    return max(_NOTICE_FRACTION * scenario.forecast.horizon, stopping)
