"""Whether the odometry's velocity agrees with its positions."""

from collections import deque

import numpy as np

from brt_planner.estimation.twist_bias import TwistBias
from brt_planner.problem.gaussian import Array

#: Seconds over which the two are compared. Drift in the position would dominate a longer time.
_WINDOW = 1.0
#: The disagreement that is always allowed, in metres: small steps of a corrected position.
_FLOOR = 0.15
#: Also allowed: this share of the distance flown, for a scale error or a slightly wrong heading...
_SHARE = 0.2
#: ...what it makes if one of the two is smoothed for this many seconds more than the other...
_SKEW = 0.1
#: ...and this many times the positions' own scatter, and the model's noise.
_SCATTERS, _SIGMAS = 4.0, 5.0


class TwistCheck:
    """Compares the way flown with the integral of the velocity, over every span up to a second.

    A twist that is missing, negated or in the wrong frame makes the loop unstable, and nothing
    else shows it as early. One jump in the position is no such fault, and is left out. So is a
    small bias in the velocity that changes slowly.

    Args:
        drift: The variance that the model adds to the position each second, in m²/s.

    Attributes:
        ratio: The disagreement over the most that is allowed. Above 1 the twist is wrong.
    """

    def __init__(self, axes: int, drift: float = 0.0) -> None:
        self.ratio = 0.0
        self._drift, self._bias = drift, TwistBias(axes)
        self._samples: deque[tuple[float, Array, Array]] = deque()

    def hear(self, time: float, position: Array, velocity: Array) -> None:
        """Take a sample. About ten a second are enough."""
        samples = self._samples
        if samples and time <= samples[-1][0]:
            samples.clear()
        self._bias.hear(time, position, velocity)
        samples.append((time, position, velocity))
        while time - samples[0][0] > _WINDOW + 1e-6:
            samples.popleft()
        self.ratio = self._disagreement() if len(samples) > 3 else 0.0

    @property
    def velocity(self) -> Array:
        """The velocity that the last two positions show. There must have been a sample."""
        (then, before, _), (now, after, _) = (
            self._samples[-min(2, len(self._samples))],
            self._samples[-1],
        )
        return np.asarray((after - before) / (now - then or 1.0))

    def _disagreement(self) -> float:
        t, p, v = (np.array(column)[::-1] for column in zip(*self._samples, strict=True))
        v = v - self._bias.estimate
        misses = p[:-1] - p[1:] - (t[:-1] - t[1:])[:, None] * (v[:-1] + v[1:]) / 2
        totals = misses.cumsum(axis=0)
        # In each span the largest miss, which may be a jump, counts as only the second largest.
        sizes = np.tri(len(misses)) * np.linalg.norm(misses, axis=1)
        second, largest = np.sort(sizes)[:, -2:].T
        tamed = totals - misses[sizes.argmax(axis=1)] * (1 - second / (largest + 1e-12))[:, None]
        least = np.linalg.norm([totals, tamed], axis=2).min(axis=0)
        scatter = np.median(np.linalg.norm(np.diff(misses, axis=0), axis=1))
        allowed = _FLOOR + _SCATTERS * scatter + _SIGMAS * np.sqrt(self._drift * (t[0] - t[1:]))
        allowed += _SHARE * np.linalg.norm(p[0] - p[1:], axis=1)
        allowed += _SKEW * np.linalg.norm(v[0] - v[1:], axis=1)
        return float((least / allowed).max())
