"""A flight's gains, and the bounds that its means must keep once uncertainty has had its share."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, Indices, Mask, max_sigma, variances
from brt_planner.steering.bow import bow_allowance, worst_bow
from brt_planner.steering.budget import deviations, start_deviations
from brt_planner.steering.controller import roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.means import BACK_OFF
from brt_planner.steering.lqr.timed_means import END_STEPS, Corridor
from brt_planner.steering.separation import separate
from brt_planner.tree.connector import CAUTIOUS

#: A flight keeps in reserve these shares of its state and control bounds, and these metres. The
#: reserve builds up over the first steps, so that a replan from any later step has it to spend.
_STATE_RESERVE, _CONTROL_RESERVE, _CLEARANCE_RESERVE, _RESERVE_STEPS = 0.0005, 0.02, 0.008, 12
#: Steps at the end of a flight that a schedule fitted to the goal's covariance may take over.
_ARRIVAL_STEPS = (12, 40)
#: A start below this share of the top speed has velocity to spare, and needs all its jerk. So it
#: gathers speed under a gain that is this many rungs gentler.
_SLOW, _LAUNCH_RUNGS = 0.2, 2
#: Feedback in the last steps of a flight comes too late to move its final position.
_COASTING_STEPS = 2
#: The arrival takes the gentlest gain that settles within this share of the goal's covariance.
_GOAL_SHARE = 0.9
#: The steps of a usual flight, for the margins by which a route is chosen.
_USUAL_STEPS = 100
#: A stiff gain begins before its place by this many time constants, and by at least these
#: seconds. It ends this many seconds after it.
_TIME_CONSTANTS, _BEFORE_TIGHT, _AFTER_TIGHT = 2.0, 1.2, 0.4


class Tight(NamedTuple):
    """A place that needs a stiffer gain than the usual one, by this many rungs of the ladder."""

    place: Array
    rungs: int


@dataclass(frozen=True, eq=False)
class Margins:
    """The margins of one query under one schedule of gains.

    Attributes:
        covs: Σ_0 … Σ_T under the gains `K`.
        z: The standard deviations to keep from state limits and obstacles, at each step.
        z_control: Those to keep from the control limits.
    """

    query: Query
    K: Array
    covs: Array
    z: Array
    z_control: float

    def bounds(self) -> tuple[Array, Array]:
        """Return the b of each state and each control half-space at each step, less its margin."""
        scenario, ramp = self.query.scenario, self._ramp()[:, None]
        state, control = scenario.limits.state, scenario.limits.control
        on_state = self.z[:, None] * np.sqrt(variances(state.a, scenario.true_covs(self.covs)))
        on_control = self.z_control * np.sqrt(variances(control.a @ self.K, self.covs[:-1]))
        on_state, on_control = state.b - on_state, control.b - on_control
        return (
            on_state - _STATE_RESERVE * ramp * np.abs(on_state) - BACK_OFF,
            on_control - _CONTROL_RESERVE * ramp[:-1] * np.abs(on_control) - BACK_OFF,
        )

    def corridor(
        self, guide: Array, stride: int, stray: float, tight: Mask, padding: float, turn: bool
    ) -> Corridor:
        """Return half-spaces that keep a flight on the guide's side of each obstacle and wall.

        Args:
            stride: The steps that share one plane. Only with 1 can the flight be certified.
            stray: Obstacles this many metres beyond the margin get planes too.
            tight: The steps that have nothing to spare. They leave for the path's bow what their
                own acceleration needs, where the others leave what the greatest would.
            padding: Metres to add to every margin, as the reserve builds up.
            turn: Fit the planes to the ellipses, which is slower.
        """
        scenario, steps, z = self.query.scenario, len(self.K), self.z
        system, covs = scenario.system, scenario.position_covs(self.covs)
        normals, bounds = scenario.walls
        margins = z[:, None] * np.sqrt(variances(normals, covs))
        time, wall = np.nonzero(bounds - margins - guide @ normals.T < 2 * stray)
        reserve = np.where(tight, padding, padding + _CLEARANCE_RESERVE) * self._ramp() + BACK_OFF
        walls = Corridor(
            time, system.state(-normals[wall]), (margins - bounds)[time, wall] + reserve[time]
        )
        if not len(scenario.scene):
            return walls
        at = np.append(np.arange(0, steps, stride), steps)
        reach, part = z[at] * max_sigma(covs[at]), system.acceleration
        planes = separate(
            scenario,
            guide[at],
            np.maximum(reach[:-1], reach[1:]) + stray,
            covs[at] if turn else None,
        )
        noise = max_sigma(scenario.true_covs(self.covs)[:, part, part])
        reserve += bow_allowance(scenario, z * np.maximum(noise, np.append(noise[0], noise[:-1])))
        time = at[planes.ends]
        offset = planes.offset + z[time] * np.sqrt(planes.variance(covs[at])) + reserve[time]
        offset += ~tight[time] * worst_bow(scenario, planes)
        time, offset, normal = time.ravel(), offset.ravel(), np.vstack([planes.normal] * 2)
        # The bow at a step comes mostly from the acceleration of the step before.
        own = tight[time] & (time > 0)
        along = normal[own]
        bowed = system.state(along, system.dt * along, bow_allowance(scenario, along))
        return (
            walls
            + Corridor(time, system.state(normal), offset)
            + Corridor(time[own] - 1, bowed, offset[own])
        )

    def clearances(self) -> Array:
        """Return the most metres that uncertainty takes from an obstacle's margin at each step."""
        return self.z * max_sigma(self.query.scenario.position_covs(self.covs))

    def _ramp(self) -> Array:
        return np.minimum(np.arange(len(self.covs)) / _RESERVE_STEPS, 1.0)


