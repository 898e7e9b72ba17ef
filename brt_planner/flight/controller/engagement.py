"""The choice among plan, stop, hold and return, from one handover to the next."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.flight.controller.brake import touches
from brt_planner.flight.controller.contact import contact
from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.modes import TRANSITIONS, WORDS, Event
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stopping import Stopping
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Notice, Status
from brt_planner.problem.tracks import NO_TRACKS

#: Seconds between two searches for a certified stop, while the one being flown has no certificate.
_RETRY_SECONDS = 0.3
#: Seconds for which a hover stays as it is before it seeks a clearer place, and between such moves.
_PATIENCE = 1.5
#: A hover that risks more than this in a minute seeks a quieter place.
_QUIET_RISK = 1e-5
#: A first hover among unknown cells is certified once it needs at most this share of the budget.
_FIRST_HOVER_SHARE = 0.02

_STOPPED = Mode.BRAKING, Mode.HOVERING


class Engagement:
    """All that the controller remembers of a flight. A handover replaces it with a new one.

    Attributes:
        course: What is being flown. None while waiting and in standby.
        jumped_at: When the estimate jumped, until the planner answers with a stop. Else −∞.
        return_cause: Why the vehicle returns, from the request until a stop. Else "".
        answered: The events that have called for a return already.
        offered_return: A return that begins at the next tick.
        seconds_to_site: The length of the return that was found at the time `sought_return`.
        return_search: What is left of a search for a return, which takes one try at each tick.
    """

    def __init__(self, scenario: Scenario, stopping: Stopping) -> None:
        self.mode = Mode.WAITING
        self.course: Course | None = None
        self.jumped_at = -math.inf
        self.return_cause = ""
        self.answered: set[str] = set()
        self.offered_return: TimedPolicy | None = None
        self.seconds_to_site = math.nan
        self.sought_return = -math.inf
        self.return_search: Iterator[TimedPolicy | None] | None = None
        self.events = Notice()
        self._scenario = scenario
        self._stopping = stopping
        self._cause = ""
        self._blocked = Notice()
        self._touched = Notice()
        self._place: Array | None = None  # Where a hover belongs, or where a move is to end.
        self._ceded: Array | None = None  # The place that was given up to a track.
        self._searched = self._waiting_since = -math.inf
        self._has_had_room = False

    @property
    def place(self) -> Array | None:
        """Where a hover belongs, so that one that is pushed about does not walk away."""
        return self._place if self.mode is Mode.HOVERING and self._scenario.system.axes else None

    @property
    def has_jumped(self) -> bool:
        """Whether the estimate has jumped since the last stop."""
        return math.isfinite(self.jumped_at)

    @property
    def is_on_return(self) -> bool:
        """Whether a return is being flown, or has been flown to its end."""
        return bool(self.course and self.course.policy.is_return)

    def release(self) -> None:
        """Leave the vehicle to someone else."""
        self._on(Event.RELEASE, None)

    def lose_state(self, situation: Situation) -> None:
        """Brake by dead reckoning."""
        if self._answers(Event.LOSE_STATE):
            # A vehicle that does not know where it is cannot step aside.
            alone = replace(situation, conditions=replace(situation.conditions, tracks=NO_TRACKS))
            self._on(Event.LOSE_STATE, self._stopping.last_resort(alone, self.course))
            self._cause = "the estimate was stale"
        if self.course:
            self.course.void()

    def take_over(self, situation: Situation) -> None:
        """Begin with a stop, unless the controller has the vehicle already."""
        if self._answers(Event.TAKE_OVER):
            self._on(Event.TAKE_OVER, self._new_stop(situation))

    def relocate(self, situation: Situation) -> None:
        """Stop in the new coordinates of an estimate that has jumped."""
        self.jumped_at = situation.now
        self._cause = "the estimate jumped"
        self._ceded = None
        if self._answers(Event.STOP):
            self._on(Event.STOP, self._new_stop(situation))

    def rewind(self, now: float) -> None:
        """Drop what is tied to a clock that has run backwards."""
        self.mode = Mode.WAITING
        self.course = None
        self._place = None
        self.offered_return = None
        self.jumped_at = min(self.jumped_at, now)
        self._cause = ""
        self.events.post(now, "time ran backwards")

    def obey(self, situation: Situation, stop: Stop) -> None:
        """Give up any plan or return."""
        if stop.issued >= self.jumped_at:  # The planner has heard of the jump.
            self.jumped_at = -math.inf
        self.return_cause = ""
        self.offered_return = None
        self._cause = ""
        if self._answers(Event.STOP) and self.mode not in _STOPPED:
            self._stop(situation, "")

    def begin(self, situation: Situation, policy: TimedPolicy) -> str:
        """Fly a plan or a return, if it holds here and now. Return why it does not, or ""."""
        event = Event.PLAN if policy.is_plan else Event.RETURN
        if self.has_jumped:
            return "the estimate has jumped, and no stop has come since"
        if self.return_cause and policy.is_plan:
            return "the vehicle is returning, and no stop has come since"
        if not self._answers(event):
            return "the controller does not have the vehicle"
        if not situation.can_see:
            return "there is no map to certify it against"
        hold = self._stopping.hold(situation, policy.goal)
        course = Course(self._scenario, replace(policy, hold=hold))
        if course.offset(situation, whole=policy.step(situation.time) > 1) > 1:
            return "it is outdated: the vehicle is not where it should be by now"
        if not course.renew(situation):
            return _lapse(situation, course)
        # Its start was forecast under the policy of that time, and not under a stop begun since.
        flown = self._flown.policy
        is_newer = policy.issued < flown.issued and flown.start < situation.time
        has_changed = policy.is_plan and is_newer
        if has_changed and not course.renew_from_estimate(situation):
            return "it is outdated: the vehicle has begun a stop since"
        self._on(event, course)
        self._cause = ""
        return ""

    def watch(self, situation: Situation, *, seeks_plan: bool) -> None:
        """Replace a policy that no longer holds, and notice the end of one that does."""
        self._follow_return(situation)
        if self.mode not in _STOPPED:
            self._watch_flight(situation)
        if self.mode in _STOPPED:
            self._watch_stop(situation)
        self._await_sight(situation)
        course, time = self._flown, situation.time
        end = course.still_step if self.mode is Mode.BRAKING else len(course.policy.controller)
        if self._answers(Event.ARRIVE) and course.policy.step(time) >= end:
            self._on(Event.ARRIVE, course)
            self._place = course.policy.goal[self._scenario.system.position]
            self._waiting_since = time
        if self.mode is Mode.HOVERING and self._ceded is not None and situation.can_see:
            self._go_back(situation, self._ceded)
        if self.mode is Mode.HOVERING and self._scenario.system.axes:
            self._watch_hover(situation, seeks_plan=seeks_plan)
        if not self._flown.is_certified and (touched := contact(situation)):
            self._touched.post(situation.now, touched)

    def status(self, now: float, time: float) -> Status:
        """Return the mode in words, and what is wrong with the policy of the tick at `time`."""
        level = {Mode.WAITING: Level.WARN, Mode.BLIND: Level.ERROR}.get(self.mode, Level.OK)
        is_home = self.mode is Mode.HOLDING and self.is_on_return
        words = Status(level, "holding at a site" if is_home else WORDS[self.mode])
        course = self.course
        blocked = self._blocked.text(now) if self.mode in _STOPPED else ""
        errors = [Status(Level.ERROR, each) for each in (self._touched.text(now), blocked) if each]
        return words.joined(*errors).with_warnings(
            f"no certificate: {course.lapse}" if course and course.lapse else "",
            self._cause if self.mode in _STOPPED else "",
            "over a limit, and coming back" if course and course.is_recovering(time) else "",
            "too near an obstacle, and moving clear" if course and course.is_cramped(time) else "",
            self.events.text(now),
        )

    @property
    def _flown(self) -> Course:
        assert self.course is not None
        return self.course

    def _answers(self, event: Event) -> bool:
        return event in TRANSITIONS[self.mode]

    def _on(self, event: Event, course: Course | None) -> None:
        """Change the mode, and drop what belongs to the course left behind."""
        if self._answers(event):
            self.mode = TRANSITIONS[self.mode][event]
            self.course = course
            self._place = None
            if event not in (Event.STOP, Event.ARRIVE):
                self._ceded = None

    def _new_stop(
        self,
        situation: Situation,
        toward: Array | None = None,
        *,
        flown: Course | None = None,
        trusts_tube: bool = False,
    ) -> Course:
        self._searched = situation.time
        stop = self._stopping.certified(situation, flown, toward, trusts_tube=trusts_tube)
        return stop or self._stopping.last_resort(situation, flown)

    def _stop(self, situation: Situation, cause: str, *, trusts_tube: bool = True) -> None:
        """Give up the course. Its tube says nothing of a vehicle that is the cause of the stop."""
        self._on(Event.STOP, self._new_stop(situation, flown=self.course, trusts_tube=trusts_tube))
        self._cause = cause

    def _follow_return(self, situation: Situation) -> None:
        """Begin the return that is offered. While there is none, wait for one in a hover."""
        offered = self.offered_return
        self.offered_return = None
        if offered:
            self.begin(situation, offered)
        if self.return_cause and self._flown.policy.is_plan:
            self._stop(situation, "")

    def _watch_flight(self, situation: Situation) -> None:
        course = self._flown
        is_over = course.policy.is_over(situation.time)
        if course.is_lost(situation):
            self._stop(situation, "the vehicle left its tube", trusts_tube=False)
        elif is_over and course.policy.is_leg:
            # Its hold goes on as a hover, so that a plan which is on its way still fits.
            course.tracking.policy = replace(course.policy, is_plan=False, is_leg=False)
            self._on(Event.STOP, course)
        elif not (is_over or situation.can_see):
            self._stop(situation, "")
        elif not course.renew(situation) and course.outlook.lapse:
            self._give_way(situation)
        # A goal that could never be held with a certificate is kept: a new plan would only return.
        elif not course.is_certified and (course.has_held or not is_over):
            self._stop(situation, _lapse(situation, course))
        elif course.tracking.nears_contact(situation.time, situation.state, situation.scenario):
            self._stop(situation, "the vehicle drifted toward an obstacle", trusts_tube=False)

    def _await_sight(self, situation: Situation) -> None:
        """Leave a hover uncertified until the sensor has seen enough round it for the risk budget.

        As a camera turns, the hover would pass its constraints barely, and spend the whole budget.
        """
        course = self._flown
        budget = self._scenario.risk_flight
        if self._has_had_room or not (course.is_certified and budget):
            return
        is_too_risky = course.risk_unspent > _FIRST_HOVER_SHARE * budget
        if self.mode in _STOPPED and situation.conditions.cells.fences and is_too_risky:
            course.void("the hover has too little room for the risk budget")
        else:
            self._has_had_room = situation.can_see

    def _watch_stop(self, situation: Situation) -> None:
        """Keep a stop certified. A better one is no event, so a hover keeps its place."""
        course = self._flown
        is_retry_due = abs(situation.time - self._searched) > _RETRY_SECONDS - 1e-6
        if not course.is_lost(situation):
            was_certified = course.is_certified
            if was_certified or is_retry_due:
                self._mend_stop(situation, trusts_tube=was_certified)
            elif course.outlook.lapse:
                course.renew(situation)
        elif self.mode is Mode.BRAKING or situation.was_kicked:
            self._stop(situation, self._cause, trusts_tube=False)
        else:
            self.events.post(situation.now, "the hover left its tube, and returns to its place")
            self.course = self._new_stop(situation, self._place)
        if not self._flown.is_certified:
            self._avoid_contact(situation)

    def _mend_stop(self, situation: Situation, *, trusts_tube: bool) -> None:
        """Seek another stop, unless this one has a certificate for the present conditions."""
        course = self._flown
        if course.renew(situation):
            return
        if course.outlook.lapse:
            self._give_way(situation)
            return
        self._searched = situation.time
        better = self._stopping.certified(situation, course, self._place, trusts_tube=trusts_tube)
        self.course = better or course

    def _give_way(self, situation: Situation) -> None:
        """Stop or step aside for a track, and remember the place of a hover or a hold."""
        if self._ceded is None:
            self._ceded = self._place
        self._stop(situation, f"giving way: {self._flown.outlook.lapse}")

    def _go_back(self, situation: Situation, place: Array) -> None:
        if abs(situation.time - self._searched) < _RETRY_SECONDS - 1e-6:
            return
        self._searched = situation.time
        if move := self._stopping.way_back(situation, self._flown, place):
            self._on(Event.STOP, move)
            self._place = place
            self._ceded = None
            self._cause = ""

    def _avoid_contact(self, situation: Situation) -> None:
        """Brake anew if an uncertified stop is blocked, and say so if that is no better."""
        is_new = self._flown.policy.step(situation.time) == 0
        if not (is_new or self._blocked.text(situation.now)) and self._is_blocked(situation):
            self._on(Event.STOP, self._stopping.last_resort(situation, self.course))
        if self._is_blocked(situation):
            self._blocked.post(situation.now, "no stop keeps clear, even at the full limits")

    def _is_blocked(self, situation: Situation) -> bool:
        stop, time = self._flown, situation.time
        path = np.vstack([situation.state, stop.policy.rest(time).mean[1:]])
        return stop.policy.step(time) < stop.still_step and touches(situation.scenario, path)

    def _watch_hover(self, situation: Situation, *, seeks_plan: bool) -> None:
        """Now and then, make room for a flight that is wanted, or seek a quieter place."""
        hover, time = self._flown, situation.time
        needs_room = seeks_plan or bool(self.return_cause)
        is_restless = needs_room or hover.hold_risk > _QUIET_RISK
        if not (is_restless and situation.can_see):
            self._waiting_since = time
        if abs(time - self._waiting_since) < _PATIENCE:
            return
        self._waiting_since = time
        if needs_room and (move := self._stopping.making_room(situation, hover)):
            self._on(Event.STOP, move)
            self._place = move.policy.goal[self._scenario.system.position]
        elif hover.hold_risk > _QUIET_RISK:
            self.course = self._stopping.quieter(situation, hover) or hover


def _lapse(situation: Situation, course: Course) -> str:
    if course.outlook.lapse:
        return course.outlook.lapse
    present = "map, noise" if situation.conditions.cells.blocked else "noise"
    return f"with the present {present} and position error the certificate fails: {course.lapse}"
