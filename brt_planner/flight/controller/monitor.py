"""The checks that each tick makes on the course being flown, and the response to each."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.flight.controller.brake import touches
from brt_planner.flight.controller.contact import contact
from brt_planner.flight.controller.engagement import Engagement
from brt_planner.flight.controller.modes import STOPPED, Event
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stopping import Stopping
from brt_planner.flight.tick import Mode
from brt_planner.problem.status import Level, Notice, Status

#: Seconds between two searches for a certified stop, while the one being flown has no certificate.
_RETRY_SECONDS = 0.3
#: Seconds for which a hover waits before it moves to a clearer place, and between such moves.
_DWELL_SECONDS = 1.5
#: A hover whose risk per minute is above this looks for a safer place or gain.
_QUIET_RISK = 1e-5
#: The first hover among unknown cells is certified once it needs at most this much of the budget.
_FIRST_HOVER_FRACTION = 0.02


class CourseMonitor:
    """Keeps an engagement's course certified, replaces it if that fails, and notices its end."""

    def __init__(self, engagement: Engagement, stopping: Stopping) -> None:
        self._engagement = engagement
        self._stopping = stopping
        self._blocked = Notice()
        self._contact = Notice()
        self._dwelling_since = -math.inf
        self._has_had_room = False

    def check(self, situation: Situation, *, seeks_plan: bool) -> None:
        """Run one tick's checks. Each sees the mode that the one before has left.

        Args:
            seeks_plan: Whether the planner is looking for a plan, so that a hover may move for it.
        """
        engagement = self._engagement
        if engagement.mode not in STOPPED:
            self._check_flight(situation)
        if engagement.mode in STOPPED:
            self._check_stop(situation)
        self._check_first_hover(situation)
        self._check_arrival(situation)
        if engagement.mode is Mode.HOVERING:
            self._regain_station(situation)
        if engagement.mode is Mode.HOVERING and situation.scenario.system.axes:
            self._improve_hover(situation, needs_room=seeks_plan or bool(engagement.return_cause))
        if not engagement.flown.is_certified and (touched := contact(situation)):
            self._contact.post(situation.now, touched)

    def status(self, now: float) -> Status:
        """Return an error if the vehicle touches something, or cannot stop before it does."""
        blocked = self._blocked.text(now) if self._engagement.mode in STOPPED else ""
        errors = "; ".join(filter(None, (self._contact.text(now), blocked)))
        return Status(Level.ERROR if errors else Level.OK, errors)

    def _check_flight(self, situation: Situation) -> None:
        """Stop a plan, a return or the hold after it, unless it is certified and being tracked."""
        engagement = self._engagement
        course = engagement.flown
        is_over = course.policy.is_over(situation.time)
        if course.is_lost(situation):
            engagement.stop(situation, "the vehicle left its tube", trusts_tube=False)
        elif is_over and course.policy.is_leg:
            # The leg's hold goes on as a hover, so that a plan which is on its way still fits.
            course.tracking.policy = replace(course.policy, is_plan=False, is_leg=False)
            engagement.transition(Event.STOP, course)
        elif not (is_over or situation.can_see):
            engagement.stop(situation)
        elif not course.renew(situation) and course.outlook.lapse:
            self._give_way(situation)
        # A hold that never had a certificate is kept: after a stop, a new plan would lead back.
        elif not course.is_certified and (course.has_held or not is_over):
            engagement.stop(situation, course.explain_lapse(situation))
        elif course.tracking.nears_contact(situation.time, situation.state, situation.scenario):
            engagement.stop(situation, "the vehicle drifted toward an obstacle", trusts_tube=False)

    def _check_stop(self, situation: Situation) -> None:
        """Keep a stop or a hover certified. A hover whose course is replaced keeps its station."""
        engagement = self._engagement
        course = engagement.flown
        if not course.is_lost(situation):
            if course.is_certified or self._is_retry_due(situation):
                self._renew_stop(situation)
            elif course.outlook.lapse:
                course.renew(situation)
        elif engagement.mode is Mode.BRAKING or situation.was_kicked:
            engagement.stop(situation, engagement.stop_cause, trusts_tube=False)
        else:
            words = "the hover left its tube, and returns to its place"
            engagement.notice.post(situation.now, words)
            engagement.course = engagement.new_stop(situation, toward=engagement.station)
        if not engagement.flown.is_certified:
            self._avoid_contact(situation)

    def _renew_stop(self, situation: Situation) -> None:
        """Certify the stop for the present conditions, or else look for another."""
        engagement = self._engagement
        course = engagement.flown
        was_certified = course.is_certified
        if course.renew(situation):
            return
        if course.outlook.lapse:
            self._give_way(situation)
            return
        engagement.stop_searched_at = situation.time
        station = engagement.station
        better = self._stopping.certified(situation, course, station, trusts_tube=was_certified)
        engagement.course = better or course

    def _avoid_contact(self, situation: Situation) -> None:
        """Brake afresh if an uncertified stop would hit something. Report it if that would too."""
        engagement = self._engagement
        is_new = engagement.flown.policy.step(situation.time) == 0
        if not (is_new or self._blocked.text(situation.now)) and self._is_blocked(situation):
            brake = self._stopping.last_resort(situation, engagement.course)
            engagement.transition(Event.STOP, brake)
        if self._is_blocked(situation):
            self._blocked.post(situation.now, "no stop keeps clear, even at the full limits")

    def _is_blocked(self, situation: Situation) -> bool:
        stop = self._engagement.flown
        is_moving = stop.policy.step(situation.time) < stop.still_step
        path = np.vstack([situation.state, stop.policy.rest(situation.time).mean[1:]])
        return is_moving and touches(situation.scenario, path)

    def _check_first_hover(self, situation: Situation) -> None:
        """Leave a hover uncertified until the sensor has seen enough round it for the risk budget.

        While a camera turns, the hover would barely meet its constraints, and spend all the budget.
        """
        course = self._engagement.flown
        budget = situation.scenario.risk_flight
        if self._has_had_room or not (course.is_certified and budget):
            return
        is_too_risky = course.risk_unspent > _FIRST_HOVER_FRACTION * budget
        if self._engagement.mode in STOPPED and situation.conditions.cells.fences and is_too_risky:
            course.void("the hover has too little room for the risk budget")
        else:
            self._has_had_room = situation.can_see

    def _check_arrival(self, situation: Situation) -> None:
        engagement = self._engagement
        course = engagement.flown
        policy = course.policy
        end = course.still_step if engagement.mode is Mode.BRAKING else len(policy.controller)
        if engagement.accepts(Event.ARRIVE) and policy.step(situation.time) >= end:
            engagement.transition(Event.ARRIVE, course, course.end_position)
            self._dwelling_since = situation.time

    def _give_way(self, situation: Situation) -> None:
        """Stop or step aside for a track, and remember the station that is left."""
        engagement = self._engagement
        if engagement.ceded_station is None:
            engagement.ceded_station = engagement.station
        engagement.stop(situation, f"giving way: {engagement.flown.outlook.lapse}")

    def _regain_station(self, situation: Situation) -> None:
        """Move back to a station that was left for a track, once it is clear."""
        engagement = self._engagement
        station = engagement.ceded_station
        if station is None or not (situation.can_see and self._is_retry_due(situation)):
            return
        engagement.stop_searched_at = situation.time
        if move := self._stopping.way_back(situation, engagement.flown, station):
            engagement.transition(Event.STOP, move, station)
            engagement.ceded_station = None
            engagement.stop_cause = ""

    def _improve_hover(self, situation: Situation, *, needs_room: bool) -> None:
        """Now and then, move to where a flight that is wanted can start, or lower the risk."""
        engagement = self._engagement
        hover = engagement.flown
        is_risky = hover.hold_risk > _QUIET_RISK
        if not ((needs_room or is_risky) and situation.can_see):
            self._dwelling_since = situation.time
        if abs(situation.time - self._dwelling_since) < _DWELL_SECONDS:
            return
        self._dwelling_since = situation.time
        if needs_room and (move := self._stopping.making_room(situation, hover)):
            engagement.transition(Event.STOP, move, move.end_position)
        elif is_risky:
            engagement.course = self._stopping.quieter(situation, hover) or hover

    def _is_retry_due(self, situation: Situation) -> bool:
        return abs(situation.time - self._engagement.stop_searched_at) > _RETRY_SECONDS - 1e-6
