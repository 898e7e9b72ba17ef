"""A route planned as if unknown space were free, which serves until a map blocks it."""

from dataclasses import dataclass, replace

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.guidance.setup import Setup
from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array, Mask, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import deviations
from brt_planner.steering.hold import HoldLaw
from brt_planner.steering.lqr.timed_means import END_STEPS

#: A vehicle more than this many metres from a route has left it.
_OFF_ROUTE = 0.5
#: A route is timed again if the vehicle's velocity is off by this fraction of the top speed.
_OFF_PACE = 0.3
#: A route is blocked once it passes within this fraction of the vehicle's radius of a wall.
#: The optimiser bends a leg round a wall that is further off.
_BLOCKED = 0.7
#: Metres by which a leg's end may lack its margin from a wall, since a goal needs less than a step.
_MARGIN_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class OptimisticRoute:
    """The mean states of a flight through unknown space, from which legs are cut.

    Attributes:
        setup: The guidance that found it. That of an older map will do for a leg.
        scenario: Its goal, and the walls that it avoids.
        clearances: The metres that each step needs between the vehicle's centre and any obstacle.
        has_room: Which steps have that clearance from the walls.
    """

    setup: Setup
    scenario: Scenario
    means: Array
    clearances: Array
    has_room: Mask
    waypoints: Array
    waypoint_steps: tuple[int, ...]
    hold: HoldLaw

    @staticmethod
    def of(setup: Setup, plan: Plan, waypoints: Array) -> "OptimisticRoute":
        """Return the route of a plan through these waypoints."""
        scenario = plan.scenario
        means = plan.controller.mean
        assert scenario is not None
        sigmas = max_sigma(scenario.position_covs(plan.certificate.covs))
        clearances = scenario.vehicle_radius + deviations(scenario, len(means))[0] * sigmas
        has_room = np.ones(len(means), bool)
        return OptimisticRoute(
            setup, scenario, means, clearances, has_room, waypoints, plan.waypoint_steps, plan.hold
        )

    @property
    def path(self) -> Array:
        """The position at each step."""
        return self.means[:, self.scenario.system.position]

    def resumed(self, query: Query) -> "OptimisticRoute | None":
        """Return the rest of the route for a later query, or None if it is blocked or left."""
        if (first := self._step_reached(query)) is None:
            return None
        means = self._means_from(query.start.mean, first)
        scenario = query.scenario
        path = means[:, scenario.system.position]
        along = np.linspace(first, len(self.means) - 1, len(means))
        clearances = np.interp(along, np.arange(len(self.means)), self.clearances)
        # The midpoints catch a thin wall between two steps.
        points = np.vstack([path, (path[1:] + path[:-1]) / 2])
        room = scenario.scene.distance(points, clearances.max())
        spacing = np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 2
        if room.min() < max(_BLOCKED * scenario.vehicle_radius, spacing / 2):
            return None
        return replace(
            self,
            scenario=scenario,
            means=means,
            clearances=clearances,
            has_room=room[: len(path)] > clearances - _MARGIN_SLACK,
            waypoints=query.waypoints,
            waypoint_steps=tuple(passing_steps(query, path).tolist()),
        )

    def _step_reached(self, query: Query) -> int | None:
        """Return the step at which a query starts, if it asks for the rest of this route."""
        passed = len(self.waypoints) - len(query.waypoints)
        is_same = np.array_equal(query.end, self.means[-1]) and passed >= 0
        if not (is_same and np.array_equal(query.waypoints, self.waypoints[passed:])):
            return None
        first, last = (0, *self.waypoint_steps, len(self.means))[passed : passed + 2]
        first = max(first - END_STEPS, 0)  # A waypoint counts as passed before its nearest step.
        position = query.start.mean[self.scenario.system.position]
        distances = np.linalg.norm(self.path[first : last + 1] - position, axis=1)
        step = first + int(distances.argmin())
        return step if distances.min() < _OFF_ROUTE and step + END_STEPS < len(self.means) else None

    def _means_from(self, start: Array, first: int) -> Array:
        """Return the means from a step on, bent so as to begin in a state."""
        system = self.scenario.system
        limits = self.setup.kinematics
        means = self.means[first:].copy()
        off_pace = limits.speed_share(start - means[0])
        means[:END_STEPS] += np.linspace(1, 0, END_STEPS)[:, None] * (start - means[0])
        if off_pace < _OFF_PACE:
            return means
        path = limits.follow(means[:, system.position], start[system.velocity])
        path[-1] = self.path[-1]
        return system.state(path, np.diff(path, axis=0, append=path[-1:]) / system.dt)
