"""The search for a certified stop, among a few beliefs, gains and guides."""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import tee
from math import ceil

import numpy as np

from brt_planner.flight.clearance import INSIDE
from brt_planner.flight.controller.stop.program import (
    JERKS,
    CertifiedStop,
    StopProblem,
    StopProgram,
)
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import stop_deviations
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.lqr.ladder import GainLadder
from brt_planner.steering.lqr.means import BACK_OFF
from brt_planner.steering.margins import Margins

#: The shortest horizon of a stop, in seconds. The vehicle is mostly at rest well before its end.
_SHORTEST_SECONDS = 2
#: The same for one that steps aside first.
_ASIDE_SECONDS = 3
#: A stop that would need more seconds than this is left to the last resort.
_LONGEST_SECONDS = 12
#: A stop is given the time that it would need with this fraction of the limits.
_TIMING_FRACTION = 0.45
#: The mean speed, in m/s, of a stop that ends at a given place.
_WALKING_PACE = 0.8
#: A stop in a narrow place takes the gain that is this fraction of the way up the ladder.
_STIFF_FRACTION = 2 / 3
#: A search starts from at most this many guides.
_MOST_GUIDES = 2


class StopSolver:
    """Finds a quadrotor's stops. Make one for a scenario, and ask it under any conditions."""

    def __init__(self, scenario: Scenario, ladder: GainLadder) -> None:
        self._ladder = ladder
        self._system = scenario.system
        self._program = cache(partial(StopProgram, scenario))
        _, _, self._acceleration = self._system.split(scenario.limits.state.half_widths())
        self._jerk = control_scale(scenario)
        self._z = stop_deviations(scenario, JERKS)

    def solve(
        self,
        scenario: Scenario,
        starts: Iterable[Gaussian],
        hold_cov: Array,
        *,
        noise_scale: float = 1.0,
        path: Array | None = None,
        toward: Array | None = None,
        aside: Array | None = None,
    ) -> CertifiedStop | None:
        """Return a certified stop, or None if none is found.

        Each near miss guides the next try, so a search needs few tries and fits in a tick.

        Args:
            scenario: With the present map, noise, position error and tracks.
            starts: The beliefs that the stop may begin from, the best first.
            hold_cov: The true covariance of the hold that follows, by which the end keeps clear.
            noise_scale: The factor that is in that scenario's noise.
            path: The positions, from this step on, of the flight that is given up.
            toward: Where to end, as nearly as the obstacles allow.
            aside: The positions of a way past the tracks.
        """
        least = _SHORTEST_SECONDS if aside is None else _ASIDE_SECONDS
        tries = self._problems(scenario, starts, hold_cov, noise_scale, toward, least)
        if (first := next(tries, None)) is None:
            return None
        guides = _guides(scenario, first, path, aside)
        for guide, others in zip(guides, tee(tries, _MOST_GUIDES), strict=False):
            found = first.solve(guide)
            while isinstance(found, np.ndarray) and (problem := next(others, None)):
                found = problem.solve(found)
            if found is not None:  # After near misses alone, another first guide is no better.
                return found if isinstance(found, CertifiedStop) else None
        return None

    def _problems(
        self,
        scenario: Scenario,
        starts: Iterable[Gaussian],
        hold_cov: Array,
        noise_scale: float,
        toward: Array | None,
        least_seconds: float,
    ) -> Iterator[StopProblem]:
        """Yield the problems that the limits allow. The first start also tries stiffer gains."""
        z = max(self._z) * noise_scale
        rungs = self._ladder.rungs(z)
        wanted = dict.fromkeys((rungs[0], rungs[int(_STIFF_FRACTION * len(rungs))]))
        for start in starts:
            seconds = max(self._seconds(start.mean, toward), least_seconds)
            if not seconds <= _LONGEST_SECONDS:
                continue
            program = self._program(max(ceil(ceil(seconds) / self._system.dt - 1e-6), JERKS))
            for rung in wanted:
                cov = start.cov / noise_scale**2
                schedule = np.full(program.steps, rung)
                K, covs = self._ladder.climb(cov, schedule, rungs[0], z)
                each_z = np.full(len(covs), self._z[0])
                covs = noise_scale**2 * covs
                margins = Margins(scenario, K, covs, each_z, self._z[1], reserve=False)
                problem = StopProblem(program, start, margins, hold_cov, toward)
                if problem.quickest is not None:
                    yield problem
            wanted = {rungs[0]: None}

    def _seconds(self, state: Array, toward: Array | None) -> float:
        """Return the seconds to cancel the acceleration, then the speed, and to reach `toward`."""
        position, velocity, acceleration = self._system.split(state)
        jerk = _TIMING_FRACTION * self._jerk
        speed = np.abs(velocity + acceleration * np.abs(acceleration) / (2 * jerk)) + BACK_OFF
        peak = np.minimum(_TIMING_FRACTION * self._acceleration, np.sqrt(speed * jerk))
        braking = float((np.abs(acceleration) / jerk + speed / peak + peak / jerk).max())
        walking = 0.0 if toward is None else np.linalg.norm(toward - position) / _WALKING_PACE
        return braking + float(walking)


def _guides(
    scenario: Scenario, problem: StopProblem, path: Array | None, aside: Array | None
) -> Iterator[Array]:
    """Yield the way aside, the quickest stop, and the abandoned path as it slows down."""
    if aside is not None:
        yield aside
    yield problem.quickest_way()
    if path is not None and len(path) > 1 and len(scenario.scene):
        slowing = problem.slowing_along(path)
        # A guide through an obstacle does not say on which side to pass it.
        if (scenario.scene.distance(slowing, INSIDE) >= INSIDE).all():
            yield slowing
