"""The flight as time series: the state, the tracking error and the clearance."""

from dataclasses import dataclass

import numpy as np

from brt_planner.flight.tick import Mode
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.tracks import NO_TRACKS, Tracks
from brt_planner.review.logbook import Logbook, latest, times_of
from brt_planner.review.wire import decode_cells

#: Clearance is measured up to this many metres.
MAX_CLEARANCE = 3.0
#: The estimator's sample is used where there is no tick within this many steps.
_NEAR_STEPS = 2.0


@dataclass(frozen=True, eq=False)
class Motion:
    """The vehicle's states: from the controller's filter, or else from the estimator.

    Attributes:
        is_engaged: Whether the controller was flying. A pilot need not keep to its limits.
        to_obstacles: The clearance from the vehicle's edge to the scene and the latest map.
        to_tracks: The clearance to the edge of the nearest track. Both are in metres, at most
            `MAX_CLEARANCE`, and NaN where the recording lacks the data.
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
        errors: The absolute tracking error along each axis.
        tubes: The half-width along each axis of the tube that the controller monitors.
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
    """Compare each tick's state with the policy that the controller was flying."""
    scenario = log.scenario
    policies = log.distinct_policies()
    shown = scenario.system.position if scenario.system.axes else slice(None)
    means, errors, tubes = np.full((3, len(log.ticks), scenario.system.n), np.nan)
    monitor = None
    for at, (_, tick) in enumerate(log.ticks):
        if tick.mode in (Mode.STANDBY, Mode.BLIND) or tick.policy_start not in policies:
            continue
        policy = policies[tick.policy_start][1]
        if monitor is None or monitor.policy is not policy:
            monitor = TrackingMonitor(scenario, policy)
        means[at] = monitor.mean(tick.time)
        errors[at] = np.abs(tick.state - means[at])
        if log.knows_scenario:
            noise = tick.noise_scale**2 * scenario.error_cov
            tubes[at] = monitor.half_widths(tick.time, noise, tick.noise_scale)
    return Tracking(times_of(log.ticks), means[:, shown], errors[:, shown], tubes[:, shown])


def speed_limits(log: Logbook) -> Array:
    """Return the limit on the speed along each axis, which is infinite if there is none."""
    limit = log.scenario.limits.velocity
    return np.full(log.scenario.system.axes, np.inf if limit is None else limit, float)


def tracks_at(log: Logbook, moments: Array) -> list[Tracks]:
    """Return the tracks that the controller last had, extrapolated to each moment."""
    found = []
    for moment, at in zip(moments, latest(log.tracks, moments), strict=True):
        time, tracks = log.tracks[at] if at >= 0 else (moment, NO_TRACKS)
        found.append(tracks.later(moment - time) if moment - time < log.tick_timeout else NO_TRACKS)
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
            found[maps == index] = clearance(
                scenario, positions[maps == index], MAX_CLEARANCE + radius
            )
    return found - radius


def _to_tracks(log: Logbook, times: Array, positions: Array) -> Array:
    found = np.full(len(times), np.nan)
    radius = log.scenario.vehicle_radius
    for at, tracks in enumerate(tracks_at(log, times)):
        if tracks:
            found[at] = (tracks.distances(positions[at]) - tracks.radii).min() - radius
    return np.minimum(found, MAX_CLEARANCE)
