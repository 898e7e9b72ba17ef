"""Everything about hops that depends on the scenario alone, computed once for each length."""

from functools import lru_cache

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import Regulators, control_scale, schedules
from brt_planner.steering.lqr.means import MeanProgram
from brt_planner.steering.lqr.tubes import Tubes

#: Most hops have fewer steps than this, so these lengths are screened first.
_SHORT_HOP = 50
#: Lengths up to this are screened in closed form, and made ready by `warm`.
_USUAL_HOP = 110
#: The most steps in a hop.
_LONGEST_HOP = 600
#: Factors from one length to the next, up to the usual hop and beyond it.
_LENGTH_RATIOS = (1.04, 1.09)
#: A hop's feedforward is constant between this many knots.
_KNOTS = 20
#: A long hop has more, so that none are more than this many steps apart.
_WIDEST_SPAN = 5
#: An unstable system's hop must end before rounding errors in its means grow by this factor.
_GREATEST_GROWTH = 1e5


class Library:
    """The lengths that a hop may have, with the tubes and the mean program of each."""

    def __init__(self, scenario: Scenario, regulators: Regulators) -> None:
        self.scenario = scenario
        system = scenario.system
        growth = float(np.log(max(np.abs(np.linalg.eigvals(system.A)).max(), 1 + 1e-9)))
        longest = max(min(_LONGEST_HOP, int(np.log(_GREATEST_GROWTH) / growth)), scenario.horizon)
        lengths = [min(_fewest_steps(system.A, system.B), longest)]
        while lengths[-1] < longest:
            ratio = _LENGTH_RATIOS[lengths[-1] > _USUAL_HOP]
            lengths.append(min(longest, max(lengths[-1] + 1, int(lengths[-1] * ratio))))
        self.lengths = np.array(lengths)
        gains = schedules(scenario, regulators, longest)
        fewest = max(_KNOTS, 2 * lengths[0])
        # These hold no reference to the library, which is thus freed as soon as it is dropped.
        self.tubes = lru_cache(len(lengths) + 4)(lambda steps: Tubes(scenario, gains[:, -steps:]))
        self.program = lru_cache(len(lengths) + 4)(
            lambda steps: MeanProgram(scenario, steps, max(fewest, steps // _WIDEST_SPAN))
        )
        self._usual = self.lengths[self.lengths <= max(_USUAL_HOP, lengths[0])]
        # Most hops are short, and the map for those alone is a third of the size.
        self._least_energy = [
            (some, some.cumsum() - some, np.concatenate([*map(self._energy_map, some)], axis=2))
            for some in np.split(self._usual, [self._usual.searchsorted(_SHORT_HOP)])
            if len(some)
        ]

    def warm(self) -> None:
        """Prepare the usual lengths, so that the first query is as quick as the rest."""
        for steps in self._usual.tolist():
            self.tubes(steps)
            self.program(steps)

    def rung(self, steps: float) -> int:
        """Return the index of the least length of at least `steps`, or of the longest."""
        return min(int(self.lengths.searchsorted(steps)), len(self.lengths) - 1)

    def effort_steps(self, start: Array, end: Array, fraction: float) -> int:
        """Estimate a hop's steps, if its means may use a fraction of the control limits.

        The minimum-energy control v* is linear in the two means. By duality, any control that
        joins them has a peak of at least ‖v*‖₂² / ‖v*‖₁, and that bound is nearly tight. If no
        usual length is enough, there is no estimate, and the least length is returned.
        """
        for lengths, firsts, least_energy in self._least_energy:
            v = np.append(start, end) @ least_energy
            peak = np.add.reduceat(v * v, firsts, axis=1)
            enough = (peak <= fraction * np.add.reduceat(np.abs(v), firsts, axis=1)).all(axis=0)
            if enough.any():
                return int(lengths[enough.argmax()])
        return int(self._usual[0])

    def _energy_map(self, steps: int) -> Array:
        """Return the map (m x 2n x steps) from [start, end] to v*, in units of the limits."""
        system = self.scenario.system
        effects = [system.B * control_scale(self.scenario)]
        for _ in range(steps - 1):
            effects.append(system.A @ effects[-1])
        inverse = np.linalg.pinv(np.hstack(effects[::-1]))
        both = np.hstack([-inverse @ np.linalg.matrix_power(system.A, steps), inverse])
        return both.reshape(steps, system.m, -1).transpose(1, 2, 0)


def _fewest_steps(A: Array, B: Array) -> int:
    """Return the controllability index: the steps after which no new direction is reached."""
    reach = B
    rank = np.linalg.matrix_rank(B)
    for steps in range(1, len(A) + 1):
        reach = np.hstack([B, A @ reach])
        if (wider := np.linalg.matrix_rank(reach)) == rank:
            return steps
        rank = wider
    return len(A)
