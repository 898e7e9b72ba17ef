"""The courses that end in a hover: a certified stop, a move to make room, and the last resort."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from brt_planner.flight.clearance import clearer_place, start_clearance
from brt_planner.flight.controller.brake import brake, touches
from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.evasion import evasion
from brt_planner.flight.controller.outlook import look_ahead
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stop.search import StopSolver
from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.clearance import clearance
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import QUIET_SIGMAS, HoldChooser, HoldLaw
from brt_planner.steering.lqr.ladder import GainLadder

#: The largest margin beyond the vehicle's radius that the last resort tries to keep, in metres.
_LARGEST_MARGIN = 0.6
#: A move out of a cramped hover must keep this fraction of the hover's clearance, in standard
#: deviations. The rest allows for the bow, and for the first steps, which no command can change.
_KEPT_FRACTION = 0.8


def beliefs(situation: Situation, course: Course | None) -> Iterator[Gaussian]:
    """Yield the beliefs from which a new policy may begin.

    The first is the course's prediction for this step, if the vehicle is in its tube. The new
    certificate then simply continues the old one. The second is the estimate.
    """
    time = situation.time
    scale = situation.noise_scale
    with suppress(InputError):  # An absurd state is no belief.
        if course and course.offset(situation, whole=True) <= 1:
            yield Gaussian(course.tracking.mean(time), course.tracking.cov(time, scale))
        yield Gaussian(situation.state, situation.cov)


class Stopping:
    """Makes a scenario's stops and holds. A model with no axes has no ladder, and only holds."""

    def __init__(self, scenario: Scenario, usual: HoldLaw, ladder: GainLadder | None) -> None:
        self._scenario = scenario
        self._system = scenario.system
        self._solver = StopSolver(scenario, ladder) if ladder else None
        self._holds = HoldChooser(scenario, usual, ladder)
        self._usual: tuple[Scenario | None, HoldLaw] = None, usual
        # A search that fails is followed by the last resort, which needs the same evasion.
        self._evasion = lru_cache(maxsize=1)(self._find_evasion)

    def hold(self, situation: Situation, state: Array) -> HoldLaw:
        """Return the law that holds a state with the least risk."""
        scenario = situation.scenario
        usual = self._usual_hold(situation)
        gap = np.inf
        if self._system.axes:
            radius = scenario.vehicle_radius
            place = state[self._system.position]
            quiet = radius + QUIET_SIGMAS * self._sigma(usual)
            if (found := float(clearance(scenario, place, quiet))) >= quiet:
                return replace(usual, mean=self._system.state(place))
            gap = found - radius
        return self._holds.law(scenario, situation.noise_scale, state, gap)

    def certified(
        self,
        situation: Situation,
        flown: Course | None,
        toward: Array | None = None,
        *,
        trusts_tube: bool = True,
    ) -> Course | None:
        """Return a stop that is certified against the limits and the obstacles, or None.

        It avoids the tracks as well as it can, and its `outlook` says whether that is enough.

        Args:
            flown: The course that is given up. Its path may guide the stop.
            toward: Where to end, as nearly as the obstacles allow. By default, anywhere.
            trusts_tube: Whether the stop may start from the belief that `flown` predicts.
        """
        if self._solver is None:
            return None
        path = flown.policy.rest(situation.time).mean[:, self._system.position] if flown else None
        aside = self._evasion(situation) if toward is None else None
        stop = self._solver.solve(
            situation.scenario_with_tracks,
            beliefs(situation, flown if trusts_tube else None),
            self._usual_hold(situation).cov,
            noise_scale=situation.noise_scale,
            path=path,
            toward=toward,
            aside=aside[0][:, self._system.position] if aside else None,
        )
        if stop is None:
            return None
        course = self._course(situation, stop.controller, stop.certificate.covs[0])
        course.accept(situation, stop.certificate)
        return course

    def last_resort(self, situation: Situation, flown: Course | None) -> Course:
        """Return an uncertified brake. At rest or with no axes it is a hold, perhaps certified."""
        scenario = situation.scenario
        law = self._usual_hold(situation)
        if not self._system.axes:
            means, jerks = situation.state[None], np.empty((0, self._system.m))
        elif (aside := self._evasion(situation)) and not touches(scenario, aside[0]):
            means, jerks = aside
        else:
            margin = min(QUIET_SIGMAS * self._sigma(law), _LARGEST_MARGIN)
            abandoned = flown.policy.rest(situation.time).mean if flown else None
            means, jerks = brake(scenario, situation.state, margin, abandoned)
        controller = Controller(np.tile(law.K, (len(jerks), 1, 1)), jerks, means)
        course = self._course(situation, controller, law.cov - scenario.total_error_cov)
        if len(jerks):
            course.void("this is the last resort")
        else:
            course.renew(situation)
        return course

    def quieter(self, situation: Situation, hover: Course) -> Course | None:
        """Return a stop from a hover, if it ends somewhere else or under another gain."""
        stop = self.certified(situation, hover)
        is_same_gain = stop and np.array_equal(stop.policy.hold.K, hover.policy.hold.K)
        return stop if stop and (stop.still_step or not is_same_gain) else None

    def making_room(self, situation: Situation, hover: Course) -> Course | None:
        """Return a move to where a plan could start, if it is certified against all that is solid.

        The vehicle may overlap unknown cells where it hovers, so those only choose the place. If
        the hover itself lacks its margin, each step must keep about as many deviations as it has.
        """
        usual = self._usual_hold(situation)
        present = situation.scenario
        occupied = LiveCells(situation.conditions.cells.occupied)
        solid = replace(situation.conditions, cells=occupied).applied_to(self._scenario)
        wanted = start_clearance(present, usual.cov - present.total_error_cov + situation.cov)
        if (target := clearer_place(present, solid, hover.end_position, wanted)) is None:
            return None
        position = situation.state[self._system.position]
        gap = clearance(solid, position, wanted) - solid.vehicle_radius
        if gap <= 0:
            return None
        chance = float(ndtr(-_KEPT_FRACTION * gap / (self._sigma(usual) + 1e-9)))
        solid = replace(solid, risk_state=max(solid.risk_state, chance))
        move = self.certified(replace(situation, scenario=solid), None, target)
        if move:  # Its certificate is for `solid`, and one for the present scenario is needed.
            move.void()
            if not move.renew(situation):
                move.allow(situation, chance)
        return move

    def way_back(self, situation: Situation, hover: Course, place: Array) -> Course | None:
        """Return a certified move to a place that was given up, once the tracks leave it alone."""
        law = replace(self._usual_hold(situation), mean=self._system.state(place))
        still = Controller(law.K[None][:0], law.v[None][:0], law.mean[None])
        there = self._course(situation, still, law.cov - situation.scenario.total_error_cov)
        if look_ahead(situation, there.tracking).conflict is not None:
            return None
        move = self.certified(situation, hover, place)
        return move if move and move.outlook.conflict is None else None

    def _find_evasion(self, situation: Situation) -> tuple[Array, Array] | None:
        if not situation.tracks:
            return None
        sigma = self._sigma(self._usual_hold(situation))
        return evasion(situation.scenario_with_tracks, situation.state, sigma)

    def _usual_hold(self, situation: Situation) -> HoldLaw:
        """Return the hold law for the present noise, far from any obstacle."""
        scenario = situation.scenario
        scale = situation.noise_scale
        if self._usual[0] is not scenario:
            self._usual = scenario, self._holds.law(scenario, scale, scenario.goal.mean)
        return self._usual[1]

    def _sigma(self, law: HoldLaw) -> float:
        return float(max_sigma(law.cov[self._system.position, self._system.position]))

    def _course(self, situation: Situation, controller: Controller, cov: Array) -> Course:
        times = situation.now, situation.time, self._system.dt
        hold = self.hold(situation, controller.mean[-1])
        policy = TimedPolicy(*times, controller, cov, hold, is_plan=False)
        return Course(self._scenario, policy)
