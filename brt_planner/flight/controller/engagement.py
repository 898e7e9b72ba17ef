"""The controller's state machine: its mode and its course, from one handover to the next."""

import math
from dataclasses import replace

from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.modes import STOPPED, TRANSITIONS, WORDS, Event
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stopping import Stopping
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Notice, Status
from brt_planner.problem.tracks import NO_TRACKS


class Engagement:
    """Responds to each event with a new mode and a course to fly in it.

    Attributes:
        course: What is being flown. None while waiting and in standby.
        station: The position that a hover or a hold keeps, so that disturbances cannot walk it
            away. During a move it is where the move is to end.
        ceded_station: The station that was left to make way for a track.
        stop_cause: Why the vehicle has stopped, for the status.
        stop_searched_at: The time of the latest search for a certified stop.
        jumped_at: When the estimate jumped, until the planner answers with a stop. Else −∞.
        return_cause: Why the vehicle returns, from the request until a stop. Else "".
        pending_return: A return that begins at the next tick.
        return_refusal: Why the latest pending return could not begin, until a stop. Else "".
    """

    def __init__(self, scenario: Scenario, stopping: Stopping) -> None:
        self.mode = Mode.WAITING
        self.course: Course | None = None
        self.station: Array | None = None
        self.ceded_station: Array | None = None
        self.stop_cause = ""
        self.stop_searched_at = -math.inf
        self.jumped_at = -math.inf
        self.return_cause = ""
        self.pending_return: TimedPolicy | None = None
        self.return_refusal = ""
        self.notice = Notice()
        self._scenario = scenario
        self._stopping = stopping

    @property
    def flown(self) -> Course:
        """The course, in the modes that have one."""
        assert self.course is not None
        return self.course

    @property
    def has_jumped(self) -> bool:
        """Whether the estimate has jumped since the last stop."""
        return math.isfinite(self.jumped_at)

    @property
    def is_on_return(self) -> bool:
        """Whether a return is being flown, or has been flown to its end."""
        return bool(self.course and self.course.policy.is_return)

    def accepts(self, event: Event) -> bool:
        """Whether the present mode has a transition for an event."""
        return event in TRANSITIONS[self.mode]

    def transition(self, event: Event, course: Course | None, station: Array | None = None) -> None:
        """Enter the mode to which an accepted event leads, with a new course and station."""
        self.mode = TRANSITIONS[self.mode][event]
        self.course = course
        self.station = station
        if event not in (Event.STOP, Event.ARRIVE):
            self.ceded_station = None

    def take_over(self, situation: Situation) -> None:
        """Begin with a stop, unless the controller has the vehicle already."""
        if self.accepts(Event.TAKE_OVER):
            self.transition(Event.TAKE_OVER, self.new_stop(situation))

    def release(self) -> None:
        """Leave the vehicle to someone else."""
        if self.accepts(Event.RELEASE):
            self.transition(Event.RELEASE, None)

    def lose_state(self, situation: Situation) -> None:
        """Brake by dead reckoning, with no certificate."""
        if self.accepts(Event.LOSE_STATE):
            # A vehicle that does not know where it is cannot evade a track.
            alone = replace(situation, conditions=replace(situation.conditions, tracks=NO_TRACKS))
            self.transition(Event.LOSE_STATE, self._stopping.last_resort(alone, self.course))
            self.stop_cause = "the estimate was stale"
            self.flown.void()

    def relocate(self, situation: Situation) -> None:
        """Stop in the new coordinates of an estimate that has jumped."""
        self.jumped_at = situation.now
        self.stop_cause = "the estimate jumped"
        self.ceded_station = None
        if self.accepts(Event.STOP):
            self.transition(Event.STOP, self.new_stop(situation))

    def rewind(self, now: float) -> None:
        """Drop what is tied to a clock that has run backwards."""
        self.mode = Mode.WAITING
        self.course = None
        self.station = None
        self.pending_return = None
        self.jumped_at = min(self.jumped_at, now)
        self.stop_cause = ""
        self.notice.post(now, "time ran backwards")

    def obey(self, situation: Situation, request: Stop) -> None:
        """Give up any plan or return, as the planner requests."""
        if request.issued >= self.jumped_at:  # The planner has heard of the jump.
            self.jumped_at = -math.inf
        self.return_cause = ""
        self.pending_return = None
        self.return_refusal = ""
        self.stop_cause = ""
        if self.accepts(Event.STOP) and self.mode not in STOPPED:
            self.stop(situation)

    def begin(self, situation: Situation, policy: TimedPolicy) -> str:
        """Fly a plan or a return, if it can be certified here and now. Return why not, or ""."""
        event = Event.PLAN if policy.is_plan else Event.RETURN
        if self.has_jumped:
            return "the estimate has jumped, and no stop has come since"
        if self.return_cause and policy.is_plan:
            return "the vehicle is returning, and no stop has come since"
        if not self.accepts(event):
            return "the controller does not have the vehicle"
        if not situation.can_see:
            return "there is no map to certify it against"
        hold = self._stopping.hold(situation, policy.goal)
        course = Course(self._scenario, replace(policy, hold=hold))
        if course.offset(situation, whole=policy.step(situation.time) > 1) > 1:
            return "it is outdated: the vehicle is not where it should be by now"
        if not course.renew(situation):
            return course.explain_lapse(situation)
        # A plan's start was forecast under the policy of that time, not under a stop begun since.
        flown = self.flown.policy
        has_stopped_since = policy.issued < flown.issued and flown.start < situation.time
        if policy.is_plan and has_stopped_since and not course.renew_from_estimate(situation):
            return "it is outdated: the vehicle has begun a stop since"
        self.transition(event, course)
        self.stop_cause = ""
        return ""

    def follow_return(self, situation: Situation) -> None:
        """Begin the pending return. If one is wanted and none is flown, stop and wait for it."""
        if self.pending_return:
            self.return_refusal = self.begin(situation, self.pending_return)
            self.pending_return = None
        if self.return_cause and self.flown.policy.is_plan:
            self.stop(situation)

    def stop(self, situation: Situation, cause: str = "", *, trusts_tube: bool = True) -> None:
        """Give up the course for a stop.

        Args:
            trusts_tube: Whether the stop may start from the belief that the course predicts. That
                is wrong if the vehicle's deviation from the course is the cause of the stop.
        """
        self.transition(Event.STOP, self.new_stop(situation, self.course, trusts_tube=trusts_tube))
        self.stop_cause = cause

    def new_stop(
        self,
        situation: Situation,
        flown: Course | None = None,
        toward: Array | None = None,
        *,
        trusts_tube: bool = True,
    ) -> Course:
        """Return a certified stop, or else the last resort. See `Stopping.certified`."""
        self.stop_searched_at = situation.time
        stop = self._stopping.certified(situation, flown, toward, trusts_tube=trusts_tube)
        return stop or self._stopping.last_resort(situation, flown)

    def status(self, now: float, time: float) -> Status:
        """Return the mode in words, and what is wrong with the course of the tick at `time`."""
        level = {Mode.WAITING: Level.WARN, Mode.BLIND: Level.ERROR}.get(self.mode, Level.OK)
        is_at_site = self.mode is Mode.HOLDING and self.is_on_return
        course = self.course
        return Status(level, "holding at a site" if is_at_site else WORDS[self.mode]).with_warnings(
            f"no certificate: {course.lapse}" if course and course.lapse else "",
            self.stop_cause if self.mode in STOPPED else "",
            "over a limit, and coming back" if course and course.is_recovering(time) else "",
            "too near an obstacle, and moving clear" if course and course.is_cramped(time) else "",
            self.notice.text(now),
        )
