"""Following the flight: whether it is on its plan, has left it, has arrived or gets nowhere."""

from brt_planner.flight.planner.phases import PASSIVE, SEEKING, Event, Outcome, Phase
from brt_planner.flight.planner.state import MissionState


def follow_flight(state: MissionState, now: float) -> None:
    """Bring the route, the phase and the outcome up to date with the controller's latest tick."""
    _count_waypoints(state, now)
    if state.phase is Phase.EN_ROUTE and _is_outdated(state):
        state.progress.need_new_plan()
    _update_phase(state, now)
    _watch_progress(state, now)
    if state.outcome is not Outcome.RUNNING and not state.controller.is_under_way:
        state.ledger.close()


def _count_waypoints(state: MissionState, now: float) -> None:
    progress = state.progress
    left = len(state.routes.wanted.waypoints)
    progress.advance(is_under_way=state.phase not in PASSIVE)
    if len(state.routes.wanted.waypoints) < left:
        state.watchdog.reset()
    if state.phase not in PASSIVE and progress.has_missed_waypoint():
        state.notice.post(now, "a waypoint was missed, so the flight turns back for it")
        progress.need_new_plan()


def _is_outdated(state: MissionState) -> bool:
    """Whether the rest of the plan has grown too risky, or something moves into its way."""
    tick = state.controller.last
    return state.ledger.is_overdrawn or bool(tick and tick.is_contested)


def _update_phase(state: MissionState, now: float) -> None:
    """Set the phase by the policy that the controller flies."""
    controller = state.controller
    progress = state.progress
    policy = controller.policy
    tick = controller.last
    has_heading = state.search.lookout.has_reached(controller, state.routes.wanted.heading)
    is_on_plan = progress.follows_route and controller.is_in_tube and not state.must_stop
    if policy and is_on_plan and (progress.is_on_latest or state.phase is not Phase.SENT):
        if policy.is_leg:
            state.on(Event.ON_LEG)
        elif controller.has_arrived and has_heading and not len(state.routes.wanted.waypoints):
            state.on(Event.ARRIVAL)
        else:
            state.on(Event.ON_PLAN)
    elif state.phase is not Phase.SENT:
        state.on(Event.OFF_PLAN)
    elif progress.sent is None or (tick and progress.sent.step(tick.time) >= 1):
        state.search.pacing.retry_soon(now)  # The controller has not taken the plan.
        state.on(Event.OUTDATED)


def _watch_progress(state: MissionState, now: float) -> None:
    """End a mission that gets nowhere. A plan that leads to the goal is never cut short."""
    system = state.scenario.system
    policy = state.controller.policy
    tick = state.controller.last
    if tick is None or not system.axes or state.outcome is not Outcome.RUNNING:
        return
    route = state.routes.wanted
    target = route.waypoints[0] if len(route.waypoints) else route.goal[system.position]
    state.watchdog.hear(
        now,
        tick.state[system.position],
        target,
        is_exploring=bool(policy and policy.is_leg),
        is_looking=state.search.is_turning,
    )
    needs_plan = state.phase in SEEKING or state.phase is Phase.EXPLORING
    if not (needs_plan and (complaint := state.watchdog.complaint())):
        return
    may_skip = state.settings.on_blocked == "skip" and tick.is_certified
    if may_skip and route.numbers and state.watchdog.blames_target:
        state.skip(route.numbers[0], f"is out of reach: {complaint}", now)
    else:
        refusal = state.search.last_refusal
        cause = f": {refusal}" if refusal else ""
        state.halt(Event.FAILURE, f"stopped, since it makes no progress: {complaint}{cause}")
