"""The events on a review's timeline: the controller's modes, and the policies that it flew."""

from dataclasses import dataclass, replace

from brt_planner.flight.policy import TimedPolicy
from brt_planner.guidance.endpoint_checks import place
from brt_planner.problem.status import Level
from brt_planner.review.logbook import Logbook


@dataclass(frozen=True)
class Event:
    """Something that lasted from `start` to `end`, in seconds.

    Attributes:
        source: The node that reported it, or else its kind, such as "mode" or "plan".
        is_contact: Whether the vehicle touched something.
    """

    start: float
    end: float
    level: Level
    source: str
    text: str
    is_contact: bool = False


def mode_events(log: Logbook) -> list[Event]:
    """Return each unbroken period in one mode. Its text is the mode's name."""
    timeout = log.tick_timeout if log.ticks else log.status_timeout
    events: list[Event] = []
    for time, mode in log.modes():
        is_unbroken = events and time - events[-1].end <= timeout
        if is_unbroken:
            events[-1] = replace(events[-1], end=time)
        if not is_unbroken or events[-1].text != mode.name.lower():
            events.append(Event(time, time, Level.OK, "mode", mode.name.lower()))
    return events


def policy_events(log: Logbook) -> list[Event]:
    """Return each plan, stop and return, for as long as it was flown. Its source is its kind."""
    flown: dict[float, list[float]] = {}
    for time, tick in log.ticks:
        flown.setdefault(tick.policy_start, []).append(time)
    events = []
    for start, (heard, policy) in log.distinct_policies().items():
        times = flown.get(start)
        first, last = (times[0], min(times[-1] + policy.dt, log.end)) if times else (heard, heard)
        text = f"a trajectory of {len(policy.controller) * policy.dt:.1f} s"
        if log.scenario.system.axes:
            text += f" to {place(policy.goal[log.scenario.system.position])}"
        if policy.is_leg:
            text += ", at the edge of the mapped space"
        if log.ticks and not times:
            text += ", not flown"
        events.append(Event(first, last, Level.OK, _kind(policy), text))
    return sorted(events, key=lambda event: event.start)


def _kind(policy: TimedPolicy) -> str:
    if policy.is_plan:
        return "plan"
    return "return" if policy.is_return else "stop"
