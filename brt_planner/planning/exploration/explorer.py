"""Queries in a mapper's cells, of which some may be unknown.

The route is planned as if unknown space were free. Only its first leg is returned: a flight that
ends at rest in known free space, certified with the unknown cells blocked. This is the scheme of
FASTER (Tordesillas, Lopez, Everett and How, IEEE Transactions on Robotics, 2022).
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.guidance.endpoint_checks import check_start, place
from brt_planner.guidance.route.flight import certified_flight
from brt_planner.guidance.route.query import TOLERANCE, Query, make_query
from brt_planner.planning.exploration.legs import Legs
from brt_planner.planning.exploration.optimistic_route import OptimisticRoute
from brt_planner.planning.exploration.ramps import Climb
from brt_planner.planning.exploration.sight import is_among
from brt_planner.planning.exploration.wall_memory import WallMemory
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.voxels import VoxelMap

#: Metres by which a hover drifts, and with it the frontier, even if nothing new is seen.
_DRIFT = 0.3
#: A camera should see this many metres beyond the frontier, such as the room behind a door.
_LOOK_AHEAD = 3.0
#: A blind spot is a frontier that the vehicle has waited in vain to see. Unknown cells within this
#: many metres of one count as walls.
_BLIND_REACH = 1.5
#: The most blind spots that are remembered.
_BLIND_SPOTS = 64
#: If no wall hides a blind spot, the sensor does not cover that direction, and a detour will
#: seldom help. So only this many such spots get one.
_DETOURS_IN_THE_OPEN = 2
#: A route that stays open is planned again after this many legs, in case a wall has gone.
_REUSES = 6
#: The keywords of `Planner.plan` that say what is asked, and not how to seek it.
_ASKED = {"goal", "waypoints", "tolerance", "error_cov", "max_risk", "noise_scale"}
#: The refusals that a grid's edge can cause, when it is treated as a wall.
_FENCED_IN = (Reason.OUT_OF_REACH, Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN)


class Explorer:
    """Plans the flights to one goal, and remembers where it could not see.

    Attributes:
        frontier: Where the latest route enters unknown space, or None if it never does.
        beyond_frontier: While there is a frontier, a point of the route a little further on.
    """

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._scenario = planner.scenario
        self._blind_spots: deque[Array] = deque(maxlen=_BLIND_SPOTS)
        self._memory = WallMemory(planner.scenario.system.axes)
        self._climb: Climb | None = None
        self._route: OptimisticRoute | None = None
        self._reuses = 0
        self._stuck_in_the_open = 0
        self.frontier: Array | None = None
        self.beyond_frontier: Array | None = None

    def plan(
        self,
        cells: LiveCells,
        start: Gaussian,
        *,
        is_stuck: bool = False,
        may_detour: bool = True,
        **query: Any,
    ) -> Plan:
        """Return a plan to the goal, or a leg of one. The keywords are those of `Planner.plan`.

        Args:
            is_stuck: Whether the vehicle has waited in vain to see more, since the last query
                found no leg. It then seeks another way.
            may_detour: Whether that way may lead through unknown space.

        Raises:
            Refusal: There is no route, or no leg of it is known to be free.
        """
        if not cells.blocked:
            return self._planner.plan(start, **query)
        self._memory.hear(cells, start.mean[self._scenario.system.position])
        if not (cells.fences or self._memory.walls):
            return self._among(*cells.occupied).plan(start, **query)
        if is_stuck and self._give_up_frontier(cells, may_detour=may_detour):
            with suppress(Refusal):
                return self._among(*cells.blocked).plan(start, **query)
        if not is_stuck and (leg := self._along_last_route(cells, start, query)):
            return leg
        return self._along_new_route(cells, start, query)

    def _along_new_route(self, cells: LiveCells, start: Gaussian, query: dict[str, Any]) -> Plan:
        """Plan an optimistic route. Return all of it if it is in known space, or else a leg."""
        self._route = None
        planner, optimistic = self._plan_optimistically(cells, start, query)
        assert optimistic.scenario is not None
        known = optimistic.scenario.with_cells(*cells.blocked)
        waypoints = np.reshape(query.get("waypoints", ()), (-1, known.system.axes))
        tolerance = query.get("tolerance", TOLERANCE)
        whole = Query(known, start, waypoints, tolerance, query.get("noise_scale", 1.0), None)
        self._route = OptimisticRoute.of(planner.setup, optimistic, waypoints)
        self._reuses = 0
        with suppress(Refusal):
            certificate = certified_flight(whole, optimistic.controller).certificate
            self.frontier = None
            return replace(optimistic, certificate=certificate, scenario=known)
        _check_surroundings(whole)
        return self._first_leg(Legs(whole, self._route), cells)

    def _along_last_route(
        self, cells: LiveCells, start: Gaussian, query: dict[str, Any]
    ) -> Plan | None:
        """Return the longest leg along the last route if that is still open, with no new search."""
        is_quickest = query.get("objective", "time") == "time"
        may_optimise = query.get("method", "fast") in ("fast", "route")
        may_reuse = is_quickest and may_optimise and not query.get("tracks")
        if self._route is None or self._reuses >= _REUSES or self._climb or not may_reuse:
            return None
        walls = self._scenario.with_cells(*cells.occupied, *self._remembered(cells))
        asked = make_query(walls, start, **{key: query[key] for key in query.keys() & _ASKED})
        if (route := self._route.resumed(asked)) is None:
            return None
        whole = replace(asked, scenario=asked.scenario.with_cells(*cells.blocked))
        frontier = self.frontier
        try:
            leg = self._first_leg(Legs(whole, route), cells, tries=1)
        except Refusal:
            self.frontier = frontier
            return None
        if np.array_equal(leg.controller.mean[-1], whole.end):
            self.frontier = None
        self._route = route
        self._reuses += 1
        return leg

    def _give_up_frontier(self, cells: LiveCells, *, may_detour: bool) -> bool:
        """Try the next remedy for a frontier that stays unseen. Return whether it is a detour."""
        if (frontier := self.frontier) is None:
            return False
        if len(frontier) == 3 and self._climb is None:
            self._climb = Climb()
            return False
        if not is_among(frontier, cells.occupied, _BLIND_REACH / 2):
            self._stuck_in_the_open += 1
        if may_detour and self._stuck_in_the_open <= _DETOURS_IN_THE_OPEN:
            self._blind_spots.append(frontier)
        return True

    def _first_leg(self, legs: Legs, cells: LiveCells, tries: int | None = None) -> Plan:
        """Return the longest leg that is found, trying at most `tries` ends on the route.

        Raises:
            Refusal: There is none.
        """
        before = self.frontier
        ends, self.frontier = legs.ends(cells)
        self.beyond_frontier = legs.point_beyond(self.frontier, _LOOK_AHEAD)
        if self._climb is None and legs.is_steep(self.frontier):
            self._climb = Climb()
        if self._climb and (leg := legs.on_ramp(self._climb, self.frontier)):
            self.frontier = leg.controller.mean[-1, self._scenario.system.position]
            self.beyond_frontier = self.frontier
            return leg
        # A hover drifts. The flight back to its place must not count as progress.
        has_seen_more = before is None or math.dist(before, self.frontier) > _DRIFT
        if ends and legs.distance_to(ends[0]) < _DRIFT and not has_seen_more:
            ends = []
        if ends and (leg := legs.swinging_wide(ends[0])):
            return leg
        for end in ends[:tries]:
            if leg := legs.until(end):
                return leg
        cause = "does the sensor see it?"
        if legs.is_steep(self.frontier):
            cause = "it is too steep for the sensor, and no ramp fits into the known space"
        elif self._stuck_in_the_open > _DETOURS_IN_THE_OPEN:
            cause = "nothing hides it, so it is outside the field of view or gives no return"
        where = place(self.frontier)
        raise Refusal(Reason.UNKNOWN_SPACE, f"the way on is unknown from {where}: {cause}")

    def _among(self, *cells: VoxelMap) -> Planner:
        """Return the planner with these cells as obstacles."""
        return self._planner.in_scene(self._scenario.with_cells(*cells)) if cells else self._planner

    def _plan_optimistically(
        self, cells: LiveCells, start: Gaussian, query: dict[str, Any]
    ) -> tuple[Planner, Plan]:
        """Plan as if unknown space were free. Avoid remembered walls if that leaves a way."""
        if remembered := self._remembered(cells):
            with suppress(Refusal):
                return self._plan_round([*cells.occupied, *remembered], cells, start, query)
        return self._plan_round([*cells.occupied], cells, start, query)

    def _remembered(self, cells: LiveCells) -> list[VoxelMap]:
        """Return the walls that the map has forgotten, and the cells about the blind spots."""
        remembered = [*self._memory.walls]
        if self._blind_spots:
            spots = np.array(self._blind_spots)
            unseen = filter(len, cells.unknown + cells.fences)
            remembered += [_cells_near(each, spots) for each in unseen]
        return remembered

    def _plan_round(
        self, walls: list[VoxelMap], cells: LiveCells, start: Gaussian, query: dict[str, Any]
    ) -> tuple[Planner, Plan]:
        """Plan round these walls. A way within the grid is taken if there is one."""
        goal = query.get("goal")
        if goal is None:
            goal = self._scenario.goal.mean[self._scenario.system.position]
        if cells.edges and cells.covers(goal):
            planner = self._among(*walls, *cells.edges)
            try:
                return planner, planner.plan(start, **query)
            except Refusal as refusal:
                if refusal.reason not in _FENCED_IN:
                    raise
        planner = self._among(*walls)
        return planner, planner.plan(start, **query)


def _check_surroundings(whole: Query) -> None:
    """Raise a `Refusal` if unknown cells are too near a start that the occupied ones allow."""
    try:
        check_start(whole.scenario, whole.start, recover=True)
    except Refusal as refusal:
        message = "unknown cells are too near the start: give known_free, or set heading to travel"
        raise Refusal(refusal.reason, message) from refusal


def _cells_near(cells: VoxelMap, places: Array) -> VoxelMap:
    """Return the cells that are within `_BLIND_REACH` of any of the places."""
    which, box = cells.overlapping(places - _BLIND_REACH, places + _BLIND_REACH)
    corners = places[which, None] + [[-_BLIND_REACH], [_BLIND_REACH]]
    reach = (corners - cells.origin) / cells.resolution
    boxes = cells.boxes[box].clip(np.floor(reach[:, :1]), np.ceil(reach[:, 1:])).astype(np.int32)
    return replace(cells, boxes=boxes[(boxes[:, 1] > boxes[:, 0]).all(axis=1)])
