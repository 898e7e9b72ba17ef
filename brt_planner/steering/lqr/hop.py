"""A hop between two beliefs: gains from the library, and means from the quadratic program."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from brt_planner.problem.gaussian import Array, max_sigma, square_root
from brt_planner.steering.bow import worst_bow
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.library import Library
from brt_planner.steering.lqr.means import BACK_OFF
from brt_planner.steering.lqr.tubes import Tube
from brt_planner.steering.separation import separate

#: Kept from obstacles beyond the chance constraint, as a share of its margin. The certificate picks
#: planes of its own. In the early steps, where the start leaves little choice, nothing is spared.
_SPARE, _EARLY_STEPS = 0.005, 6
Found = TypeVar("Found")


class Hop:
    """The job of steering N(start, start_cov) onto `end`, with covariance ⪯ `end_cov`.

    `headroom` multiplies every standard deviation in the chance constraints, so that the hop also
    serves a wider belief. What a hop returns still needs its certificate.
    """

    def __init__(
        self,
        library: Library,
        start: Array,
        start_cov: Array,
        end: Array,
        end_cov: Array,
        headroom: float = 1.0,
    ) -> None:
        self.library, self.start, self.end, self._headroom = library, start, end, headroom
        self._chosen: dict[tuple[int, float], Tube | None] = {}
        # LAPACK is called directly, since numpy's checks take longer than such small matrices do.
        root, singular = lapack.dpotrf(start_cov, lower=True)
        self._root = square_root(start_cov) if singular else root
        end_root, singular = lapack.dpotrf(end_cov, lower=True)
        if singular:
            end_root = np.linalg.cholesky(end_cov + 1e-12 * np.diag(end_cov.diagonal() + 1e-9))
        self._whiten = lapack.dtrtri(end_root, lower=True)[0]

    def tube(self, steps: int, caution: float = 0.0) -> Tube | None:
        """Return the best of the library's tubes of this length that ends narrow enough."""
        if (steps, caution) not in self._chosen:
            tubes = self.library.tubes(steps)
            among = tubes.fitting(self._root, self._whiten)
            best = tubes.best(self._root, among, self._headroom, caution) if len(among) else None
            self._chosen[steps, caution] = best
        return self._chosen[steps, caution]

    def every_tube(self, steps: int) -> list[Tube]:
        """Return all tubes of this length that end narrow enough and fit the limits."""
        tubes = self.library.tubes(steps)
        among = tubes.fitting(self._root, self._whiten)
        found = (tubes.best(self._root, one, self._headroom, 0.0) for one in among[:, None])
        return [tube for tube in found if tube]

    def settling_steps(self, steps: float, caution: float) -> int | None:
        """Return a hop length from `steps` up in which some schedule shrinks the belief enough."""
        lengths = self.library.lengths[self.library.rung(steps) :: 5][:7].tolist()
        return next((length for length in lengths if self.tube(length, caution)), None)

    def in_the_open(self, steps: int) -> Controller | None:
        """Return a hop of this length that respects the limits, and ignores obstacles."""
        tube = self.tube(steps)
        if tube is None:
            return None
        program = self.library.program(steps)
        v = program.solve(self.start, self.end, tube.control_margin, tube.state_margin)
        return self._controller(tube, v)

    def along(
        self, guide: Array, caution: float, stray: float, turn: bool = False
    ) -> Controller | None:
        """Return a hop that passes each obstacle on the same side as a guide does.

        Args:
            guide: A position for each step, both ends included. It need only miss the obstacles.
            caution: As in `Tubes.best`.
            stray: Obstacles this much further from the guide than the margin get planes too.
            turn: Fit the planes to the tube's ellipses, which is slower.
        """
        scenario, steps = self.library.scenario, len(guide) - 1
        if not len(scenario.scene):
            return self.in_the_open(steps)
        tube = self.tube(steps, caution)
        if tube is None:
            return None
        z, covs = scenario.z_state, tube.position_covs
        reach = z * np.maximum(max_sigma(covs[:-1]), max_sigma(covs[1:]))
        for _ in range(2):
            planes = separate(scenario, guide, reach + stray, covs if turn else None)
            margin = z * np.sqrt(planes.variance(covs))
            margin += np.where(planes.ends > _EARLY_STEPS, _SPARE * margin, 0.0) + BACK_OFF
            margin += (
                worst_bow(scenario, planes)
                * (planes.ends > _EARLY_STEPS / 2)
                * (planes.ends < steps)
            )
            v = self.library.program(steps).solve(
                self.start, self.end, tube.control_margin, tube.state_margin, planes, margin
            )
            controller = self._controller(tube, v)
            if controller is None:
                return None
            # A hop that strays further may meet obstacles that had no planes.
            path = controller.mean[:, scenario.system.position]
            strayed = np.abs(path - guide).max()
            if strayed <= stray or self._is_clear(path, reach, covs):
                break
            stray = min(1.5 * strayed, 4 * stray)
        return controller

    def shorten(self, hop: Controller, caution: float, stray: float) -> Controller:
        """Shorten a hop for as long as that works, each time with the last one as the guide."""
        lengths, position = self.library.lengths, self.library.scenario.system.position
        for stride in (4, 2, 1):
            while (rung := self.library.rung(len(hop)) - stride) >= 0:
                times = np.linspace(0, len(hop), lengths[rung] + 1)
                guide = resample(hop.mean[:, position], np.arange(len(hop) + 1.0), times)
                if (shorter := self.along(guide, caution, stray)) is None:
                    break
                hop = shorter
        return hop

    def _is_clear(self, path: Array, reach: Array, covs: Array) -> bool:
        scenario = self.library.scenario
        planes = separate(scenario, path, reach)
        margin = scenario.z_state * np.sqrt(planes.variance(covs))
        return bool((planes.slack(path) >= margin).all())

    def _controller(self, tube: Tube, v: Array | None) -> Controller | None:
        if v is None:
            return None
        return self.library.program(len(v)).controller(self.start, self.end, tube.K, v)


def shortest(
    library: Library, attempt: Callable[[int], Found | None], least: int, guess: float
) -> Found | None:
    """Return what `attempt` gives for the shortest hop, from `least` steps up, that gives anything.

    The search strides outward from the guess and then bisects, so it takes success to be
    monotone in the length.
    """
    floor = library.rung(least) - 1
    failed, worked, best = floor, len(library.lengths), None
    rung, stride = library.rung(max(least, guess)), 1
    while worked - failed > 1:
        found = attempt(int(library.lengths[rung]))
        if found is None:
            failed = rung
        else:
            worked, best = rung, found
        if best is None:
            rung = min(failed + stride, worked - 1)
        else:
            rung = max(worked - stride, floor + 1) if failed == floor else (failed + worked) // 2
        stride += 1
    return best
