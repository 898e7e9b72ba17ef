"""The quickest certified flight near a guide, by sequential quadratic programming.

The gains fix every covariance, and so every margin. The means and their time then solve one
quadratic program, behind planes taken from the last solution. Two or three solves usually do.
A conflict shows as slack at one step. It gets a stiffer gain there, and then a wait at the start
for a wide belief to narrow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.traffic import Traffic
from brt_planner.guidance.route.waypoints import waypoint_corridor
from brt_planner.guidance.setup import Setup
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
from brt_planner.steering.margins import Corridor, Margins
from brt_planner.steering.recovery import recovery_bounds

#: The most solves for one guide.
SOLVES = 8
#: The last solves accept any flight, however much quicker one could be.
_LAST_SOLVES = 3
#: A timing solve overstates the flight's duration by about this fraction.
_OVERESTIMATE = 0.01
#: A flight that needs less than this fraction more time is too short: new planes will not help.
_NEARLY_ENOUGH = 0.03
#: Apply only this fraction of the first solve's increase in time: a rough guide overstates it.
_ROUGH_STRETCH_FRACTION = 0.3
#: Metres beyond its margins that a flight may stray from a rough guide.
_ROUGH_STRAY = 0.8
#: Likewise from a solution whose duration has changed by less than `_FINE_STRETCH`.
_FINE_STRAY = 0.6
_FINE_STRETCH = 0.1
#: A rough guide of more steps than this is first solved with one plane for two steps.
_COARSE_STEPS = 20
#: Metres of slack that new planes or gains often mend.
_SMALL_SLACK = 0.03
#: Metres of slack with which no flight passes the certificate.
HOPELESS_SLACK = 0.1
#: A conflict within this many steps comes before a vehicle can change its course by much.
_EARLY_STEPS = 12
#: Solves go on while each leaves at most this fraction of the last one's slack.
_PROGRESS = 0.8
#: Metres added to the clearance each time that the certificate finds less than the program did.
_PADDING = 0.005
#: The budget is spread this many times more thinly each time that a flight is over it.
_THINNING = 4.0
#: Seconds by which a start that is too wide for a gap ahead is delayed, at each try.
_WAIT_SECONDS = 0.4
#: A flight too short to narrow its belief grows by this factor.
_LENGTHENING = 1.1
#: A triple integrator needs three steps to reach a state, and one more to have a choice.
_FEWEST_STEPS = 4
#: Seconds of flight beyond which one program is too slow to solve.
_LONGEST = 40.0


@dataclass(frozen=True, eq=False)
class Blockage:
    """Where a guide failed.

    Attributes:
        step: The step, of `steps`, at which constraints conflict.
        shortfall: By how much they do.
        margin: The metres that uncertainty takes there.
        refusal: The objection, if it was not the program that found a conflict.
        is_traffic: Whether a thing that moves pressed on the flight.
        is_standing: Whether it stays at that position, so that only another route could help.
    """

    position: Array
    step: int = 0
    steps: int = 0
    shortfall: float = 0.0
    margin: float = 0.0
    refusal: Refusal | None = None
    is_traffic: bool = False
    is_standing: bool = False


@dataclass(frozen=True)
class Terms:
    """What is known of a guide. The defaults are those of a rough guide along a route.

    Attributes:
        is_blocked: Whether a solution, given with its guide, has cut through an obstacle.
        fewest_steps: No shorter flight could do.
        is_rough: Whether the first solve serves only to time the guide.
        is_clear: Whether the guide is so far from everything that a first solve needs no planes.
        lengthening: The factor on the steps of a guide that is far too short for any flight.
        end_stretch: If the end moves, the fraction of each solve's increase in time to apply.
            Stretching time keeps the path, which a flight to a moving end need not.
        has_fixed_tail: Whether the flight goes on in stored edges, which no solve can mend.
    """

    is_blocked: Callable[[Array, Array], bool]
    most_steps: int
    fewest_steps: int = 0
    is_rough: bool = True
    is_clear: bool = False
    lengthening: float = 2.0
    end_stretch: float | None = None
    has_fixed_tail: bool = False

    @staticmethod
    def of_route(setup: Setup) -> "Terms":
        """Return the terms of a guide that the roadmap gave."""

        def is_blocked(positions: Array, guide: Array) -> bool:
            return cuts_through(positions, guide, setup.field.at, setup.field.floor)

        return Terms(is_blocked, round(_LONGEST / setup.scenario.system.dt))


def cuts_through(
    positions: Array, guide: Array, clearance: Callable[[Array], Array], floor: float
) -> bool:
    """Return whether a path's clearance falls below a floor, and below its guide's."""
    middles = (positions[1:] + positions[:-1]) / 2
    least = clearance(np.vstack([positions, middles])).min()
    return bool(least < floor and least < clearance(guide).min())


class Optimiser:
    """Improves one guide until it is a certified flight, or shows where it cannot become one.

    Each solve takes gains, margins and planes about the last solution, and finds the means and
    their time together. Once the time has settled, the means go to the certificate.

    Args:
        guide: A position for each step, both ends included.
        tight: Places that are known to need stiff gains.
    """

    def __init__(self, gains: GainSchedule, guide: Array, tight: list[Tight], terms: Terms) -> None:
        self.solves = 0
        self._gains = gains
        self._query = query = gains.query
        self._guide = guide
        self._tight = list(tight)
        self._terms = terms
        self._is_rough = terms.is_rough
        self._stray = _ROUGH_STRAY if self._is_rough else _FINE_STRAY
        self._has_planes = not terms.is_clear
        self._fewest_steps = max(terms.fewest_steps, _FEWEST_STEPS)
        self._padding = 0.0
        self._thinning = 1.0
        self._slack = 0.0
        self._is_cramped = False
        self._is_hopeless = False
        self._blockage = Blockage(guide[0])
        self._traffic = Traffic(gains, guide) if query.scenario.tracks else None
        self._is_pressed = False
        self._held = 0
        self._retime(guide, len(guide) - 1)

    def run(self, solves: int = SOLVES) -> Flight | Blockage:
        """Return the flight, or what stood in its way."""
        while self.solves < solves and len(self._guide) - 1 <= self._terms.most_steps:
            if (margins := self._margins()) is None:
                message = "no feedback found narrows the belief to the goal's covariance"
                return Blockage(self._guide[0], refusal=Refusal(Reason.NOT_FOUND, message))
            found = self._solve(margins, hurried=self.solves + _LAST_SOLVES >= solves)
            self.solves += 1
            if found is None:
                self._retime(self._guide, self._terms.lengthening * len(self._guide))
            elif found.v is not None and (flight := self._certified(margins, found.v, found.slack)):
                return flight
            elif self._is_hopeless or not self._advance(margins, found):
                break
        return replace(self._blockage, is_traffic=self._is_pressed)

    def _margins(self) -> Margins | None:
        """Choose gains, and lengthen the guide until they end within the goal's covariance."""
        while (steps := len(self._guide) - 1) <= self._terms.most_steps:
            stiffness = self._gains.stiffness(self._guide, self._tight)
            if margins := self._gains.margins(stiffness[:-1], self._thinning, self._is_cramped):
                return margins
            self._fewest_steps = steps + 1
            self._retime(self._guide, _LENGTHENING * steps)
        return None

    def _solve(self, margins: Margins, hurried: bool) -> TimedMeans | None:
        query, steps = self._query, len(margins.K)
        coarse = self._is_rough and steps > _COARSE_STEPS and not self._tight
        coarse &= len(query.scenario.scene) > 0
        corridor = self._corridor(margins, stride=1 + coarse)
        if len(query.waypoints):
            corridor += waypoint_corridor(query, self._guide, margins.covs)
        state, control = margins.bounds()
        state = recovery_bounds(query.scenario, query.start.mean, state, control)
        aim = Aim.ANY_FLIGHT if hurried or steps == self._fewest_steps else Aim.QUICK_FLIGHT
        program = self._gains.setup.timed_program(steps)
        ends = query.start.mean, query.end
        moving = self._traffic.planes(margins, self._guide, self._stray) if self._traffic else None
        aim = Aim.TIMING if coarse else aim
        found = program.solve(ends, (state, control), corridor, aim, moving)
        if found and moving:
            self._held = moving.held
            self._is_pressed = moving.presses_on(found)
        return found

    def _corridor(self, margins: Margins, stride: int) -> Corridor:
        scenario = self._query.scenario
        guide = self._guide
        if not self._has_planes:
            return Corridor(np.empty(0, np.intp), np.empty((0, scenario.system.n)), np.empty(0))
        walls = margins.walls(guide, self._stray)
        if not len(scenario.scene):
            return walls
        tight = self._gains.stiffness(guide, self._tight) > 0
        tight[:END_STEPS] = tight[-END_STEPS:] = True
        turn = self._slack > 0
        return walls + margins.obstacles(guide, self._stray, tight, self._padding, stride, turn)

    def _certified(self, margins: Margins, v: Array, slack: float) -> Flight | None:
        query = self._query
        means = roll_means(query.scenario.system, query.start.mean, v)
        means[-1] = query.end
        try:
            return certified_flight(query, Controller(margins.K, v, means))
        except Refusal as refusal:
            if slack < NO_SLACK or refusal.reason is Reason.OVER_BUDGET:
                self._blockage = Blockage(self._guide[0], refusal=refusal)
            self._is_pressed |= refusal.reason is Reason.TRACK_IN_THE_WAY
            if refusal.reason is Reason.OVER_BUDGET:
                self._thinning *= _THINNING
            elif not self._has_planes:
                self._has_planes = True
            elif self._terms.has_fixed_tail and slack < NO_SLACK:
                self._is_hopeless = True  # The solution is sound, so the tail is at fault.
            elif slack < NO_SLACK and self._stray > _FINE_STRAY:
                self._padding = 2 * self._padding + _PADDING
            return None

    def _advance(self, margins: Margins, found: TimedMeans) -> bool:
        """Make a solution the next guide. Return False if there is no use in going on."""
        slack = found.slack if found.slack > NO_SLACK else 0.0
        stretch = self._next_stretch(found.stretch, slack)
        path = self._next_path(found, settled=not slack and abs(stretch) < _FINE_STRETCH)
        if slack:
            clearances = margins.clearances()
            self._note_conflict(found.conflict, slack, clearances)
            wait = self._relieve(found.conflict, slack, clearances)
            if self._is_stuck(found, can_relieve=wait is not None):
                return False
            path = np.vstack([path[[0] * (wait or 0)], path])
            stretch = min(stretch, MOST_SHORTENING)
        self._slack = slack
        self._retime(path, self._held + (len(path) - 1 - self._held) * (1 + stretch))
        return True

    def _next_stretch(self, stretch: float, slack: float) -> float:
        """Correct a solve's change in duration for its known bias."""
        steps = len(self._guide) - 1
        stretched = steps - self._held
        if self._is_rough:
            return min(stretch, _ROUGH_STRETCH_FRACTION * stretch) - _OVERESTIMATE
        if self._terms.end_stretch and stretch > 0:
            self._fewest_steps = steps + ceil(self._terms.end_stretch * stretch * stretched)
            return 0.0
        if stretch < 0:
            return min(stretch - _OVERESTIMATE / 2, -1 / stretched)
        if 0 < stretch < _NEARLY_ENOUGH and not slack:
            self._fewest_steps = steps + 1
        return stretch

    def _next_path(self, found: TimedMeans, settled: bool) -> Array:
        """Take the solution's path, unless it strayed through an obstacle that had no plane."""
        if len(self._query.scenario.scene) and self._terms.is_blocked(found.positions, self._guide):
            self._stray *= 2
            self._has_planes = True
            return self._guide
        self._is_rough = False
        self._stray = _FINE_STRAY if settled and found.v is None else _ROUGH_STRAY
        return found.positions

    def _note_conflict(self, step: int, slack: float, clearances: Array) -> None:
        """Keep the nearest miss for the refusal, unless the budget is to blame."""
        last = self._blockage
        over_budget = last.refusal and last.refusal.reason is Reason.OVER_BUDGET
        if not over_budget and not 0 < last.shortfall < slack:
            steps = len(self._guide) - 1
            self._blockage = Blockage(self._guide[step], step, steps, slack, clearances[step])
        self._is_cramped |= step <= _EARLY_STEPS

    def _relieve(self, step: int, slack: float, clearances: Array) -> int | None:
        """Ease a conflict at a step. Return the steps to wait first, or None if nothing is left."""
        if self._is_pressed and slack > _SMALL_SLACK:
            return None  # Most of a track's margin is its own, and stiff gains only take jerk.
        is_fast = self._gains.setup.kinematics.speed_share(self._query.start.mean) > 0.5
        rungs = self._gains.stiffness(self._guide, self._tight)[step]
        needs = self._gains.clearances()
        if rungs < len(needs) - 1:
            # Stiff gains take jerk that a fast start may need, so new planes are tried first.
            if not (is_fast and step <= END_STEPS and self.solves < _LAST_SOLVES):
                enough = np.count_nonzero(needs > needs[rungs] - slack - _PADDING)
                self._tight.append(Tight(self._guide[step], min(int(enough), len(needs) - 1)))
            return 0
        wait = round(_WAIT_SECONDS / self._query.scenario.system.dt)
        later = clearances[min(step + wait, len(clearances) - 1)]
        return wait if clearances[step] - later > _PADDING and not is_fast else None

    def _is_stuck(self, found: TimedMeans, can_relieve: bool) -> bool:
        """Return whether a conflict has stopped shrinking, and no more solves will mend it."""
        if not found.slack > _PROGRESS * self._slack > 0:
            return False
        is_lasting = found.slack > _SMALL_SLACK or self.solves > _LAST_SOLVES
        start_is_to_blame = found.conflict <= _EARLY_STEPS and is_lasting
        is_judged = found.v is not None or found.slack > HOPELESS_SLACK
        return start_is_to_blame or (is_judged and not can_relieve)

    def _retime(self, positions: Array, steps: float) -> None:
        count = max(ceil(steps - 1e-6), self._fewest_steps) + 1
        self._guide = positions
        if count != len(positions):
            at = np.arange(len(positions), dtype=float)
            wanted = np.append(
                at[: self._held], np.linspace(self._held, at[-1], count - self._held)
            )
            self._guide = resample(positions, at, wanted)
