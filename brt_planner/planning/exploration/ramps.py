"""Ramps through known space, for a sensor that cannot see straight up or down.

The sensor's vertical angle need not be given, since the known space has that slope. A ramp lies in
a vertical plane, and gains all the height that is known there. It may dip first, which it must do
to turn back under the sensor's blind cone. The plane is searched on a grid of columns and rows.
"""

import math

import numpy as np

from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.clearance import to_walls
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario

#: Metres between two columns of the grid.
_COLUMN_WIDTH = 0.5
#: The most columns in a ramp: as far as a small lidar sees.
_MOST_COLUMNS = 20
#: The fewest columns if there is room: enough for the next plan to come before the vehicle brakes.
_FEWEST_COLUMNS = 4
#: Metres between two rows of the grid.
_ROW_HEIGHT = 0.05
#: The most rows that a ramp rises or dips from one column to the next: 45°.
_STEEPEST = 10
#: The most rows that it dips in all.
_DEEPEST_DIP = 12
#: Heights that differ by fewer metres than this are level with each other.
_LEVEL = 0.3
#: A way is barred if unknown space begins fewer metres ahead than this.
_BARRED = 1.5
#: A target at less than this slope needs no flight out and back: height is not the problem.
_GENTLE = 0.3
#: An outbound flight turns with this fraction of the height left. The way back dips at first.
_LEFT_AT_TURN = 0.4
#: Each outbound flight must go this many metres further than the last had to: a flat sensor sees
#: the space above and below the target only from afar.
_RUN_STEP = 3.5
#: Its ramp goes this many columns past the turn, so that the vehicle does not brake before it.
_SPARE_COLUMNS = 2
#: The turns that an outbound flight may make, in radians, the gentlest first.
_TURNS = np.radians([45, -45, 90, -90, 135, -135, 180])


class Climb:
    """Ramps toward a target's height: straight at it, or out and back if that is too steep."""

    def __init__(self) -> None:
        self._bearing = 0.0
        self._least_run = 0.0
        # During an outbound flight, the metres of height that may be left when it turns back.
        self._turn_at: float | None = None

    def ramp(
        self, known: Scenario, origin: Array, target: Array, blind: Array | None, clearance: float
    ) -> Array | None:
        """Return the polyline to fly next, or None if the route itself is as good.

        Args:
            known: The scenario with all unknown space blocked.
            blind: Where the route enters unknown space, if nothing hides that from the sensor.
            clearance: The metres to keep between the vehicle's centre and all that is blocked.
        """
        height = abs(target[2] - origin[2])
        run = math.dist(target[:2], origin[:2])
        is_barred = blind is not None and math.dist(origin, blind) < _BARRED
        if self._turn_at is not None and self._may_turn(origin, target):
            self._turn_at = None
        if self._turn_at is None:
            if height < _LEVEL and not is_barred:
                return None
            if (path := self._toward(known, origin, target, clearance)) is not None:
                return path
            if not is_barred or (run > _BARRED and height < _GENTLE * run):
                return None
            self._turn_at = max(_LEFT_AT_TURN * height, _LEVEL)
            self._least_run = min(
                self._least_run + _RUN_STEP, _COLUMN_WIDTH * _MOST_COLUMNS - _BARRED
            )
        return self._outbound(known, origin, target, clearance)

    def _toward(
        self, known: Scenario, origin: Array, target: Array, clearance: float
    ) -> Array | None:
        """Return the ramp that heads for the target, and goes past it only if it is too low."""
        run = math.dist(target[:2], origin[:2])
        if run < _COLUMN_WIDTH:
            return None
        way = bearing(target - origin)
        path = _ramp(known, origin, way, target[2], clearance, run)
        if math.dist(path[-1], target) > _LEVEL and _length(path) < _BARRED:
            return None
        self._bearing = way
        return path

    def _outbound(
        self, known: Scenario, origin: Array, target: Array, clearance: float
    ) -> Array | None:
        """Return the ramp that goes straight on, or else the longest that turns."""
        z = target[2]
        path = _ramp(known, origin, self._bearing, z, clearance)
        if _length(path) < _BARRED:
            paths = [_ramp(known, origin, self._bearing + each, z, clearance) for each in _TURNS]
            path = max(paths, key=_length)
        if _length(path) < _BARRED:
            self._turn_at = None
            return None
        self._bearing = bearing(path[-1] - origin)
        turn = np.append(self._may_turn(path, target), True).argmax()
        return path[: turn + 1 + _SPARE_COLUMNS]

    def _may_turn(self, positions: Array, target: Array) -> Mask:
        """Return at which positions the outbound flight has gone far enough, and high enough."""
        offsets = positions - target
        is_far = np.linalg.norm(offsets[..., :2], axis=-1) >= self._least_run
        return np.asarray(is_far & (np.abs(offsets[..., 2]) <= self._turn_at))


