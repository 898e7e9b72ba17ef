"""A hop through open space: gains from the library, and means from the quadratic program."""

import numpy as np
from scipy.linalg import lapack

from brt_planner.problem.gaussian import Array, square_root
from brt_planner.steering.controller import Controller
from brt_planner.steering.lqr.library import Library
from brt_planner.steering.lqr.tubes import Tube


class Hop:
    """The job of steering N(start, start_cov) onto `end`, with covariance ⪯ `end_cov`.

    `headroom` multiplies every standard deviation in the chance constraints, so that the hop also
    serves a wider belief. The controllers that it returns are not yet certified.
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
        self.library = library
        self.start = start
        self.end = end
        self._headroom = headroom
        # LAPACK is called directly, since numpy's checks take longer than such small matrices do.
        root, singular = lapack.dpotrf(start_cov, lower=True)
        self._root = square_root(start_cov) if singular else root
        end_root, singular = lapack.dpotrf(end_cov, lower=True)
        if singular:
            end_root = np.linalg.cholesky(end_cov + 1e-12 * np.diag(end_cov.diagonal() + 1e-9))
        self._whiten = lapack.dtrtri(end_root, lower=True)[0]

    def tube(self, steps: int, cautious: bool = False) -> Tube | None:
        """Return the best of the library's tubes of this length that ends narrow enough."""
        tubes = self.library.tubes(steps)
        among = tubes.fitting(self._root, self._whiten)
        return tubes.best(self._root, among, self._headroom, cautious) if len(among) else None

    def every_tube(self, steps: int) -> list[Tube]:
        """Return all tubes of this length that end narrow enough and fit the limits."""
        tubes = self.library.tubes(steps)
        among = tubes.fitting(self._root, self._whiten)
        found = (tubes.best(self._root, one, self._headroom) for one in among[:, None])
        return [tube for tube in found if tube]

    def of_length(self, steps: int) -> Controller | None:
        """Return a hop of this length that respects the limits."""
        if (tube := self.tube(steps)) is None:
            return None
        program = self.library.program(steps)
        v = program.solve(self.start, self.end, tube.control_margin, tube.state_margin)
        return None if v is None else program.controller(self.start, self.end, tube.K, v)

    def shortest(self, least: int, guess: float) -> Controller | None:
        """Return the shortest hop of at least `least` steps.

        The search takes growing strides from the guess and then bisects. It assumes that success
        is monotone in the length.
        """
        library = self.library
        floor = library.rung(least) - 1
        failed = floor
        worked = len(library.lengths)
        best = None
        rung = library.rung(max(least, guess))
        stride = 1
        while worked - failed > 1:
            found = self.of_length(int(library.lengths[rung]))
            if found is None:
                failed = rung
            else:
                worked = rung
                best = found
            if best is None:
                rung = min(failed + stride, worked - 1)
            elif failed == floor:
                rung = max(worked - stride, floor + 1)
            else:
                rung = (failed + worked) // 2
            stride += 1
        return best
