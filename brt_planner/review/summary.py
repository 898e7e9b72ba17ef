"""The lines that a review opens with: how the flight ended, and what went wrong first."""

import itertools
import math
from dataclasses import replace

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import NOTICE_SECONDS, Level
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, times_of
from brt_planner.review.measures import REACH, Motion, Tracking, speed_limits
from brt_planner.review.troubles import MEASURED, UNDER_WAY

#: A warning from before the flight is part of starting up if it lasts fewer seconds than this.
_BRIEF = 5.0
#: The planner's `outcome`, in words.
_OUTCOMES = {
    "running": "was still running",
    "arrived": "arrived",
    "stopped": "was stopped",
    "returned": "returned to a site",
    "failed": "failed",
}


def that_count(log: Logbook, troubles: list[Event]) -> list[Event]:
    """Return the troubles without those of starting up, and those of a pilot's own flying."""
    left = next((time for time, mode in log.modes() if mode in UNDER_WAY), math.inf)
    counted = [each for each in troubles if not _is_start_up(each, left, log.end)]
    moments = np.union1d(times_of(log.modes()), [each.start for each in counted])
    engaged = moments[log.is_engaged(moments)]
    # If the controller never had the vehicle, any of them may be why.
    return [each for each in counted if not len(engaged) or _touches(each, engaged)]


def _is_start_up(event: Event, left: float, end: float) -> bool:
    """Whether it is a warning that passed before the vehicle `left`, which may be never."""
    is_wait = event.text.startswith("waiting for") and event.end < min(left, end)
    is_early = event.start < left < math.inf and event.end <= left + NOTICE_SECONDS
    is_brief = event.end - event.start < _BRIEF
    return event.level < Level.ERROR and (is_wait or (is_early and is_brief))


def _touches(event: Event, moments: Array) -> bool:
    """Whether it held at one of these moments, or came just after one.

    A node repeats a notice for a while after its cause has gone, and that time is left out.
    """
    first = event.start - NOTICE_SECONDS
    last = max(event.start, event.end - NOTICE_SECONDS)
    return bool(((first <= moments) & (moments <= last)).any())


def verdict(log: Logbook, troubles: list[Event], counted: list[Event]) -> list[Event]:
    """Return a sentence on the first trouble that counts, on the first error, and on a contact."""
    if not counted:
        is_whole = not (log.notes or omissions(log))
        text = "Nothing went wrong" if is_whole else "Nothing that was recorded went wrong"
        if troubles:
            text += ", apart from passing warnings before the flight or under a pilot"
        return [Event(0.0, 0.0, Level.OK, MEASURED, f"{text}.")]
    errors = [each for each in counted if each.level is Level.ERROR]
    contacts = [each for each in errors if each.source == MEASURED and "touched" in each.text]
    lines: dict[Event, Event] = {}
    for lead, events in (
        ("What went wrong first", counted),
        ("The first error", errors),
        ("The first contact", contacts),
    ):
        for event in events[:1]:
            source = "" if event.source == MEASURED else f" ({event.source} node)"
            text = f"{lead}, at {event.start:.1f} s: {event.text}{source}."
            lines.setdefault(event, replace(event, text=text))
    return list(lines.values())


def outcome(log: Logbook) -> str:
    """Return how the missions ended, and what the vehicle was doing last."""
    changes = [next(same) for _, same in itertools.groupby(log.values("outcome"), lambda e: e[1])]
    ends = [entry for entry in changes[:-1] if entry[1] != "running"] + changes[-1:]
    ends = [(time, _OUTCOMES[word]) for time, word in ends if word in _OUTCOMES]
    sentences = []
    if ends:
        time, words = ends[-1]
        subject = "The mission" if len(ends) == 1 else f"The last of {len(ends)} missions"
        when = "" if changes[-1][1] == "running" else f" at {time:.1f} s"
        sentences.append(f"{subject} {words}{when}.")
    if modes := log.modes():
        if not any(mode in UNDER_WAY for _, mode in modes):
            sentences.append("No plan was flown.")
        time, mode = modes[-1]
        sentences.append(f"The controller's last mode, at {time:.1f} s, was {mode.name.lower()}.")
    return " ".join(sentences)


def figures(log: Logbook, motion: Motion, tracking: Tracking) -> str:
    """Return the flight's extremes in one sentence, or "" if none is known."""
    system, parts = log.scenario.system, []
    if system.axes and len(motion.times):
        speeds = np.abs(motion.states[:, system.velocity])
        limits = speed_limits(log)
        parts.append(f"top speed {np.linalg.norm(speeds, axis=1).max():.2f} m/s")
        if np.isfinite(limits).any():
            parts[-1] += f" ({(speeds / limits).max():.0%} of the limit along an axis)"
        if np.isfinite(tracking.errors).any():
            parts.append(f"largest tracking error {np.nanmax(tracking.errors):.2f} m")
    for gaps, what in (motion.to_obstacles, "obstacles"), (motion.to_tracks, "tracks"):
        if (gaps < REACH).any():
            parts.append(f"least clearance from {what} {np.nanmin(gaps):.2f} m")
    if uncertified := log.numbers("uncertified_seconds")[1].max(initial=0.0):
        parts.append(f"{uncertified:g} s with no certificate")
    if len(spent := log.numbers("risk_spent")[1]):
        budget = log.scenario.risk_flight
        parts.append(f"risk spent {spent.max():.2g}" + (f" of {budget:g}" if budget else ""))
    return ", ".join(parts).capitalize() + "." if parts else ""


def omissions(log: Logbook) -> list[str]:
    """Return a sentence on each thing that the page cannot show."""
    has_live_map = bool(log.values("map_age"))
    has_tracker = log.numbers("tracks")[1].any()
    lacks = {
        "The flown path is missing: it needs the controller's ticks, or one odometry topic.": (
            not (log.ticks or log.estimates)
        ),
        "There is no scenario, so no tube, limits, radius or fixed obstacles: give --scenario.": (
            not log.knows_scenario
        ),
        "There are no ticks or policies of the controller, so there is no tracking error.": (
            not (log.ticks and log.policies)
        ),
        "/diagnostics was not recorded, so the nodes' warnings are missing.": not log.statuses,
        "The live map was not recorded, so the clearance leaves it out.": (
            has_live_map and not log.cells
        ),
        "The tracks were not recorded, so the clearance leaves them out.": (
            has_tracker and not log.tracks
        ),
    }
    return [sentence for sentence, applies in lacks.items() if applies]
