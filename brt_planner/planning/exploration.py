"""Queries in a mapper's cells, of which some may be unknown.

The route is planned as if unknown space were free. Only its first leg is returned: a flight that
ends at rest in known free space, certified with the unknown cells blocked. This is the scheme of
FASTER (Tordesillas, Lopez, Everett and How, IEEE Transactions on Robotics, 2022).
"""

from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.guidance.endpoint_checks import check_start, place
from brt_planner.guidance.route.flight import certified_flight
from brt_planner.guidance.route.query import TOLERANCE, Query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.route.windows import stopping
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.steering.budget import deviations

#: A leg ends this many metres further from unknown cells than its margin asks.
_SPARE = 0.06
#: The fractions of the longest leg that are tried in turn.
_FRACTIONS = (1.0, 0.75, 0.5, 0.25)
#: A leg of fewer metres than this is not worth flying.
_SHORTEST = 0.1
#: Where a vehicle could not see on, unknown cells count as walls for this many metres around.
_BLIND_REACH = 1.5
#: So many such places are remembered.
_BLIND_SPOTS = 64
#: The refusals that a grid's edge can cause, when it is taken for a wall.
_FENCED_IN = (Reason.OUT_OF_REACH, Reason.GOAL_BLOCKED, Reason.GOAL_TOO_UNCERTAIN)


class Explorer:
    """Plans the flights to one goal, and remembers where it could not see.

    Attributes:
        frontier: Where the latest route enters unknown space, or None if it never does.
    """

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._scenario = planner.scenario
        self._blind_spots: deque[Array] = deque(maxlen=_BLIND_SPOTS)
        self.frontier: Array | None = None

    def plan(
        self,
        cells: LiveCells,
        start: Gaussian,
        *,
        is_stuck: bool = False,
        may_stray: bool = True,
        **query: Any,
    ) -> Plan:
        """Return a plan to the goal, or a leg of one. The keywords are those of `Planner.plan`.

        Args:
            is_stuck: Whether the vehicle has waited in vain to see more, since the last query
                found no leg. It then seeks another way.
            may_stray: Whether that way may lead through unknown space.

        Raises:
            Refusal: There is no route, or no leg of it is known to be free.
        """
        if not cells.fences:
            return self._among(*cells.occupied).plan(start, **query)
        if is_stuck and self.frontier is not None:
            if may_stray:
                self._blind_spots.append(self.frontier)
            self.frontier = None
            with suppress(Refusal):
                return self._among(*cells.blocked).plan(start, **query)
        planner, hopeful = self._hopeful(cells, start, query)
        assert hopeful.scenario is not None
        known = hopeful.scenario.with_cells(*cells.blocked)
        waypoints = np.reshape(query.get("waypoints", ()), (-1, known.system.axes))
        tolerance, scale = query.get("tolerance", TOLERANCE), query.get("noise_scale", 1.0)
        whole = Query(known, start, waypoints, tolerance, scale, None)
        with suppress(Refusal):
            certificate = certified_flight(whole, hopeful.controller).certificate
            self.frontier = None
            return replace(hopeful, certificate=certificate, scenario=known)
        check_start(known, start, recover=True)
        unknown = Scene(known.system.axes, voxels=cells.unknown + cells.fences)
        ends, self.frontier = _leg_ends(hopeful, unknown)
        for end in ends:
            if leg := _leg(planner, whole, hopeful, end):
                return leg
        raise Refusal(
            Reason.UNKNOWN_SPACE,
            f"the way on is unknown from {place(self.frontier)}: does the sensor see it?",
        )

    def _among(self, *cells: VoxelMap) -> Planner:
        return self._planner.in_scene(self._scenario.with_cells(*cells)) if cells else self._planner

    def _hopeful(
        self, cells: LiveCells, start: Gaussian, query: dict[str, Any]
    ) -> tuple[Planner, Plan]:
        """Plan as if unknown space were free. A way within the grid is taken if there is one."""
        walls = [*cells.occupied]
        if self._blind_spots:
            spots = np.array(self._blind_spots)
            walls += [_around(each, spots) for each in cells.unknown + cells.fences if len(each)]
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


def _leg_ends(hopeful: Plan, unknown: Scene) -> tuple[list[int], Array]:
    """Return the steps at which a leg may end, the furthest first, and where the unknown begins."""
    scenario = hopeful.scenario
    assert scenario is not None
    path = hopeful.controller.mean[:, scenario.system.position]
    strides = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
    sigmas = max_sigma(scenario.position_covs(hopeful.certificate.covs))
    needed = scenario.vehicle_radius + deviations(scenario, len(path))[0] * sigmas + _SPARE
    room = unknown.distance(path, max(needed.max(), strides.max()))
    # The optimiser can bend the way round unknown cells that come near, but not through them.
    is_inside = room <= np.maximum(scenario.vehicle_radius, strides) / 2
    enters = int(np.append(is_inside, True).argmax())
    clear = np.flatnonzero((room >= needed)[:enters])
    if enters == len(path):  # The goal itself may have less room to spare.
        clear = np.append(clear, enters - 1)
    along = strides.cumsum()
    furthest = along[clear].max(initial=0.0)
    ends = (int(clear[along[clear] <= each * furthest].max(initial=0)) for each in _FRACTIONS)
    worthwhile = [end for end in dict.fromkeys(ends) if along[end] >= _SHORTEST]
    return worthwhile, path[min(enters, len(path) - 1)]


def _leg(planner: Planner, whole: Query, hopeful: Plan, end: int) -> Plan | None:
    """Return a flight along a plan that comes to rest at its step `end`, if one is found."""
    system = whole.scenario.system
    path = hopeful.controller.mean[:, system.position]
    scenario = whole.scenario.with_goal(system.state(path[end]))
    passed = sum(step <= end for step in hopeful.waypoint_steps)
    query = replace(whole, scenario=scenario, waypoints=whole.waypoints[:passed])
    flight = RouteSearch(planner.setup, query).along(stopping(planner.setup, path, end))
    if flight is None:
        return None
    return Plan(
        start=whole.start,
        controller=flight.controller,
        nodes=(),
        certificate=flight.certificate,
        hold=replace(hopeful.hold, mean=scenario.goal.mean),
        scenario=scenario,
        waypoint_steps=flight.waypoint_steps,
        hop_steps=flight.hop_steps,
    )


def _around(cells: VoxelMap, places: Array) -> VoxelMap:
    """Return the cells that are near any of the places."""
    which, box = cells.overlapping(places - _BLIND_REACH, places + _BLIND_REACH)
    reach = (
        places[which, None] + [[-_BLIND_REACH], [_BLIND_REACH]] - cells.origin
    ) / cells.resolution
    boxes = cells.boxes[box].clip(np.floor(reach[:, :1]), np.ceil(reach[:, 1:])).astype(np.int32)
    return replace(cells, boxes=boxes[(boxes[:, 1] > boxes[:, 0]).all(axis=1)])
