"""Bending and delaying a guide, so that it passes each track on some side or lets it go by.

At each stage of time the vehicle is some stages late along its guide, and some way aside from it.
Dynamic programming finds the cheapest way through that lattice, where a cost is in seconds lost.
It knows little of the dynamics: it chooses sides, and the optimiser then finds the flight.
"""

from functools import cache
from math import ceil

import numpy as np

from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.traffic import WIDEST_DETOUR, Traffic, traffic_in_the_way
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.steering.controller import resample

#: Seconds from one stage to the next.
_STAGE_SECONDS = 0.3
#: Metres between the places beside a guide, and between those above and below it.
_SIDE_SPACING = 0.5
_HEIGHT_SPACING = 0.8
#: The cost of a stage that takes all of a track's room, within the horizon and just beyond it.
#: It grows with the square of the fraction taken.
_COVERED_PRICE = 40.0
_BEYOND_PRICE = 4.0
#: The cost of a stage that moves aside at the top speed. It grows with the square of the speed.
_ASIDE_PRICE = 0.3
#: The cost of a stage that is a metre from where the start's momentum allows, likewise.
_UNREACHABLE_PRICE = 40.0
#: The guide's heading is taken over this many stages before and after a place.
_HEADING_STAGES = 2


def detour(gains: GainSchedule, guide: Array) -> Array:
    """Return the guide, changed if need be so that it leaves room to the query's tracks."""
    traffic = traffic_in_the_way(gains, guide)
    return _Lattice(gains, traffic, guide).cheapest() if traffic else guide


