"""The quickest certified flight near a guide, by sequential quadratic programming.

The gains fix every covariance, and so every margin. One quadratic program then gives the means and
their duration, within a corridor about the last solution. Two or three solves are usually enough.
Constraints that conflict show as slack at one step. The remedies are a stiffer gain at that step,
and then a wait at the start while a wide belief narrows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from brt_planner.guidance.kinematics import FAST_FRACTION
from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.traffic import Traffic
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
from brt_planner.steering.margins import Corridor, Margins
from brt_planner.steering.recovery import recovery_bounds

#: The most solves for one guide.
SOLVES = 8
#: The most solves for all the guides of one search.
SEARCH_SOLVES = 14
#: The last solves accept any flight, however much quicker one could be.
_LAST_SOLVES = 3
#: A timing solve overstates the flight's duration by about this fraction.
_OVERESTIMATE = 0.01
#: If a flight needs more time, but less than this fraction more, new planes will not save it.
_NEARLY_ENOUGH = 0.03
#: Apply only this fraction of the first solve's increase in time: a rough guide overstates it.
_ROUGH_STRETCH_FRACTION = 0.3
#: Likewise of each solve's increase for a hop. Stretching time keeps the path, and a hop to a
#: moving end need not keep it.
_HOP_STRETCH_FRACTION = 0.6
#: Metres beyond its margins that a flight may stray from a rough guide.
_ROUGH_STRAY = 0.8
#: Likewise from a solution whose duration has changed by less than `_FINE_STRETCH`.
_FINE_STRAY = 0.6
_FINE_STRETCH = 0.1
#: A rough guide of more steps than this is first solved with one plane for two steps.
_COARSE_STEPS = 20
#: New planes or gains often remove a slack of up to these metres.
_SMALL_SLACK = 0.03
#: Metres of slack with which no flight passes the certificate.
HOPELESS_SLACK = 0.1
#: A conflict within this many steps comes before a vehicle can change its course by much.
_EARLY_STEPS = 12
#: Solves go on while each leaves at most this fraction of the last one's slack.
_PROGRESS = 0.8
#: Metres added to the clearance each time that a solution with no slack fails its certificate.
_PADDING = 0.005
#: Each step's risk is divided by this factor each time that a flight is over its budget.
_BUDGET_TIGHTENING = 4.0
#: Seconds by which a start that is too wide for a gap ahead is delayed, at each try.
_WAIT_SECONDS = 0.4
#: A flight grows by this factor if it is too short to narrow its belief, or a hop to reach its end.
_LENGTHENING = 1.1
#: A route's guide grows by this factor if it is far too short for any flight.
_ROUTE_LENGTHENING = 2.0
#: A triple integrator needs three steps to reach a state, and one more to have a choice.
_FEWEST_STEPS = 4
#: Seconds of flight beyond which one program is too slow to solve.
_LONGEST_SECONDS = 40.0


@dataclass(frozen=True, eq=False)
class Blockage:
    """Where a guide failed.

    Attributes:
        step: The step, of `steps`, at which constraints conflict.
        shortfall: The slack there, in metres or in a limit's units.
        margin: The metres of clearance that the uncertainty needs there.
        refusal: The reason, if the failure was not a conflict in the quadratic program.
        is_traffic: Whether a track constrained the flight.
        is_standing: Whether a track stays at `position`, so that only another route could help.
    """

    position: Array
    step: int = 0
    steps: int = 0
    shortfall: float = 0.0
    margin: float = 0.0
    refusal: Refusal | None = None
    is_traffic: bool = False
    is_standing: bool = False


class Optimiser:
    """Improves one guide until it is a certified flight, or shows where it cannot become one.

    The guide is a rough path along a route, or else a hop, if the query has `onward` controllers.
    A hop's guide already has its least duration, and no solve can change the stored edges after it.

    Args:
        guide: A position for each step, both ends included.
        tight: Places that are known to need stiff gains.
        most_steps: The longest flight to consider. By default, the longest that is quick to solve.
        is_clear: Whether the guide is so far from everything that the first solve needs no planes.
    """

    def __init__(
        self,
        gains: GainSchedule,
        guide: Array,
        tight: Sequence[Tight] = (),
        most_steps: int | None = None,
        is_clear: bool = False,
    ) -> None:
        self.solves = 0
        self._gains = gains
        self._query = query = gains.query
        self._guide = guide
        self._tight = list(tight)
        self._traffic = Traffic(gains, guide) if query.scenario.tracks else None
        self._is_hop = query.onward is not None
        longest = round(_LONGEST_SECONDS / query.scenario.system.dt)
        self._most_steps = longest if most_steps is None else most_steps
        self._fewest_steps = max(self._steps if self._is_hop else 0, _FEWEST_STEPS)
        # How the next program is built. Each solve may adjust these.
        self._is_rough = not self._is_hop
        self._has_planes = not is_clear
        self._stray = _ROUGH_STRAY if self._is_rough else _FINE_STRAY
        self._padding = 0.0
        self._tightening = 1.0
        self._is_cramped = False
        # What the solves so far have found.
        self._slack = 0.0
        self._held = 0
        self._is_traffic = False
        self._blockage = Blockage(guide[0])
        self._retime(guide, self._steps)

    def run(self, solves: int) -> Flight | Blockage:
        """Return the flight found within this many solves, or what stood in its way."""
        while self.solves < solves and self._steps <= self._most_steps:
            if (margins := self._margins()) is None:
                message = "no feedback found narrows the belief to the goal's covariance"
                return Blockage(self._guide[0], refusal=Refusal(Reason.NOT_FOUND, message))
            found = self._solve(margins, hurried=self.solves + _LAST_SOLVES >= solves)
            self.solves += 1
            if found is None:
                factor = _LENGTHENING if self._is_hop else _ROUTE_LENGTHENING
                self._retime(self._guide, factor * len(self._guide))
                continue
            if found.v is not None:
                try:
                    return self._certify(margins.K, found.v)
                except Refusal as refusal:
                    if not self._tighten(refusal, found.slack):
                        break
            if not self._advance(margins, found):
                break
        return replace(self._blockage, is_traffic=self._is_traffic)

    @property
    def _steps(self) -> int:
        return len(self._guide) - 1

    def _margins(self) -> Margins | None:
        """Choose gains, and lengthen the guide until they end within the goal's covariance."""
        while self._steps <= self._most_steps:
            stiffness = self._gains.stiffness(self._guide, self._tight)
            if margins := self._gains.margins(stiffness[:-1], self._tightening, self._is_cramped):
                return margins
            self._fewest_steps = self._steps + 1
            self._retime(self._guide, _LENGTHENING * self._steps)
        return None

    def _solve(self, margins: Margins, hurried: bool) -> TimedMeans | None:
        """Build the quadratic program about the guide, and solve it."""
        query = self._query
        steps = self._steps
        is_coarse = self._is_rough and steps > _COARSE_STEPS and not self._tight
        if is_coarse and len(query.scenario.scene):
            aim = Aim.TIMING
        elif hurried or steps == self._fewest_steps:
            aim = Aim.ANY_FLIGHT
        else:
            aim = Aim.QUICK_FLIGHT
        state, control = margins.bounds()
        state = recovery_bounds(query.scenario, query.start.mean, state, control)
        corridor = self._corridor(margins, stride=2 if aim is Aim.TIMING else 1)
        moving = self._traffic.planes(margins, self._guide, self._stray) if self._traffic else None
        program = self._gains.setup.timed_program(steps)
        ends = query.start.mean, query.end
        found = program.solve(ends, (state, control), corridor, aim, moving)
        if found and moving:
            self._held = moving.held
            self._is_traffic = moving.presses_on(found)
        return found

    def _corridor(self, margins: Margins, stride: int) -> Corridor:
        """Return the half-spaces of the walls, the obstacles and the waypoints."""
        query = self._query
        guide = self._guide
        if self._has_planes:
            corridor = margins.walls(guide, self._stray)
        else:
            n = query.scenario.system.n
            corridor = Corridor(np.empty(0, np.intp), np.empty((0, n)), np.empty(0))
        if self._has_planes and len(query.scenario.scene):
            tight = self._gains.stiffness(guide, self._tight) > 0
            tight[:END_STEPS] = tight[-END_STEPS:] = True
            turn = self._slack > 0
            corridor += margins.obstacles(guide, self._stray, tight, self._padding, stride, turn)
        if len(query.waypoints):
            corridor += waypoint_corridor(query, guide, margins.covs)
        return corridor

    def _certify(self, K: Array, v: Array) -> Flight:
        query = self._query
        means = roll_means(query.scenario.system, query.start.mean, v)
        means[-1] = query.end
        return certified_flight(query, Controller(K, v, means))

    def _tighten(self, refusal: Refusal, slack: float) -> bool:
        """Tighten the next program after a failed certificate. Return False if that is no use."""
        if slack < NO_SLACK or refusal.reason is Reason.OVER_BUDGET:
            self._blockage = Blockage(self._guide[0], refusal=refusal)
        self._is_traffic |= refusal.reason is Reason.TRACK_IN_THE_WAY
        if refusal.reason is Reason.OVER_BUDGET:
            self._tightening *= _BUDGET_TIGHTENING
        elif not self._has_planes:
            self._has_planes = True
        elif slack < NO_SLACK and self._is_hop:
            return False  # The hop met its constraints, so the stored edges are at fault.
        elif slack < NO_SLACK and self._stray > _FINE_STRAY:
            self._padding = 2 * self._padding + _PADDING
        return True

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
        steps = self._steps
        stretched = steps - self._held
        if self._is_rough:
            return min(stretch, _ROUGH_STRETCH_FRACTION * stretch) - _OVERESTIMATE
        if self._is_hop and stretch > 0:
            self._fewest_steps = steps + ceil(_HOP_STRETCH_FRACTION * stretch * stretched)
            return 0.0
        if stretch < 0:
            return min(stretch - _OVERESTIMATE / 2, -1 / stretched)
        if 0 < stretch < _NEARLY_ENOUGH and not slack:
            self._fewest_steps = steps + 1
        return stretch

    def _next_path(self, found: TimedMeans, settled: bool) -> Array:
        """Take the solution's path, unless it strayed through an obstacle that had no plane."""
        if len(self._query.scenario.scene) and self._cuts_through(found.positions):
            self._stray *= 2
            self._has_planes = True
            return self._guide
        self._is_rough = False
        self._stray = _FINE_STRAY if settled and found.v is None else _ROUGH_STRAY
        return found.positions

    def _cuts_through(self, positions: Array) -> bool:
        """Return whether a path enters an obstacle, and has less clearance than the guide."""
        setup = self._gains.setup
        clearance = setup.clearance if self._is_hop else setup.field.at
        floor = 0.0 if self._is_hop else setup.field.floor
        middles = (positions[1:] + positions[:-1]) / 2
        least = clearance(np.vstack([positions, middles])).min()
        return bool(least < floor and least < clearance(self._guide).min())

    def _note_conflict(self, step: int, slack: float, clearances: Array) -> None:
        """Keep the smallest conflict for the refusal, unless the risk budget is the cause."""
        last = self._blockage
        over_budget = last.refusal and last.refusal.reason is Reason.OVER_BUDGET
        if not over_budget and not 0 < last.shortfall < slack:
            self._blockage = Blockage(self._guide[step], step, self._steps, slack, clearances[step])
        self._is_cramped |= step <= _EARLY_STEPS

    def _relieve(self, step: int, slack: float, clearances: Array) -> int | None:
        """Ease a conflict. Return the steps to wait at the start, or None if nothing can help."""
        if self._is_traffic and slack > _SMALL_SLACK:
            return None  # The margin is mostly the track's own, which no gain can shrink.
        is_fast = self._gains.setup.kinematics.speed_share(self._query.start.mean) > FAST_FRACTION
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
        """Return whether a conflict has stopped shrinking, and no more solves will remove it."""
        if not found.slack > _PROGRESS * self._slack > 0:
            return False
        is_lasting = found.slack > _SMALL_SLACK or self.solves > _LAST_SOLVES
        start_is_at_fault = found.conflict <= _EARLY_STEPS and is_lasting
        fails_certificate = found.v is not None or found.slack > HOPELESS_SLACK
        return start_is_at_fault or (fails_certificate and not can_relieve)

    def _retime(self, positions: Array, steps: float) -> None:
        """Make a path the guide, resampled to this many steps. The held steps keep their time."""
        count = max(ceil(steps - 1e-6), self._fewest_steps) + 1
        self._guide = positions
        if count != len(positions):
            at = np.arange(len(positions), dtype=float)
            stretched = np.linspace(self._held, at[-1], count - self._held)
            self._guide = resample(positions, at, np.append(at[: self._held], stretched))
