"""The constraints on a flight's means: limits and obstacles, tightened by the uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask, max_sigma, variances
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.bow import bow_allowance, worst_bow
from brt_planner.steering.lqr.means import BACK_OFF
from brt_planner.steering.passing import covered_steps, pass_tracks
from brt_planner.steering.separation import separate

#: A plan stays this fraction inside its state and control bounds, so that a replan is feasible.
_STATE_RESERVE = 0.0005
_CONTROL_RESERVE = 0.02
#: For the same reason, it stays these metres further from obstacles.
_CLEARANCE_RESERVE = 0.008
#: The reserve grows from zero over these first steps, so a replan can use the last plan's reserve.
RESERVE_STEPS = 12


@dataclass(frozen=True, eq=False)
class Corridor:
    """Half-spaces rows[i]·state ≥ offset[i], each at the step `time[i]`."""

    time: Indices
    rows: Array
    offset: Array

    def __add__(self, other: "Corridor") -> "Corridor":
        time = np.append(self.time, other.time)
        offset = np.append(self.offset, other.offset)
        return Corridor(time, np.vstack([self.rows, other.rows]), offset)


@dataclass(frozen=True, eq=False)
class TrackCorridor(Corridor):
    """A corridor among moving obstacles.

    Attributes:
        margin: The metres of each offset that uncertainty takes.
        drift: The metres by which each offset grows from one step to the next.
    """

    margin: Array
    drift: Array


@dataclass(frozen=True, eq=False)
class Margins:
    """The margins of one flight under one schedule of gains.

    Attributes:
        covs: Σ_0 … Σ_T under the gains `K`.
        z: The standard deviations to keep from state limits and obstacles, at each step.
        z_control: Those to keep from the control limits.
        reserve: Whether to keep the reserve for a replan.
    """

    scenario: Scenario
    K: Array
    covs: Array
    z: Array
    z_control: float
    reserve: bool = True

    def bounds(self) -> tuple[Array, Array]:
        """Return the b of each state and each control half-space at each step, less its margin."""
        scenario = self.scenario
        ramp = self._ramp[:, None]
        state = scenario.limits.state
        control = scenario.limits.control
        on_state = self.z[:, None] * np.sqrt(variances(state.a, scenario.true_covs(self.covs)))
        on_control = self.z_control * np.sqrt(variances(control.a @ self.K, self.covs[:-1]))
        on_state = state.b - on_state
        on_control = control.b - on_control
        return (
            on_state - _STATE_RESERVE * ramp * np.abs(on_state) - BACK_OFF,
            on_control - _CONTROL_RESERVE * ramp[:-1] * np.abs(on_control) - BACK_OFF,
        )

    def walls(self, guide: Array, stray: float) -> Corridor:
        """Return the workspace's faces, at the steps where the guide is within 2·`stray` metres."""
        normals, bounds = self.scenario.walls
        margins = self.z[:, None] * np.sqrt(variances(normals, self._position_covs)) - bounds
        time, wall = np.nonzero(margins + guide @ normals.T > -2 * stray)
        offset = margins[time, wall] + _CLEARANCE_RESERVE * self._ramp[time] + BACK_OFF
        return Corridor(time, self.scenario.system.state(-normals[wall]), offset)

    def obstacles(
        self,
        guide: Array,
        stray: float,
        tight: Mask,
        padding: float = 0.0,
        stride: int = 1,
        turn: bool = False,
    ) -> Corridor:
        """Return half-spaces that keep a flight on the guide's side of each obstacle.

        Args:
            stray: Obstacles this many metres beyond the margin get planes too.
            tight: The steps with no room to spare. They allow for the bow of their own
                acceleration. The others allow for the bow of the greatest acceleration.
            padding: Metres to add to every margin, as the reserve builds up.
            stride: The steps that share one plane. Only with 1 can the flight be certified.
            turn: Rotate the planes to fit the covariance ellipses, which is slower.
        """
        scenario = self.scenario
        steps = len(self.K)
        z = self.z
        system = scenario.system
        covs = self._position_covs
        at = np.append(np.arange(0, steps, stride), steps)
        margin = self.clearances()[at]
        reach = np.maximum(margin[:-1], margin[1:]) + stray
        planes = separate(scenario, guide[at], reach, covs[at] if turn else None)
        reserve = np.where(tight, padding, padding + _CLEARANCE_RESERVE) * self._ramp + BACK_OFF
        reserve += self._bow_noise
        time = at[planes.ends]
        offset = planes.offset + z[time] * np.sqrt(planes.variance(covs[at])) + reserve[time]
        offset += ~tight[time] * worst_bow(scenario, planes)
        time = time.ravel()
        offset = offset.ravel()
        normal = np.vstack([planes.normal] * 2)
        # The bow at a step comes mostly from the acceleration of the step before.
        own = tight[time] & (time > 0)
        along = normal[own]
        bowed = system.state(along, system.dt * along, bow_allowance(scenario, along))
        straight = Corridor(time, system.state(normal), offset)
        return straight + Corridor(time[own] - 1, bowed, offset[own])

    def tracks(self, guide: Array, stray: float) -> TrackCorridor:
        """Return half-spaces that keep a flight on the guide's side of each track.

        Args:
            guide: It must pass each track on some side. One that runs through a track gets planes
                before it and behind it, which no flight can keep.
            stray: Tracks this many metres beyond the margin get planes too.
        """
        scenario = self.scenario
        system = scenario.system
        at = np.arange(covered_steps(scenario, len(self.K)) + 1)
        covs = self._position_covs[at]
        seconds = system.dt * at.astype(float)
        passing = pass_tracks(scenario, guide[at], covs, seconds, self.z.max(), stray)
        planes = passing.planes
        time = planes.ends
        margin = self.z[time] * passing.sigma
        offset = planes.offset + passing.carried + margin
        offset += worst_bow(scenario, planes) + self._bow_noise[time] + BACK_OFF
        rows = system.state(np.vstack([planes.normal] * 2))
        drift = np.tile(offset[1] - offset[0], 2)
        return TrackCorridor(time.ravel(), rows, offset.ravel(), margin.ravel(), drift)

    def clearances(self) -> Array:
        """Return z standard deviations of the position at each step, in its widest direction."""
        return self.z * max_sigma(self._position_covs)

    @cached_property
    def _position_covs(self) -> Array:
        return self.scenario.position_covs(self.covs)

    @cached_property
    def _bow_noise(self) -> Array:
        """The metres that the noise in the acceleration may bow the path at each step."""
        part = self.scenario.system.acceleration
        noise = max_sigma(self.scenario.true_covs(self.covs)[:, part, part])
        noise = np.maximum(noise, np.append(noise[0], noise[:-1]))
        return bow_allowance(self.scenario, self.z * noise)

    @cached_property
    def _ramp(self) -> Array:
        """The fraction of the reserve that each step keeps."""
        return self.reserve * np.minimum(np.arange(len(self.covs)) / RESERVE_STEPS, 1.0)
