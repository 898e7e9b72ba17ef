"""Where the vehicle is bound: a goal, and the waypoints before it."""

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from brt_planner.flight.policy import TimedPolicy
from brt_planner.guidance.endpoint_checks import check_goal
from brt_planner.problem.errors import BrtError, InputError, Refusal
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.scenario import Scenario

#: States that differ by less than this are equal, apart from rounding.
_SAME = 1e-6
#: A vehicle that moves fewer metres than this in a step is at rest, and comes no nearer.
_STILL = 1e-3


@dataclass(frozen=True, eq=False)
class Route:
    """The points to pass in order, and the state to end in.

    Attributes:
        waypoints: Those that are still ahead (k x axes).
        numbers: Their places in the path that the user sent, counted from 1.
        skipped: The numbers of those that were left out, since they were blocked.
        heading: The one to take at the goal, in radians from east, or None for any.
    """

    goal: Array
    waypoints: Array = field(default_factory=lambda: np.empty((0, 0)))
    numbers: tuple[int, ...] = ()
    skipped: tuple[int, ...] = ()
    heading: float | None = None

    @staticmethod
    def through(scenario: Scenario, points: Array, heading: float | None = None) -> "Route":
        """Return the route that passes points and comes to rest at the last.

        With two axes, the points' heights are ignored.

        Raises:
            InputError: There are no points, one is not finite, or the model has no axes.
            Refusal: The goal is blocked, or has too little clearance.
        """
        system = scenario.system
        if not system.axes:
            raise InputError("this scenario's model has no position")
        if not len(points):
            raise InputError("it has no points")
        positions = as_array(points[:, : system.axes], "the goal")
        goal = system.state(positions[-1])
        check_goal(scenario.with_goal(goal))
        return Route(goal, positions[:-1], tuple(range(1, len(points))), heading=heading)

    def ends_at(self, state: Array) -> bool:
        """Whether a state is this route's goal."""
        return bool(np.abs(state - self.goal).max() < _SAME)

    def ends_like(self, policy: TimedPolicy) -> bool:
        """Whether a policy is a plan to this goal."""
        return policy.is_plan and self.ends_at(policy.goal)

    def after(self, path: Array, tolerance: float) -> "Route":
        """Return what is left of the route after a path of positions.

        A waypoint is passed where the path is within the tolerance of it, and comes no nearer.
        """
        passed = 0
        for first, last in itertools.pairwise(path):
            while passed < len(self.waypoints) and _passes(
                first, last, self.waypoints[passed], tolerance
            ):
                passed += 1
        if not passed:
            return self
        return replace(self, waypoints=self.waypoints[passed:], numbers=self.numbers[passed:])

    def without(self, number: int) -> "Route":
        """Return the route that skips a waypoint."""
        index = self.numbers.index(number)
        return replace(
            self,
            waypoints=np.delete(self.waypoints, index, axis=0),
            numbers=self.numbers[:index] + self.numbers[index + 1 :],
            skipped=tuple(sorted((*self.skipped, number))),
        )

    def is_like(self, other: "Route") -> bool:
        """Whether two routes have the same points, and end in the same heading."""
        same_goal = np.array_equal(self.goal, other.goal) and self.heading == other.heading
        return same_goal and np.array_equal(self.waypoints, other.waypoints)

    def in_users_numbers(self, error: BrtError) -> BrtError:
        """Return a query's error with the user's waypoint numbers. A query counts those ahead."""
        if not isinstance(error, Refusal):
            return error
        names = {f"waypoint {at}": f"waypoint {own}" for at, own in enumerate(self.numbers, 1)}
        words = re.sub(r"waypoint \d+", lambda name: names.get(name[0], name[0]), error.message)
        return Refusal(error.reason, words)


def _passes(first: Array, last: Array, point: Array, tolerance: float) -> bool:
    """Whether a segment comes within the tolerance of a point, and ends beyond it."""
    length = float(np.linalg.norm(last - first))
    direction = (last - first) / max(length, _SAME)
    along = float((point - first) @ direction)
    nearest = first + np.clip(along, 0, length) * direction
    is_behind = along <= length or length < _STILL
    return is_behind and bool(np.linalg.norm(point - nearest) <= tolerance)


class Routes:
    """The route that is wanted, and the one to fall back on if that turns out to have no plan.

    Attributes:
        refusal: Why the latest request was refused, until another is accepted.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.wanted = self.home = Route(scenario.goal.mean)
        self.refusal = ""
        self._asked: Route | None = None
        self._flown: Route | None = None
        self._has_arrived = False
        self._was_sent_again = False

    @property
    def was_asked(self) -> bool:
        """Whether anyone has asked for a route."""
        return self._asked is not None or bool(self.refusal)

    @property
    def is_untried(self) -> bool:
        """Whether the wanted route was asked for, and has had no plan yet."""
        return self._asked is not None and self.wanted is not self._flown

    def request(self, route: Route) -> bool:
        """Make a route the wanted one. Return False if it only repeats the last request."""
        if self._asked and self._asked.is_like(route):
            self._was_sent_again = self._has_arrived
            return False
        self._take(route)
        return True

    def lap_again(self) -> bool:
        """Start the last path over, if it was sent again after its end. Return whether it was."""
        if not (self._was_sent_again and self._asked and len(self._asked.waypoints)):
            return False
        self._take(self._asked)
        return True

    def move(self, whole: Route) -> None:
        """Move the last request to the points of `whole`. Passed and skipped ones stay so."""
        ahead = whole.waypoints[np.array(self.wanted.numbers, int) - 1]
        self.wanted = replace(self.wanted, goal=whole.goal, waypoints=ahead, heading=whole.heading)
        self._asked = whole

    def skip(self, number: int) -> None:
        """Leave a waypoint out of the wanted route."""
        is_flown = self.wanted is self._flown
        self.wanted = self.wanted.without(number)
        if is_flown:
            self._flown = self.wanted

    def note_arrival(self) -> None:
        """Note that the wanted route has been flown to its end."""
        self._has_arrived = True

    def note_plan(self) -> None:
        """Note that the wanted route has a plan."""
        self._flown = self.wanted

    def advance(self, path: Array, tolerance: float) -> None:
        """Drop the waypoints that a path passes, also from the route to fall back on."""
        is_flown = self.wanted is self._flown
        self.wanted = self.wanted.after(path, tolerance)
        if self._flown:
            self._flown = self.wanted if is_flown else self._flown.after(path, tolerance)

    def note_stop(self) -> None:
        """Note that no flight is under way, so that there is no route to fall back on."""
        self._flown = None

    def refuse(self, error: BrtError) -> bool:
        """Report a refused request. Return whether a flight under way goes on as it was."""
        code = f" ({error.reason.value})" if isinstance(error, Refusal) else ""
        self.refusal = f"refused the goal{code}: {error}"
        self._asked = None
        self.wanted = self._flown or self.wanted
        return self._flown is not None

    def _take(self, route: Route) -> None:
        self.wanted = self._asked = route
        self.refusal = ""
        self._has_arrived = False
        self._was_sent_again = False
