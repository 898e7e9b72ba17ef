"""Counts the failures of simulated flights, in the same terms as the certificate's risks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.forecasts import touches_tracks

#: A report keeps the states of this many flights.
_SAMPLES = 50


@dataclass(frozen=True, eq=False)
class Report:
    """Counts over many flights of one plan of T steps.

    Attributes:
        state_crossings: Flights beyond each state half-space at each step ((T+1) x rows).
        control_crossings: Flights whose command, before clipping, was beyond each (T x rows).
        touches: Flights that touched an obstacle or a track during each step (T).
        collided: Flights that touched an obstacle, a track or a wall at any time.
        failed: Flights that collided or crossed a limit, except as counted in `recovering`.
        recovering: Flights that were over a limit while the plan recovered from a start beyond it.
        final_mean: The mean of the last true states.
        final_cov: Their covariance.
        samples: The true states of the first few flights (at most 50 x (T+1) x n).
    """

    flights: int
    state_crossings: Indices
    control_crossings: Indices
    touches: Indices
    collided: int
    failed: int
    recovering: int
    final_mean: Array
    final_cov: Array
    samples: Array

    @property
    def state_rate(self) -> float:
        """The fraction of flights beyond the worst state half-space at its worst step."""
        return int(self.state_crossings.max(initial=0)) / self.flights

    @property
    def control_rate(self) -> float:
        """The fraction of flights beyond the worst control half-space at its worst step."""
        return int(self.control_crossings.max(initial=0)) / self.flights

    @property
    def collision_rate(self) -> float:
        """The fraction of flights that touched an obstacle, a track or a wall."""
        return self.collided / self.flights

    @property
    def failure_rate(self) -> float:
        """The fraction of flights in which anything went wrong: `Certificate.risk` bounds it."""
        return self.failed / self.flights

    @property
    def recovery_rate(self) -> float:
        """The fraction of flights that `Certificate.recovery_risk` bounds."""
        return self.recovering / self.flights


def tally(
    scenario: Scenario,
    states: Array,
    controls: Array,
    recovering: Mask | bool,
    random: np.random.Generator,
) -> Report:
    """Count what flights did, from true states (flights x (T+1) x n) and unclipped commands.

    `recovering` is the certificate's, for a start that was over a limit. `random` draws the
    paths of the scenario's tracks.
    """
    limits = scenario.limits
    beyond_state = ~(states @ limits.state.a.T <= limits.state.b)
    beyond_control = ~(controls @ limits.control.a.T <= limits.control.b)
    positions = states[..., scenario.system.position]
    touches = _touches(scenario, positions)
    if scenario.tracks:
        touches |= touches_tracks(scenario, positions, random)
    collided = touches.any(axis=1) | beyond_state[..., scenario.wall_rows].any(axis=(1, 2))
    on_way_back = beyond_state & recovering
    failed = (
        collided | (beyond_state & ~on_way_back).any(axis=(1, 2)) | beyond_control.any(axis=(1, 2))
    )
    mean = states[:, -1].mean(axis=0)
    offsets = states[:, -1] - mean
    return Report(
        flights=len(states),
        state_crossings=beyond_state.sum(axis=0),
        control_crossings=beyond_control.sum(axis=0),
        touches=touches.sum(axis=0),
        collided=int(collided.sum()),
        failed=int(failed.sum()),
        recovering=int(on_way_back.any(axis=(1, 2)).sum()),
        final_mean=mean,
        final_cov=offsets.T @ offsets / len(states),
        samples=states[:_SAMPLES].copy(),
    )


def excused(scenario: Scenario, plan: Plan) -> Mask | bool:
    """Return the certificate's `recovering`, or False if the scenario has other state limits."""
    is_alike = plan.scenario and len(plan.scenario.limits.state) == len(scenario.limits.state)
    return plan.certificate.recovering if is_alike else False


def _touches(scenario: Scenario, positions: Array) -> Mask:
    """Return whether the vehicle, swept along each step of each flight, touches an obstacle."""
    starts = positions[:, :-1]
    ends = positions[:, 1:]
    touches = np.zeros(starts.shape[:2], bool)
    if not len(scenario.scene) or not touches.size:
        return touches
    # A segment inside the free ball about its step's centre needs no exact check.
    centres = np.median(starts + ends, axis=0) / 2
    reach = scenario.vehicle_radius + np.maximum(
        np.linalg.norm(starts - centres, axis=2), np.linalg.norm(ends - centres, axis=2)
    )
    unsure = reach >= scenario.scene.distance(centres, float(np.quantile(reach, 0.99)) + 0.01)
    touches[unsure] = scenario.scene.collides(starts[unsure], ends[unsure], scenario.vehicle_radius)
    return touches


def combine(reports: Iterable[Report], progress: Callable[[int], object] | None = None) -> Report:
    """Merge one or more reports. `progress` is called with the number of flights in each."""
    total = None
    for report in reports:
        if progress:
            progress(report.flights)
        total = _merged(total, report) if total else report
    assert total is not None
    return total


def _merged(first: Report, second: Report) -> Report:
    flights = first.flights + second.flights
    weight = second.flights / flights
    shift = second.final_mean - first.final_mean
    within = (1 - weight) * first.final_cov + weight * second.final_cov
    return Report(
        flights=flights,
        state_crossings=first.state_crossings + second.state_crossings,
        control_crossings=first.control_crossings + second.control_crossings,
        touches=first.touches + second.touches,
        collided=first.collided + second.collided,
        failed=first.failed + second.failed,
        recovering=first.recovering + second.recovering,
        final_mean=first.final_mean + weight * shift,
        final_cov=within + weight * (1 - weight) * np.outer(shift, shift),
        samples=np.concatenate([first.samples, second.samples])[:_SAMPLES],
    )
