"""The part of a course's certificate that is for things that move. Each tick makes it anew."""

from dataclasses import dataclass, field

import numpy as np

from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.gaussian import Array
from brt_planner.steering.encounters import encounters

#: A policy must keep clear of the forecasts for this many seconds: enough to stop or to step
#: aside. A conflict beyond them only calls for a new plan.
NOTICE_SECONDS = 1.2
#: So does a risk from tracks of more than this fraction of the budget.
_CONTESTED_FRACTION = 0.25
#: The steps that are under way at a tick. Their risk is spent, with a certificate or without.
_COMMITTED_STEPS = 2


@dataclass(frozen=True, eq=False)
class Outlook:
    """How the next steps of a policy stand to the tracks.

    Attributes:
        risks: Of each step from this tick on: up to the forecasts' horizon, or for
            `NOTICE_SECONDS` if the policy is contested. After a lapse, of those that it must fly.
        is_contested: Whether it had better be replaced before the horizon.
        lapse: Why it fails within `NOTICE_SECONDS`, or "".
    """

    risks: Array = field(default_factory=lambda: np.empty(0))
    is_contested: bool = False
    lapse: str = ""


CLEAR = Outlook()


def look_ahead(situation: Situation, tracking: TrackingMonitor) -> Outlook:
    """Compare a policy, through its end and into the hold, with the latest tracks."""
    if not situation.tracks:
        return CLEAR
    scenario = situation.scenario.with_tracks(situation.tracks)
    dt, budget = scenario.system.dt, scenario.risk_flight
    steps = max(round(scenario.forecast.horizon / dt), 1)
    means, covs = tracking.beliefs(situation.time, steps, situation.noise_scale)
    found = encounters(scenario, means, scenario.true_covs(covs))
    is_too_near = ~(found.margins >= 0)
    if not (is_too_near.any() or (budget and found.risks.sum() > _CONTESTED_FRACTION * budget)):
        return Outlook(found.risks)
    notice = slice(round(NOTICE_SECONDS / dt))
    if not is_too_near[notice].any():
        return Outlook(found.risks[notice], is_contested=True)
    name = situation.tracks.ids[found.nearest[is_too_near.argmax()]]
    return Outlook(
        found.risks[:_COMMITTED_STEPS], is_contested=True, lapse=f"track {name} comes too near"
    )
