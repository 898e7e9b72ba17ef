"""A flight's gains: gentle while its belief is wide, and stiff where the way is tight."""

import copy
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.kinematics import LEAST_LEFT, SLOW_FRACTION, KinematicLimits
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.router import Needs
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, Indices, max_sigma, variances
from brt_planner.steering.bow import bow_allowance
from brt_planner.steering.budget import deviations, start_deviations
from brt_planner.steering.controller import roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.timed_means import END_STEPS
from brt_planner.steering.margins import RESERVE_STEPS, Margins

#: Steps at the end of a flight that a schedule fitted to the goal's covariance may take over.
_ARRIVAL_STEPS = (12, 40)
#: A slow start has velocity to spare and needs all its jerk, so it accelerates under a gain that is
#: this many rungs gentler.
_LAUNCH_RUNGS = 2
#: Feedback in the last steps of a flight comes too late to move its final position.
_COASTING_STEPS = 2
#: The arrival takes the gentlest gain that settles within this fraction of the goal's covariance.
_GOAL_FRACTION = 0.9
#: The length of flight that is assumed for the margins by which a route is chosen.
_USUAL_STEPS = 100
#: A stiff gain begins this many of its time constants before a tight place, so that it has settled.
_TIME_CONSTANTS = 2.0
#: The least seconds for which the stiff gain acts before the place, and after it.
_BEFORE_TIGHT = 1.2
_AFTER_TIGHT = 0.4
#: A belief has settled once its velocity's deviation is within this factor of where it ends.
_SETTLED = 1.2
#: A usual hop lasts for twice the time to top speed, and for this many of the tips' spacings.
_HOP_SPACINGS = 2.0
#: The covariance is propagated for this many usual hops, to see where it settles.
_SETTLING_HOPS = 2.25
#: A hop's estimate uses this fraction of the acceleration and jerk, so that it is long enough.
_USABLE = 0.93
#: A route's margins are rounded up to these metres, so that similar queries share a cached search.
_ROUNDING = 0.01


class Tight(NamedTuple):
    """A place that needs a stiffer gain than the usual one, by this many rungs of the ladder."""

    place: Array
    rungs: int


class HopEnvelope(NamedTuple):
    """The limits and margins that a start's gains impose on a hop.

    Attributes:
        limits: The limits on the means.
        settling: The steps until the belief is about as narrow as it will get.
        steps: The steps of a usual hop, in which the vehicle gathers speed and the belief settles.
        clearances: The metres to keep from obstacles at each of those steps.
        top_speed: A stored edge that is faster than this leaves no margin for the query's noise.
    """

    limits: KinematicLimits
    settling: int
    steps: int
    clearances: Array
    top_speed: Array


