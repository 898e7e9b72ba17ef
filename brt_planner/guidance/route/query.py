"""One query, with its arguments checked."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import Array, Gaussian, as_array, as_covariance
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.tracks import Tracks
from brt_planner.steering.controller import Controller

#: Metres within which a waypoint is passed, unless the query says otherwise.
TOLERANCE = 0.5


@dataclass(frozen=True, eq=False)
class Query:
    """A start and a goal, with all that constrains the flight between them.

    Attributes:
        scenario: The planner's, with the query's goal, position error, risk budget, noise and
            tracks.
        waypoints: The positions to pass before the goal, one in each row.
        onward: For a hop, the stored controllers that take over from it and reach the goal.
    """

    scenario: Scenario
    start: Gaussian
    waypoints: Array
    tolerance: float
    noise_scale: float
    guess: Controller | None
    onward: Controller | None = None

    @property
    def end(self) -> Array:
        """The mean to steer to: the goal's, or the first of `onward`."""
        return self.onward.mean[0] if self.onward else self.scenario.goal.mean

    def with_goal(self, mean: Array) -> "Query":
        """Return the same query for another goal."""
        if np.array_equal(mean, self.scenario.goal.mean):
            return self
        return replace(self, scenario=self.scenario.with_goal(mean), guess=None)

    def is_like(self, other: Scenario) -> bool:
        """Return whether the query needs the same margins as a scenario, whatever its goal."""
        if (mine := self.scenario) is other:
            return True
        same_error = np.array_equal(mine.position_error_cov, other.position_error_cov)
        return self.noise_scale == 1 and mine.risk_flight == other.risk_flight and same_error


def make_query(
    scenario: Scenario,
    start: Gaussian,
    *,
    goal: ArrayLike | None = None,
    waypoints: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
    error_cov: ArrayLike | None = None,
    max_risk: float | None = None,
    noise_scale: float = 1.0,
    guess: Controller | None = None,
    tracks: Tracks | None = None,
) -> Query:
    """Check the arguments of `Planner.plan`.

    Raises:
        InputError: Names the argument that is wrong.
    """
    system = scenario.system
    scenario.check_size(start, "the start's mean")
    for name, value in (("tolerance", tolerance), ("noise_scale", noise_scale)):
        if not (isinstance(value, (float, Real)) and 0 < value < np.inf):
            raise InputError(f"{name} must be a number above 0, not {value!r}")
    if guess is not None and guess.K.shape[1:] != system.B.T.shape:
        raise InputError(f"the guess's gains are {guess.K.shape[1:]}, which does not fit the model")
    if noise_scale != 1:
        scenario = scenario.with_noise_scale(noise_scale)
    if goal is not None:
        scenario = scenario.with_goal(system.state(_positions(scenario, goal, "goal", 1)))
    if error_cov is not None:
        _require_axes(scenario, "error_cov")
        error = as_covariance(error_cov, system.axes, "error_cov")
        scenario = replace(scenario, position_error_cov=error)
    if max_risk is not None:
        if not (isinstance(max_risk, Real) and 0 < max_risk <= 1):
            raise InputError(f"max_risk must be a probability in (0, 1], not {max_risk!r}")
        scenario = replace(scenario, risk_flight=float(max_risk))
    if tracks is not None:
        scenario = scenario.with_tracks(tracks)
    points = np.empty((0, system.axes))
    if waypoints is not None and as_array(waypoints, "waypoints").size:
        points = _positions(scenario, waypoints, "waypoints", 2)
        if len(points) > bounds.WAYPOINTS:
            raise InputError(f"there are more waypoints than the limit of {bounds.WAYPOINTS}")
    if guess is not None and not np.allclose(guess.mean[-1], scenario.goal.mean, 0, 1e-6):
        guess = None
    return Query(scenario, start, points, float(tolerance), float(noise_scale), guess)


def _positions(scenario: Scenario, value: ArrayLike, name: str, depth: int) -> Array:
    """Return one position or a list of them. With two axes, a height is ignored."""
    _require_axes(scenario, name)
    points = as_array(value, name)
    axes = scenario.system.axes
    if points.ndim != depth or points.shape[-1] not in (axes, 3):
        kind = "a position" if depth == 1 else "a list of positions, each"
        raise InputError(f"{name} must be {kind} of {axes} numbers")
    return points[..., :axes]


def _require_axes(scenario: Scenario, name: str) -> None:
    if not scenario.system.axes:
        raise needs_axes(name)
