"""The errors of the package, and the one set of reasons for a refusal."""

from enum import Enum


class BrtError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(BrtError, ValueError):
    """A file, argument or value is wrong. The message names the cause in one line."""


def needs_axes(key: str) -> InputError:
    """Return the error for a key about positions, in a model that lacks them."""
    return InputError(
        f"{key} needs model.axes: a system given as A, B and D has no position or velocity, so "
        "it takes only limits.state and limits.control"
    )


class Reason(str, Enum):
    """Why there is no plan. The API, the command line and `/diagnostics` share these codes."""

    #: The start is inside an obstacle or beyond a limit, which the message names.
    START_BLOCKED = "start_blocked"
    #: Its covariance is too wide for the clearance there.
    START_TOO_UNCERTAIN = "start_too_uncertain"
    #: The vehicle cannot stop in time, or is far past a limit on its motion.
    START_TOO_FAST = "start_too_fast"
    #: The goal is inside an obstacle or beyond a limit, which the message names.
    GOAL_BLOCKED = "goal_blocked"
    #: Its covariance is too wide for the clearance there.
    GOAL_TOO_UNCERTAIN = "goal_too_uncertain"
    #: Almost no free space leads to the goal.
    GOAL_WALLED_OFF = "goal_walled_off"
    #: No route fits, or no hop leads onto the tree. The message gives the gap and the width needed.
    OUT_OF_REACH = "out_of_reach"
    #: In flight on a live map, the way on cannot be seen.
    UNKNOWN_SPACE = "unknown_space"
    #: Something that moves is in the way. Ask again in a moment.
    TRACK_IN_THE_WAY = "track_in_the_way"
    #: The flight's risk would exceed `risk.flight` or `max_risk`.
    OVER_BUDGET = "over_budget"
    #: The optimiser or the builder gave up. A flight may exist.
    NOT_FOUND = "not_found"
    #: An SDP has no solution, as its solver showed.
    INFEASIBLE = "infeasible"
    #: The solver stopped short of a solution.
    INACCURATE = "inaccurate"
    #: The solver ran out of its time budget.
    OUT_OF_TIME = "out_of_time"
    #: The solver failed.
    NUMERICAL = "numerical"
    #: A controller or an edge failed its replay.
    UNCERTIFIED = "uncertified"


class Refusal(BrtError):
    """The input is well formed, but no certified answer was found. `str()` says why."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message
