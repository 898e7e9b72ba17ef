"""The problems of a flight: those that the nodes reported, and those that the data shows."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.flight.controller.modes import WORDS
from brt_planner.flight.tick import Mode
from brt_planner.guidance.endpoint_checks import place
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.status import Level, Status
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, times_of
from brt_planner.review.measures import Motion, Tracking, speed_limits
from brt_planner.review.wire import CELLS_PERIOD

#: The source of a problem that the review found in the data, as opposed to a node's warning.
MEASURED = "measured"
#: The modes in which the vehicle is travelling to a goal or a site.
EN_ROUTE = Mode.FLYING, Mode.RETURNING
#: A problem that comes back within this many seconds is counted once.
_MERGE_SECONDS = 1.0


def problems_of(log: Logbook, motion: Motion, tracking: Tracking) -> list[Event]:
    """Return all the problems, the earliest first."""
    reported = [event for node, each in log.statuses.items() for event in _warnings(node, each)]
    measured = [
        *_silences(log),
        *_tube_exits(log, tracking),
        *_budget_overruns(log),
        *_unreported_faults(log, reported),
        *_takeovers(log),
    ]
    if log.knows_scenario and log.scenario.system.axes:
        engaged = motion.while_engaged()
        measured += [*_contacts(log, engaged), *_overspeeds(log, engaged)]
    # The sort is stable. Within one instant the measured problem is the cause, so it stays first.
    return sorted([*measured, *reported], key=lambda event: event.start)


def _warnings(node: str, statuses: list[tuple[float, Status]]) -> list[Event]:
    """Return each warning of a node, lasting until the first status that does not repeat it.

    A status is a list of clauses, the worst first, and only the first one's level is known. Some
    clauses merely say what the node is doing.
    """
    harmless = set(WORDS.values())
    harmless.update(*(_clauses(each) for _, each in statuses if each.level is Level.OK))
    events: list[Event] = []
    latest: dict[str, int] = {}  # A warning's index in `events`, by its text without numbers.
    active: set[int] = set()
    for time, status in statuses:
        for index in active:
            events[index] = replace(events[index], end=time)
        active = set()
        for rank, clause in enumerate(_clauses(status) if status.level else ()):
            if rank and clause in harmless:
                continue
            key = re.sub(r"[-+\d.e]*\d", "", clause)
            if key not in latest or time - events[latest[key]].end > _MERGE_SECONDS:
                latest[key] = len(events)
                events.append(Event(time, time, Level.WARN, node, clause))
            index = latest[key]
            if rank == 0 and status.level is Level.ERROR:
                events[index] = replace(events[index], level=Level.ERROR)
            active.add(index)
    return events


def _clauses(status: Status) -> list[str]:
    more = status.values.get("more", "")
    return status.message.split("; ") + (more.split("; ") if more else [])


def _silences(log: Logbook) -> Iterator[Event]:
    """Yield each gap in the controller's and the planner's reports, up to the recording's end."""
    # A node gives these values once it is set up. Until then it may be too busy to report.
    for node, key in ("control", "mode"), ("planner", "phase"):
        has_ticks = node == "control" and log.ticks
        times = times_of(log.ticks if has_ticks else log.values(key))
        timeout = log.tick_timeout if has_ticks else log.status_timeout
        gaps = [pair for pair in itertools.pairwise(times) if pair[1] - pair[0] > timeout]
        # At the end, the nodes may have been shut down a moment before the recorder.
        gaps += [(last, log.end) for last in times[-1:] if log.end - last > log.status_timeout]
        for start, end in gaps:
            text = f"the {node} node stopped reporting for {end - start:.1f} s"
            yield Event(start, end, Level.ERROR, MEASURED, text)


def _tube_exits(log: Logbook, tracking: Tracking) -> Iterator[Event]:
    unit = " m" if log.scenario.system.axes else ""
    for run in _runs(tracking.times, tracking.is_outside):
        error = np.nanmax(tracking.errors[run])
        text = f"the vehicle left its certified tube, with a tracking error of {error:.2f}{unit}"
        yield _measured(tracking.times[run], text)


def _budget_overruns(log: Logbook) -> Iterator[Event]:
    if budget := log.scenario.risk_flight:
        times, risks = log.numbers("mission_risk")
        for run in _runs(times, risks > budget):
            text = f"the mission's risk rose to {risks[run].max():.2g}"
            yield _measured(times[run], f"{text}, over its budget of {budget:g}")


def _unreported_faults(log: Logbook, reported: list[Event]) -> Iterator[Event]:
    """Yield the faults in the ticks, unless the controller gave a warning, which says more."""
    times = times_of(log.ticks)
    is_unreported = log.is_engaged(times)
    for event in reported:
        if event.source == "control":
            is_unreported &= (times < event.start - log.scenario.system.dt) | (times > event.end)
    is_blind = np.array([tick.mode is Mode.BLIND for _, tick in log.ticks], bool)
    is_certified = np.array([tick.is_certified for _, tick in log.ticks], bool)
    for run in _runs(times, is_unreported & is_blind):
        text = "the controller had no usable state estimate, and handed back control"
        yield _measured(times[run], text, Level.ERROR)
    for run in _runs(times, is_unreported & ~is_blind & ~is_certified):
        yield _measured(times[run], "the controller flew without a certificate")


def _takeovers(log: Logbook) -> Iterator[Event]:
    for (_, before), (time, mode) in itertools.pairwise(log.modes()):
        if before in EN_ROUTE and mode is Mode.STANDBY:
            text = "a pilot or the autopilot took over in mid-flight"
            yield Event(time, time, Level.WARN, MEASURED, text)


def _contacts(log: Logbook, motion: Motion) -> Iterator[Event]:
    obstacle = "an obstacle"
    if len(log.scenario.walls[1]):
        obstacle += " or the edge of the workspace"
    if log.cells:
        obstacle += f" (in a recorded map, which may be {CELLS_PERIOD:g} s old)"
    for gaps, what in (motion.to_obstacles, obstacle), (motion.to_tracks, "a tracked object"):
        for run in _runs(motion.times, gaps <= 0):
            where = place(motion.states[run[0], log.scenario.system.position])
            text = f"the vehicle touched {what} at {where}"
            yield replace(_measured(motion.times[run], text, Level.ERROR), is_contact=True)


def _overspeeds(log: Logbook, motion: Motion) -> Iterator[Event]:
    speeds = np.abs(motion.states[:, log.scenario.system.velocity])
    for axis, limit in enumerate(speed_limits(log)):
        for run in _runs(motion.times, speeds[:, axis] > limit):
            text = f"the speed along {'xyz'[axis]} rose to {speeds[run, axis].max():.2f} m/s"
            yield _measured(motion.times[run], f"{text}, over its limit of {limit:g} m/s")


def _measured(times: Array, text: str, level: Level = Level.WARN) -> Event:
    return Event(float(times[0]), float(times[-1]), level, MEASURED, text)


def _runs(times: Array, is_active: Mask) -> list[Indices]:
    """Return the indices of each episode. A pause of over `_MERGE_SECONDS` ends one."""
    indices = np.flatnonzero(is_active)
    is_break = (np.diff(times[indices]) > _MERGE_SECONDS) & (np.diff(indices) > 1)
    return np.split(indices, np.flatnonzero(is_break) + 1) if len(indices) else []
