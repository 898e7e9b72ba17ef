"""The courses that end in a hover: a certified stop, a move to make room, and the last resort."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from brt_planner.flight.clearance import clearance, clearer_place, start_clearance
from brt_planner.flight.controller.brake import brake, touches
from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.evasion import evasion
from brt_planner.flight.controller.outlook import look_ahead
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stop.search import StopSolver
from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import QUIET_SIGMAS, HoldChooser, HoldLaw
from brt_planner.steering.lqr.ladder import GainLadder

#: The most metres beyond the vehicle's radius that the last resort seeks to keep.
_LARGEST_MARGIN = 0.6
#: The fraction of a cramped hover's deviations that a move from it must keep. The rest is for the
#: bow, and for the first steps, which no command can change.
_KEPT_FRACTION = 0.8


def beliefs(situation: Situation, course: Course | None) -> Iterator[Gaussian]:
    """Yield the beliefs from which a new policy may begin.

    The first is what the course's certificate says of this step, if the vehicle is in its tube.
    The new certificate then simply continues the old one. The other is the estimate.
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

    def hold(self, situation: Situation, state: Array) -> HoldLaw:
        """Return the quietest law that holds a state."""
        scenario = situation.scenario
        usual = self._usual_hold(situation)
        gap = np.inf
        if self._system.axes:
            radius = scenario.vehicle_radius
            place = state[self._system.position]
            quiet = radius + QUIET_SIGMAS * self._sigma(usual)
            if (found := clearance(scenario, place[None], quiet)[0]) >= quiet:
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
        """Return a stop with a certificate for all that stands still, or None.

        It keeps from the tracks as well as it can, and its `outlook` says whether that is enough.
        """
        if self._solver is None:
            return None
        path = flown.policy.rest(situation.time).mean[:, self._system.position] if flown else None
        aside = self._aside(situation) if toward is None else None
        stop = self._solver.solve(
            situation.scenario.with_tracks(situation.tracks),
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
        """Return the brake. At rest or with no axes that is a hold, which may be certified."""
        scenario = situation.scenario
        state = situation.state
        law = self._usual_hold(situation)
        means = state[None]
        jerks = np.empty((0, self._system.m))
        if self._system.axes:
            margin = min(QUIET_SIGMAS * self._sigma(law), _LARGEST_MARGIN)
            abandoned = flown.policy.rest(situation.time).mean if flown else None
            means, jerks = brake(scenario, state, margin, abandoned)
            if (aside := self._aside(situation)) and not touches(scenario, aside[0]):
                means, jerks = aside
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
        position = self._system.position
        usual = self._usual_hold(situation)
        place = hover.policy.goal[position]
        present = situation.scenario
        occupied = replace(
            situation.conditions, cells=LiveCells(situation.conditions.cells.occupied)
        )
        solid = occupied.applied_to(self._scenario)
        wanted = start_clearance(present, usual.cov - present.total_error_cov + situation.cov)
        if (target := clearer_place(present, solid, place, wanted)) is None:
            return None
        gap = clearance(solid, situation.state[None, position], wanted)[0] - solid.vehicle_radius
        if gap <= 0:
            return None
        chance = float(ndtr(-_KEPT_FRACTION * gap / (self._sigma(usual) + 1e-9)))
        solid = replace(solid, risk_state=max(solid.risk_state, chance))
        move = self.certified(replace(situation, scenario=solid), None, target)
        if move:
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

    def _aside(self, situation: Situation) -> tuple[Array, Array] | None:
        if not situation.tracks:
            return None
        scenario = situation.scenario.with_tracks(situation.tracks)
        return evasion(scenario, situation.state, self._sigma(self._usual_hold(situation)))

    def _usual_hold(self, situation: Situation) -> HoldLaw:
        """Return the law that holds in the present noise, with nothing near."""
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
