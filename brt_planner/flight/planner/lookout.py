"""Where the planner wants the nose, and when a hover must look before it leaves."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from brt_planner.flight.heading import HeadingSettings, travel_bearing
from brt_planner.flight.planner.controller_view import ControllerView
from brt_planner.flight.planner.look_round import LookRound
from brt_planner.flight.tick import Mode
from brt_planner.planning.exploration.explorer import Explorer
from brt_planner.planning.exploration.sight import bearing, toward, unseen_bearings, wrapped
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.system import LinearSystem

#: A nose within this many radians of a direction faces it.
_ALIGNED = 0.15
#: In a look round, the command makes up for at most this many radians of the nose's lag.
_MOST_LAG = 1.0
#: Seconds that an arrival waits for a nose that has been commanded to the goal's heading.
_SETTLING_SECONDS = 3.0
#: What is to be seen is kept within this many radians of the nose, however wide the sensor.
_WIDEST_AIM = math.radians(45)
#: What has to stay in view is kept within this fraction of the half angle.
_WELL_IN_VIEW = 0.7
#: In the last seconds of a leg the vehicle brakes in known space, and the nose may look aside.
_BRAKING_SECONDS = 1.6
#: A look round covers this many standard deviations of the position beyond the vehicle's radius.
_LOOK_SIGMAS = 5.0
#: It covers this many metres more, for the size of a cell and the start of the flight.
_LOOK_MARGIN = 0.3
#: A vehicle that brakes below this many m/s counts as hovering.
_HOVER_SPEED = 0.8
#: A plan leaves in the direction of its first point that is this many metres away.
_DEPARTURE_DISTANCE = 1.0
#: Seconds from a query until a hover has moved noticeably. The nose goes on turning in them.
_LEAVING_SECONDS = 0.7
#: A place that is fewer metres to the side than this is straight above or below: it has no bearing.
_LEAST_OFFSET = 0.2


@dataclass(frozen=True)
class Stance:
    """The vehicle at the time of a query.

    Attributes:
        yaw: Where its nose points.
        yaw_lag: The radians by which the commanded heading is ahead of that.
        deviation: The standard deviation of its true position about its policy's, in metres.
        map_delay: The seconds within which the map shows what the sensor faces.
    """

    time: float
    yaw: float
    yaw_lag: float
    is_hovering: bool
    deviation: float
    map_delay: float

    @staticmethod
    def of(
        system: LinearSystem, controller: ControllerView, error_cov: Array, map_delay: float
    ) -> "Stance":
        """Return the stance at the controller's latest tick."""
        tick = controller.last
        assert tick is not None
        is_hovering = tick.mode in (Mode.HOVERING, Mode.HOLDING)
        if tick.mode is Mode.BRAKING:  # This is also the mode of a hover that moves to make room.
            is_hovering = math.hypot(*tick.state[system.velocity]) < _HOVER_SPEED
        error = float(max_sigma(error_cov)) if error_cov.size else 0.0
        sigma = math.hypot(controller.position_deviation, error)
        return Stance(tick.time, controller.yaw, controller.yaw_lag, is_hovering, sigma, map_delay)


class _Surroundings:
    """The space within reach of a hover, which it must see before it leaves toward `onward`."""

    def __init__(self, position: Array, reach: float, onward: float) -> None:
        self.onward = onward
        # The nose is aimed far more often than a map comes.
        self.unseen = lru_cache(1)(partial(unseen_bearings, position=position, reach=reach))


