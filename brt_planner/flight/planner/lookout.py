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
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem

#: A nose within this many radians of a direction faces it.
_ALIGNED = 0.15
#: In a look round, the command leads a lagging nose by at most this many radians more.
_MOST_LEAD = 1.0
#: Seconds that an arrival waits for a nose that has been commanded to the goal's heading.
_SETTLING_SECONDS = 3.0
#: What is to be seen is kept within this many radians of the nose, however wide the sensor.
_WIDEST_AIM = math.radians(45)
#: What has to stay in view is kept within this fraction of the half angle.
_WELL_IN_VIEW = 0.7
#: In the last seconds of a leg the vehicle brakes in what it has seen, and the nose may look aside.
_BRAKING_SECONDS = 1.6
#: A hover that finds no plan looks over this many deviations beyond its radius...
_SURROUNDING_SIGMAS = 5.0
#: ...and this many metres more, for the cells' own size and the first stride.
_SURROUNDING_SPARE = 0.3
#: A vehicle that brakes below this many m/s is as good as hovering.
_CREEPING = 0.8
#: A plan leaves in the direction of its first point that is this many metres away.
_DEPARTURE = 1.0
#: Seconds from a query until a hover has moved noticeably. The nose goes on turning in them.
_LEAVING_SECONDS = 0.7
#: A place that is fewer metres aside than this is overhead or underfoot, and has no bearing.
_LEAST_OFFSET = 0.2


@dataclass(frozen=True)
class Stance:
    """The vehicle at the time of a query.

    Attributes:
        heading: Where its nose points.
        lag: The radians by which the commanded heading is ahead of that.
        deviation: The metres by which its true position may differ from its plan's, as one σ.
        patience: The seconds within which the map shows what the sensor faces.
    """

    time: float
    heading: float
    lag: float
    is_hovering: bool
    deviation: float
    patience: float

    @staticmethod
    def of(
        system: LinearSystem, controller: ControllerView, error_cov: Array, patience: float
    ) -> "Stance":
        """Return what the controller's latest tick shows."""
        assert controller.last is not None
        error = float(max_sigma(error_cov)) if error_cov.size else 0.0
        is_hovering = controller.last.mode in (Mode.HOVERING, Mode.HOLDING)
        if controller.last.mode is Mode.BRAKING:  # So is a hover's move to make room.
            is_hovering = math.hypot(*controller.last.state[system.velocity]) < _CREEPING
        deviation = math.hypot(controller.position_deviation, error)
        lag = wrapped(controller.last.heading - controller.yaw)
        return Stance(controller.last.time, controller.yaw, lag, is_hovering, deviation, patience)


class _Surroundings:
    """The space about a hover that must be seen before it leaves in the direction `onward`."""

    def __init__(self, position: Array, reach: float, onward: float) -> None:
        self.onward = onward
        # The nose is aimed far more often than a map comes.
        self.unseen = lru_cache(1)(partial(unseen_bearings, position=position, reach=reach))


