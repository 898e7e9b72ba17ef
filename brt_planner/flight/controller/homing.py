"""The return: a certified flight to a site through the tree, with no planner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import tee

import numpy as np

from brt_planner.flight.controller.course import Course
from brt_planner.flight.controller.engagement import Engagement
from brt_planner.flight.controller.return_events import EVENTS, ReturnEvents
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stopping import Stopping, beliefs
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.status import Level, Status
from brt_planner.steering.budget import return_budget
from brt_planner.steering.controller import Controller, roll_covs

#: Seconds between two searches for a return.
_PERIOD = 0.5
#: The same for a hover that must return, and so also asks the optimiser, which takes longer.
_ROUTE_PERIOD = 1.5
#: Seconds of the plan that a return may fly first, where no branch is in reach.
_FLYING_ON_SECONDS = 1.5
#: The cause of a return that no event has called for.
_ASKED = "it was asked for"
_NONE_FOUND = "no certified way to a site was found"


@dataclass(frozen=True, eq=False)
class _LeadIn:
    """The steps before the flight to a site, of which there may be none, and their first width."""

    steps: Controller
    cov: Array

    def end(self, situation: Situation) -> Gaussian:
        """Return the belief after these steps."""
        covs = roll_covs(situation.scenario, self.cov, self.steps.K)
        return Gaussian(self.steps.mean[-1], covs[-1])

    def then(self, situation: Situation, plan: Plan) -> TimedPolicy:
        """Return these steps and a plan from their end, as a return."""
        times = situation.now, situation.time, situation.scenario.system.dt
        whole = self.steps.then(plan.controller)
        return TimedPolicy(*times, whole, self.cov, plan.hold, is_plan=False, is_return=True)


class Homing:
    """Finds returns, by a hop onto the tree or by a stop and then a hop, and offers them.

    Each method takes the situation that is expected at the next tick, where a return would begin.
    """

    def __init__(self, planner: Planner, stopping: Stopping, events: ReturnEvents) -> None:
        self._planner, self._stopping, self._events = planner, stopping, events
        self._mapped = planner, LiveCells()

    def request(self, situation: Situation, engagement: Engagement) -> str:
        """Offer a return, as an operator asks. Return why there is none, or ""."""
        if engagement.mode is Mode.RETURNING:
            return ""
        if obstacle := _obstacle(situation, engagement):
            return obstacle
        if (policy := self._search(situation, engagement, may_route=True)) is None:
            return _NONE_FOUND
        engagement.return_cause, engagement.offered_return = _ASKED, policy
        engagement.jumped_at = -math.inf  # As with a start, the operator vouches for the estimate.
        return ""

    def seek(self, situation: Situation, engagement: Engagement) -> None:
        """Answer new events, and search now and then. Offer what is found if it is wanted."""
        if engagement.course is None or engagement.mode is Mode.BLIND:
            return
        present = self._events.present(situation.now)
        if "planner_lost" not in present:  # A planner may come back. A battery stays low.
            engagement.answered.discard("planner_lost")
        for event in set(present) - engagement.answered:
            engagement.answered.add(event)
            engagement.return_cause, engagement.sought_return = EVENTS[event], -math.inf
        is_wanted = engagement.return_cause and not engagement.has_jumped
        may_route = bool(is_wanted) and engagement.mode is Mode.HOVERING
        period = _ROUTE_PERIOD if may_route else _PERIOD
        is_due = abs(situation.now - engagement.sought_return) > period - 1e-6
        if engagement.is_on_return or _obstacle(situation, engagement) or not is_due:
            return
        if is_wanted or self._planner.tree:
            policy = self._search(situation, engagement, may_route=may_route)
            engagement.offered_return = policy if is_wanted else None

    def seconds_to_site(self, situation: Situation, engagement: Engagement) -> float:
        """Return the length of the latest return: infinite if there is none, NaN if not known."""
        if engagement.course and engagement.is_on_return and engagement.mode is not Mode.BLIND:
            policy = engagement.course.policy
            return len(policy.rest(situation.time)) * policy.dt
        return (
            math.inf
            if self._planner.tree and _obstacle(situation, engagement)
            else engagement.seconds_to_site
        )

    def status(self, situation: Situation, engagement: Engagement) -> Status:
        """Return `seconds_to_site`, and why the vehicle returns or cannot."""
        seconds, cause = self.seconds_to_site(situation, engagement), engagement.return_cause
        values = {"seconds_to_site": f"{seconds:.1f}" if math.isfinite(seconds) else "none"}
        if not cause:
            return Status(Level.OK, "", values)
        has_returned = engagement.is_on_return and engagement.mode is Mode.HOLDING
        values["outcome"] = "returned" if has_returned else "running"
        if engagement.has_jumped:
            return Status(Level.ERROR, "cannot return, since the estimate jumped", values)
        if not math.isfinite(seconds):
            obstacle = _obstacle(situation, engagement) or _NONE_FOUND
            return Status(Level.ERROR, f"cannot return: {obstacle}", values)
        return Status(Level.OK, "", values).with_warnings("" if cause == _ASKED else cause)

    def _search(
        self, situation: Situation, engagement: Engagement, *, may_route: bool
    ) -> TimedPolicy | None:
        assert engagement.course is not None
        policy = self._find(
            situation, engagement.course, may_route or bool(engagement.return_cause)
        )
        if policy is None and may_route:
            policy = self._route(situation, engagement.course)
        engagement.sought_return = situation.now
        engagement.seconds_to_site = len(policy.controller) * policy.dt if policy else math.inf
        return policy

    def _find(self, situation: Situation, flown: Course, is_wanted: bool) -> TimedPolicy | None:
        """Return a way through the tree, within the return's share of the budget.

        A return that is wanted may take the whole budget. The search that only reports
        `seconds_to_site` leaves that try out, since it must end before the next tick.
        """
        planner, options = self._in_map(situation), situation.conditions.options
        own_share = return_budget(planner.scenario)
        shares = [own_share, None] if is_wanted and own_share else [own_share]
        for share, lead_ins in zip(shares, tee(self._lead_ins(situation, flown)), strict=False):
            for lead_in in lead_ins:
                if hop := planner.way_home(lead_in.end(situation), max_risk=share, **options):
                    return lead_in.then(situation, hop)
        return None

    def _route(self, situation: Situation, flown: Course) -> TimedPolicy | None:
        """Return a stop and the optimiser's flight to the nearest site, where the tree has none."""
        if (lead_in := self._stop(situation, flown)) is None:
            return None
        planner, start = self._in_map(situation), lead_in.end(situation)
        position = planner.scenario.system.position
        sites = np.array(planner.scenario.root_means)[:, position]
        nearest = sites[np.linalg.norm(sites - start.mean[position], axis=1).argmin()]
        options = {**situation.conditions.options, "max_risk": return_budget(planner.scenario)}
        try:
            plan = planner.plan(start, method="route", goal=nearest, **options)
        except Refusal:
            return None
        return lead_in.then(situation, plan)

    def _lead_ins(self, situation: Situation, flown: Course) -> Iterator[_LeadIn]:
        """Yield nothing, then a stop, and then more of the plan, which may lead near a branch."""
        ahead = flown.policy.rest(situation.time)
        if (belief := next(beliefs(situation, flown), None)) is None:
            return
        yield _LeadIn(Controller(ahead.K[:0], ahead.v[:0], belief.mean[None]), belief.cov)
        if stop := self._stop(situation, flown):
            yield stop
        steps = round(_FLYING_ON_SECONDS / flown.policy.dt)
        is_on_course = flown.is_certified and np.array_equal(belief.mean, ahead.mean[0])
        if is_on_course and len(ahead) >= steps:
            yield _LeadIn(ahead.part(0, steps), belief.cov)

    def _stop(self, situation: Situation, flown: Course) -> _LeadIn | None:
        if (stop := self._stopping.certified(situation, flown)) is None:
            return None
        return _LeadIn(stop.policy.controller.part(0, stop.still_step), stop.policy.start_cov)

    def _in_map(self, situation: Situation) -> Planner:
        own, cells = self._planner, situation.conditions.cells
        if cells.blocked and cells is not self._mapped[1]:
            self._mapped = own.in_scene(own.scenario.with_cells(*cells.blocked)), cells
        return self._mapped[0]


def _obstacle(situation: Situation, engagement: Engagement) -> str:
    """Return what rules out any return, or ""."""
    if engagement.mode is Mode.BLIND:
        return "the estimate cannot be flown by"
    if engagement.course is None:
        return "the vehicle has not been handed over to the controller"
    return "" if situation.can_see else "there is no map to certify it against"
