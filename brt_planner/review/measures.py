"""The flight as curves over time: where it was, how far from its plan, and how near to things."""

from dataclasses import dataclass

import numpy as np

from brt_planner.flight.clearance import clearance
from brt_planner.flight.tick import Mode
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.tracks import NO_TRACKS, Tracks
from brt_planner.review.logbook import Logbook, latest, times_of
from brt_planner.review.wire import decode_cells

#: Clearance is measured up to this many metres.
REACH = 3.0
#: An estimate stands in for a tick if there is none within this many steps.
_NEAR_STEPS = 2.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Where the vehicle was: by the controller's filter or, where that had none, the estimator.

    Attributes:
        is_engaged: Whether the controller had the vehicle. A pilot need not keep its limits.
        to_obstacles: The metres between the vehicle's edge and the scene, with the latest map.
        to_tracks: Likewise, to the edge of the nearest track. Both are at most `REACH`, and NaN
            if the recording does not tell.
    """

    times: Array
    states: Array
    is_engaged: Mask
    to_obstacles: Array
    to_tracks: Array

    def while_engaged(self) -> "Motion":
        """Return the part that the controller flew."""
        return Motion(*(values[self.is_engaged] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Tracking:
    """A row for each tick, which is NaN where no known policy was being followed.

    Attributes:
        means: The policy's positions. A model with no axes has its whole state here.
        errors: The distance from them along each axis.
        tubes: The half-width of the tube along each axis, as the controller watches it.
    """

    times: Array
    means: Array
    errors: Array
    tubes: Array

    @property
    def is_outside(self) -> Mask:
        """Whether the vehicle was outside the tube."""
        return np.asarray((self.errors > self.tubes).any(axis=1))


def motion_of(log: Logbook) -> Motion:
    """Return the flown states, and their clearance."""
    system = log.scenario.system
    # A blind controller's state is dead reckoning, and says nothing of where the vehicle went.
    seen = [(time, tick.state) for time, tick in log.ticks if tick.mode is not Mode.BLIND]
    edges = np.array([-np.inf, *times_of(seen), np.inf])
    sampled = times_of(log.estimates)
    after = edges.searchsorted(sampled)
    to_a_tick = np.minimum(edges[after] - sampled, sampled - edges[after - 1])
    seen += [log.estimates[at] for at in np.flatnonzero(to_a_tick > _NEAR_STEPS * system.dt)]
    seen.sort(key=lambda entry: entry[0])
    times = times_of(seen)
    states = np.reshape([state for _, state in seen], (-1, system.n))
    positions = states[:, system.position]
    to_obstacles = _to_obstacles(log, times, positions)
    to_tracks = _to_tracks(log, times, positions)
    return Motion(times, states, log.is_engaged(times), to_obstacles, to_tracks)


def tracking_of(log: Logbook) -> Tracking:
    """Return each tick against the policy that it flew."""
    scenario = log.scenario
    policies = log.distinct_policies()
    shown = scenario.system.position if scenario.system.axes else slice(None)
    rows = np.full((3, len(log.ticks), scenario.system.n), np.nan)
    monitor = None
    for at, (_, tick) in enumerate(log.ticks):
        if tick.mode in (Mode.STANDBY, Mode.BLIND) or tick.policy_start not in policies:
            continue
        policy = policies[tick.policy_start][1]
        if monitor is None or monitor.policy is not policy:
            monitor = TrackingMonitor(scenario, policy)
        rows[0, at] = monitor.mean(tick.time)
        rows[1, at] = np.abs(tick.state - rows[0, at])
        if log.knows_scenario:
            noise = tick.noise_scale**2 * scenario.error_cov
            rows[2, at] = monitor.half_widths(tick.time, noise, tick.noise_scale)
    return Tracking(times_of(log.ticks), *rows[..., shown])


def speed_limits(log: Logbook) -> Array:
    """Return the limit on the speed along each axis, which is infinite if there is none."""
    limit = log.scenario.limits.velocity
    return np.full(log.scenario.system.axes, np.inf if limit is None else limit, float)


def tracks_at(log: Logbook, moments: Array) -> list[Tracks]:
    """Return the tracks as the controller last held them, moved on to each moment."""
    found = []
    for moment, at in zip(moments, latest(log.tracks, moments), strict=True):
        time, tracks = log.tracks[at] if at >= 0 else (moment, NO_TRACKS)
        found.append(tracks.later(moment - time) if moment - time < log.tick_gap else NO_TRACKS)
    return found


def with_map(log: Logbook, index: int) -> Scenario:
    """Return the scenario with one of the recorded maps."""
    return log.scenario.with_cells(*decode_cells(log.cells[index][1], log.scenario.system.axes))


def _to_obstacles(log: Logbook, times: Array, positions: Array) -> Array:
    found = np.full(len(times), np.nan)
    radius = log.scenario.vehicle_radius
    maps = latest(log.cells, times)
    for index in np.unique(maps) if log.scenario.system.axes else ():
        scenario = log.scenario if index < 0 else with_map(log, index)
        if len(scenario.scene) or len(scenario.walls[1]):
            found[maps == index] = clearance(scenario, positions[maps == index], REACH + radius)
    return found - radius


def _to_tracks(log: Logbook, times: Array, positions: Array) -> Array:
    found = np.full(len(times), np.nan)
    radius = log.scenario.vehicle_radius
    for at, tracks in enumerate(tracks_at(log, times)):
        if tracks:
            axes = min(tracks.axes, positions.shape[1])
            offsets = tracks.means(0.0)[:, :axes] - positions[at, :axes]
            found[at] = (np.linalg.norm(offsets, axis=1) - tracks.radii).min() - radius
    return np.minimum(found, REACH)
