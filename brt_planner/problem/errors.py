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

    START_BLOCKED = "start_blocked"
    START_TOO_UNCERTAIN = "start_too_uncertain"
    START_TOO_FAST = "start_too_fast"
    GOAL_BLOCKED = "goal_blocked"
    GOAL_TOO_UNCERTAIN = "goal_too_uncertain"
    GOAL_WALLED_OFF = "goal_walled_off"
    OUT_OF_REACH = "out_of_reach"
    UNKNOWN_SPACE = "unknown_space"
    TRACK_IN_THE_WAY = "track_in_the_way"
    OVER_BUDGET = "over_budget"
    NOT_FOUND = "not_found"
    INFEASIBLE = "infeasible"
    INACCURATE = "inaccurate"
    OUT_OF_TIME = "out_of_time"
    NUMERICAL = "numerical"
    UNCERTIFIED = "uncertified"


class Refusal(BrtError):
    """The input is well formed, but no certified answer was found. `str()` says why."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message
