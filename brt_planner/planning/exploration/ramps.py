"""Ramps through known space, for a sensor that cannot see straight up or down.

Nobody has to say how steeply it sees: the space that is known has that slope. A ramp lies in an
upright plane, and gains all the height that is known there. It may dip first, as it must to turn
back under the cone that the sensor does not see.
"""

import math

import numpy as np

from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario

#: Metres along a plane between two probes.
_TREAD = 0.5
#: The most of those in a ramp: as far as a small lidar sees.
_TREADS = 20
#: The fewest of them where there is room: enough for the next query to come before it brakes.
_FEWEST_TREADS = 4
#: Metres between two heights that are probed.
_RISER = 0.05
#: The most of those that a ramp rises or dips in one tread: 45°.
_STEEPEST = 10
#: The most of them that it ever dips.
_DEEPEST_DIP = 12
#: Heights that differ by fewer metres than this are level with each other.
_LEVEL = 0.3
#: A way on that is unknown from fewer metres ahead than this is barred.
_BARRED = 1.5
#: A target at less than this slope needs no run-out. What bars the way to it is not its height.
_GENTLE = 0.3
#: A run-out turns back with this fraction of its height left. The way back loses some in its dip.
_LEFT_AT_TURN = 0.4
#: Each goes at least this many metres further out than the last had to: a flat sensor sees the
#: space above and below the target only from afar.
_RUN_STEP = 3.5
#: Its ramp runs on for so many treads, so that the vehicle is not slow in getting there.
_SPARE_TREADS = 2
#: The planes in which a run-out may go on, in radians from its last, the gentlest turn first.
_TURNS = np.radians([45, -45, 90, -90, 135, -135, 180])


class Climb:
    """Ramps toward a target's height: straight at it, or out and back if that is too steep."""

    def __init__(self) -> None:
        self._bearing = 0.0
        self._least_run = 0.0
        # During a run-out, the metres of height that may be left when it turns back.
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
            self._least_run = min(self._least_run + _RUN_STEP, _TREAD * _TREADS - _BARRED)
        return self._run_out(known, origin, target, clearance)

    def _toward(
        self, known: Scenario, origin: Array, target: Array, clearance: float
    ) -> Array | None:
        """Return the ramp that heads for the target, and goes past it only if it is too low."""
        run = math.dist(target[:2], origin[:2])
        if run < _TREAD:
            return None
        way = bearing(target - origin)
        path = _ramp(known, origin, way, target[2], clearance, run)
        if math.dist(path[-1], target) > _LEVEL and _length(path) < _BARRED:
            return None
        self._bearing = way
        return path

    def _run_out(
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
        return path[: turn + 1 + _SPARE_TREADS]

    def _may_turn(self, positions: Array, target: Array) -> Mask:
        """Return whether the run-out has gone far enough, and high enough, at each position."""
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
    return math.dist(path[0, :2], path[-1, :2])


def _ramp(
    known: Scenario, origin: Array, way: float, z: float, clearance: float, run: float = math.inf
) -> Array:
    """Return the polyline in one plane that gets nearest to the height z, within this run."""
    runs = np.unique(np.minimum(_TREAD * np.arange(_TREADS + 1), run))
    top = min(round(abs(z - origin[2]) / _RISER), _STEEPEST * _TREADS)
    risers = np.arange(-_DEEPEST_DIP, top + 1)
    along = np.array([math.cos(way), math.sin(way), 0.0])
    up = np.array([0.0, 0.0, math.copysign(_RISER, z - origin[2])])
    points = origin + runs[:, None, None] * along + risers[:, None] * up
    reached = _reached(known, points, clearance)
    best = np.flatnonzero(reached.any(axis=0)).max()
    at_best = np.flatnonzero(reached[:, best])
    last = at_best.max()
    # It gives up height only where it would be short, or to get all the way.
    if runs[last] < 2 * _BARRED or (runs[-1] == run and reached[-1].any()):
        last = np.flatnonzero(reached.any(axis=1)).max()
    # A flight spreads its climb over its whole length, so it ends soon after the best height.
    if runs[-1] != run:
        last = min(last, max(at_best.min() + 1, _FEWEST_TREADS))
    levels = _levels(reached[: last + 1])
    return np.asarray(points[np.arange(last + 1), levels])


def _reached(known: Scenario, points: Array, clearance: float) -> Mask:
    """Return which points (treads x heights) a ramp from the first tread's own height can reach."""
    normals, bounds = known.walls
    spare = clearance - known.vehicle_radius
    heights = np.arange(points.shape[1])
    is_one_step = np.abs(heights[:, None] - heights) <= _STEEPEST
    reached = np.zeros(points.shape[:2], bool)
    reached[0, _DEEPEST_DIP] = True
    for tread in range(1, len(points)):
        tried = reached[tread - 1] @ is_one_step
        if not len(probes := points[tread, tried]):
            break
        is_inside = (bounds - probes @ normals.T >= spare).all(axis=1)
        reached[tread, tried] = is_inside & (known.scene.distance(probes, clearance) >= clearance)
    return reached


def _levels(reached: Mask) -> list[int]:
    """Return the best height at each tread from which the best at the last can be reached."""
    chosen = [int(np.flatnonzero(reached[-1]).max())]
    for tread in range(len(reached) - 2, -1, -1):
        options = np.flatnonzero(reached[tread])
        chosen.append(int(options[np.abs(options - chosen[-1]) <= _STEEPEST].max()))
    return chosen[::-1]