class GainSchedule:
    """Chooses one query's gains.

    A noise scale widens all noise alike, so the gains are those of a smaller start under the
    nominal noise, with wider margins.
    """

    def __init__(self, setup: Setup, query: Query) -> None:
        self.setup, self.query, self._squared = setup, query, query.noise_scale**2
        self._z = deviations(query.scenario, _USUAL_STEPS)
        self._scale = max(self._z) * query.noise_scale
        self._rungs = setup.ladder.rungs(self._scale)
        self._climbed: tuple[Array, Array] | None = None
        self._goal = query.scenario.target.cov / self._squared
        covs = setup.ladder.covs[self._rungs]
        fitting = next((at for at, cov in enumerate(covs) if self._fits(cov, _GOAL_SHARE)), 0)
        goal = query.scenario.goal.mean[query.scenario.system.position]
        self._at_goal = [Tight(goal, fitting)] if fitting else []

    @property
    def is_bearable(self) -> bool:
        """Whether any gain can keep a long flight's noise within the limits."""
        return self.setup.ladder.bears(self._scale)

    def clearances(self, direction: Array | None = None) -> Array:
        """Return the metres that each gain from the usual one needs, along a line or at most."""
        scenario = self.query.scenario
        covs = scenario.true_covs(self._squared * self.setup.ladder.covs[self._rungs])
        position, part = scenario.system.position, scenario.system.acceleration
        sigma = max_sigma(covs[:, position, position])
        if direction is not None:
            sigma = np.sqrt(variances(direction[None], covs[:, position, position]))[:, 0]
        return self._z[0] * (sigma + bow_allowance(scenario, max_sigma(covs[:, part, part])))

    def stiffness(self, guide: Array, tight: list[Tight]) -> Indices:
        """Return the rungs above the usual gain that each step of a guide wants."""
        wanted, dt = np.zeros(len(guide), np.intp), self.query.scenario.system.dt
        for place, rungs in (*tight, *self._at_goal):
            seconds = _TIME_CONSTANTS * self.setup.ladder.seconds[self._rungs[: rungs + 1]].mean()
            before, after = round(max(seconds, _BEFORE_TIGHT) / dt), ceil(_AFTER_TIGHT / dt)
            distance = np.linalg.norm(guide - place, axis=1)
            passing = distance <= distance.min() + self.setup.kinematics.usual_speed.max() * dt
            for step in np.flatnonzero(passing):
                near = wanted[max(step - before, 0) : step + after]
                np.maximum(near, rungs, out=near)
        return wanted

    def margins(self, stiffness: Indices, thinning: float, cramped: bool) -> Margins | None:
        """Return the margins for a flight, or None if it is too short to reach the goal's width.

        Args:
            stiffness: The rungs above the usual gain that each step wants.
            thinning: Spread the risk budget as if over this many times more steps.
            cramped: Spend more of the budget on the first steps, which cannot keep their share.
        """
        query, ladder, steps, usual = (
            self.query,
            self.setup.ladder,
            len(stiffness),
            self._rungs[0],
        )
        cov = query.start.cov / self._squared
        if stiffness.any():
            K, covs = ladder.climb(cov, usual + stiffness, usual, self._scale)
        else:  # These gains do not depend on the length, so one climb serves several solves.
            if self._climbed is None or len(self._climbed[0]) < steps:
                wanted = np.full(steps + steps // 4 + 4, usual)
                limits = self.setup.kinematics
                if limits.speed_share(query.start.mean) < _SLOW:
                    wanted[: int(limits.ramp_steps)] = max(usual - _LAUNCH_RUNGS, 0)
                self._climbed = ladder.climb(cov, wanted, usual, self._scale)
            K, covs = self._climbed[0][:steps].copy(), self._climbed[1][: steps + 1].copy()
        if not (self._coast(K, covs) or self._fits(covs[-1]) or self._arrive(K, covs)):
            return None
        z_state, z_control = deviations(query.scenario, thinning * steps)
        z = np.full(steps + 1, z_state)
        if cramped:
            ends = min(start_deviations(query.scenario), z_state), z_state
            z = np.interp(np.arange(steps + 1), (END_STEPS / 2, _RESERVE_STEPS), ends)
        return Margins(query, K, self._squared * covs, z, z_control)

    def _fits(self, cov: Array, share: float = 1.0) -> bool:
        return bool(np.linalg.eigvalsh(cov - share * self._goal)[-1] < 0)

    def _coast(self, K: Array, covs: Array) -> bool:
        """Leave all the jerk of the last steps to the means, if the goal is wide enough."""
        last = roll_covs(self.setup.scenario, covs[-_COASTING_STEPS - 1], 0 * K[-_COASTING_STEPS:])
        if fits := self._fits(last[-1], _GOAL_SHARE):
            K[-_COASTING_STEPS:], covs[-_COASTING_STEPS - 1 :] = 0.0, last
        return fits

    def _arrive(self, K: Array, covs: Array) -> bool:
        """Put one of the library's schedules into the last steps, if any ends within the goal."""
        library, rest = self.setup.library, self.query.scenario.goal.mean
        headroom = max(self._scale, 1.0) / max(library.scenario.z_control, 1.0)
        for most in _ARRIVAL_STEPS:
            last = int(library.lengths[library.lengths <= min(len(K), most)].max(initial=0))
            hop = Hop(library, rest, covs[-last - 1], rest, self._goal, headroom)
            if last and (tube := hop.tube(last, CAUTIOUS)):
                K[-last:] = tube.K
                covs[-last - 1 :] = roll_covs(library.scenario, covs[-last - 1], tube.K)
                return True
            if len(K) <= most:
                break
        return False
