"""The slow error in an odometry's velocity, as its positions show it."""

import math

import numpy as np

from brt_planner.problem.gaussian import Array

#: The most that is taken for a bias, in m/s. PX4's filter comes to this on a vibrating IMU.
_LARGEST = 0.5
#: The time constant with which it is followed, in seconds. A wrong twist's error outruns that.
_SECONDS = 1.0
#: A bias is left in up to this many m/s, and this many deviations of its own estimate.
_HARMLESS, _SIGMAS = 0.05, 3.0
#: A position has jumped if it is this many metres, and times the scatter, from where it should be.
_JUMP, _JUMP_SCATTERS = 0.1, 6.0
#: Samples further apart than this many seconds are not compared.
_GAP = 0.5


class TwistBias:
    """Follows the difference between the velocity and the slope of the positions.

    An inertial filter corrects its position without correcting its velocity to match. A controller
    that believed both would leave its plan by that difference, second after second.

    Attributes:
        estimate: The velocity less the slope, in m/s.
    """

    def __init__(self, axes: int) -> None:
        self.estimate = np.zeros(axes)
        self._last: tuple[float, Array, Array] | None = None
        self._rate: Array | None = None
        self._averaged = self._variance = self._interval = 0.0

    @property
    def significant(self) -> Array:
        """The part of the estimate that the positions' scatter cannot explain."""
        if self._averaged < 3 * self._interval or not self._interval:
            return np.zeros_like(self.estimate)
        sigma = math.sqrt(self._variance * self._interval / self._averaged / 2)
        return self.estimate - _clipped(self.estimate, _HARMLESS + _SIGMAS * sigma)

    def hear(self, time: float, position: Array, velocity: Array) -> None:
        """Take a sample. About ten a second are enough."""
        last, self._last = self._last, (time, position, velocity)
        if last is None or not 0 < (seconds := time - last[0]) <= _GAP:
            return
        rate = (velocity + last[2]) / 2 - (position - last[1]) / seconds
        self._interval, self._averaged = seconds, min(self._averaged + seconds, _SECONDS)
        usual = _JUMP / seconds + _JUMP_SCATTERS * math.sqrt(self._variance)
        if self._rate is not None:
            change = _clipped(rate - self._rate, usual)
            variance = float(change @ change) / 2 / len(change)
            self._variance += seconds / self._averaged * (variance - self._variance)
        self._rate = rate
        if np.linalg.norm(rate - self.estimate) <= usual:
            moved = self.estimate + seconds / self._averaged * (rate - self.estimate)
            self.estimate = _clipped(moved, _LARGEST)


def _clipped(vector: Array, length: float) -> Array:
    return np.asarray(vector * (length / max(float(np.linalg.norm(vector)), length)))
