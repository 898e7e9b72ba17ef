"""Whether the tracks go where their forecasts said."""

import math
from collections import deque
from collections.abc import Hashable

import numpy as np

from brt_planner.problem.gaussian import max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Notice
from brt_planner.problem.tracks import Tracks

#: Seconds between two comparisons.
_PERIOD = 0.5
#: Each comparison checks the forecasts of this many periods before it.
_LOOKS_BACK = 3
#: A track that misses a forecast by this many standard deviations does not move as assumed.
_SURPRISING_SIGMAS = 4.5
#: Its forecasts are then widened until that miss would have been this many standard deviations.
_USUAL_SIGMAS = 2.5
#: They are widened by at most this factor, since a tracker that swaps two ids misses by metres.
_MOST_WIDENING = 3.0
#: They stay wider for this many seconds after the last such miss.
_MEMORY_SECONDS = 5.0
#: The least standard deviation of a forecast, in metres.
_LEAST_SIGMA = 1e-3


class ForecastCheck:
    """Compares forecasts with later measurements. It reports a miss, and widens that track's.

    The tracks that it is given have their ages at the time 0.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.notice = Notice()
        self._settings = scenario.forecast
        self._earlier: deque[Tracks] = deque(maxlen=_LOOKS_BACK)
        self._compared_at = -math.inf
        # For each track that has missed: its factor, and when it last missed.
        self._widenings: dict[Hashable, tuple[float, float]] = {}

    def hear(self, now: float, tracks: Tracks) -> None:
        """Take the latest measurements, and compare them if that is due."""
        if abs(now - self._compared_at) < _PERIOD - 1e-6:
            return
        if now < self._compared_at:
            self._earlier.clear()
        self._compared_at = now
        self._widenings = {
            name: (factor, time)
            for name, (factor, time) in self._widenings.items()
            if abs(now - time) < _MEMORY_SECONDS
        }
        for earlier in self._earlier:
            self._compare(now, earlier, tracks)
        self._earlier.append(tracks)

    def widened(self, tracks: Tracks) -> Tracks:
        """Return the tracks with wider forecasts for those that have missed."""
        if not self._widenings:
            return tracks
        factors = [self._widenings.get(name, (1.0, 0.0))[0] for name in tracks.ids]
        return tracks.widened(np.array(factors))

    def _compare(self, now: float, earlier: Tracks, latest: Tracks) -> None:
        rows = {name: row for row, name in enumerate(earlier.ids)}
        latest = latest.take([row for row, name in enumerate(latest.ids) if name in rows])
        if not latest or latest.axes != earlier.axes:
            return
        earlier = earlier.take([rows[name] for name in latest.ids])
        misses = np.linalg.norm(latest.means(now) - earlier.means(now), axis=1)
        covs = earlier.position_covs(now, self._settings)
        covs += latest.position_covs(now, self._settings)
        sigmas = misses / max_sigma(covs).clip(_LEAST_SIGMA)
        for row in np.flatnonzero(sigmas > _SURPRISING_SIGMAS):
            name = latest.ids[row]
            before = self._widenings.get(name, (1.0, 0.0))[0]
            needed = min(sigmas[row] / _USUAL_SIGMAS, _MOST_WIDENING)
            self._widenings[name] = max(before, needed), now
            words = f"it missed its forecast by {misses[row]:.1f} m"
            self.notice.post(now, f"track {name} does not move as assumed: {words}")
