"""Every trouble with its time: what the nodes warned of, and what the recording shows."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.flight.controller.modes import WORDS
from brt_planner.flight.tick import Mode
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.status import Level, Status
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, times_of
from brt_planner.review.measures import Motion, Tracking, speed_limits
from brt_planner.view.sheet import place

#: The source of what the review finds for itself, and no node said.
MEASURED = "measured"
#: A symptom that comes back within this many seconds is the same trouble.
_RELAPSE = 1.0
#: The modes in which the vehicle is on its way.
UNDER_WAY = Mode.FLYING, Mode.RETURNING


def troubles(log: Logbook, motion: Motion, tracking: Tracking) -> list[Event]:
    """Return all of them, the earliest first."""
    said = [event for node, each in log.statuses.items() for event in _warnings(node, each)]
    found = [*_silences(log), *_broken_promises(log, tracking), *_unexplained(log, said)]
    found += _takeovers(log)
    if log.knows_scenario and log.scenario.system.axes:
        found += _crossings(log, motion.while_engaged())
    # Of things at one instant, what was measured is the cause, and a node gives its worst first.
    return sorted([*found, *said], key=lambda event: event.start)


def _warnings(node: str, statuses: list[tuple[float, Status]]) -> list[Event]:
    """Return each cause that a node gave, from when it first said it until it no longer did.

    A status has only the level of its first clause, and also says what the node is doing.
    """
    harmless = set(WORDS.values())
    harmless.update(*(_clauses(each) for _, each in statuses if each.level is Level.OK))
    events: list[Event] = []
    latest: dict[str, int] = {}  # Each cause's place in `events`, by its words without numbers.
    standing: set[str] = set()
    for time, status in statuses:
        for gist in standing:
            events[latest[gist]] = replace(events[latest[gist]], end=time)
        standing = set()
        for rank, clause in enumerate(_clauses(status) if status.level else ()):
            if rank and clause in harmless:
                continue
            gist = re.sub(r"[-+\d.e]*\d", "", clause)
            if gist not in latest or time - events[latest[gist]].end > _RELAPSE:
                latest[gist] = len(events)
                events.append(Event(time, time, Level.WARN, node, clause))
            if rank == 0 and status.level is Level.ERROR:
                events[latest[gist]] = replace(events[latest[gist]], level=Level.ERROR)
            standing.add(gist)
    return events


def _clauses(status: Status) -> list[str]:
    more = status.values.get("more", "")
    return status.message.split("; ") + (more.split("; ") if more else [])


def _silences(log: Logbook) -> Iterator[Event]:
    """Yield each gap in what the controller and the planner say, up to the recording's end."""
    # These values come once a node is set up. Until then it may be too busy to report.
    for node, key in ("control", "mode"), ("planner", "phase"):
        has_ticks = node == "control" and log.ticks
        times = times_of(log.ticks if has_ticks else log.values(key))
        patience = log.tick_gap if has_ticks else log.status_gap
        gaps = [pair for pair in itertools.pairwise(times) if pair[1] - pair[0] > patience]
        # At the end, the nodes may have been shut down a moment before the recorder.
        gaps += [(last, log.end) for last in times[-1:] if log.end - last > log.status_gap]
        for start, end in gaps:
            text = f"the {node} node fell silent for {end - start:.1f} s"
            yield Event(start, end, Level.ERROR, MEASURED, text)


def _broken_promises(log: Logbook, tracking: Tracking) -> Iterator[Event]:
    times = tracking.times
    unit = " m" if log.scenario.system.axes else ""
    for run in _runs(times, tracking.is_outside):
        error = np.nanmax(tracking.errors[run])
        yield _found(times[run], f"the vehicle left its tube, and was {error:.2f}{unit} off")
    if budget := log.scenario.risk_flight:
        times, risks = log.numbers("mission_risk")
        for run in _runs(times, risks > budget):
            risk = risks[run].max()
            yield _found(times[run], f"the mission's risk rose to {risk:.2g}, over {budget:g}")


def _unexplained(log: Logbook, said: list[Event]) -> Iterator[Event]:
    """Yield what the ticks show, unless the controller said why, which tells more."""
    times = times_of(log.ticks)
    is_open = log.is_engaged(times)
    for event in said:
        if event.source == "control":
            is_open &= (times < event.start - log.scenario.system.dt) | (times > event.end)
    is_blind = np.array([tick.mode is Mode.BLIND for _, tick in log.ticks], bool)
    is_certified = np.array([tick.is_certified for _, tick in log.ticks], bool)
    for run in _runs(times, is_open & is_blind):
        yield _found(times[run], "the controller lost its estimate and handed back", Level.ERROR)
    for run in _runs(times, is_open & ~is_blind & ~is_certified):
        yield _found(times[run], "what was being flown had no certificate")


def _takeovers(log: Logbook) -> Iterator[Event]:
    for (_, before), (time, mode) in itertools.pairwise(log.modes()):
        if before in UNDER_WAY and mode is Mode.STANDBY:
            yield Event(time, time, Level.WARN, MEASURED, "someone else took over in mid-flight")


def _crossings(log: Logbook, motion: Motion) -> Iterator[Event]:
    system = log.scenario.system
    times = motion.times
    solid = "an obstacle"
    if len(log.scenario.walls[1]):
        solid += " or the edge of the workspace"
    if log.cells:
        solid += ", by a map that may be a second old,"
    for gaps, what in (motion.to_obstacles, solid), (motion.to_tracks, "a track"):
        for run in _runs(times, gaps <= 0):
            where = place(motion.states[run[0], system.position])
            yield _found(times[run], f"the vehicle touched {what} at {where}", Level.ERROR)
    speeds = np.abs(motion.states[:, system.velocity])
    for axis, limit in enumerate(speed_limits(log)):
        for run in _runs(times, speeds[:, axis] > limit):
            text = f"the speed along {'xyz'[axis]} rose to {speeds[run, axis].max():.2f} m/s"
            yield _found(times[run], f"{text}, over its limit of {limit:g}")


def _found(times: Array, text: str, level: Level = Level.WARN) -> Event:
    return Event(float(times[0]), float(times[-1]), level, MEASURED, text)


def _runs(times: Array, holds: Mask) -> list[Indices]:
    """Return the indices at which something holds, split wherever it has stayed away a while."""
    indices = np.flatnonzero(holds)
    is_break = (np.diff(times[indices]) > _RELAPSE) & (np.diff(indices) > 1)
    return np.split(indices, np.flatnonzero(is_break) + 1) if len(indices) else []