class _Lattice:
    """Its nodes are indexed by the stage, the stages of delay, and the place aside."""

    def __init__(self, gains: GainSchedule, traffic: Traffic, guide: Array) -> None:
        self._gains, self._traffic, self._guide = gains, traffic, guide
        dt = gains.query.scenario.system.dt
        self._stride = stride = max(round(_STAGE_SECONDS / dt), 1)
        self._seconds = stride * dt
        stages = np.arange(traffic.steps // stride + 1)
        self._steps = stride * stages
        self._last = ceil((len(guide) - 1) / stride)
        delays = stages[: len(stages) // 2 + 1]
        self._progress = (stages[:, None] - delays).clip(0, self._last)

        asides = _asides(traffic.axes)
        shifts = asides @ self._frames()[:, : asides.shape[1]]
        places = self._along(stages)[:, None] + shifts
        is_open = self._is_open(places, asides)
        used = is_open.any(axis=0)
        self._asides, self._shifts = asides[used], shifts[:, used]
        self._places, self._open = places[:, used], is_open[:, used]

    def cheapest(self) -> Array:
        """Return the guide along the cheapest way, which ends back on the old guide."""
        costs, moves = self._node_costs(), self._move_costs()
        totals = np.full(costs.shape, np.inf)
        totals[0, 0, 0] = 0.0
        before = np.empty(costs.shape)  # The least total from which each delay can be entered.
        for stage in range(1, len(costs)):
            before[stage] = totals[stage - 1]
            np.minimum(before[stage, 1:], totals[stage - 1, :-1], out=before[stage, 1:])
            moved = before[stage].T[:, :, None] + moves[:, None, :]
            totals[stage] = moved.min(axis=0) + costs[stage]

        left = self._seconds * (self._last - self._progress[-1])
        delay, aside = int((totals[-1, :, 0] + left).argmin()), 0
        way = [(delay, aside)]
        for stage in range(len(costs) - 1, 0, -1):
            aside = int((before[stage, delay] + moves[aside]).argmin())
            if totals[stage - 1, delay, aside] > before[stage, delay, aside]:
                delay -= 1
            way.append((delay, aside))
        return self._guide_along(*np.array(way[::-1]).T)

    def _along(self, stages: Indices) -> Array:
        return self._guide[(self._stride * stages).clip(0, len(self._guide) - 1)]

    def _frames(self) -> Array:
        """Return unit vectors (stages x 2 x axes) to the left of the guide, and up."""
        stages, guide = np.arange(len(self._steps)).clip(max=self._last), self._guide
        heading = self._along(stages + _HEADING_STAGES) - self._along(stages - _HEADING_STAGES)
        heading += 1e-3 * (guide[-1] - guide[0])  # For where the guide waits.
        angle = np.arctan2(heading[:, 1], heading[:, 0])
        frames = np.zeros((len(stages), 2, 3))
        frames[:, 0, 0], frames[:, 0, 1], frames[:, 1, 2] = -np.sin(angle), np.cos(angle), 1.0
        return frames[..., : guide.shape[1]]

    def _is_open(self, places: Array, asides: Array) -> Mask:
        """Return which places are clear of obstacles and pass the waypoints. The guide's all do."""
        query, setup = self._gains.query, self._gains.setup
        # The way from the stage before counts too, or a thin wall could slip between the two.
        points = np.concatenate([places, (places[1:] + places[:-1]) / 2])
        if len(query.scenario.scene):
            clearance = setup.field.at(points.reshape(-1, points.shape[2])).reshape(len(points), -1)
        else:
            normals, bounds = query.scenario.walls
            clearance = (bounds - points @ normals.T).min(axis=2, initial=np.inf)
        is_clear = clearance >= self._gains.usual_clearance
        is_open = is_clear[: len(places)]
        is_open[1:] &= is_clear[len(places) :]
        passing = np.rint(passing_steps(query, self._guide) / self._stride).astype(np.intp)
        is_open[passing[passing < len(places)]] &= np.linalg.norm(asides, axis=1) < query.tolerance
        is_open[:, 0] = True
        return np.asarray(is_open)

    def _node_costs(self) -> Array:
        traffic, steps, points = self._traffic, self._steps, self._places[self._progress]
        lacks = traffic.lacks(steps, points.reshape(len(steps), -1, points.shape[3]))
        # The further ahead a forecast is, the less it is worth.
        fading = np.interp(steps, (traffic.covered, traffic.steps + self._stride), (1.0, 0.0))
        prices = np.where(steps <= traffic.covered, _COVERED_PRICE, _BEYOND_PRICE * fading)
        costs = (prices[:, None] * lacks**2).reshape(points.shape[:3]) + self._seconds
        early = ceil(self._gains.setup.kinematics.ramp_steps / self._stride) + 2
        costs[:early] += _UNREACHABLE_PRICE * self._beyond_reach(points[:early]) ** 2
        costs[~self._open[self._progress]] = np.inf
        # The flight is over once it arrives.
        arrived = self._progress[:-1] == self._last
        costs[1:, :, 0][arrived] = 0.0
        return np.asarray(costs)

    def _beyond_reach(self, points: Array) -> Array:
        """Return the metres by which the first stages' nodes are out of the start's reach."""
        limits, query = self._gains.setup.kinematics, self._gains.query
        position, velocity, _ = limits.system.split(query.start.mean)
        seconds = self._seconds * np.arange(len(points))[:, None, None, None]
        acceleration = limits.usual_acceleration
        turning = np.maximum(seconds - acceleration / limits.jerk / 2, 0.0)
        reach = acceleration * turning**2 / 2 + _SIDE_SPACING / 2
        beyond = np.abs(points - position - seconds * velocity) - reach
        return np.asarray(beyond.clip(0.0).sum(axis=3))

    def _move_costs(self) -> Array:
        """Return the cost of going from each place aside to each other in one stage."""
        top = self._gains.setup.kinematics.usual_speed
        top = np.array([top[:2].min(), top[-1]])[: self._asides.shape[1]]
        speeds = (self._asides[:, None] - self._asides) / (top * self._seconds)
        return np.asarray(_ASIDE_PRICE * (speeds**2).sum(axis=2))

    def _guide_along(self, delays: Indices, asides: Indices) -> Array:
        progress = self._progress[np.arange(len(delays)), delays]
        done = np.minimum(self._stride * progress, len(self._guide) - 1)
        is_over = (progress == self._last) & (asides == 0)
        count = min(int(np.flatnonzero(~is_over).max(initial=0)) + 2, len(progress))
        # Rounding the corners of the way brings it nearer to what a vehicle can fly.
        way = np.column_stack([done, self._shifts[progress, asides]])[:count]
        way[1:-1] = (way[:-2] + 2 * way[1:-1] + way[2:]) / 4
        way = resample(way, self._steps[:count], np.arange(self._steps[count - 1] + 1))
        along = resample(self._guide, np.arange(len(self._guide)), way[:, 0])
        return np.vstack([along + way[:, 1:], self._guide[done[count - 1] + 1 :]])


@cache
def _asides(axes: int) -> Array:
    """Return the places beside a guide, as metres to its left and above it. The first is on it."""
    spacings = (_SIDE_SPACING, _HEIGHT_SPACING)[: axes - 1]
    counts = [int(WIDEST_DETOUR / spacing) for spacing in spacings]
    lines = [
        each * np.arange(-count, count + 1) for each, count in zip(spacings, counts, strict=True)
    ]
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, axes - 1)
    distance = np.linalg.norm(places, axis=1)
    return places[
        np.argsort(distance, kind="stable")[: np.count_nonzero(distance <= WIDEST_DETOUR)]
    ]
