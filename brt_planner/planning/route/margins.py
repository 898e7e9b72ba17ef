"""A flight's gains, and the bounds that its means must keep once uncertainty has had its share."""

from dataclasses import dataclass

import numpy as np

from brt_planner.guidance.setup import Setup
from brt_planner.planning.query import Query
from brt_planner.problem.gaussian import Array, Mask, max_sigma, variances
from brt_planner.steering.bow import bow_allowance, worst_bow
from brt_planner.steering.budget import deviations
from brt_planner.steering.controller import roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.means import BACK_OFF
from brt_planner.steering.lqr.timed_means import Corridor
from brt_planner.steering.separation import separate

#: A flight keeps in reserve these shares of its state and control limits, and these metres. The
#: reserve builds up over the first steps, so that a replan from any later step has it to spend.
_STATE_RESERVE, _CONTROL_RESERVE, _CLEARANCE_RESERVE, _RESERVE_STEPS = 0.001, 0.03, 0.008, 12
#: The share of a limit that feedback may take: as a rule, and where a gap calls for stiff gains.
_USUAL_LOAD, _TIGHT_LOAD = 0.5, 0.72
#: The steps at the end of a flight that a schedule fitted to the goal's covariance may take over.
_ARRIVAL_STEPS = 40
#: The steps of a usual flight, for the margins by which a route is chosen.
_USUAL_STEPS = 100


@dataclass(frozen=True, eq=False)
class Margins:
    """The margins of one query under one schedule of gains.

    Attributes:
        covs: Σ_0 … Σ_T under the gains `K`.
        z: The standard deviations to keep: from state limits and obstacles, and from controls.
    """

    query: Query
    K: Array
    covs: Array
    z: tuple[float, float]

    def bounds(self) -> tuple[Array, Array]:
        """Return the b of each state and each control half-space at each step, less its margin."""
        scenario, ramp = self.query.scenario, self._ramp()[:, None]
        state, control = scenario.limits.state, scenario.limits.control
        on_state = self.z[0] * np.sqrt(variances(state.a, scenario.true_covs(self.covs)))
        on_control = self.z[1] * np.sqrt(variances(control.a @ self.K, self.covs[:-1]))
        return (
            state.b - on_state - _STATE_RESERVE * ramp * np.abs(state.b) - BACK_OFF,
            control.b - on_control - _CONTROL_RESERVE * ramp[:-1] * np.abs(control.b) - BACK_OFF,
        )

    def corridor(
        self, guide: Array, stride: int, stray: float, tight: Mask, padding: float
    ) -> Corridor:
        """Return half-spaces that keep a flight on the guide's side of each obstacle and wall.

        Args:
            stride: The steps that share one plane. Only with 1 can the flight be certified.
            stray: Obstacles this many metres beyond the margin get planes too.
            tight: The steps that have nothing to spare. They leave for the path's bow what their
                own acceleration needs, where the others leave what the greatest would.
            padding: Metres to add to every margin, as the reserve builds up.
        """
        scenario, steps, z = self.query.scenario, len(self.K), self.z[0]
        system, covs = scenario.system, scenario.position_covs(self.covs)
        normals, bounds = scenario.walls
        margins = z * np.sqrt(variances(normals, covs))
        time, wall = np.nonzero(bounds - margins - guide @ normals.T < 2 * stray)
        reserve = np.where(tight, padding, padding + _CLEARANCE_RESERVE) * self._ramp() + BACK_OFF
        walls = Corridor(
            time, system.state(-normals[wall]), (margins - bounds)[time, wall] + reserve[time]
        )
        if not len(scenario.scene):
            return walls
        at = np.append(np.arange(0, steps, stride), steps)
        reach, part = z * max_sigma(covs[at]), system.acceleration
        turn = covs[at] if stride == 1 else None
        planes = separate(scenario, guide[at], np.maximum(reach[:-1], reach[1:]) + stray, turn)
        noise = max_sigma(scenario.true_covs(self.covs)[:, part, part])
        reserve += bow_allowance(scenario, z * np.maximum(noise, np.append(noise[0], noise[:-1])))
        time = at[planes.ends]
        offset = planes.offset + z * np.sqrt(planes.variance(covs[at])) + reserve[time]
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
        return self.z[0] * max_sigma(self.query.scenario.position_covs(self.covs))

    def _ramp(self) -> Array:
        return np.minimum(np.arange(len(self.covs)) / _RESERVE_STEPS, 1.0)


class GainSchedule:
    """Chooses one query's gains.

    A noise scale widens all noise alike, so the gains are those of a smaller start under the
    nominal noise, with wider margins.
    """

    def __init__(self, setup: Setup, query: Query) -> None:
        self._setup, self._query, self._squared = setup, query, query.noise_scale**2
        self._climbed: tuple[Array, Array] | None = None

    def settled_clearances(self, direction: Array | None) -> Array:
        """Return the metres that the usual and the stiffest gain need: along a line, or at most."""
        scenario, z = self._query.scenario, deviations(self._query.scenario, _USUAL_STEPS)
        covs = scenario.true_covs(self._squared * self._setup.ladder.covs[list(self._rungs(z))])
        position, part = scenario.system.position, scenario.system.acceleration
        sigma = max_sigma(covs[:, position, position])
        if direction is not None:
            sigma = np.sqrt(variances(direction[None], covs[:, position, position]))[:, 0]
        return z[0] * (sigma + bow_allowance(scenario, max_sigma(covs[:, part, part])))

    def margins(self, tight: Mask, thinning: float) -> Margins | None:
        """Return the margins for a flight, or None if it is too short to reach the goal's width.

        Args:
            tight: For each step, whether it wants the stiffest gain.
            thinning: Spread the risk budget as if over this many times more steps.
        """
        query, ladder, steps = self._query, self._setup.ladder, len(tight)
        cov, goal = query.start.cov / self._squared, query.scenario.target.cov / self._squared
        z = deviations(query.scenario, thinning * steps)
        (usual, stiff), scale = self._rungs(z), max(*z, 1.0) * query.noise_scale
        if tight.any():
            loads = np.where(tight, _TIGHT_LOAD, _USUAL_LOAD) / scale
            K, covs = ladder.climb(cov, np.where(tight, stiff, usual), loads)
        else:  # These gains do not depend on the length, so one climb serves several solves.
            if self._climbed is None or len(self._climbed[0]) < steps:
                ample = np.ones(steps + steps // 4 + 4, np.intp)
                self._climbed = ladder.climb(
                    cov, usual * ample, np.full(len(ample), _USUAL_LOAD / scale)
                )
            K, covs = self._climbed[0][:steps].copy(), self._climbed[1][: steps + 1].copy()
        if np.linalg.eigvalsh(covs[-1] - goal)[-1] >= 0:
            library, rest = self._setup.library, query.scenario.goal.mean
            last = int(
                library.lengths[library.lengths <= min(steps, _ARRIVAL_STEPS)].max(initial=0)
            )
            hop = Hop(
                library,
                rest,
                covs[-last - 1],
                rest,
                goal,
                scale / max(library.scenario.z_control, 1.0),
            )
            if not last or (tube := hop.tube(last)) is None:
                return None
            K[-last:], covs[-last - 1 :] = (
                tube.K,
                roll_covs(library.scenario, covs[-last - 1], tube.K),
            )
        return Margins(query, K, self._squared * covs, z)

    def _rungs(self, z: tuple[float, float]) -> tuple[int, int]:
        scale = max(*z, 1.0) * self._query.noise_scale
        return self._setup.ladder.rungs(_USUAL_LOAD / scale, _TIGHT_LOAD / scale)
