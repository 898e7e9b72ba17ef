"""The room that a flight should leave to the things that move near it.

The certificate counts a forecast only up to its horizon, since a newer one will have come by then.
Further ahead, a flight leaves each track the room that it needs at the horizon, wherever it can.
If the track keeps its course, the later certificates then pass with no new plan.
"""

from math import ceil

import numpy as np

from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.steering.lqr.timed_means import MovingPlanes
from brt_planner.steering.margins import Margins, TrackCorridor
from brt_planner.steering.passing import covered_steps, near_tracks

#: A flight looks this many seconds ahead, or as far as the horizon if that is more.
_AHEAD_SECONDS = 6.0
#: Metres that a flight may leave its guide to pass a track.
WIDEST_DETOUR = 3.5
#: Beyond the horizon, one plane in about this many seconds is enough.
_PLANE_SECONDS = 0.3
#: A path that takes no more than this fraction of a track's room is already on a side of it.
_SLIGHT_LACK = 0.2


class Traffic:
    """The tracks that come near a guide, at each step that a flight looks ahead.

    Attributes:
        steps: How many steps that is.
        covered: The first of them, which the certificate counts.
        axes: The leading axes on which tracks are passed.
    """

    def __init__(self, gains: GainSchedule, guide: Array) -> None:
        scenario = gains.query.scenario
        self._system = system = scenario.system
        # A flight that waits may be longer than its guide, but not without limit.
        ahead = ceil(_AHEAD_SECONDS / system.dt)
        self.covered = covered_steps(scenario, len(guide) + ahead)
        self.steps = max(ahead, self.covered)
        self.axes = min(scenario.tracks.axes, system.axes)
        seconds = system.dt * np.arange(self.steps + 1)
        trusted = seconds.clip(max=seconds[self.covered])
        z = gains.z_state
        own = gains.usual_clearance
        reach = own + WIDEST_DETOUR
        near = near_tracks(scenario, guide[: self.steps + 1], seconds[-1], z, reach)
        tracks = scenario.tracks.take(near)
        spread = z * tracks.widths(trusted, scenario.forecast)
        self._centres = tracks.means(seconds)[..., : self.axes]
        self._velocities = tracks.velocities[:, : self.axes]
        self._radii = tracks.radii + scenario.vehicle_radius
        self._rooms = self._radii + np.hypot(spread, own)

    def __len__(self) -> int:
        return len(self._radii)

    def lacks(self, steps: Indices, points: Array) -> Array:
        """Return the fraction of its room that each point (steps x points x axes) takes at most."""
        origin = points[0, 0, : self.axes]  # Squares keep their precision near it.
        points = points[..., : self.axes] - origin
        centres = self._centres[steps] - origin
        squares = -2 * centres @ points.swapaxes(1, 2)
        squares += np.einsum("kni,kni->kn", centres, centres)[:, :, None]
        squares += np.einsum("kpi,kpi->kp", points, points)[:, None, :]
        squares /= self._rooms[steps, :, None] ** 2 + 1e-12
        return np.asarray(1 - np.sqrt(squares.min(axis=1, initial=1.0).clip(0.0)))

    def lack(self, path: Array) -> float:
        """Return the greatest such fraction along a path that has a position for each step."""
        path = path[: self.steps + 1]
        return float(self.lacks(np.arange(len(path)), path[:, None]).max())

    def planes(self, margins: Margins, guide: Array, stray: float) -> MovingPlanes:
        """Return the half-spaces that keep a flight on the guide's side of each track."""
        needed = margins.tracks(guide, stray)
        held = min(int(needed.time.max(initial=0)), (len(guide) - 1) // 2)
        return MovingPlanes(needed, self._beyond_horizon(guide, stray), held)

    def _beyond_horizon(self, guide: Array, stray: float) -> TrackCorridor:
        """Return half-spaces that keep the room there, or as much of it as the guide does."""
        system = self._system
        stride = ceil(_PLANE_SECONDS / self._system.dt - 1e-6)
        times = np.arange(self.covered + 1, min(len(guide) - 1, self.steps), stride)
        apart = guide[times, None, : self.axes] - self._centres[times]
        distance = np.linalg.norm(apart, axis=2)
        # A guide that runs into a track is on no side of it.
        at, track = np.nonzero((distance < self._rooms[times] + stray) & (distance > self._radii))
        time = times[at]
        distance = distance[at, track]
        facing = apart[at, track] / distance[:, None]
        room = np.minimum(self._rooms[time, track], distance)
        offset = np.einsum("pi,pi->p", facing, self._centres[time, track]) + room
        drift = system.dt * np.einsum("pi,pi->p", facing, self._velocities[track])
        rows = np.zeros((len(time), system.n))
        rows[:, system.position][:, : self.axes] = facing
        return TrackCorridor(time, rows, offset, room - self._radii[track], drift)


def traffic_in_the_way(gains: GainSchedule, path: Array) -> Traffic | None:
    """Return the traffic about a path, if the path needs more than a nudge to leave it room."""
    if not gains.query.scenario.tracks:
        return None
    traffic = Traffic(gains, path)
    return traffic if traffic.lack(path) > _SLIGHT_LACK else None
