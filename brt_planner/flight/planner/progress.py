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
#: Ticks lag a real vehicle by a step, so this many after a request show motion from before it.
_LAGGING_TICKS = 2
#: A leg that ends within this many metres of the path being flown gets no further than it.
_NO_FURTHER = 0.2


class Progress:
    """Counts the waypoints that the estimate passes, and matches what is flown with what was sent.

    Attributes:
        plan: The latest of the `plans` that were sent.
        sent: That plan with its times, until a stop.
    """

    def __init__(
        self, scenario: Scenario, routes: Routes, controller: ControllerView, tolerance: float
    ) -> None:
        self.plan: Plan | None = None
        self.plans = 0
        self.sent: TimedPolicy | None = None
        self._scenario = scenario
        self._routes = routes
        self._controller = controller
        self._tolerance = tolerance
        self._seen: Tick | None = None
        self._old_ticks = 0
        # When the plan passes each of the route's last waypoints. None if it is for other ones.
        self._passing_times: list[float] | None = []

    @property
    def is_on_latest(self) -> bool:
        """Whether the controller flies a policy, and has taken any plan that was sent."""
        policy = self._controller.policy
        return bool(policy and (self.sent is None or policy.start == self.sent.start))

    @property
    def follows_route(self) -> bool:
        """Whether the controller flies the latest plan along the wanted route, or any leg of it."""
        policy = self._controller.policy
        if policy is None or self._passing_times is None:
            return False
        if policy.is_leg:
            return self.sent is not None and not self._routes.is_untried
        return self.is_on_latest and self._routes.wanted.ends_like(policy)

    @property
    def rests_at_goal(self) -> bool:
        """Whether the controller has flown a plan to the end of the wanted route."""
        policy = self._controller.policy
        route = self._routes.wanted
        is_over = self._controller.has_arrived and not len(route.waypoints)
        return bool(policy and is_over and route.ends_like(policy))

    def is_no_better(self, plan: Plan, start: float) -> bool:
        """Whether the vehicle is on a leg that is as good as a new plan from the time `start`."""
        leg = self._controller.policy
        if not (leg and leg.is_leg and self.follows_route and self._controller.is_in_tube):
            return False
        if plan.certificate.recovery_steps:
            # The leg keeps the limits or is on its way back to them, and needs no new allowance.
            return True
        end = plan.controller.mean[-1]
        if leg.is_over(start) or self._routes.wanted.ends_at(end) or plan.waypoint_steps:
            return False
        position = self._scenario.system.position
        ahead = leg.rest(start).mean[:, position]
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
        if not (left and tick and self._passing_times and self.follows_route):
            return False
        return tick.time > self._passing_times[-left] + _OVERDUE_SECONDS

    def note_new_waypoints(self) -> None:
        """Note a new route. Motion from before it came does not count as passing its waypoints."""
        self.need_new_plan()
        self._old_ticks = _LAGGING_TICKS

    def need_new_plan(self) -> None:
        """Note that the present plan does not follow the route, even if it has the same goal."""
        self._passing_times = None

    def keep_plan(self) -> None:
        """Note that the plan which has ended is the wanted one after all."""
        self._passing_times = []

    def note_plan(self, asked: float, start: float, plan: Plan, waypoints: int) -> TimedPolicy:
        """Return the policy to send, for a plan through the route's last `waypoints`."""
        dt = self._scenario.system.dt
        route = self._routes.wanted
        before_start = [start] * (len(route.waypoints) - waypoints)
        planned = [start + step * dt for step in plan.waypoint_steps]
        beyond_leg = [math.inf] * (waypoints - len(planned))
        self._passing_times = before_start + planned + beyond_leg
        self._routes.note_plan()
        self.plan = plan
        self.plans += 1
        policy = TimedPolicy(asked, start, dt, plan.controller, plan.start.cov, plan.hold)
        self.sent = replace(policy, is_leg=bool(beyond_leg) or not route.ends_like(policy))
        return self.sent
