"""The quickest certified flight near a guide, by sequential quadratic programming."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.margins import GainSchedule, Margins, Tight
from brt_planner.guidance.route.waypoints import waypoint_corridor
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.steering.controller import Controller, resample, roll_means
from brt_planner.steering.lqr.timed_means import (
    END_STEPS,
    MOST_SHORTENING,
    NO_SLACK,
    Aim,
    TimedMeans,
)
from brt_planner.steering.recovery import recovery_allowance

#: The most solves for one guide. The last few take any flight, however much quicker one could be.
SOLVES, _LAST_SOLVES = 8, 3
#: A solve that is only for timing overestimates it by about this share.
_OVERESTIMATE = 0.01
#: A flight that needs less than this share more time has the best planes already, and is too short.
_NEARLY = 0.03
#: The share that is believed of the extra time that a rough guide seems to need. Most of that
#: comes from its timing, which the solve has mended.
_BELIEVED = 0.3
#: Metres beyond its margins that a flight is expected to stray: from a rough guide, and from a
#: solution whose time has changed by less than the share.
_ROUGH_STRAY, _FINE_STRAY, _FINE_SHARE = 0.8, 0.6, 0.1
#: A rough guide of more steps than this is first solved with one plane for two steps.
_COARSE_STEPS = 20
#: New planes or gains often mend a slack below the first. The certificate cannot pass a flight
#: with more than the second.
_SMALL_SLACK, HOPELESS_SLACK = 0.03, 0.1
#: A conflict within this many steps comes before a vehicle can change its course by much.
_EARLY_STEPS = 12
#: Solves go on while each leaves at most this share of the slack.
_PROGRESS = 0.8
#: Metres added to the clearance each time that the certificate finds less than the program did.
_PADDING = 0.005
#: The budget is spread this many times more thinly each time that a flight is over it.
_THINNING = 4.0
#: Seconds by which a start that is too wide for a gap ahead is delayed, at each try.
_WAIT_SECONDS = 0.4
#: A flight too short to narrow its belief grows by this factor.
_LENGTHENING = 1.1
#: No flight is shorter than the first. A guide that grows beyond the second is given up.
_FEWEST_STEPS, _MOST_STEPS = 4, 400


@dataclass(frozen=True, eq=False)
class Blockage:
    """Where a guide failed.

    Attributes:
        step: The step, of `steps`, at which constraints conflict.
        shortfall: By how much they do.
        margin: The metres that uncertainty takes there.
        refusal: The objection, if it was not the program that found a conflict.
    """

    position: Array
    step: int = 0
    steps: int = 0
    shortfall: float = 0.0
    margin: float = 0.0
    refusal: Refusal | None = None


class Optimiser:
    """Improves one guide until it is a certified flight, or shows where it cannot become one.

    Each solve takes gains, margins and planes about the last solution, and finds the means and
    their time together. Once the time has settled, the means go to the certificate.

    Args:
        guide: A position for each step, both ends included.
        tight: Places that are known to need stiff gains.
    """

    def __init__(self, gains: GainSchedule, guide: Array, tight: list[Tight]) -> None:
        self.solves = 0
        self._gains, self._setup, self._query = gains, gains.setup, gains.query
        self._guide, self._tight = guide, list(tight)
        self._stray, self._padding, self._thinning = _ROUGH_STRAY, 0.0, 1.0
        self._rough, self._too_short, self._slack = True, _FEWEST_STEPS - 1, 0.0
        self._blockage = Blockage(guide[0])
        self._cramped = False
        self._recovers = recovery_allowance(self._query.scenario, self._query.start, 0).any()
        self._retime(guide, len(guide) - 1)

    def run(self, solves: int = SOLVES) -> Flight | Blockage:
        """Return the flight, or what stood in its way."""
        while self.solves < solves and len(self._guide) <= _MOST_STEPS:
            if (margins := self._margins()) is None:
                message = "no feedback found narrows the belief to the goal's covariance"
                return Blockage(self._guide[0], refusal=Refusal(Reason.INFEASIBLE, message))
            found = self._solve(margins, hurried=self.solves + _LAST_SOLVES >= solves)
            self.solves += 1
            if found is None:
                self._retime(self._guide, 2 * len(self._guide))
            elif found.v is not None and (flight := self._certified(margins, found.v, found.slack)):
                return flight
            elif not self._advance(margins, found):
                break
        return self._blockage

    def _margins(self) -> Margins | None:
        """Choose gains, and lengthen the guide until they end within the goal's covariance."""
        while len(self._guide) <= _MOST_STEPS:
            stiffness = self._gains.stiffness(self._guide, self._tight)
            if margins := self._gains.margins(stiffness[:-1], self._thinning, self._cramped):
                return margins
            self._too_short = len(self._guide) - 1
            self._retime(self._guide, _LENGTHENING * self._too_short)
        return None

    def _solve(self, margins: Margins, hurried: bool) -> TimedMeans | None:
        query, steps = self._query, len(margins.K)
        tight = self._gains.stiffness(self._guide, self._tight) > 0
        coarse = self._rough and steps > _COARSE_STEPS and not self._tight
        coarse &= len(query.scenario.scene) > 0
        tight[:END_STEPS] = tight[-END_STEPS:] = True
        corridor = margins.corridor(
            self._guide, 1 + coarse, self._stray, tight, self._padding, turn=self._slack > 0
        )
        if len(query.waypoints):
            corridor += waypoint_corridor(query, self._guide, margins.covs)
        state, control = margins.bounds()
        if self._recovers:
            state += recovery_allowance(query.scenario, query.start, steps)
        aim = Aim.ANY_FLIGHT if hurried or steps == self._too_short + 1 else Aim.QUICK_FLIGHT
        ends = query.start.mean, query.scenario.goal.mean
        program = self._setup.timed_program(steps)
        return program.solve(ends, (state, control), corridor, Aim.TIMING if coarse else aim)

    def _certified(self, margins: Margins, v: Array, slack: float) -> Flight | None:
        query = self._query
        means = roll_means(query.scenario.system, query.start.mean, v)
        means[-1] = query.scenario.goal.mean
        try:
            return certified_flight(query, Controller(margins.K, v, means))
        except Refusal as refusal:
            if slack < NO_SLACK or refusal.reason is Reason.OVER_BUDGET:
                self._blockage = Blockage(self._guide[0], refusal=refusal)
            if refusal.reason is Reason.OVER_BUDGET:
                self._thinning *= _THINNING
            elif slack < NO_SLACK and self._stray > _FINE_STRAY:
                self._padding = 2 * self._padding + _PADDING
            return None

    def _advance(self, margins: Margins, found: TimedMeans) -> bool:
        """Make a solution the next guide. Return False if there is no use in going on."""
        positions, stretch, steps = found.positions, found.stretch, len(margins.K)
        slack, before = found.slack if found.slack > NO_SLACK else 0.0, self._slack
        if self._rough:
            stretch = min(stretch, _BELIEVED * stretch) - _OVERESTIMATE
        elif stretch < 0:
            stretch = min(stretch - _OVERESTIMATE / 2, -1 / steps)
        elif 0 < stretch < _NEARLY and not slack:
            self._too_short = steps
        if self._cuts_through(positions):
            positions, self._stray = self._guide, 2 * self._stray
        else:
            fine = found.v is None and not slack and abs(stretch) < _FINE_SHARE
            self._rough, self._stray = False, _FINE_STRAY if fine else _ROUGH_STRAY
        if slack:
            step, stretch, margin = (
                found.conflict,
                min(stretch, MOST_SHORTENING),
                margins.clearances(),
            )
            last = self._blockage
            over_budget = last.refusal and last.refusal.reason is Reason.OVER_BUDGET
            if not over_budget and not 0 < last.shortfall < slack:
                self._blockage = Blockage(self._guide[step], step, steps, slack, margin[step])
            self._cramped |= step <= _EARLY_STEPS
            wait = self._relieve(step, slack, margin)
            judged = found.v is not None or slack > HOPELESS_SLACK
            # So early, only the start itself is to blame, and more solves do not change it.
            early = step <= _EARLY_STEPS and (slack > _SMALL_SLACK or self.solves > _LAST_SOLVES)
            if (early or (wait is None and judged)) and slack > _PROGRESS * before > 0:
                return False
            positions = np.vstack([positions[[0] * (wait or 0)], positions])
        self._slack = slack
        self._retime(positions, (len(positions) - 1) * (1 + stretch))
        return True

    def _relieve(self, step: int, slack: float, margin: Array) -> int | None:
        """Ease a conflict at a step. Return the steps to wait first, or None if nothing is left."""
        system, limits = self._query.scenario.system, self._setup.kinematics
        fast = limits.speed_share(self._query.start.mean) > 0.5
        rungs, needs = (
            self._gains.stiffness(self._guide, self._tight)[step],
            self._gains.clearances(),
        )
        if rungs < len(needs) - 1:
            # Stiff gains take jerk that a fast start may need, so new planes are tried first.
            if not (fast and step <= END_STEPS and self.solves < _LAST_SOLVES):
                enough = np.count_nonzero(needs > needs[rungs] - slack - _PADDING)
                self._tight.append(Tight(self._guide[step], min(int(enough), len(needs) - 1)))
            return 0
        wait = round(_WAIT_SECONDS / system.dt)
        narrows = margin[step] - margin[min(step + wait, len(margin) - 1)] > _PADDING
        return wait if narrows and not fast else None

    def _cuts_through(self, positions: Array) -> bool:
        """Return whether a solution strayed through an obstacle that had no plane."""
        if not len(self._query.scenario.scene):
            return False
        field, middles = self._setup.field, (positions[1:] + positions[:-1]) / 2
        least = field.at(np.vstack([positions, middles])).min()
        return bool(least < field.floor and least < field.at(self._guide).min())

    def _retime(self, positions: Array, steps: float) -> None:
        count = max(ceil(steps - 1e-6), self._too_short + 1) + 1
        at = np.arange(len(positions), dtype=float)
        self._guide = resample(positions, at, np.linspace(0, at[-1], count))
