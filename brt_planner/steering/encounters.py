"""The certificate's margins and risks for moving obstacles."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import Bow
from brt_planner.steering.passing import covered_steps, pass_tracks
from brt_planner.steering.risk import Slack, searched_sigmas


@dataclass(frozen=True, eq=False)
class Encounters:
    """Each step's risk and margin to the tracks. Steps beyond the forecast horizon have none.

    Attributes:
        risks: A bound on the chance of touching any track during the step.
        margins: The least metres left beyond the chance constraint, or infinity if none is near.
        nearest: The index of the track that leaves that margin, or −1.
    """

    risks: Array
    margins: Array
    nearest: Indices


def encounters(scenario: Scenario, means: Array, true_covs: Array, bow: bool = True) -> Encounters:
    """Compare a flight's true beliefs with the forecasts of `scenario.tracks`.

    The tails at both ends of each plane are simply added. That assumes nothing about how a track's
    errors are correlated in time, which for people is not known. A flight of no steps counts as
    one step that takes no time.
    """
    seconds = scenario.system.dt * np.arange(len(means), dtype=float)
    if len(means) == 1:
        means = means[[0, 0]]
        true_covs = true_covs[[0, 0]]
        seconds = seconds[[0, 0]]
    steps = len(means) - 1
    covered = covered_steps(scenario, steps)
    position = scenario.system.position
    times = slice(covered + 1)
    positions = means[times, position]
    covs = true_covs[times, position, position]
    bowed = Bow(scenario, means * bow, true_covs * bow)
    searched = searched_sigmas(scenario)
    reach = float((bowed.size + searched * bowed.sigma).max())
    passing = pass_tracks(scenario, positions, covs, seconds[times], searched, reach)
    planes = passing.planes
    slack = Slack(
        passing.slack(positions) - bowed.toward(planes), passing.sigma + bowed.sigma[planes.ends]
    )

    risks = np.zeros(steps)
    risks[:covered] = 2 * len(scenario.tracks) * ndtr(-searched)  # For tracks with no plane.
    np.add.at(risks, planes.step, slack.tail.sum(axis=0))
    each = (slack.mean - scenario.z_state * slack.sigma).min(axis=0)
    margins = np.full(steps, np.inf)
    nearest = np.full(steps, -1)
    np.minimum.at(margins, planes.step, each)
    is_least = each == margins[planes.step]
    nearest[planes.step[is_least]] = planes.piece[is_least]
    return Encounters(risks, margins, nearest)
