"""Shifting and delaying a guide, so that it passes each track on one side or waits for it.

At each stage of time the vehicle has a delay along its guide, and an offset from it. Dynamic
programming finds the cheapest path through that lattice, with costs in seconds lost. It models the
dynamics only roughly: it chooses the sides, and the optimiser then finds the flight.
"""

from math import ceil

import numpy as np

from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.traffic import WIDEST_DETOUR, Traffic
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.problem.clearance import to_walls
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.steering.controller import resample

#: Seconds from one stage to the next.
_STAGE_SECONDS = 0.3
#: The offsets lie along these rays, as (ahead, left, up). The steep ones need a third axis.
_LEVEL_RAYS = ((0, 1, 0), (0, -1, 0), (-1, 0, 0))
_STEEP_RAYS = ((0, 0, 1), (0, 0, -1), (0, 1, 1), (0, -1, 1), (0, 1, -1), (0, -1, -1))
#: Metres between the offsets on a ray.
_SPACING = 0.5
#: The cost of a stage at full intrusion into a track's distance, within the horizon and just beyond
#: it. It grows with the square of the intrusion.
_COVERED_PRICE = 100.0
_BEYOND_PRICE = 4.0
#: The cost of a stage that runs into a track, however far ahead.
_CONTACT_PRICE = 10.0
#: That cost begins at this intrusion, and grows with the square of the excess.
_NEARLY_CONTACT = 0.5
#: The cost of a stage that moves aside at the top speed. It grows with the square of the speed.
_ASIDE_PRICE = 0.3
#: The cost of a stage that is a metre beyond the start's reach. It grows with the square.
_UNREACHABLE_PRICE = 40.0
#: That reach assumes this fraction of the acceleration limit.
_USABLE = 0.8
#: After a detour fails, later ones pay this for being within `_FAILURE_METRES` of that place and
#: time.
_FAILURE_PRICE = 10.0
_FAILURE_METRES = 1.5
#: The guide's heading is taken over this many stages before and after a place.
_HEADING_STAGES = 2


