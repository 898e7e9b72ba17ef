"""The flights that begin a route into unknown space, and come to rest in what is known."""

from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.route.windows import stopping
from brt_planner.guidance.setup import Setup
from brt_planner.planning.plan import Plan
from brt_planner.planning.ramps import Ramp, best_ramp
from brt_planner.planning.run_out import run_out
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scene.pieces import Scene
from brt_planner.steering.budget import deviations

#: A leg ends this many metres further from unknown cells than its margin asks.
_SPARE = 0.06
#: The fractions of the longest leg that are tried in turn.
_FRACTIONS = (1.0, 0.75, 0.5, 0.25)
#: A leg of fewer metres than this is not worth flying.
_SHORTEST = 0.1
#: A route has turned from climbing to sinking, or the reverse, once it has given up these metres.
_LOST_HEIGHT = 0.3


class Legs:
    """The legs that one query may fly.

    Args:
        whole: The query, with the unknown cells blocked.
        hopeful: Its plan with those cells free.
    """

    def __init__(self, setup: Setup, whole: Query, hopeful: Plan) -> None:
        assert hopeful.scenario is not None
        self._setup = setup
        self._whole = whole
        self._hopeful = hopeful
        self._scenario = scenario = hopeful.scenario
        self._path = hopeful.controller.mean[:, scenario.system.position]
        sigmas = max_sigma(scenario.position_covs(hopeful.certificate.covs))
        margins = deviations(scenario, len(self._path))[0] * sigmas
        self._needed = scenario.vehicle_radius + margins + _SPARE

    def ends(self, cells: LiveCells) -> tuple[list[int], Array]:
        """Return the steps at which a leg may end, furthest first, and where the unknown begins."""
        path, needed = self._path, self._needed
        unknown = Scene(path.shape[1], voxels=cells.unknown + cells.fences)
        strides = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
        room = unknown.distance(path, max(needed.max(), strides.max()))
        # The optimiser can bend the way round unknown cells that come near, but not through them.
        is_inside = room <= np.maximum(self._scenario.vehicle_radius, strides) / 2
        enters = int(np.append(is_inside, True).argmax())
        clear = np.flatnonzero((room >= needed)[:enters])
        if enters == len(path):  # The goal itself may have less room to spare.
            clear = np.append(clear, enters - 1)
        along = strides.cumsum()
        furthest = along[clear].max(initial=0.0)
        ends = (int(clear[along[clear] <= each * furthest].max(initial=0)) for each in _FRACTIONS)
        worthwhile = [end for end in dict.fromkeys(ends) if along[end] >= _SHORTEST]
        return worthwhile, path[min(enters, len(path) - 1)]

    def until(self, end: int) -> Plan | None:
        """Return a flight along the route that comes to rest at its step `end`, if one is found."""
        passed = sum(step <= end for step in self._hopeful.waypoint_steps)
        return self._flight(stopping(self._setup, self._path, end), self._path[end], passed)

    def beyond(self, end: int) -> Plan | None:
        """Return a flight that gets past step `end` by swinging wide, if that saves braking."""
        steps = self._hopeful.waypoint_steps
        passed = sum(step <= end for step in steps)
        # It must not swing wide of a waypoint.
        means = self._hopeful.controller.mean[: min(steps[passed:], default=None)]
        path = run_out(self._whole.scenario, self._setup.kinematics, means, end, self._needed[end])
        if path is None:
            return None
        guide = stopping(self._setup, np.vstack([path, path[-1]]), len(path) - 1)
        return self._flight(guide, path[-1], passed)

    def ramp(self) -> Ramp | None:
        """Return the best ramp toward the end of the route's first climb or descent."""
        start, known = self._whole.start.mean, self._whole.scenario
        origin = self._setup.kinematics.braking_point(start)
        clearance = float(np.median(self._needed))
        velocity = start[known.system.velocity]
        return best_ramp(known, origin, velocity, self._crest(origin), clearance)

    def along_ramp(self, ramp: Ramp) -> Plan | None:
        """Return a flight along a ramp that comes to rest on it, if one is found."""
        position, velocity, _ = self._scenario.system.split(self._whole.start.mean)
        for fraction in _FRACTIONS[::2]:
            path = np.vstack([position, ramp.path[: 1 + round(fraction * len(ramp.path))]])
            if leg := self._flight(self._setup.kinematics.follow(path, velocity), path[-1], 0):
                return leg
        return None

    def _crest(self, origin: Array) -> Array:
        """Return the last point that is in sight before a waypoint, or a change of slope's sign."""
        path = self._path[: 1 + min(self._hopeful.waypoint_steps, default=len(self._path))]
        rise = path[:, 2] - origin[2]
        sense = np.sign(rise[np.append(np.abs(rise[:-1]) > _LOST_HEIGHT, True).argmax()])
        gain = sense * rise
        highest = np.maximum.accumulate(gain)
        has_turned = (highest > _LOST_HEIGHT) & (highest - gain > _LOST_HEIGHT)
        if has_turned.any():
            path = path[: 1 + gain[: has_turned.argmax()].argmax()]
        is_hidden = self._scenario.scene.collides(np.broadcast_to(origin, path.shape), path, 0.0)
        return np.asarray(path[np.flatnonzero(~is_hidden).max(initial=0)])

    def _flight(self, guide: Array, end: Array, waypoints: int) -> Plan | None:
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
            hold=replace(self._hopeful.hold, mean=scenario.goal.mean),
            scenario=scenario,
            waypoint_steps=flight.waypoint_steps,
            hop_steps=flight.hop_steps,
        )
