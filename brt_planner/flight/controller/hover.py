"""The place that a hover keeps, and when to move it."""

import numpy as np

from brt_planner.flight.clearance import clearer_place, start_clearance
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.flight.tracking import TUBE_SIGMAS
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.hold import HoldLaw

#: A stop counts as a hover once it has less than this many metres to go.
_NEARLY_STILL = 0.05
#: A hover has failed this many metres beyond its tube, or when so many seconds from there.
_STRAY, _STRAY_SECONDS = 0.7, 0.2
#: Seconds that a hover waits for a plan before it seeks a clearer place, and between such moves.
_WAIT_FOR_PLAN = 1.5


class Hover:
    """Remembers where a stop ended, so that a hover that is pushed about does not walk away.

    Attributes:
        place: That position. None unless the vehicle is hovering, or if the model has no axes.
    """

    def __init__(self, scenario: Scenario, hold: HoldLaw) -> None:
        self.place: Array | None = None
        self._scenario, self._hold, self._position = scenario, hold, scenario.system.position
        self._waiting_since = 0.0

    def begin(self, time: float, stop: TimedPolicy) -> bool:
        """Take the end of a stop as the place, once it is near. Return whether that is so."""
        if not self._scenario.system.axes:
            return stop.is_over(time)
        if self.place is None:
            if np.ptp(stop.rest(time).mean[:, self._position], axis=0).max() >= _NEARLY_STILL:
                return False
            self.place, self._waiting_since = stop.goal[self._position], time
        return True

    def has_strayed(self, state: Array, velocities: Array) -> bool:
        """Whether the vehicle is too far from the place, or soon will be at these velocities."""
        if self.place is None:
            return False
        offset = state[self._position] - self.place
        furthest = np.linalg.norm([offset, *(offset + _STRAY_SECONDS * velocities)], axis=1).max()
        tube = TUBE_SIGMAS * max_sigma(self._hold.cov[self._position, self._position])
        return bool(furthest > _STRAY + tube)

    def clearer_place(
        self, time: float, conditions: Conditions, cov: Array, *, is_waiting: bool
    ) -> Array | None:
        """Return where to move to, if it lacks clearance and has waited long for a plan."""
        if self.place is None or not is_waiting:
            self._waiting_since = time
        if self.place is None or time - self._waiting_since < _WAIT_FOR_PLAN:
            return None
        self._waiting_since, scenario = time, conditions.applied_to(self._scenario)
        wanted = start_clearance(scenario, conditions.noise_scale**2 * self._hold.cov + cov)
        return clearer_place(scenario, self.place, wanted)
