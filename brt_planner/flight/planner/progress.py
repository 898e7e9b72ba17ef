"""How far along its route the vehicle is, judged by the policy that it flies."""

from dataclasses import replace

from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.route import Routes
from brt_planner.flight.policy import TimedPolicy
from brt_planner.planning.plan import Plan


class Progress:
    """Matches what the controller flies with what was sent, and counts the waypoints passed.

    Attributes:
        sent: The latest plan with its times, until a stop.
    """

    def __init__(self, routes: Routes, controller: ControllerView) -> None:
        self.sent: TimedPolicy | None = None
        self._routes, self._controller = routes, controller
        # When each waypoint that is still ahead is passed. None while no plan follows the route.
        self._passing: list[float] | None = []

    @property
    def is_on_latest(self) -> bool:
        """Whether the controller flies no policy that a newer one is to replace."""
        policy = self._controller.policy
        return bool(policy and (self.sent is None or policy.start == self.sent.start))

    @property
    def follows_route(self) -> bool:
        """Whether the controller flies the latest plan along the wanted route, or any leg of it."""
        policy = self._controller.policy
        if policy is None or self._passing is None:
            return False
        if policy.is_leg:
            return self.sent is not None and not self._routes.is_untried
        return self.is_on_latest and self._routes.wanted.ends_like(policy)

    def passed(self, time: float) -> int:
        """Return how many of the waypoints are behind at a time, if the vehicle keeps its plan."""
        on_plan = self.is_on_latest and self.follows_route and self._controller.is_in_tube
        return sum(each <= time for each in self._passing or ()) if on_plan else 0

    def advance(self, now: float) -> None:
        """Drop the waypoints that are behind."""
        passed = self.passed(now)
        self._passing = self._passing and self._passing[passed:]
        self._routes.note_progress(passed)

    def note_new_waypoints(self) -> None:
        """Note that no plan follows the route, even if it ends in the same goal."""
        self._passing = None

    def note_plan(self, now: float, start: float, plan: Plan, passed: int) -> TimedPolicy:
        """Return a plan as the policy to send. By its start, so many waypoints are passed."""
        assert plan.scenario is not None
        dt = plan.scenario.system.dt
        self._routes.note_progress(passed)
        self._passing = [start + step * dt for step in plan.waypoint_steps]
        policy = TimedPolicy(now, start, dt, plan.controller, plan.start.cov, plan.hold)
        self.sent = replace(policy, is_leg=not self._routes.wanted.ends_like(policy))
        return self.sent
