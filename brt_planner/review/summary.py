"""The lines that a review opens with: what went wrong first, and how the flight ended."""

import itertools
import math
from dataclasses import replace

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import NOTICE_SECONDS, Level
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, times_of
from brt_planner.review.measures import MAX_CLEARANCE, Motion, Tracking, speed_limits
from brt_planner.review.problems import EN_ROUTE, MEASURED

#: A warning before the flight counts as part of start-up if it lasts fewer seconds than this.
_START_UP_SECONDS = 5.0
#: The planner's `outcome`, in words.
_OUTCOMES = {
    "running": "was still running",
    "arrived": "arrived",
    "stopped": "was stopped",
    "returned": "returned to a site",
    "failed": "failed",
}


def relevant_problems(log: Logbook, problems: list[Event]) -> list[Event]:
    """Leave out the warnings of start-up, and all that happened while a pilot was flying."""
    departure = next((time for time, mode in log.modes() if mode in EN_ROUTE), math.inf)
    kept = [each for each in problems if not _is_start_up(each, departure, log.end)]
    moments = np.union1d(times_of(log.modes()), [each.start for each in kept])
    engaged = moments[log.is_engaged(moments)]
    # If the controller was never engaged, any of the problems may be the reason.
    return [each for each in kept if not len(engaged) or _coincides(each, engaged)]


def _is_start_up(event: Event, departure: float, end: float) -> bool:
    """Whether it is a warning that cleared before departure, which is infinite if none came."""
    is_wait = event.text.startswith("waiting for") and event.end < min(departure, end)
    is_early = event.start < departure < math.inf and event.end <= departure + NOTICE_SECONDS
    is_brief = event.end - event.start < _START_UP_SECONDS
    return event.level < Level.ERROR and (is_wait or (is_early and is_brief))


def _coincides(event: Event, moments: Array) -> bool:
    """Whether the event was active at one of these moments, or began just after one.

    A node repeats a notice for a while after its cause has gone, and that time is left out.
    """
    first = event.start - NOTICE_SECONDS
    last = max(event.start, event.end - NOTICE_SECONDS)
    return bool(((first <= moments) & (moments <= last)).any())


def headlines(log: Logbook, problems: list[Event], relevant: list[Event]) -> list[Event]:
    """Return a sentence each on the first relevant problem, the first error and the first contact.

    An event that is more than one of these is given once.
    """
    if not relevant:
        is_complete = not (log.notes or omissions(log))
        text = "Nothing went wrong." if is_complete else "No problem shows in what was recorded."
        if problems:
            text += " The only warnings came during start-up, or while a pilot was flying."
        return [Event(0.0, 0.0, Level.OK, MEASURED, text)]
    candidates = {
        "What went wrong first": relevant,
        "The first error": [each for each in relevant if each.level is Level.ERROR],
        "The first contact": [each for each in relevant if each.is_contact],
    }
    lines: dict[Event, Event] = {}
    for lead, events in candidates.items():
        for event in events[:1]:
            source = "" if event.source == MEASURED else f" (reported by the {event.source} node)"
            text = f"{lead}, at {event.start:.1f} s: {event.text}{source}."
            lines.setdefault(event, replace(event, text=text))
    return list(lines.values())


def outcome(log: Logbook) -> str:
    """Return how the last mission ended, and the controller's last mode."""
    changes = [next(same) for _, same in itertools.groupby(log.values("outcome"), lambda e: e[1])]
    ends = [entry for entry in changes[:-1] if entry[1] != "running"] + changes[-1:]
    ends = [(time, word) for time, word in ends if word in _OUTCOMES]
    sentences = []
    if ends:
        time, word = ends[-1]
        subject = "The mission" if len(ends) == 1 else f"The last of {len(ends)} missions"
        when = "" if word == "running" else f" at {time:.1f} s"
        sentences.append(f"{subject} {_OUTCOMES[word]}{when}.")
    if modes := log.modes():
        if not any(mode in EN_ROUTE for _, mode in modes):
            sentences.append("No plan was flown.")
        time, mode = modes[-1]
        sentences.append(f"The controller ended in {mode.name.lower()} mode, at {time:.1f} s.")
    return " ".join(sentences)


def extremes(log: Logbook, motion: Motion, tracking: Tracking) -> str:
    """Return the flight's worst figures in one sentence, or "" if none is known."""
    system = log.scenario.system
    parts = []
    if system.axes and len(motion.times):
        speeds = np.abs(motion.states[:, system.velocity])
        limits = speed_limits(log)
        parts.append(f"top speed {np.linalg.norm(speeds, axis=1).max():.2f} m/s")
        if np.isfinite(limits).any():
            parts[-1] += f" (the fastest axis reached {(speeds / limits).max():.0%} of its limit)"
        if np.isfinite(tracking.errors).any():
            parts.append(f"largest tracking error {np.nanmax(tracking.errors):.2f} m")
    for gaps, what in (motion.to_obstacles, "obstacles"), (motion.to_tracks, "tracked objects"):
        if (gaps < MAX_CLEARANCE).any():
            parts.append(f"least clearance from {what} {np.nanmin(gaps):.2f} m")
    if uncertified := log.numbers("uncertified_seconds")[1].max(initial=0.0):
        parts.append(f"{uncertified:g} s flown without a certificate")
    if len(spent := log.numbers("risk_spent")[1]):
        parts.append(f"risk spent {spent.max():.2g}")
        if budget := log.scenario.risk_flight:
            parts[-1] += f" of a budget of {budget:g}"
    return ", ".join(parts).capitalize() + "." if parts else ""


def omissions(log: Logbook) -> list[str]:
    """Return a sentence on each thing that the page cannot show."""
    notes = []
    if not (log.ticks or log.estimates):
        notes.append("The flown path is missing: it needs messages on controller/report or odom.")
    if not log.knows_scenario:
        notes.append(
            "The scenario was not recorded. To see the tube, the limits and the fixed obstacles, "
            "give --scenario."
        )
    if not (log.ticks and log.policies):
        notes.append("The tracking error is missing: it needs controller/report and pilot/course.")
    if not log.statuses:
        notes.append("The nodes' warnings are missing: they need messages on /diagnostics.")
    if log.values("map_age") and not log.cells:
        notes.append("The live map was not recorded, so the clearance leaves it out.")
    if log.numbers("tracks")[1].any() and not log.tracks:
        notes.append("The tracked objects were not recorded, so the clearance leaves them out.")
    return notes
