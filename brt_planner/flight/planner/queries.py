"""When to ask for a plan, and what to do with the answer. One query runs at a time."""

import math

import numpy as np

from brt_planner.flight.message import certify_part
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
#: A plan that comes too late causes a warning if its query took more seconds than this.
_SLOW_SECONDS = 1.0
#: A leg has begun to brake once it stays below this fraction of its top speed.
_CRUISE_FRACTION = 0.9


def ask_if_due(state: MissionState, now: float) -> None:
    """Begin a query, if a plan is wanted and the estimate and the controller are ready."""
    validator = state.validator
    controller = state.controller
    search = state.search
    tick = controller.last
    if tick is None or next_phase(state.phase, Event.QUERY) is state.phase:
        return
    is_ready = validator.is_fresh(now) and validator.is_settled and controller.can_forecast(now)
    tracks = state.map.tracks.for_tick(now, is_stepped=validator.is_stepped)
    conditions = Conditions(tick.noise_scale, validator.position_error_cov, state.map.cells, tracks)
    if not (is_ready and search.pacing.allows(now, conditions)):
        return
    search.ask(
        now,
        state.routes.wanted,
        controller,
        conditions,
        max_risk=state.ledger.share(is_last_resort=search.is_last_resort),
        map_interval=state.map.interval,
    )
    state.watchdog.arm()
    state.on(Event.QUERY)


def collect(state: MissionState, now: float) -> TimedPolicy | None:
    """Take the answers that have come, and return a plan if there is one to send."""
    _act_on_inquiry(state, now)
    pending = state.search.pending
    if pending is None or not pending.future.done():
        return None
    try:
        plan = pending.future.result()
    except BrtError as error:
        _take_refusal(state, now, error, pending)
        return None
    state.search.pacing.note_duration(now - pending.asked)
    start, risk = _start_and_risk(state, now, plan, pending)
    if risk is None:
        if (took := now - pending.asked) > _SLOW_SECONDS:
            state.notice.post(now, f"a plan came too late: its query took {took:.1f} s")
    elif state.progress.is_no_better(plan, start):
        state.search.pacing.retry_soon(now)
    else:
        # The controller charges the plan as it was made.
        state.ledger.charge(max(risk - plan.certificate.risk, 0.0))
        return _send(state, now, plan, start, pending)
    state.on(Event.OUTDATED)
    return None


def _start_and_risk(
    state: MissionState, now: float, plan: Plan, pending: PendingPlan
) -> tuple[float, float | None]:
    """Return when a plan can start, and its risk from then on, which is None if it is too late.

    A late plan is postponed if the vehicle has hovered since the query, nothing else moves, and
    the plan holds, within its budget, from where the hover will be by then.
    """
    scenario = plan.scenario or state.scenario
    dt = scenario.system.dt
    if now <= pending.start - dt / 2:
        return pending.start, plan.certificate.risk
    start = pending.start + math.ceil((now - pending.start) / dt + 0.5) * dt
    has_hovered = pending.hover is not None and pending.hover is state.controller.policy
    if not has_hovered or pending.conditions.tracks:
        return start, None
    belief = state.controller.forecast(now, start - now - dt / 2).belief
    policy = TimedPolicy(pending.asked, start, dt, plan.controller, plan.start.cov, plan.hold)
    steps = policy.holding(scenario.system, 0, belief.mean, len(plan.controller))
    try:
        risk = certify_part(scenario, belief.cov, steps).risk
    except Refusal:
        return start, None
    return start, risk if risk <= (scenario.risk_flight or math.inf) else None


def _send(
    state: MissionState, now: float, plan: Plan, start: float, pending: PendingPlan
) -> TimedPolicy:
    pacing = state.search.pacing
    pacing.note_plan(now, pending.conditions)
    policy = state.progress.note_plan(pending.asked, start, plan, len(pending.route.waypoints))
    if not state.controller.is_heard(now):
        state.ledger.assume(start, plan.certificate.step_risks)
    if pending.conditions.tracks:
        pacing.retry_soon(now)
    elif policy.is_leg:
        pacing.pause_on_leg(pending.asked, _braking_time(policy, state.scenario.system))
    state.on(Event.PLAN)
    return policy


def _take_refusal(state: MissionState, now: float, error: BrtError, pending: PendingPlan) -> None:
    state.on(Event.REFUSAL)
    search = state.search
    flown = state.controller.policy
    error = pending.route.in_users_numbers(error)
    is_hovering = not state.controller.is_under_way
    if search.note_refusal(now, error, is_hovering=is_hovering):
        if isinstance(error, Refusal) and state.inquiry.can_tell_more(pending):
            state.inquiry.hear(now, error, pending, state.map.interval)
            search.pacing.back_off(now, search.refusals)
        elif state.routes.is_untried:
            state.refuse_route(error)
            return
    if flown and flown.is_leg and state.progress.follows_route:
        state.on(Event.ON_LEG)
    elif flown and flown.is_plan and not (is_hovering or state.progress.follows_route):
        # The old route is not wanted, and a hover is an easier start.
        state.must_stop |= search.refusals >= _TRIES_IN_FLIGHT


def _act_on_inquiry(state: MissionState, now: float) -> None:
    if (finding := state.inquiry.take_finding()) is None:
        return
    if finding.blocked_waypoint in state.routes.wanted.numbers:
        state.skip(finding.blocked_waypoint, "is blocked", now)
    elif finding.is_permanent and state.routes.is_untried:
        state.refuse_route(finding.refusal)


def _braking_time(leg: TimedPolicy, system: LinearSystem) -> float:
    """Return the time at which a leg begins its final braking."""
    speeds = np.linalg.norm(leg.controller.mean[:, system.velocity], axis=1)
    last_fast_step = int(np.flatnonzero(speeds >= _CRUISE_FRACTION * speeds.max())[-1])
    return leg.start + leg.dt * last_fast_step