class GainSchedule:
    """Chooses one query's gains.

    A noise scale multiplies every noise alike. So the gains are chosen under the nominal noise,
    for a start covariance divided by the scale squared, and with margins multiplied by the scale.

    Attributes:
        z_state: The standard deviations that a usual flight keeps from obstacles.
    """

    def __init__(self, setup: Setup, query: Query) -> None:
        self.setup = setup
        self.query = query
        self._variance_scale = query.noise_scale**2
        self.z_state, z_control = deviations(query.scenario, _USUAL_STEPS)
        self._scaled_z = max(self.z_state, z_control) * query.noise_scale
        self._rungs = setup.ladder.rungs(self._scaled_z)
        self._climbed: tuple[Array, Array] | None = None
        self._goal = query.scenario.target.cov / self._variance_scale

    def for_query(self, query: Query) -> "GainSchedule":
        """Return the schedule for another end, from the same start."""
        schedule = copy.copy(self)
        schedule.query = query
        return schedule

    def hop_envelope(self) -> HopEnvelope:
        """Return the limits and margins of a hop from this start."""
        scenario = self.query.scenario
        ramp = self.setup.kinematics.ramp_steps
        least = max(2 * ramp, _HOP_SPACINGS * self.setup.spacing, 4)
        K, covs = self._climb(ceil(_SETTLING_HOPS * least))
        error = scenario.total_error_cov.diagonal() / self._variance_scale
        state = np.sqrt(covs[:-1].diagonal(axis1=1, axis2=2) + error)
        position, velocity, _ = (part.max(axis=1) for part in scenario.system.split(state))
        settling = int(np.flatnonzero(velocity > _SETTLED * velocity[-1]).max(initial=0))
        steps = min(round(max(least, settling + ramp / 2)), len(K))
        control = np.sqrt(((K @ covs[:-1]) * K).sum(axis=2))
        # The margins on p, v, a and the jerk during the hop (steps x 4 x axes).
        early = self._scaled_z * np.hstack([state, control])[:steps].reshape(steps, 4, -1)
        taken = early.mean(axis=0)
        taken[1] = early[int(ramp) // 2 :, 1].max(axis=0)  # A hop cruises at one speed.
        whole = self.setup.ladder.limits
        _, speed, acceleration, jerk = np.maximum(whole - taken, LEAST_LEFT * whole)
        limits = KinematicLimits(speed, _USABLE * acceleration, _USABLE * jerk, scenario.system)
        narrowest = self.setup.ladder.covs.diagonal(axis1=1, axis2=2).min(axis=0) + error
        margin = self._scaled_z * np.sqrt(narrowest)
        top_speed = whole[1] - margin[scenario.system.velocity]
        return HopEnvelope(limits, settling, steps, self._scaled_z * position[:steps], top_speed)

    @property
    def has_usable_gain(self) -> bool:
        """Whether any gain can keep a long flight's noise within the limits."""
        return self.setup.ladder.has_usable_rung(self._scaled_z)

    @cached_property
    def usual_clearance(self) -> float:
        """The metres of clearance that the usual gain needs."""
        return float(self.clearances()[0])

    def clearances(self, direction: Array | None = None) -> Array:
        """Return the clearance of each gain from the usual one up: along a direction, or any."""
        scenario = self.query.scenario
        covs = scenario.true_covs(self._variance_scale * self.setup.ladder.covs[self._rungs])
        position = scenario.system.position
        part = scenario.system.acceleration
        if direction is None:
            sigma = max_sigma(covs[:, position, position])
        else:
            sigma = np.sqrt(variances(direction[None], covs[:, position, position]))[:, 0]
        return self.z_state * (sigma + bow_allowance(scenario, max_sigma(covs[:, part, part])))

    def needs(self) -> Needs:
        """Return what a route must allow."""
        usual, least = np.ceil(self.clearances()[[0, -1]] / _ROUNDING) * _ROUNDING
        return Needs(float(least), float(usual))

    def stiffness(self, guide: Array, tight: list[Tight]) -> Indices:
        """Return the rungs above the usual gain that each step of a guide wants."""
        wanted = np.zeros(len(guide), np.intp)
        dt = self.query.scenario.system.dt
        for place, rungs in (*tight, *self._at_end()):
            seconds = _TIME_CONSTANTS * self.setup.ladder.seconds[self._rungs[: rungs + 1]].mean()
            before = round(max(seconds, _BEFORE_TIGHT) / dt)
            after = ceil(_AFTER_TIGHT / dt)
            distance = np.linalg.norm(guide - place, axis=1)
            passing = distance <= distance.min() + self.setup.kinematics.usual_speed.max() * dt
            for step in np.flatnonzero(passing):
                near = wanted[max(step - before, 0) : step + after]
                np.maximum(near, rungs, out=near)
        return wanted

    def margins(self, stiffness: Indices, tightening: float, cramped: bool) -> Margins | None:
        """Return the margins for a flight, or None if it is too short to reach the goal's width.

        Args:
            stiffness: The rungs above the usual gain that each step wants.
            tightening: Divide each step's share of the risk budget by this factor.
            cramped: Give more of the budget to the first steps, which are near a constraint.
        """
        query = self.query
        steps = len(stiffness)
        usual = self._rungs[0]
        if stiffness.any():
            cov = query.start.cov / self._variance_scale
            K, covs = self.setup.ladder.climb(cov, usual + stiffness, usual, self._scaled_z)
        else:
            K, covs = map(np.copy, self._climb(steps))
        if not query.onward and not self._end_in_goal(K, covs):
            return None
        steps_in_all = steps + len(query.onward or ())
        z_state, z_control = deviations(query.scenario, tightening * steps_in_all)
        z = np.full(steps + 1, z_state)
        if cramped:
            ends = min(start_deviations(query.scenario), z_state), z_state
            z = np.interp(np.arange(steps + 1), (END_STEPS / 2, RESERVE_STEPS), ends)
        return Margins(query.scenario, K, self._variance_scale * covs, z, z_control)

    def _climb(self, steps: int) -> tuple[Array, Array]:
        """Return the gains and covariances with no tight place. One result serves every length."""
        if self._climbed is None or len(self._climbed[0]) < steps:
            start = self.query.start
            limits = self.setup.kinematics
            usual = self._rungs[0]
            wanted = np.full(steps + steps // 4 + 4, usual)
            if limits.speed_share(start.mean) < SLOW_FRACTION:
                wanted[: int(limits.ramp_steps)] = max(usual - _LAUNCH_RUNGS, 0)
            cov = start.cov / self._variance_scale
            self._climbed = self.setup.ladder.climb(cov, wanted, usual, self._scaled_z)
        return self._climbed[0][:steps], self._climbed[1][: steps + 1]

    def _at_end(self) -> list[Tight]:
        """Return the end as a tight place, if the usual gain leaves a belief too wide for it."""
        query = self.query
        if query.onward:
            # Take the rung that is most like the first stored gain.
            differences = self.setup.ladder.gains[self._rungs] - query.onward.K[0]
            rungs = int(np.abs(differences).sum(axis=(1, 2)).argmin())
        else:
            rungs = self._goal_rungs
        return [Tight(query.end[query.scenario.system.position], rungs)] if rungs else []

    @cached_property
    def _goal_rungs(self) -> int:
        covs = self.setup.ladder.covs[self._rungs]
        return next((at for at, cov in enumerate(covs) if self._fits(cov, _GOAL_FRACTION)), 0)

    def _fits(self, cov: Array, fraction: float = 1.0) -> bool:
        return bool(np.linalg.eigvalsh(cov - fraction * self._goal)[-1] < 0)

    def _end_in_goal(self, K: Array, covs: Array) -> bool:
        """Adjust the last gains in place. Return whether they end within the goal's covariance."""
        return self._coast(K, covs) or self._fits(covs[-1]) or self._arrive(K, covs)

    def _coast(self, K: Array, covs: Array) -> bool:
        """Leave the last steps' jerk to the means, with no feedback, if the goal is wide enough."""
        last = roll_covs(self.setup.scenario, covs[-_COASTING_STEPS - 1], 0 * K[-_COASTING_STEPS:])
        if fits := self._fits(last[-1], _GOAL_FRACTION):
            K[-_COASTING_STEPS:] = 0.0
            covs[-_COASTING_STEPS - 1 :] = last
        return fits

    def _arrive(self, K: Array, covs: Array) -> bool:
        """Put one of the library's schedules into the last steps, if any ends within the goal."""
        library = self.setup.library
        rest = self.query.scenario.goal.mean
        headroom = max(self._scaled_z, 1.0) / max(library.scenario.z_control, 1.0)
        for most in _ARRIVAL_STEPS:
            last = int(library.lengths[library.lengths <= min(len(K), most)].max(initial=0))
            hop = Hop(library, rest, covs[-last - 1], rest, self._goal, headroom)
            if last and (tube := hop.tube(last, cautious=len(self.query.scenario.scene) > 0)):
                K[-last:] = tube.K
                covs[-last - 1 :] = roll_covs(library.scenario, covs[-last - 1], tube.K)
                return True
            if len(K) <= most:
                break
        return False
