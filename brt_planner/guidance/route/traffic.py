"""The distance that a flight should keep from nearby tracks.

The certificate counts a forecast only up to its horizon, since a newer one will have come by then.
Further ahead, a flight keeps the distance that each track needs at the horizon, wherever it can.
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
#: A path whose intrusion is at most this already passes on one side, and needs no detour.
_SLIGHT_INTRUSION = 0.2


class Traffic:
    """The tracks that come near a guide, at each step that a flight looks ahead.

    Attributes:
        steps: How many steps that is.
        covered: How many of them are within the horizon, and so are counted by the certificate.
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
        self._keep_out = self._radii + np.hypot(spread, own)

    def __len__(self) -> int:
        return len(self._radii)

    def intrusions(self, steps: Indices, points: Array) -> Array:
        """Return the greatest fraction of a track's distance that each point intrudes.

        `points` is steps x points x axes. A result is 0 outside every distance, and 1 at a centre.
        """
        origin = points[0, 0, : self.axes]  # Squares keep their precision near it.
        points = points[..., : self.axes] - origin
        centres = self._centres[steps] - origin
        squares = -2 * centres @ points.swapaxes(1, 2)
        squares += np.einsum("kni,kni->kn", centres, centres)[:, :, None]
        squares += np.einsum("kpi,kpi->kp", points, points)[:, None, :]
        squares /= self._keep_out[steps, :, None] ** 2 + 1e-12
        return 1 - np.sqrt(squares.min(axis=1, initial=1.0).clip(0.0))

    def planes(self, margins: Margins, guide: Array, stray: float) -> MovingPlanes:
        """Return the half-spaces that keep a flight on the guide's side of each track."""
        needed = margins.tracks(guide, stray)
        held = min(int(needed.time.max(initial=0)), (len(guide) - 1) // 2)
        return MovingPlanes(needed, self._beyond_horizon(guide, stray), held)

    def _beyond_horizon(self, guide: Array, stray: float) -> TrackCorridor:
        """Return half-spaces that keep each track's distance, or as much as the guide does."""
        system = self._system
        stride = ceil(_PLANE_SECONDS / system.dt - 1e-6)
        times = np.arange(self.covered + 1, min(len(guide) - 1, self.steps), stride)
        apart = guide[times, None, : self.axes] - self._centres[times]
        distance = np.linalg.norm(apart, axis=2)
        # A guide that runs into a track is on no side of it.
        at, track = np.nonzero(
            (distance < self._keep_out[times] + stray) & (distance > self._radii)
        )
        time = times[at]
        distance = distance[at, track]
        facing = apart[at, track] / distance[:, None]
        room = np.minimum(self._keep_out[time, track], distance)
        offset = np.einsum("pi,pi->p", facing, self._centres[time, track]) + room
        drift = system.dt * np.einsum("pi,pi->p", facing, self._velocities[track])
        rows = np.zeros((len(time), system.n))
        rows[:, system.position][:, : self.axes] = facing
        return TrackCorridor(time, rows, offset, room - self._radii[track], drift)


def traffic_in_the_way(gains: GainSchedule, path: Array) -> Traffic | None:
    """Return the traffic near a path (a position for each step), if the path needs a detour."""
    if not gains.query.scenario.tracks:
        return None
    traffic = Traffic(gains, path)
    path = path[: traffic.steps + 1]
    intrusion = traffic.intrusions(np.arange(len(path)), path[:, None]).max()
    return traffic if intrusion > _SLIGHT_INTRUSION else None
