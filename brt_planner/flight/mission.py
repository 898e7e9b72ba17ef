"""The planner's decisions: when to plan, from where, and what to tell the controller."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.controller_view import ControllerView
from brt_planner.flight.goal_trees import GoalTrees
from brt_planner.flight.pacing import Pacing
from brt_planner.flight.phases import Event, Phase, next_phase
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.flight.supervisor import Mode, Tick
from brt_planner.planning.goals import goal_at
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Objective, Planner
from brt_planner.problem.errors import BrtError, Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Notice, Status

#: A new goal is refused after it has been out of reach for this many tries from a hover.
_TRIES = 5
_TREE_AT_FAULT = (Reason.OUT_OF_REACH, Reason.OUT_OF_TIME, Reason.INFEASIBLE)
#: Seconds of delay that no network explains: a tick this old is from another clock.
_OTHER_CLOCK = 1.0
_WORDS = {
    Phase.IDLE: "ready: call ~/start to fly",
    Phase.EN_ROUTE: "on the way to the goal",
    Phase.AT_GOAL: "at the goal",
}


@dataclass(frozen=True, eq=False)
class _Query:
    future: Future[Plan]
    planner: Planner
    start: float


class Mission:
    """Keeps the controller supplied with a plan to the goal, from `start` until `stop`.

    Give estimates to `validator.hear`, and the controller's reports to `hear_tick` and
    `hear_policy`. Call `poll` several times a step, and publish what it returns. No call waits for
    a solver: queries run on `executor`, and work on trees on `tree_executor` if that is given.

    Attributes:
        plan: The latest of the `plans` that were sent.
        sent: That plan with its times, until a stop.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        settings: EstimateSettings | None = None,
        objective: Objective = "time",
        tree_executor: Executor | None = None,
    ) -> None:
        self.scenario = planner.scenario
        self.validator = EstimateValidator(self.scenario, settings)
        self.controller = ControllerView(self.scenario, self.validator)
        self.goals = GoalTrees(planner, tree_executor or executor)
        self.phase, self.plans = Phase.IDLE, 0
        self.plan: Plan | None = None
        self._executor, self._objective = executor, objective
        self._pacing, self._other_clock = Pacing(), Notice()
        self._query: _Query | None = None
        self.sent: TimedPolicy | None = None
        self._refusals: list[BrtError] = []
        self._must_stop = self._has_goal = self._is_autostart = False
        self._now = -math.inf

    def start(self, *, autostart: bool = False) -> bool:
        """Fly to the goal as soon as there is a plan. Return False if someone else is flying.

        Standby cancels the request, unless it is an `autostart` that has not had a plan yet.
        """
        if self.controller.last and self.controller.last.mode is Mode.STANDBY:
            return False
        self._pacing, self._is_autostart = Pacing(), autostart
        self._on(Event.START)
        return True

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        self._must_stop = True
        self._on(Event.STOP)

    def set_goal(self, position: Array, frame: str = "") -> None:
        """Make a point (x, y, z) the goal, or report why not. This does not `start`."""
        try:
            self.validator.check_frame(frame)
            self.goals.request(goal_at(self.goals.planner.scenario, position))
        except BrtError as error:
            self.goals.refuse(error)
        else:
            self._has_goal, self._refusals, self._pacing = True, [], Pacing()

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the state that the controller acted on."""
        if abs(now - tick.time) > _OTHER_CLOCK + self.scenario.system.dt:
            self._other_clock.post(now, "the controller's clock differs from the planner's")
            return
        awaits_handover = self._is_autostart and not self.plans
        if tick.mode is Mode.STANDBY and self.phase is not Phase.IDLE and not awaits_handover:
            self.stop()
        if not self.controller.is_heard(now):
            # After a restart the filter needs a few samples before it is worth planning from.
            self._pacing = Pacing()
            self._pacing.retry_soon(now)
            if self.phase is Phase.PLANNING:
                self._on(Event.OUTDATED)
        self.controller.hear_tick(now, tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the controller flies. After a restart, take over its goal too."""
        self.controller.hear_policy(policy)
        if policy.is_plan and not self.plans and not self._has_goal:
            self._has_goal = True
            if not self._leads_to_goal(policy):
                self.goals.request(policy.goal)

    def poll(self, now: float) -> ControllerMessage | None:
        """Do what is due, and return a message for the controller if there is a new one."""
        if now < self._now - self.scenario.system.dt:  # Time ran backwards.
            self.sent, self.controller.last, self._pacing = None, None, Pacing()
            self._on(Event.OUTDATED)
        self._now = now
        self.controller.observe(now, self.sent)
        self.goals.poll()
        self._follow_progress(now)
        if self.phase in (Phase.NEEDS_PLAN, Phase.REFUSED) and self._is_ready(now):
            self._ask(now)
        query = self._query
        policy = self._collect(now, query) if query and query.future.done() else None
        must_stop, self._must_stop = self._must_stop, False
        if must_stop and policy is None:
            self.sent = None
            return Stop(now)
        return policy

    def status(self, now: float) -> Status:
        """Return what the planner is doing or waiting for, and the recent faults."""
        goals, level, words = self.goals, Level.OK, _WORDS.get(self.phase, "planning")
        goal = goals.planner.scenario.goal.mean[: self.scenario.system.axes or None]
        values = {"phase": self.phase.value, "goal": " ".join(f"{each:g}" for each in goal)}
        values.update(plans=str(self.plans), dropped_estimates=str(self.validator.dropped.count))
        if self.plan:
            values["steps"] = str(len(self.plan.controller))
            values["risk"] = f"{self.plan.certificate.risk:.3g}"
        if self.validator.sample is None:
            level, words = Level.WARN, "waiting for a state estimate"
        elif not self.validator.is_fresh(now):
            level, words = Level.ERROR, "the state estimate is stale"
        elif goals.building:
            words, values["build"] = "building a tree for the new goal", goals.building
        elif self._refusals:
            level, words = Level.WARN, f"no plan: {self._refusals[-1]}"
            if isinstance(self._refusals[-1], Refusal):
                values["reason"] = self._refusals[-1].reason.value
        notices = (notice.text(now) for notice in (self.validator.dropped, self._other_clock))
        warnings = goals.refusal, *notices, self.controller.observer.warning()
        return Status(level, words, values).with_warnings(*warnings)

    def _on(self, event: Event) -> None:
        """Change the phase, and drop what belongs to the phases left behind."""
        self.phase = next_phase(self.phase, event)
        if self.phase is not Phase.PLANNING:
            self._query = None
        if self.phase not in (Phase.NEEDS_PLAN, Phase.PLANNING, Phase.REFUSED):
            self._refusals = []

    def _leads_to_goal(self, policy: TimedPolicy) -> bool:
        goal = self.goals.planner.scenario.goal.mean
        return policy.is_plan and np.allclose(policy.goal, goal, rtol=0, atol=1e-6)

    def _follow_progress(self, now: float) -> None:
        policy, tick = self.controller.policy, self.controller.last
        if policy and self._leads_to_goal(policy) and self.controller.is_in_tube:
            self._on(Event.ARRIVAL if policy.is_over(now) else Event.ON_PLAN)
        elif self.phase is not Phase.SENT:
            self._on(Event.OFF_PLAN)
        elif self.sent is None or (tick and self.sent.step(tick.time) >= 1):
            self._on(Event.OUTDATED)

    def _is_ready(self, now: float) -> bool:
        if self.goals.is_busy or not (self._pacing.allows(now) and self.validator.is_settled):
            return False
        return self.validator.is_fresh(now) and self.controller.can_forecast(now)

    def _ask(self, now: float) -> None:
        planner, lead = self.goals.planner, self._pacing.lead
        start, belief = self.controller.forecast(now, lead)
        future = self._executor.submit(
            planner.plan, belief, objective=self._objective, time_budget=lead / 2
        )
        self._query = _Query(future, planner, start)
        self._on(Event.QUERY)

    def _collect(self, now: float, query: _Query) -> TimedPolicy | None:
        dt = self.scenario.system.dt
        if query.planner is not self.goals.planner:
            self._on(Event.OUTDATED)
            return None
        try:
            plan = query.future.result()
        except BrtError as error:
            self._refused(now, error)
            return None
        if now > query.start - dt / 2:
            self._pacing.lengthen_lead()
            self._on(Event.OUTDATED)
            return None
        self._pacing.note_plan(now)
        self.goals.confirm()
        self.plan, self.plans = plan, self.plans + 1
        self.sent = TimedPolicy(now, query.start, dt, plan.controller, plan.start.cov, plan.hold)
        self._on(Event.PLAN)
        return self.sent

    def _refused(self, now: float, error: BrtError) -> None:
        self._on(Event.REFUSAL)
        self._refusals = [*self._refusals[-_TRIES:], error]
        self._pacing.retry_soon(now)
        flown, tick = self.controller.policy, self.controller.last
        if flown and flown.is_plan and not self._leads_to_goal(flown):
            self._must_stop = True  # The old goal is not wanted, and a hover is an easier start.
        if not isinstance(error, Refusal) or error.reason not in _TREE_AT_FAULT:
            return
        if self.goals.complete() or (tick and tick.mode is not Mode.HOVERING):
            return
        self._pacing.lengthen_lead()  # A hover has time for the SDP.
        if len(self._refusals) >= _TRIES and self.goals.give_up(error):
            self._refusals, self._pacing = [], Pacing()