class Lookout:
    """Runs an explorer's queries, and points a sensor that sees only near the nose's direction.

    Attributes:
        is_turning: Whether the latest query was refused only because the nose has to turn first.
    """

    def __init__(self, planner: Planner, settings: HeadingSettings) -> None:
        self.is_turning = False
        self._scenario = planner.scenario
        self._explorer = Explorer(planner)
        self._settings = settings
        self._half_view = math.radians(settings.field_of_view) / 2
        # The part of the half angle that is used for looking at something.
        self._half_aim = min(self._half_view, _WIDEST_AIM)
        self._is_narrow = settings.field_of_view < 360 and bool(planner.scenario.system.axes)
        self._round = LookRound(self._half_aim)
        # What a hover is looking round at, or None if the latest query left nothing to look at.
        self._surroundings: _Surroundings | None = None
        # Where a hover has to turn before it can leave.
        self._turn_to: float | None = None
        # Since when the goal's own heading has been the command.
        self._commanded_since = math.inf

    def take_over(self, other: "Lookout") -> None:
        """Go on with another lookout's look round until the first query is answered."""
        self._surroundings = other._surroundings
        self.is_turning = self._surroundings is not None

    def plan(self, cells: LiveCells, start: Gaussian, *, stance: Stance, **query: Any) -> Plan:
        """Return what `Explorer.plan` does, and work out where to look.

        Raises:
            Refusal: Also if a hover has to look first. `look` then says where.
        """
        if not self._settings.turns:
            return self._plan_with_fixed_nose(cells, start, stance.yaw, query)
        if self._surroundings:
            query["is_stuck"] = False
        try:
            plan = self._explorer.plan(cells, start, **query)
        except Refusal:
            self._turn_to_see(cells, start, stance, query)
            if not self.is_turning:
                raise
        else:
            self._turn_to_leave(plan, stance)
            if not self.is_turning:
                return plan
        raise Refusal(Reason.UNKNOWN_SPACE, "turning to look")

    def look(self, controller: ControllerView, cells: LiveCells) -> float | None:
        """Return the direction to look in, or None to leave the nose to the flight."""
        tick = controller.last
        policy = controller.policy
        if tick is None or not self._settings.turns:
            return None
        if self.is_turning and (surroundings := self._surroundings):
            # The look round follows each new map, however long the queries take.
            aim = self._next_aim(surroundings, cells, controller.yaw, controller.yaw_lag)
            return surroundings.onward if aim is None else aim
        if self._turn_to is not None:
            return self._turn_to
        frontier = self._frontier_bearing(tick.state) if self._is_narrow else None
        travel = travel_bearing(self._scenario.system, policy, tick.time) if policy else None
        if frontier is None or travel is None or policy is None:
            return frontier
        # A wide sensor sees much of what is aside without turning.
        turn = max(abs(wrapped(frontier - travel)) - (self._half_view - self._half_aim), 0.0)
        if not policy.is_over(tick.time + _BRAKING_SECONDS):
            turn = min(turn, _WELL_IN_VIEW * self._half_view)
        return toward(travel, frontier, turn)

    def has_reached(self, controller: ControllerView, heading: float | None) -> bool:
        """Whether the nose has reached a goal's own heading, or need not. Call it at each poll."""
        tick = controller.last
        if heading is None or not self._settings.turns or tick is None or tick.mode is Mode.WAITING:
            return True
        if abs(wrapped(heading - tick.heading)) > _ALIGNED / 2:
            self._commanded_since = math.inf
            return False
        self._commanded_since = min(self._commanded_since, tick.time)
        is_overdue = tick.time > self._commanded_since + _SETTLING_SECONDS
        return is_overdue or abs(wrapped(heading - controller.yaw)) < _ALIGNED

    def _turn_to_see(
        self, cells: LiveCells, start: Gaussian, stance: Stance, query: dict[str, Any]
    ) -> None:
        """After a refusal, turn a hover to what is unseen round it, or else to the frontier."""
        wanted = None
        if stance.is_hovering:
            position = start.mean[self._scenario.system.position]
            frontier = self._frontier_bearing(start.mean)
            onward = self._bearing_of_next_stop(start, query) if frontier is None else frontier
            margin = _LOOK_SIGMAS * stance.deviation + _LOOK_MARGIN
            surroundings = _Surroundings(position, self._scenario.vehicle_radius + margin, onward)
            aim = self._next_aim(surroundings, cells, stance.yaw, stance.yaw_lag)
            self._surroundings = None if aim is None else surroundings
            wanted = frontier if aim is None else aim
        self._turn_to = wanted
        tolerance = min(_ALIGNED, self._half_aim / 4)
        self.is_turning = wanted is not None and abs(wrapped(wanted - stance.yaw)) > tolerance
        faces_unseen = stance.is_hovering and self._surroundings and not self.is_turning
        self._round.note_facing(stance.time, stance.yaw if faces_unseen else None, stance.map_delay)

    def _turn_to_leave(self, plan: Plan, stance: Stance) -> None:
        """Turn a hover toward its plan, unless that will be in view by the time it moves."""
        # After a look round, the way out has only just been seen.
        must_face = stance.is_hovering and self._is_narrow and not self._surroundings
        self._surroundings = None
        self._round.reset()
        wanted = self._departure_bearing(plan) if must_face else None
        tolerance = self._half_view + _LEAVING_SECONDS * self._settings.max_yaw_rate
        self.is_turning = wanted is not None and abs(wrapped(wanted - stance.yaw)) > tolerance
        self._turn_to = wanted if self.is_turning else None

    def _next_aim(
        self, surroundings: _Surroundings, cells: LiveCells, yaw: float, yaw_lag: float
    ) -> float | None:
        """Return the look round's next heading command, or None if all has been seen."""
        aim = self._round.aim(surroundings.unseen(cells), yaw, surroundings.onward)
        # The command has to run ahead of a nose that lags, or the turn would slow down.
        return None if aim is None else toward(aim, aim + yaw_lag, _MOST_LAG)

    def _plan_with_fixed_nose(
        self, cells: LiveCells, start: Gaussian, yaw: float, query: dict[str, Any]
    ) -> Plan:
        """Plan with the heading held. If the way on is out of view, say so and seek no detour."""
        if not self._is_narrow:
            return self._explorer.plan(cells, start, **query)
        is_aside = abs(wrapped(self._bearing_of_next_stop(start, query) - yaw)) > self._half_view
        try:
            return self._explorer.plan(cells, start, may_detour=not is_aside, **query)
        except Refusal as refusal:
            frontier = self._frontier_bearing(start.mean)
            faces_frontier = (
                frontier is not None and abs(wrapped(frontier - yaw)) <= self._half_view
            )
            if refusal.reason is not Reason.UNKNOWN_SPACE or (faces_frontier and not is_aside):
                raise
            raise Refusal(
                Reason.UNKNOWN_SPACE,
                f"the way on is outside the {self._settings.field_of_view:g}° field of view, "
                "and the heading is held: set it to travel",
            ) from refusal

    def _departure_bearing(self, plan: Plan) -> float | None:
        path = plan.controller.mean[:, self._scenario.system.position]
        offsets = path[:, :2] - path[0, :2]
        lengths = np.linalg.norm(offsets, axis=1)
        return _bearing_of(offsets[(lengths >= min(_DEPARTURE_DISTANCE, lengths.max())).argmax()])

    def _frontier_bearing(self, state: Array) -> float | None:
        """Return the direction that has the frontier in view, and most of the route beyond it."""
        frontier = self._explorer.frontier
        beyond = self._explorer.beyond_frontier
        if frontier is None or beyond is None:
            return None
        position = state[self._scenario.system.position]
        to_frontier = _bearing_of(frontier - position)
        to_beyond = _bearing_of(beyond - position)
        if to_frontier is None or to_beyond is None:
            return to_beyond
        return toward(to_frontier, to_beyond, _WELL_IN_VIEW * self._half_aim)

    def _bearing_of_next_stop(self, start: Gaussian, query: dict[str, Any]) -> float:
        """Return the direction of a query's first waypoint, or else of its goal."""
        position = self._scenario.system.position
        goal = self._scenario.goal.mean[position] if query["goal"] is None else query["goal"]
        return bearing(next(iter(query["waypoints"]), goal) - start.mean[position])


def _bearing_of(offset: Array) -> float | None:
    return bearing(offset) if math.hypot(*offset[:2]) >= _LEAST_OFFSET else None