class Lookout:
    """Runs an explorer's queries for a sensor that sees only about the nose.

    Attributes:
        is_turning: Whether the latest query was refused only since the nose has to turn first.
    """

    def __init__(self, scenario: Scenario, explorer: Explorer, settings: HeadingSettings) -> None:
        self.is_turning = False
        self._scenario = scenario
        self._explorer = explorer
        self._settings = settings
        self._half_view = math.radians(settings.field_of_view) / 2
        self._aim = min(self._half_view, _WIDEST_AIM)
        self._is_narrow = settings.field_of_view < 360 and bool(scenario.system.axes)
        self._round = LookRound(self._aim)
        # What a hover is looking round at, or None if the latest query left nothing to look at.
        self._surroundings: _Surroundings | None = None
        # Where a hover has to turn before it can leave.
        self._turn_to: float | None = None
        # Since when the goal's own heading has been the command.
        self._commanded_since = math.inf

    def plan(self, cells: LiveCells, start: Gaussian, *, stance: Stance, **query: Any) -> Plan:
        """Return what `Explorer.plan` does, and work out where to look.

        Raises:
            Refusal: Also if a hover has to look first. `look` then says where.
        """
        heading = stance.heading
        if not self._settings.turns:
            return self._plan_with_fixed_nose(cells, start, heading, query)
        if self._surroundings:
            query["is_stuck"] = False
        try:
            plan = self._explorer.plan(cells, start, **query)
        except Refusal:
            wanted = self._remedy(cells, start, stance, query) if stance.is_hovering else None
            self._aim_at(wanted, heading, min(_ALIGNED, self._aim / 4))
            is_at_rest = wanted is not None and self._surroundings and not self.is_turning
            self._round.note_facing(stance.time, heading if is_at_rest else None, stance.patience)
            if not self.is_turning:
                raise
        else:
            # After a look round, the way out has only just been seen.
            must_face = stance.is_hovering and self._is_narrow and not self._surroundings
            self._surroundings = None
            self._round.end()
            wanted = self._departure(plan) if must_face else None
            head_start = _LEAVING_SECONDS * self._settings.max_yaw_rate
            self._aim_at(wanted, heading, self._half_view + head_start)
            if not self.is_turning:
                self._turn_to = None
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
            lag = wrapped(tick.heading - controller.yaw)
            aim = self._next_aim(surroundings, cells, controller.yaw, lag)
            return surroundings.onward if aim is None else aim
        if self._turn_to is not None:
            return self._turn_to
        sought = self._frontier_bearing(tick.state) if self._is_narrow else None
        travel = travel_bearing(self._scenario.system, policy, tick.time) if policy else None
        if sought is None or travel is None or policy is None:
            return sought
        # A wide sensor sees much of what is aside without turning.
        turn = max(abs(wrapped(sought - travel)) - (self._half_view - self._aim), 0.0)
        if not policy.is_over(tick.time + _BRAKING_SECONDS):
            turn = min(turn, _WELL_IN_VIEW * self._half_view)
        return toward(travel, sought, turn)

    def has_taken(self, controller: ControllerView, heading: float | None) -> bool:
        """Whether the nose has taken a goal's own heading, or need not."""
        tick = controller.last
        if heading is None or not self._settings.turns or tick is None or tick.mode is Mode.WAITING:
            return True
        if abs(wrapped(heading - tick.heading)) > _ALIGNED / 2:
            self._commanded_since = math.inf
            return False
        self._commanded_since = min(self._commanded_since, tick.time)
        is_overdue = tick.time > self._commanded_since + _SETTLING_SECONDS
        return is_overdue or abs(wrapped(heading - controller.yaw)) < _ALIGNED

    def _aim_at(self, wanted: float | None, heading: float, tolerance: float) -> None:
        self._turn_to = wanted
        self.is_turning = wanted is not None and abs(wrapped(wanted - heading)) > tolerance

    def _remedy(
        self, cells: LiveCells, start: Gaussian, stance: Stance, query: dict[str, Any]
    ) -> float | None:
        """Return the direction in which a refused hover may yet see something new."""
        position = start.mean[self._scenario.system.position]
        margin = _SURROUNDING_SIGMAS * stance.deviation + _SURROUNDING_SPARE
        sought = self._frontier_bearing(start.mean)
        onward = bearing(self._next_stop(query) - position) if sought is None else sought
        surroundings = _Surroundings(position, self._scenario.vehicle_radius + margin, onward)
        aim = self._next_aim(surroundings, cells, stance.heading, stance.lag)
        self._surroundings = None if aim is None else surroundings
        return sought if aim is None else aim

    def _next_aim(
        self, surroundings: _Surroundings, cells: LiveCells, heading: float, lag: float
    ) -> float | None:
        """Return the look round's next heading command, or None if all has been seen."""
        aim = self._round.aim(surroundings.unseen(cells), heading, surroundings.onward)
        # The command has to run ahead of a nose that lags, or the turn would slow down.
        return None if aim is None else toward(aim, aim + lag, _MOST_LEAD)

    def _departure(self, plan: Plan) -> float | None:
        path = plan.controller.mean[:, self._scenario.system.position]
        offsets = path[:, :2] - path[0, :2]
        lengths = np.linalg.norm(offsets, axis=1)
        first = int((lengths >= min(_DEPARTURE, lengths.max())).argmax())
        return bearing(offsets[first]) if lengths[first] >= _LEAST_OFFSET else None

    def _plan_with_fixed_nose(
        self, cells: LiveCells, start: Gaussian, heading: float, query: dict[str, Any]
    ) -> Plan:
        """Seek no detour to a place that the sensor never faces, and say that this is why."""
        if not self._is_narrow:
            return self._explorer.plan(cells, start, **query)
        position = start.mean[self._scenario.system.position]
        is_aside = self._is_out_of_view(bearing(self._next_stop(query) - position), heading)
        try:
            return self._explorer.plan(cells, start, may_stray=not is_aside, **query)
        except Refusal as refusal:
            sought = self._frontier_bearing(start.mean)
            if refusal.reason is not Reason.UNKNOWN_SPACE:
                raise
            if sought is not None and not (is_aside or self._is_out_of_view(sought, heading)):
                raise
            raise Refusal(
                Reason.UNKNOWN_SPACE,
                f"the way on is outside the {self._settings.field_of_view:g}° field of view, "
                "and the heading is held: set it to travel",
            ) from refusal

    def _is_out_of_view(self, direction: float, heading: float) -> bool:
        return abs(wrapped(direction - heading)) > self._half_view

    def _frontier_bearing(self, state: Array) -> float | None:
        """Return the direction that has the frontier in view, and most of what follows it."""
        frontier = self._explorer.frontier
        sequel = self._explorer.sequel
        if frontier is None or sequel is None:
            return None
        position = state[self._scenario.system.position]
        first = _bearing_of(frontier - position)
        then = _bearing_of(sequel - position)
        if first is None or then is None:
            return then
        return toward(first, then, _WELL_IN_VIEW * self._aim)

    def _next_stop(self, query: dict[str, Any]) -> Array:
        if len(waypoints := query["waypoints"]):
            return np.asarray(waypoints[0])
        home = self._scenario.goal.mean[self._scenario.system.position]
        return home if query["goal"] is None else np.asarray(query["goal"])


def _bearing_of(offset: Array) -> float | None:
    return bearing(offset) if math.hypot(*offset[:2]) >= _LEAST_OFFSET else None
