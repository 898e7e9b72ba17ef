"""How the odometry's velocity compares with its positions: its bias, and whether it is wrong."""

from collections import deque

import numpy as np

from brt_planner.problem.gaussian import Array

#: Seconds over which the two are compared. Drift in the position would dominate a longer time.
_WINDOW = 1.0
#: Metres by which they may always disagree: small steps of a corrected position.
_FLOOR = 0.15
#: They may also disagree by this fraction of the distance flown: a scale error, or a wrong heading.
_SCALE_ERROR = 0.2
#: One of the two may lag the other by this many seconds, as it is smoothed more.
_SKEW = 0.1
#: The positions' scatter may reach this many times its median.
_SCATTERS = 4.0
#: The model's own noise in the position may reach this many standard deviations.
_SIGMAS = 5.0
#: The largest velocity bias, in m/s. PX4's filter reaches this on a vibrating IMU.
_LARGEST_BIAS = 0.5
#: A bias up to this many m/s is not removed.
_HARMLESS_BIAS = 0.05
#: Nor is the apparent bias that this many times the positions' median scatter would cause.
_BIAS_SCATTERS = 2.0


class TwistCheck:
    """Compares the displacement with the integral of the velocity, over every span up to a second.

    An inertial filter corrects its position without correcting its velocity to match. That bias
    is estimated, and is not a fault. Nor is one jump in the position. But a twist that is missing,
    negated or in the wrong frame makes the loop unstable, and nothing else shows it as early.

    Args:
        drift: The variance that the model adds to the position each second, in m²/s.
    """

    def __init__(self, axes: int, drift: float = 0.0) -> None:
        self._drift = drift
        self._samples: deque[tuple[float, Array, Array]] = deque()
        self._bias = np.zeros(axes)
        self._averaged_seconds = 0.0
        self._scatter = np.inf

    def hear(self, time: float, position: Array, velocity: Array) -> None:
        """Take a sample. About ten a second are enough."""
        samples = self._samples
        if samples and time <= samples[-1][0]:
            samples.clear()
        samples.append((time, position, velocity))
        while time - samples[0][0] > _WINDOW + 1e-6:
            samples.popleft()
        if len(samples) < 2:
            return
        missed = misses(*self._motion())
        seconds = time - samples[-2][0]
        if len(missed) > 2:
            self._scatter = float(np.median(np.linalg.norm(np.diff(missed, axis=0), axis=1)))
        self._averaged_seconds = min(self._averaged_seconds + seconds, _WINDOW)
        unexplained = missed[-1] + seconds * self._bias
        if np.linalg.norm(unexplained) <= _FLOOR + _SCATTERS * self._scatter:  # Or it is a jump.
            self._bias = _clipped(self._bias - unexplained / self._averaged_seconds, _LARGEST_BIAS)

    @property
    def bias(self) -> Array:
        """The velocity less the positions' slope, as far as their scatter cannot explain it."""
        if np.isinf(self._scatter):
            return np.zeros_like(self._bias)
        chance = _HARMLESS_BIAS + _BIAS_SCATTERS * self._scatter / self._averaged_seconds
        return self._bias - _clipped(self._bias, chance)

    def motion_of_positions(self) -> tuple[Array, Array]:
        """Return the velocity and acceleration of a parabola through the last four positions."""
        t, p, _ = self._motion()
        curve, slope, _ = np.polyfit(t[-4:] - t[-1], p[-4:] - p[-1], 2)
        return slope, 2 * curve

    def disagreement(self) -> float:
        """Return the disagreement as a fraction of that allowed. Above 1 the twist is wrong."""
        if len(self._samples) < 4:
            return 0.0
        t, p, v = (column[::-1] for column in self._motion())
        # A twist of exactly zero comes from no filter, so it has no bias.
        missed = misses(t, p, v - self._bias * v.any())
        totals = missed.cumsum(axis=0)
        # In each span the largest miss, which may be a jump, counts as only the second largest.
        sizes = np.tri(len(missed)) * np.linalg.norm(missed, axis=1)
        second, largest = np.sort(sizes)[:, -2:].T
        tamed = totals - missed[sizes.argmax(axis=1)] * (1 - second / (largest + 1e-12))[:, None]
        least = np.linalg.norm([totals, tamed], axis=2).min(axis=0)
        allowed = _FLOOR + _SCATTERS * self._scatter
        allowed += _SIGMAS * np.sqrt(self._drift * (t[0] - t[1:]))
        allowed += _SCALE_ERROR * np.linalg.norm(p[0] - p[1:], axis=1)
        allowed += _SKEW * np.linalg.norm(v[0] - v[1:], axis=1)
        return float((least / allowed).max())

    def _motion(self) -> tuple[Array, Array, Array]:
        t, p, v = map(np.array, zip(*self._samples, strict=True))
        return t, p, v


def misses(times: Array, p: Array, v: Array) -> Array:
    """Return how far each position is from where the velocity led from the one before."""
    return np.asarray(np.diff(p, axis=0) - np.diff(times)[:, None] * (v[1:] + v[:-1]) / 2)


def wrong_twists(times: Array, p: Array, v: Array) -> float:
    """Return the fraction of a recording in which a controller would find the twist wrong."""
    check = TwistCheck(p.shape[1])
    wrong = []
    for k in np.sort(np.unique(np.round(10 * times / _WINDOW), return_index=True)[1]):
        check.hear(times[k], p[k], v[k])
        wrong.append(check.disagreement() > 1)
    return float(np.mean(wrong))


def _clipped(vector: Array, length: float) -> Array:
    return np.asarray(vector * (length / max(float(np.linalg.norm(vector)), length)))
