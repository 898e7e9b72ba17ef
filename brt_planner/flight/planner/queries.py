"""When to ask for a plan, and what to do with the answer."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.planner.phases import Event, next_phase
from brt_planner.flight.planner.search import PendingPlan
from brt_planner.flight.planner.state import MissionState
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import BrtError, Refusal
from brt_planner.problem.system import LinearSystem

#: After this many refusals of a new route, the flight along the old one is stopped.
_TRIES_IN_FLIGHT = 2
#: A plan that comes too late is worth a warning if its query took more seconds than this.
_SLOW_SECONDS = 1.0
#: A leg has begun to stop once it stays below this fraction of its top speed.
_FULL_SPEED = 0.9


class Queries:
    """Runs a mission's queries, one at a time.

    Attributes:
        plan: The latest of the `plans` that were sent.
    """

    def __init__(
        self, state: MissionState, validator: EstimateValidator, live_map: LiveMap
    ) -> None:
        self.plan: Plan | None = None
        self.plans = 0
        self._state = state
        self._validator = validator
        self._map = live_map
        self._asked_for = state.routes.wanted
        # The policy that the latest query starts from, if that is a hover.
        self._hover: TimedPolicy | None = None

    def ask_if_due(self, now: float) -> None:
        """Begin a query, if a plan is wanted and all is ready for one."""
        state = self._state
        validator = self._validator
        controller = state.controller
        search = state.search
        tick = controller.last
        if tick is None or next_phase(state.phase, Event.QUERY) is state.phase:
            return
        is_ready = validator.is_fresh(now) and validator.is_settled and controller.can_forecast(now)
        tracks = self._map.tracks.for_tick(now, is_stepped=validator.is_stepped)
        error_cov = validator.position_error_cov
        conditions = Conditions(tick.noise_scale, error_cov, self._map.cells, tracks)
        if not (is_ready and search.pacing.allows(now, conditions)):
            return
        self._asked_for = state.routes.wanted
        self._hover = None if controller.is_under_way else controller.policy
        search.ask(
            now,
            self._asked_for,
            controller,
            conditions,
            max_risk=state.ledger.share(is_last_resort=search.is_last_resort),
            map_interval=self._map.interval,
        )
        state.watchdog.arm()
        state.on(Event.QUERY)

    def collect(self, now: float) -> TimedPolicy | None:
        """Take the answers that have come, and return a plan if there is one to send."""
        self._heed_inquiry(now)
        pending = self._state.search.pending
        if pending is None or not pending.future.done():
            return None
        try:
            plan = pending.future.result()
        except BrtError as error:
            self._refused(now, error, pending)
            return None
        self._state.search.pacing.note_duration(now - pending.asked)
        pending = self._postponed(now, pending)
        if not self._is_worth_sending(now, plan, pending):
            self._state.on(Event.OUTDATED)
            return None
        return self._send(now, plan, pending)

    def _postponed(self, now: float, pending: PendingPlan) -> PendingPlan:
        """Return a late query with a later start, if its vehicle has hovered all the while."""
        controller = self._state.controller
        dt = self._state.scenario.system.dt
        is_late = now > pending.start - dt / 2
        if not is_late or pending.conditions.tracks or self._hover is None:
            return pending
        if controller.policy is not self._hover:
            return pending
        steps = math.ceil((now - pending.start) / dt + 0.5)
        return replace(pending, start=pending.start + steps * dt)

    def _is_worth_sending(self, now: float, plan: Plan, pending: PendingPlan) -> bool:
        state = self._state
        took = now - pending.asked
        if now > pending.start - state.scenario.system.dt / 2:
            if took > _SLOW_SECONDS:
                state.notice.post(now, f"a plan came too late: its query took {took:.1f} s")
            return False
        if plan.certificate.recovery_steps and state.progress.is_on_sound_leg:
            # The leg being flown keeps the limits or is on its way back, with no new allowance.
            state.search.pacing.retry_soon(now)
            return False
        if state.progress.gains_nothing(plan, pending.start):
            state.search.pacing.retry_soon(now)
            return False
        return True

    def _send(self, now: float, plan: Plan, pending: PendingPlan) -> TimedPolicy:
        state = self._state
        pacing = self._state.search.pacing
        pacing.note_plan(now, pending.conditions)
        self.plan = plan
        self.plans += 1
        policy = state.progress.note_plan(pending.asked, pending.start, plan, pending.waypoints)
        if not state.controller.is_heard(now):
            state.ledger.assume(policy.start, plan.certificate.step_risks)
        if pending.conditions.tracks:
            pacing.retry_soon(now)
        elif policy.is_leg:
            pacing.pause_on_leg(pending.asked, _slows_at(policy, state.scenario.system))
        state.on(Event.PLAN)
        return policy

    def _refused(self, now: float, error: BrtError, pending: PendingPlan) -> None:
        state = self._state
        state.on(Event.REFUSAL)
        route = self._asked_for.last(pending.waypoints)
        flown = state.controller.policy
        state.refusal = error = route.in_users_numbers(error)
        is_hovering = not state.controller.is_under_way
        if state.search.note_refusal(now, error, is_hovering=is_hovering):
            if isinstance(error, Refusal) and state.inquiry.can_tell_more(pending):
                state.inquiry.hear(now, error, pending, route, self._map.interval)
                state.search.pacing.rest(now, state.search.refusals)
            elif state.routes.is_untried:
                state.refuse_route(error)
                return
        if flown and flown.is_leg and state.progress.follows_route:
            state.on(Event.ON_LEG)
        elif flown and flown.is_plan and not (is_hovering or state.progress.follows_route):
            # The old route is not wanted, and a hover is an easier start.
            state.must_stop |= state.search.refusals >= _TRIES_IN_FLIGHT

    def _heed_inquiry(self, now: float) -> None:
        state = self._state
        if (finding := state.inquiry.finding()) is None:
            return
        if finding.number in state.routes.wanted.numbers:
            state.skip(finding.number, "is blocked", now)
        elif finding.is_lasting and state.routes.is_untried:
            state.refuse_route(finding.refusal)


def _slows_at(leg: TimedPolicy, system: LinearSystem) -> float:
    """Return the time at which a leg begins its last stop."""
    speeds = np.linalg.norm(leg.controller.mean[:, system.velocity], axis=1)
    return leg.start + leg.dt * int(np.flatnonzero(speeds >= _FULL_SPEED * speeds.max())[-1])
