"""The flights that begin a route into unknown space, and come to rest in what is known."""

from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.route.windows import stopping
from brt_planner.planning.exploration.optimistic_route import OptimisticRoute
from brt_planner.planning.exploration.ramps import Climb, crest
from brt_planner.planning.exploration.wide_turn import wide_turn
from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.pieces import Scene

#: A leg ends this many metres further from unknown cells than its margin requires.
_SPARE = 0.06
#: The fractions of the longest leg that are tried in turn.
_FRACTIONS = (1.0, 0.75, 0.5, 0.25)
#: A leg of fewer metres than this is not worth flying.
_SHORTEST = 0.1
#: A route is steep from this slope on, which is more than most lidars and cameras see.
_STEEP = 0.6


class Legs:
    """The legs that one query may fly.

    Args:
        whole: The query, with the unknown cells blocked.
        route: Its route with those cells free.
    """

    def __init__(self, whole: Query, route: OptimisticRoute) -> None:
        self._setup = route.setup
        self._whole = whole
        self._route = route
        self._path = route.path
        self._needed = route.clearances + _SPARE

    def ends(self, cells: LiveCells) -> tuple[list[int], Array]:
        """Return the steps at which a leg may end, furthest first, and the frontier."""
        path = self._path
        needed = self._needed
        unknown = Scene(path.shape[1], voxels=cells.unknown + cells.fences)
        strides = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
        room = unknown.distance(path, max(needed.max(), strides.max()))
        # The optimiser can bend the way round unknown cells that come near, but not through them.
        is_inside = room <= np.maximum(self._route.scenario.vehicle_radius, strides) / 2
        enters = int(np.append(is_inside, True).argmax())
        clear = np.flatnonzero(((room >= needed) & self._route.has_room)[:enters])
        if enters == len(path):  # The goal itself may have less room to spare.
            clear = np.append(clear, enters - 1)
        along = strides.cumsum()
        furthest = along[clear].max(initial=0.0)
        ends = (int(clear[along[clear] <= each * furthest].max(initial=0)) for each in _FRACTIONS)
        worthwhile = [end for end in dict.fromkeys(ends) if along[end] >= _SHORTEST]
        return worthwhile, path[min(enters, len(path) - 1)]

    def distance_to(self, end: int) -> float:
        """Return the metres from the start to the route's step `end`."""
        return float(np.linalg.norm(self._path[end] - self._path[0]))

    def point_beyond(self, frontier: Array, metres: float) -> Array:
        """Return the route's point that is this far beyond the frontier, or else its end."""
        rest = self._path[np.linalg.norm(self._path - frontier, axis=1).argmin() :]
        is_far = np.linalg.norm(rest - frontier, axis=1) >= metres
        return np.asarray(rest[np.append(is_far[:-1], True).argmax()])

    def until(self, end: int) -> Plan | None:
        """Return a flight along the route that comes to rest at its step `end`, if one is found."""
        passed = sum(step <= end for step in self._route.waypoint_steps)
        return self._flight(stopping(self._setup, self._path, end), self._path[end], passed)

    def swinging_wide(self, end: int) -> Plan | None:
        """Return a flight that gets past step `end` by swinging wide, if that saves braking."""
        steps = self._route.waypoint_steps
        passed = sum(step <= end for step in steps)
        # It must not swing wide of a waypoint.
        means = self._route.means[: min(steps[passed:], default=None)]
        path = wide_turn(
            self._whole.scenario, self._setup.kinematics, means, end, self._needed[end]
        )
        if path is None:
            return None
        guide = stopping(self._setup, np.vstack([path, path[-1]]), len(path) - 1)
        return self._flight(guide, path[-1], passed)

    def on_ramp(self, climb: Climb, frontier: Array) -> Plan | None:
        """Return a flight up or down a ramp, if the route needs one and one is found."""
        start = self._whole.start.mean
        known = self._whole.scenario
        position, velocity, _ = known.system.split(start)
        origin = self._setup.kinematics.braking_point(start)
        to_next_stop = self._path[: 1 + min(self._route.waypoint_steps, default=len(self._path))]
        target = crest(self._route.scenario, origin, to_next_stop)
        blind = frontier if self._is_in_sight(frontier) else None
        ramp = climb.ramp(known, origin, target, blind, float(np.median(self._needed)))
        if ramp is None:
            return None
        for fraction in _FRACTIONS[::2]:
            path = np.vstack([position, ramp[: 1 + round(fraction * len(ramp))]])
            if leg := self._flight(self._setup.kinematics.follow(path, velocity), path[-1], 0):
                return leg
        return None

    def is_steep(self, frontier: Array) -> bool:
        """Whether the route enters unknown space high above or far below, with nothing between."""
        offset = frontier - self._path[0]
        if len(offset) < 3 or abs(offset[2]) < _STEEP * np.linalg.norm(offset[:2]):
            return False
        return self._is_in_sight(frontier)

    def _is_in_sight(self, point: Array) -> bool:
        """Whether the line from the start to a point keeps the vehicle's margin from obstacles."""
        scene = self._route.scenario.scene
        return not scene.collides(self._path[:1], point[None], self._needed[0])[0]

    def _flight(self, guide: Array, end: Array, waypoints: int) -> Plan | None:
        """Return the certified flight along a guide, through the first `waypoints`, or None."""
        whole = self._whole
        scenario = whole.scenario.with_goal(whole.scenario.system.state(end))
        query = replace(whole, scenario=scenario, waypoints=whole.waypoints[:waypoints])
        flight = RouteSearch(self._setup, query).along(guide)
        if flight is None:
            return None
        return Plan(
            start=whole.start,
            controller=flight.controller,
            nodes=(),
            certificate=flight.certificate,
            hold=replace(self._route.hold, mean=scenario.goal.mean),
            scenario=scenario,
            waypoint_steps=flight.waypoint_steps,
            hop_steps=flight.hop_steps,
        )
