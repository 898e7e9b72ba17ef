"""The planner's decisions: when to plan, from where, and what to tell the controller."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.observer import Observer
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.forecast import forecast
from brt_planner.flight.goal_trees import GoalTrees
from brt_planner.flight.policy import Stop, TimedPolicy, TrackingMonitor
from brt_planner.flight.supervisor import PATIENCE, Mode, Tick
from brt_planner.planning.goals import goal_at
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Objective, Planner
from brt_planner.problem.errors import BrtError, Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Notice, Status

#: A plan starts this many seconds ahead. The lead doubles, up to the most, if a plan comes late.
LEAD_SECONDS, MOST_LEAD_SECONDS = 0.2, 3.2
#: Seconds between plans. The pause doubles, up to the most, while plans keep failing in flight.
PAUSE_SECONDS, MOST_PAUSE_SECONDS = 1.0, 4.0
#: Seconds between tries while there is no plan to be had.
RETRY_SECONDS = 0.3
#: A new goal is refused after it has been out of reach for this many tries from a hover.
_TRIES = 5
_TREE_AT_FAULT = (Reason.OUT_OF_REACH, Reason.OUT_OF_TIME, Reason.INFEASIBLE)


@dataclass(frozen=True, eq=False)
class _Query:
    future: Future[Plan]
    planner: Planner
    start: float


class Mission:
    """Keeps the supervisor supplied with a plan to the goal, from `start` until `stop`.

    Give estimates to `validator.hear`, and the supervisor's to `hear_tick` and `hear_policy`. Call
    `poll` several times a step, and send on the orders that it returns. No call waits for a
    solver: queries run on `executor`, and work on trees on `tree_executor` if that is given.

    Attributes:
        active: Whether the vehicle has been asked to fly.
        plan: The latest plan that was sent.
        last: The latest state: the supervisor's, or the mission's own while no supervisor is heard.
    """

    def __init__(
        self,
        planner: Planner,
        executor: Executor,
        settings: EstimateSettings | None = None,
        objective: Objective = "time",
        tree_executor: Executor | None = None,
    ) -> None:
        self.scenario = planner.tree.scenario
        self.validator = EstimateValidator(self.scenario, settings)
        self.destination = GoalTrees(planner, tree_executor or executor)
        self.active = False
        self.plan: Plan | None = None
        self.plans = 0
        self.last: Tick | None = None
        self._observer = Observer(self.scenario, self.validator)
        self._other_clock = Notice()
        self._executor, self._objective = executor, objective
        self._query: _Query | None = None
        self._sent: TimedPolicy | None = None
        # The supervisor tells of each policy once, so a guess at what is flown must not replace it.
        self._told: TrackingMonitor | None = None
        self._flown: TrackingMonitor | None = None
        self._must_stop = self._has_goal = self._standing = False
        self._refusal: BrtError | None = None
        self._outside = self._failures = 0
        self._lead, self._pause = LEAD_SECONDS, PAUSE_SECONDS
        self._now = self._observed = self._supervisor_heard = self._not_before = -math.inf

    @property
    def is_planning(self) -> bool:
        """Whether a query is under way."""
        return self._query is not None

    def start(self, *, standing: bool = False) -> bool:
        """Fly to the goal as soon as there is a plan. Return False if someone else is flying.

        Standby cancels the order, unless it is `standing` and has not had a plan yet.
        """
        if self.last and self.last.mode is Mode.STANDBY:
            return False
        self.active, self._not_before, self._pause = True, -math.inf, PAUSE_SECONDS
        self._standing = standing
        return True

    def stop(self) -> None:
        """Brake, and hover until the next `start`."""
        self.active, self._must_stop, self._query, self._refusal = False, True, None, None

    def set_goal(self, position: Array, frame: str = "") -> None:
        """Make a point (x, y, z) the goal, or report why not. This does not `start`."""
        try:
            self.validator.check_frame(frame)
            self.destination.request(goal_at(self.destination.planner.tree.scenario, position))
        except BrtError as error:
            self.destination.refuse(error)
        else:
            self._has_goal, self._failures, self._lead = True, 0, LEAD_SECONDS

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the state that the supervisor acted on."""
        if abs(now - tick.time) > 1.0 + self.scenario.system.dt:
            self._other_clock.post(now, "the controller's clock differs from the planner's")
            return
        if tick.mode is Mode.STANDBY and self.active and (self.plans or not self._standing):
            self.stop()
        if not self._hears_supervisor(
            now
        ):  # A supervisor that has just begun has yet to find its feet.
            self._not_before, self._pause = now + RETRY_SECONDS, PAUSE_SECONDS
            self._query = None
        self._supervisor_heard, self._flown = now, self._told
        self._see(tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the supervisor flies. After a restart, take over its goal too."""
        self._flown = self._told = TrackingMonitor(self.scenario, policy)
        self._outside = 0
        if policy.is_plan and not self.plans and not self._has_goal:
            self._has_goal = True
            if not self._leads_to_goal(policy):
                self.destination.request(policy.goal)

    def poll(self, now: float) -> TimedPolicy | Stop | None:
        """Do what is due, and return an order for the supervisor if there is a new one."""
        if now < self._now - self.scenario.system.dt:  # Time ran backwards.
            self._query = self._sent = self.last = None
            self._observed = self._not_before = -math.inf
        self._now = now
        self._observe(now)
        self.destination.poll()
        if self._query is None and self._needs_plan(now):
            self._ask(now)
        policy = self._collect(now) if self._query and self._query.future.done() else None
        if self._must_stop and policy is None:
            self._must_stop, self._sent = False, None
            return Stop(now)
        self._must_stop = False
        return policy

    def status(self, now: float) -> Status:
        """Return what the mission is doing or waiting for, and the recent faults."""
        destination, level = self.destination, Level.OK
        goal = destination.planner.tree.scenario.goal.mean[: self.scenario.system.axes or None]
        values = {"goal": " ".join(f"{each:g}" for each in goal), "plans": str(self.plans)}
        values["dropped_estimates"] = str(self.validator.dropped.count)
        if self.plan:
            values["steps"] = str(len(self.plan.controller))
            values["risk"] = f"{self.plan.certificate.risk:.3g}"
        if self.validator.sample is None:
            level, words = Level.WARN, "waiting for a state estimate"
        elif not self.validator.is_fresh(now):
            level, words = Level.ERROR, "the state estimate is stale"
        elif destination.building:
            words, values["build"] = "building a tree for the new goal", destination.building
        elif not self.active:
            words = "ready: call ~/start to fly"
        elif self._refusal:
            level, words = Level.WARN, f"no plan: {self._refusal}"
            if isinstance(self._refusal, Refusal):
                values["reason"] = self._refusal.reason.value
        elif self._flown and self._is_on_policy():
            words = "at the goal" if self._flown.policy.is_over(now) else "on the way to the goal"
        else:
            words = "planning"
        notices = (notice.text(now) for notice in (self.validator.dropped, self._other_clock))
        warnings = destination.refusal, *notices, self._observer.warning()
        return Status(level, words, values).with_warnings(*warnings)

    def _hears_supervisor(self, now: float) -> bool:
        return abs(now - self._supervisor_heard) <= self.validator.timeout

    def _observe(self, now: float) -> None:
        """With no supervisor heard, use the estimates alone and assume that the plan is flown."""
        system, sample = self.scenario.system, self.validator.sample
        if sample and now - self._observed >= system.dt and not self._hears_supervisor(now):
            self._observed = now
            self._observer.forget()
            time = sample.time + PATIENCE * system.dt if self.validator.is_stepped else now
            if (state := self._observer.tick(time, np.zeros(system.m))) is not None:
                self._see(Tick(time, Mode.WAITING, state))
            sent, flown = self._sent, self._flown.policy if self._flown else None
            if sent and sent is not flown and sent.step(now) >= 0:
                self._flown = TrackingMonitor(self.scenario, sent)

    def _see(self, tick: Tick) -> None:
        self.last = tick
        tube = self._flown
        strays = tube and tube.offset(tick.time, tick.state, self._observer.spread()) > 1
        self._outside = self._outside + 1 if strays else 0

    def _leads_to_goal(self, policy: TimedPolicy) -> bool:
        goal = self.destination.planner.tree.scenario.goal.mean
        return policy.is_plan and np.allclose(policy.goal, goal, rtol=0, atol=1e-6)

    def _is_on_policy(self) -> bool:
        return bool(self._flown and self._leads_to_goal(self._flown.policy) and self._outside < 2)

    def _needs_plan(self, now: float) -> bool:
        if not (
            self.active and self.last and self.validator.is_fresh(now) and self.validator.is_settled
        ):
            return False
        if self._is_on_policy():
            self._refusal = None
            return False
        if abs(now - self.last.time) > self.validator.timeout:
            return False
        if self.destination.is_busy or self.last.mode in (Mode.STANDBY, Mode.BLIND):
            return False
        known = self._flown.policy.start if self._flown else None
        if self.last.mode is not Mode.WAITING and self.last.policy_start != known:
            return False  # What the supervisor is flying has yet to be heard.
        if self._sent and self._sent.step(self.last.time) < 1:
            return False  # The supervisor has yet to take up the last one.
        is_new_goal = self._sent and not self._leads_to_goal(self._sent) and not self._refusal
        return bool(now >= self._not_before or is_new_goal)

    def _ask(self, now: float) -> None:
        assert self.last is not None
        dt, planner = self.scenario.system.dt, self.destination.planner
        # With one estimate a step, the plan's steps are timed to come just after the estimates.
        beat = self.validator.beat + PATIENCE * dt if self.validator.is_stepped else self.last.time
        start = beat + math.ceil((now + self._lead - beat) / dt - 1e-6) * dt
        flown = self._flown.policy if self._flown and self._hears_supervisor(now) else None
        belief = forecast(self.scenario, self.last, self._observer.spread(), flown, start)
        future = self._executor.submit(
            planner.plan, belief, objective=self._objective, time_budget=self._lead / 2
        )
        self._query = _Query(future, planner, start)

    def _collect(self, now: float) -> TimedPolicy | None:
        query, self._query = self._query, None
        assert query is not None
        if query.planner is not self.destination.planner:
            return None
        try:
            plan = query.future.result()
        except BrtError as error:
            self._refused(now, error)
            return None
        dt = self.scenario.system.dt
        if now > query.start - dt / 2:
            self._lead = min(2 * self._lead, MOST_LEAD_SECONDS)
            return None
        last = self._sent
        soon = last and self._leads_to_goal(last) and now < last.issued + self._pause + 1
        self._pause = min(2 * self._pause, MOST_PAUSE_SECONDS) if soon else PAUSE_SECONDS
        self._not_before, self._lead = now + self._pause, LEAD_SECONDS
        self._refusal, self._failures = None, 0
        self.destination.confirm()
        self.plan, self.plans = plan, self.plans + 1
        self._sent = TimedPolicy(now, query.start, dt, plan.controller, plan.start.cov, plan.hold)
        return self._sent

    def _refused(self, now: float, error: BrtError) -> None:
        self._refusal, self._not_before = error, now + RETRY_SECONDS
        flown = self._flown.policy if self._flown else None
        if flown and flown.is_plan and not self._leads_to_goal(flown):
            self._must_stop = True  # The old goal is not wanted, and a hover is an easier start.
        if not isinstance(error, Refusal) or error.reason not in _TREE_AT_FAULT:
            return
        if self.destination.complete() or (self.last and self.last.mode is not Mode.HOVERING):
            return
        self._lead = min(2 * self._lead, MOST_LEAD_SECONDS)  # A hover has time for the SDP.
        self._failures += 1
        if self._failures >= _TRIES and self.destination.give_up(error):
            self._refusal, self._failures, self._lead = None, 0, LEAD_SECONDS
