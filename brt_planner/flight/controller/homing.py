"""The return: a certified flight to a site through the tree, with no planner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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

#: Seconds from the end of one search for a return to the start of the next.
_PERIOD = 0.5
#: Seconds for which a return may first follow the present plan, to come within reach of a branch.
_FLYING_ON_SECONDS = 1.5
#: The cause of a return that no event has called for.
_ASKED = "it was asked for"
_NONE_FOUND = "no certified way to a site was found"


@dataclass(frozen=True, eq=False)
class _LeadIn:
    """The steps before the flight to a site, which may be none, and the covariance before them."""

    steps: Controller
    cov: Array

    def end(self, situation: Situation) -> Gaussian:
        """Return the belief after these steps."""
        covs = roll_covs(situation.scenario, self.cov, self.steps.K)
        return Gaussian(self.steps.mean[-1], covs[-1])

    def options(self, situation: Situation, share: float | None) -> dict[str, Any]:
        """Return the keywords of a query from there, for this share of the budget."""
        seconds = len(self.steps) * situation.scenario.system.dt
        return {**situation.conditions.later(seconds).options, "max_risk": share}

    def then(self, situation: Situation, plan: Plan) -> TimedPolicy:
        """Return these steps and a plan from their end, as a return."""
        times = situation.now, situation.time, situation.scenario.system.dt
        whole = self.steps.then(plan.controller)
        return TimedPolicy(*times, whole, self.cov, plan.hold, is_plan=False, is_return=True)


class Homing:
    """Finds returns, by a hop onto the tree or by a stop and then a hop, for one engagement.

    A failing search takes long, so the periodic search makes only one try at each tick. A return
    that is to be flown is searched for in a single tick, since it must begin where the vehicle is.

    `request` and `seek` take the situation expected at the next tick, when a return would begin.
    """

    def __init__(self, planner: Planner, stopping: Stopping, events: ReturnEvents) -> None:
        self._planner = planner
        self._stopping = stopping
        self._events = events
        self._handled_events: set[str] = set()
        self._mapped = planner, LiveCells()
        self._search: Iterator[TimedPolicy | None] | None = None
        self._searched_at = -math.inf
        self._seconds_found = math.nan

    def request(self, situation: Situation, engagement: Engagement) -> str:
        """Find a return for the next tick, as an operator asks. Return why there is none, or ""."""
        if engagement.mode is Mode.RETURNING:
            return ""
        if hindrance := _hindrance(situation, engagement):
            return hindrance
        if (policy := self._search_at_once(situation, engagement, may_route=True)) is None:
            return _NONE_FOUND
        engagement.return_cause = _ASKED
        engagement.pending_return = policy
        engagement.jumped_at = -math.inf  # As with a start, the operator vouches for the estimate.
        return ""

    def seek(self, situation: Situation, engagement: Engagement) -> None:
        """Handle new events, and advance the periodic search. Find a return if one is wanted."""
        if engagement.course is None or engagement.mode is Mode.BLIND:
            return
        has_new_event = self._handle_events(situation, engagement)
        if engagement.is_on_return or _hindrance(situation, engagement):
            self._search = None
            return
        is_wanted = _is_wanted(engagement)
        may_route = is_wanted and engagement.mode is Mode.HOVERING
        is_due = abs(situation.now - self._searched_at) > _PERIOD - 1e-6
        if self._search is None and is_due and self._keeps_searching(engagement):
            self._search = self._tries(situation, engagement, may_route=may_route)
        if (has_new_event or self._try_once(situation)) and is_wanted:
            found = self._search_at_once(situation, engagement, may_route=may_route)
            engagement.pending_return = found

    def seconds_to_site(self, situation: Situation, engagement: Engagement) -> float:
        """Return the length of the latest return: infinite if there is none, NaN if not known."""
        if engagement.is_on_return:
            policy = engagement.flown.policy
            return len(policy.rest(situation.time)) * policy.dt
        if not self._keeps_searching(engagement):
            return math.nan
        is_ruled_out = _hindrance(situation, engagement) or engagement.return_refusal
        return math.inf if is_ruled_out else self._seconds_found

    def status(self, situation: Situation, engagement: Engagement) -> Status:
        """Return `seconds_to_site`, and why the vehicle returns or cannot."""
        seconds = self.seconds_to_site(situation, engagement)
        cause = engagement.return_cause
        values = {"seconds_to_site": f"{seconds:.1f}" if math.isfinite(seconds) else "none"}
        if not cause:
            return Status(Level.OK, "", values)
        has_returned = engagement.is_on_return and engagement.mode is Mode.HOLDING
        values["outcome"] = "returned" if has_returned else "running"
        if engagement.has_jumped:
            return Status(Level.ERROR, "cannot return, since the estimate jumped", values)
        if not math.isfinite(seconds):
            reason = _hindrance(situation, engagement) or engagement.return_refusal or _NONE_FOUND
            return Status(Level.ERROR, f"cannot return: {reason}", values)
        return Status(Level.OK, "", values).with_warnings("" if cause == _ASKED else cause)

    def _keeps_searching(self, engagement: Engagement) -> bool:
        """Whether the periodic search runs. With no tree it is too slow, unless it is needed."""
        return bool(self._planner.tree) or _is_wanted(engagement)

    def _handle_events(self, situation: Situation, engagement: Engagement) -> bool:
        """Let each new event call for a return. Return whether there was one."""
        present = self._events.present(situation.now)
        if "planner_lost" not in present:  # A planner may come back. A battery stays low.
            self._handled_events.discard("planner_lost")
        new = [event for event in present if event not in self._handled_events]
        if new:
            self._handled_events.update(new)
            engagement.return_cause = EVENTS[new[-1]]
        return bool(new)

    def _try_once(self, situation: Situation) -> bool:
        """Make the periodic search's next try. Return whether it has found a return."""
        if self._search is None:
            return False
        try:
            policy = next(self._search)
        except StopIteration:
            self._end_search(situation, None)
            return False
        if policy:
            self._end_search(situation, policy)
        return policy is not None

    def _search_at_once(
        self, situation: Situation, engagement: Engagement, *, may_route: bool
    ) -> TimedPolicy | None:
        tries = self._tries(situation, engagement, may_route=may_route)
        policy = next(filter(None, tries), None)
        self._end_search(situation, policy)
        return policy

    def _end_search(self, situation: Situation, found: TimedPolicy | None) -> None:
        self._search = None
        self._searched_at = situation.now
        self._seconds_found = len(found.controller) * found.dt if found else math.inf

    def _tries(
        self, situation: Situation, engagement: Engagement, *, may_route: bool
    ) -> Iterator[TimedPolicy | None]:
        """Yield the result of each try: through the tree, and last by the optimiser.

        A return keeps to its share of the budget. One that is wanted may take the whole instead.
        """
        flown = engagement.flown
        planner = self._in_map(situation)
        own_share = return_budget(planner.scenario)
        is_wanted = may_route or engagement.return_cause
        for share in [own_share, None] if is_wanted and own_share else [own_share]:
            for lead_in in self._lead_ins(situation, flown):
                options = lead_in.options(situation, share)
                for hop in planner.tries_home(lead_in.end(situation), **options):
                    yield lead_in.then(situation, hop) if hop else None
        if may_route:
            yield self._route(situation, flown)

    def _route(self, situation: Situation, flown: Course) -> TimedPolicy | None:
        """Return a stop and the optimiser's flight to the nearest site, where the tree has none."""
        if (lead_in := self._stop(situation, flown)) is None:
            return None
        planner = self._in_map(situation)
        start = lead_in.end(situation)
        position = planner.scenario.system.position
        sites = np.array(planner.scenario.root_means)[:, position]
        nearest = sites[np.linalg.norm(sites - start.mean[position], axis=1).argmin()]
        options = lead_in.options(situation, return_budget(planner.scenario))
        try:
            plan = planner.plan(start, method="route", goal=nearest, **options)
        except Refusal:
            return None
        return lead_in.then(situation, plan)

    def _lead_ins(self, situation: Situation, flown: Course) -> Iterator[_LeadIn]:
        """Yield an empty lead-in, a stop, and more of the plan, which may lead near a branch."""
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
        """Return the planner for the live map's present cells."""
        own = self._planner
        cells = situation.conditions.cells
        if cells.blocked and cells is not self._mapped[1]:
            self._mapped = own.in_scene(own.scenario.with_cells(*cells.blocked)), cells
        return self._mapped[0]


def _is_wanted(engagement: Engagement) -> bool:
    """Whether a return is to be flown as soon as one is found."""
    return bool(engagement.return_cause) and not engagement.has_jumped


def _hindrance(situation: Situation, engagement: Engagement) -> str:
    """Return what rules out any return, or ""."""
    if engagement.mode is Mode.BLIND:
        return "the estimate cannot be flown by"
    if engagement.course is None:
        return "the vehicle has not been handed over to the controller"
    return "" if situation.can_see else "there is no map to certify it against"
