"""How far along its route the vehicle is, and whether the policy that it flies leads on."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.route import Routes
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode, Tick
from brt_planner.planning.plan import Plan
from brt_planner.problem.scenario import Scenario

#: A waypoint is missed if it is still ahead this many seconds after the plan was to pass it.
_OVERDUE_SECONDS = 0.5
#: A tick's state trails a real vehicle by a step, so this many strides began before a request.
_LAGGING_TICKS = 2
#: A leg that ends within this many metres of the one being flown gets no further than that.
_NO_FURTHER = 0.2


class Progress:
    """Counts the waypoints that the estimate passes, and matches what is flown with what was sent.

    Attributes:
        sent: The latest plan with its times, until a stop.
    """

    def __init__(
        self, scenario: Scenario, routes: Routes, controller: ControllerView, tolerance: float
    ) -> None:
        self.sent: TimedPolicy | None = None
        self._scenario = scenario
        self._routes = routes
        self._controller = controller
        self._tolerance = tolerance
        self._seen: Tick | None = None
        self._old_ticks = 0
        # When the plan passes each of the route's last waypoints. None if it is for other ones.
        self._due: list[float] | None = []

    @property
    def is_on_latest(self) -> bool:
        """Whether the controller flies no policy that a newer one is to replace."""
        policy = self._controller.policy
        return bool(policy and (self.sent is None or policy.start == self.sent.start))

    @property
    def follows_route(self) -> bool:
        """Whether the controller flies the latest plan along the wanted route, or any leg of it."""
        policy = self._controller.policy
        if policy is None or self._due is None:
            return False
        if policy.is_leg:
            return self.sent is not None and not self._routes.is_untried
        return self.is_on_latest and self._routes.wanted.ends_like(policy)

    @property
    def is_on_sound_leg(self) -> bool:
        """Whether the vehicle keeps to a leg of the route, which it may as well fly on."""
        policy = self._controller.policy
        return bool(policy and policy.is_leg and self.follows_route and self._controller.is_in_tube)

    @property
    def rests_at_goal(self) -> bool:
        """Whether the controller has flown a plan to the end of the wanted route."""
        policy = self._controller.policy
        route = self._routes.wanted
        is_over = self._controller.has_arrived and not len(route.waypoints)
        return bool(policy and is_over and route.ends_like(policy))

    def gains_nothing(self, leg: Plan, start: float) -> bool:
        """Whether a new leg only ends on the way that the vehicle flies already."""
        policy = self._controller.policy
        position = self._scenario.system.position
        end = leg.controller.mean[-1]
        if not (policy and self.is_on_sound_leg) or policy.is_over(start):
            return False
        if self._routes.wanted.ends_at(end) or leg.waypoint_steps:
            return False
        ahead = policy.rest(start).mean[:, position]
        return bool(np.linalg.norm(ahead - end[position], axis=1).min() < _NO_FURTHER)

    def advance(self, *, is_under_way: bool) -> None:
        """Drop the waypoints that the estimate has passed since the last call."""
        before = self._seen
        tick = self._controller.last
        self._seen = tick
        if not (is_under_way and before and tick) or tick is before or tick.mode is Mode.BLIND:
            return
        if self._old_ticks:
            self._old_ticks -= 1
            return
        path = np.array([before.state, tick.state])[:, self._scenario.system.position]
        # No plan can promise to pass nearer than the vehicle's own spread.
        spread = self._scenario.z_state * self._controller.position_deviation
        self._routes.advance(path, max(self._tolerance, spread))

    def has_missed_waypoint(self) -> bool:
        """Whether the plan being flown has gone by a waypoint that the estimate never reached."""
        left = len(self._routes.wanted.waypoints)
        tick = self._controller.last
        if not (left and tick and self._due and self.follows_route):
            return False
        return tick.time > self._due[-left] + _OVERDUE_SECONDS

    def note_new_waypoints(self) -> None:
        """Note a new route. What was flown before it came passes none of its waypoints."""
        self.need_new_plan()
        self._old_ticks = _LAGGING_TICKS

    def need_new_plan(self) -> None:
        """Note that no plan follows the route, even if it ends in the same goal."""
        self._due = None

    def keep_plan(self) -> None:
        """Note that the plan which has ended is the wanted one after all."""
        self._due = []

    def note_plan(self, asked: float, start: float, plan: Plan, waypoints: int) -> TimedPolicy:
        """Return a plan as the policy to send. It is for so many of the route's last waypoints."""
        dt = self._scenario.system.dt
        route = self._routes.wanted
        before_start = [start] * (len(route.waypoints) - waypoints)
        planned = [start + step * dt for step in plan.waypoint_steps]
        beyond_leg = [math.inf] * (waypoints - len(planned))
        self._due = before_start + planned + beyond_leg
        self._routes.note_plan()
        policy = TimedPolicy(asked, start, dt, plan.controller, plan.start.cov, plan.hold)
        self.sent = replace(policy, is_leg=bool(beyond_leg) or not route.ends_like(policy))
        return self.sent