def crest(scenario: Scenario, origin: Array, path: Array) -> Array:
    """Return the last point of a path that is in sight, before its first climb or descent ends."""
    rise = path[:, 2] - origin[2]
    first = np.append(np.abs(rise[:-1]) > _LEVEL, True).argmax()
    gain = np.sign(rise[first]) * rise
    highest = np.maximum.accumulate(gain)
    has_turned = (highest > _LEVEL) & (highest - gain > _LEVEL)
    if has_turned.any():
        path = path[: 1 + gain[: has_turned.argmax()].argmax()]
    is_hidden = scenario.scene.collides(np.broadcast_to(origin, path.shape), path, 0.0)
    return np.asarray(path[np.flatnonzero(~is_hidden).max(initial=0)])


def _length(path: Array) -> float:
    """Return the horizontal metres from a path's start to its end."""
    return math.dist(path[0, :2], path[-1, :2])


def _ramp(
    known: Scenario, origin: Array, way: float, z: float, clearance: float, run: float = math.inf
) -> Array:
    """Return the polyline in one plane that gets nearest to the height z, within this run."""
    runs = np.unique(np.minimum(_COLUMN_WIDTH * np.arange(_MOST_COLUMNS + 1), run))
    top = min(round(abs(z - origin[2]) / _ROW_HEIGHT), _STEEPEST * _MOST_COLUMNS)
    rows = np.arange(-_DEEPEST_DIP, top + 1)
    along = np.array([math.cos(way), math.sin(way), 0.0])
    up = np.array([0.0, 0.0, math.copysign(_ROW_HEIGHT, z - origin[2])])
    points = origin + runs[:, None, None] * along + rows[:, None] * up
    reached = _reached(known, points, clearance)
    best = np.flatnonzero(reached.any(axis=0)).max()
    at_best = np.flatnonzero(reached[:, best])
    last = at_best.max()
    # Give up height only if the ramp would be too short, or to cover the whole run.
    if runs[last] < 2 * _BARRED or (runs[-1] == run and reached[-1].any()):
        last = np.flatnonzero(reached.any(axis=1)).max()
    # A flight spreads its climb over its whole length, so it ends soon after the best height.
    if runs[-1] != run:
        last = min(last, max(at_best.min() + 1, _FEWEST_COLUMNS))
    return np.asarray(points[np.arange(last + 1), _best_rows(reached[: last + 1])])


def _reached(known: Scenario, points: Array, clearance: float) -> Mask:
    """Return which points (columns x rows) a ramp from the origin can reach."""
    spare = clearance - known.vehicle_radius
    rows = np.arange(points.shape[1])
    is_one_step = np.abs(rows[:, None] - rows) <= _STEEPEST
    reached = np.zeros(points.shape[:2], bool)
    reached[0, _DEEPEST_DIP] = True
    for column in range(1, len(points)):
        tried = reached[column - 1] @ is_one_step
        if not len(probes := points[column, tried]):
            break
        is_inside = to_walls(known, probes) >= spare
        reached[column, tried] = is_inside & (known.scene.distance(probes, clearance) >= clearance)
    return reached


def _best_rows(reached: Mask) -> list[int]:
    """Return the best row of each column from which the last column's best can be reached."""
    chosen = [int(np.flatnonzero(reached[-1]).max())]
    for column in range(len(reached) - 2, -1, -1):
        options = np.flatnonzero(reached[column])
        chosen.append(int(options[np.abs(options - chosen[-1]) <= _STEEPEST].max()))
    return chosen[::-1]
