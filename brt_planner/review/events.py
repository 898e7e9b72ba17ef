"""What happened: the stretches of each mode, and the policies that were flown."""

from dataclasses import dataclass, replace

from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.status import Level
from brt_planner.review.logbook import Logbook
from brt_planner.view.sheet import place


@dataclass(frozen=True)
class Event:
    """Something that held from `start` to `end`, and who said so."""

    start: float
    end: float
    level: Level
    source: str
    text: str


def mode_stretches(log: Logbook) -> list[Event]:
    """Return each stretch of one mode. Its text is the mode's name."""
    reports = log.modes()
    patience = log.tick_gap if log.ticks else log.status_gap
    stretches: list[Event] = []
    for time, mode in reports:
        is_unbroken = stretches and time - stretches[-1].end <= patience
        if is_unbroken:
            stretches[-1] = replace(stretches[-1], end=time)
        if not is_unbroken or stretches[-1].text != mode.name.lower():
            stretches.append(Event(time, time, Level.OK, "mode", mode.name.lower()))
    return stretches


def policy_events(log: Logbook) -> list[Event]:
    """Return each plan, stop and return, for as long as it was flown. Its source is its kind."""
    flown: dict[float, list[float]] = {}
    for time, tick in log.ticks:
        flown.setdefault(tick.policy_start, []).append(time)
    events = []
    for start, (heard, policy) in log.distinct_policies().items():
        times = flown.get(start)
        first, last = (times[0], min(times[-1] + policy.dt, log.end)) if times else (heard, heard)
        text = f"{len(policy.controller) * policy.dt:.1f} s"
        if log.scenario.system.axes:
            text += f" to {place(policy.goal[log.scenario.system.position])}"
        if policy.is_leg:
            text += ", where the known space ends"
        if log.ticks and not times:
            text += ", not flown"
        events.append(Event(first, last, Level.OK, _kind(policy), text))
    return sorted(events, key=lambda event: event.start)


def _kind(policy: TimedPolicy) -> str:
    if policy.is_plan:
        return "plan"
    return "return" if policy.is_return else "stop"