class Detours:
    """The detours past the tracks near one guide.

    The lattice's nodes are indexed by the stage, the stages of delay, and the offset. Offset 0 is
    on the guide.
    """

    def __init__(self, gains: GainSchedule, traffic: Traffic, guide: Array) -> None:
        self._gains = gains
        self._traffic = traffic
        self._guide = guide
        dt = gains.query.scenario.system.dt
        self._stride = max(round(_STAGE_SECONDS / dt), 1)
        self._seconds = self._stride * dt
        stages = np.arange(traffic.steps // self._stride + 1)
        self._steps = self._stride * stages
        self._last = ceil((len(guide) - 1) / self._stride)
        delays = stages[: len(stages) // 2 + 1]
        self._progress = (stages[:, None] - delays).clip(0, self._last)

        rays = np.array(_LEVEL_RAYS + _STEEP_RAYS * (traffic.axes == 3), float)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        distances = np.arange(_SPACING, WIDEST_DETOUR + _SPACING / 2, _SPACING)
        asides = np.vstack([np.zeros(3), *(ray * distances[:, None] for ray in rays)])
        shifts = asides @ self._frames()
        places = self._along(stages)[:, None] + shifts
        is_open = self._is_open(places, distances)
        used = is_open.any(axis=0)
        self._shifts = shifts[:, used]
        self._points = places[:, used][self._progress]
        self._costs = self._node_costs(is_open[:, used])
        speeds = (asides[used, None] - asides[used]) / self._seconds
        top = gains.setup.kinematics.usual_speed[[0, 1, -1]]
        self._moves = _ASIDE_PRICE * ((speeds / top) ** 2).sum(axis=2)

    def cheapest(self) -> Array:
        """Return the guide along the cheapest way, which ends back on the old guide."""
        costs = self._costs
        moves = self._moves
        totals = np.full(costs.shape, np.inf)
        totals[0, 0, 0] = 0.0
        before = np.empty(costs.shape)  # The least total from which each delay can be entered.
        for stage in range(1, len(costs)):
            before[stage] = totals[stage - 1]
            np.minimum(before[stage, 1:], totals[stage - 1, :-1], out=before[stage, 1:])
            moved = before[stage].T[:, :, None] + moves[:, None, :]
            totals[stage] = moved.min(axis=0) + costs[stage]

        left = self._seconds * (self._last - self._progress[-1])
        delay = int((totals[-1, :, 0] + left).argmin())
        aside = 0
        way = [(delay, aside)]
        for stage in range(len(costs) - 1, 0, -1):
            aside = int((before[stage, delay] + moves[aside]).argmin())
            if totals[stage - 1, delay, aside] > before[stage, delay, aside]:
                delay -= 1
            way.append((delay, aside))
        return self._guide_along(*np.array(way[::-1]).T)

    def avoid(self, step: int, position: Array) -> None:
        """Make later ways avoid a place, at about the step when a flight failed there."""
        stage = min(round(step / self._stride), len(self._steps) - 1)
        is_near = np.linalg.norm(self._points[stage] - position, axis=2) < _FAILURE_METRES
        self._costs[stage, is_near] += _FAILURE_PRICE

    def _along(self, stages: Indices) -> Array:
        return self._guide[(self._stride * stages).clip(0, len(self._guide) - 1)]

    def _frames(self) -> Array:
        """Return unit vectors (stages x 3 x axes) ahead of the guide, to its left, and up."""
        stages = np.arange(len(self._steps)).clip(max=self._last)
        heading = self._along(stages + _HEADING_STAGES) - self._along(stages - _HEADING_STAGES)
        heading += 1e-3 * (self._guide[-1] - self._guide[0])  # For where the guide waits.
        angle = np.arctan2(heading[:, 1], heading[:, 0])
        frames = np.zeros((len(stages), 3, 3))
        frames[:, 0, 0] = frames[:, 1, 1] = np.cos(angle)
        frames[:, 0, 1] = np.sin(angle)
        frames[:, 1, 0] = -np.sin(angle)
        frames[:, 2, 2] = 1.0
        return frames[..., : self._guide.shape[1]]

    def _is_open(self, places: Array, distances: Array) -> Mask:
        """Return which places are in sight of the guide and pass its waypoints."""
        query = self._gains.query
        # Half-way between stages counts too, or a thin wall could slip between two of them.
        points = np.concatenate([places[:, 1:], (places[1:, 1:] + places[:-1, 1:]) / 2])
        flat = points.reshape(-1, points.shape[2])
        if len(query.scenario.scene):
            clearance = self._gains.setup.field.at(flat)
        else:
            clearance = to_walls(query.scenario, flat)
        is_clear = clearance.reshape(len(points), -1, len(distances)) >= self._gains.usual_clearance
        is_clear = np.logical_and.accumulate(is_clear, axis=2)
        is_open = is_clear[: len(places)]
        between = is_clear[len(places) :]
        is_open[1:] &= between
        is_open[:-1] &= between
        passing = np.rint(passing_steps(query, self._guide) / self._stride).astype(np.intp)
        is_open[passing[passing < len(places)]] &= distances < query.tolerance
        return np.hstack([np.ones((len(places), 1), bool), is_open.reshape(len(places), -1)])

    def _node_costs(self, is_open: Mask) -> Array:
        traffic = self._traffic
        steps = self._steps
        points = self._points
        intrusions = traffic.intrusions(steps, points.reshape(len(steps), -1, points.shape[3]))
        # The further ahead a forecast is, the less it is worth.
        fading = np.interp(steps, (traffic.covered, traffic.steps + self._stride), (1.0, 0.0))
        is_covered = steps < traffic.covered + self._stride
        prices = np.where(is_covered, _COVERED_PRICE, _BEYOND_PRICE * fading)
        contacts = (intrusions - _NEARLY_CONTACT).clip(0.0) / (1 - _NEARLY_CONTACT)
        costs = self._seconds + prices[:, None] * intrusions**2 + _CONTACT_PRICE * contacts**2
        costs = costs.reshape(points.shape[:3])
        costs[is_covered] += _UNREACHABLE_PRICE * self._beyond_reach(points[is_covered]) ** 2
        costs[~is_open[self._progress]] = np.inf
        has_arrived = self._progress[:-1] == self._last
        costs[1:, :, 0][has_arrived] = 0.0
        return costs

    def _beyond_reach(self, points: Array) -> Array:
        """Return the metres by which the first stages' nodes are out of the start's reach."""
        limits = self._gains.setup.kinematics
        position, velocity, _ = limits.system.split(self._gains.query.start.mean)
        seconds = self._seconds * np.arange(len(points))[:, None]
        most = _USABLE * limits.usual_acceleration
        turning = np.maximum(seconds - most / limits.jerk / 2, 0.0)
        # Along each axis and each way, it accelerates until it has the top speed.
        gain = (limits.usual_speed - np.array([[-velocity], [velocity]])).clip(0.0, most * turning)
        back, forth = gain * (turning - gain / most / 2) + _SPACING / 4
        coasting = position + seconds * velocity
        low = (coasting - back)[:, None, None]
        high = (coasting + forth)[:, None, None]
        return np.abs(points - points.clip(low, high)) @ np.ones(len(position))

    def _guide_along(self, delays: Indices, asides: Indices) -> Array:
        progress = self._progress[np.arange(len(delays)), delays]
        done = np.minimum(self._stride * progress, len(self._guide) - 1)
        is_over = (progress == self._last) & (asides == 0)
        count = min(int(np.flatnonzero(~is_over).max(initial=0)) + 2, len(progress))
        way = np.column_stack([done, self._shifts[progress, asides]])[:count]
        # Rounding the corners of the way brings it nearer to what a vehicle can fly.
        way[1:-1] = (way[:-2] + 2 * way[1:-1] + way[2:]) / 4
        steps = self._steps[:count].astype(float)
        way = resample(way, steps, np.arange(steps[-1] + 1))
        along = resample(self._guide, np.arange(len(self._guide), dtype=float), way[:, 0])
        return np.vstack([along + way[:, 1:], self._guide[done[count - 1] + 1 :]])
