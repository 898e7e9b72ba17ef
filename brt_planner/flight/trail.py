"""The space that the vehicle's body has recently swept, which therefore holds no obstacle."""

import math
from collections import deque

import numpy as np

from brt_planner.estimation.readings import Sample
from brt_planner.problem.false_cells import Balls
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario

#: Metres between the places that are kept: half a usual cell.
_STRIDE = 0.05
#: The number of places that are kept, which covers 10 m of flight or more.
_PLACES = 200
#: The most seconds by which a position is carried forward to the time of a map.
_LONGEST_LEAD = 0.3


class Trail:
    """The places of the vehicle's body, from its estimates."""

    def __init__(self, scenario: Scenario) -> None:
        self._system = scenario.system
        self._radius = scenario.vehicle_radius
        self._sample: Sample | None = None
        self._places: deque[Array] = deque(maxlen=_PLACES)
        self._left_at: deque[float] = deque(maxlen=_PLACES)

    def __len__(self) -> int:
        return len(self._places)

    def hear(self, sample: Sample) -> None:
        """Take an estimate. A reset of the estimator or of the clock voids those before it."""
        last = self._sample
        self._sample = sample
        if last and (sample.resets != last.resets or sample.time < last.time):
            self._places.clear()
            self._left_at.clear()
        position = sample.values[self._system.position]
        if self._places and math.dist(position, self._places[-1]) < _STRIDE:
            self._left_at[-1] = sample.time
        else:
            self._places.append(position)
            self._left_at.append(sample.time)

    def present(self) -> Balls:
        """Return the body at the latest estimate."""
        return self.between(math.inf)

    def between(self, first: float = -math.inf, last: float = -math.inf) -> Balls:
        """Return the body's places from `first` to the latest estimate, or to a later `last`."""
        if (sample := self._sample) is None:
            return Balls()
        position = sample.values[self._system.position]
        velocity = sample.values[self._system.velocity]
        lead = min(max(last - sample.time, 0.0), _LONGEST_LEAD)
        kept = [at for at, left in zip(self._places, self._left_at, strict=True) if left >= first]
        centres = np.array([*kept, position + lead * velocity])
        return Balls(centres, np.full(len(centres), self._radius))
