"""The page of `brt review`: the headlines, the flight in its map, the charts and the events."""

import numpy as np

from brt_planner.files.text import PathLike
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level
from brt_planner.review import summary
from brt_planner.review.charts import charts
from brt_planner.review.events import Event, mode_events, policy_events
from brt_planner.review.flight_map import flight_map
from brt_planner.review.logbook import Logbook
from brt_planner.review.measures import Motion, motion_of, tracking_of
from brt_planner.review.problems import problems_of
from brt_planner.view.html_file import element, escape, save_html

#: The most evenly spaced positions of the slider. It also stops wherever a problem begins.
_MOST_FRAMES = 500
#: The most rows of the table. Plans and modes are left out before problems are.
_MOST_ROWS = 1000


def save_review(path: PathLike, log: Logbook, title: str) -> list[str]:
    """Write the page of a flight, and return the lines that it opens with.

    Raises:
        InputError: The file cannot be written.
    """
    motion = motion_of(log)
    tracking = tracking_of(log)
    modes = mode_events(log)
    policies = policy_events(log)
    problems = problems_of(log, motion, tracking)
    relevant = summary.relevant_problems(log, problems)
    engaged = motion.while_engaged()

    headlines = summary.headlines(log, problems, relevant)
    facts = list(filter(None, [summary.outcome(log), summary.extremes(log, engaged, tracking)]))
    notes = log.notes + summary.omissions(log)
    header = [_headline(event) for event in headlines]
    header += [element("p", escape(line)) for line in facts]
    header += [element("p", escape(line), kind="note") for line in notes]

    opening = relevant[0].start if relevant else _closest_approach(engaged)
    times = _slider_times(log, [opening, *(event.start for event in headlines + problems)])
    save_html(
        path,
        title,
        "\n".join(header),
        flight_map(log, motion, tracking, relevant, times),
        charts(log, motion, tracking, modes, policies, problems),
        times.tolist(),
        opening=opening,
        table=_table([*problems, *modes, *policies]),
    )
    return [*(event.text for event in headlines), *facts, *notes]


def _headline(event: Event) -> str:
    return element("p", element("b", escape(event.text)), kind=_kind(event), time=event.start)


def _slider_times(log: Logbook, moments: list[float]) -> Array:
    """Return evenly spaced times, together with the first of these moments."""
    steps = min(round(log.end / log.scenario.system.dt), _MOST_FRAMES)
    return np.union1d(np.linspace(0, log.end, steps + 1), moments[:_MOST_FRAMES])


def _closest_approach(motion: Motion) -> float:
    """Return when the vehicle was nearest to a track, or else to an obstacle."""
    for gaps in motion.to_tracks, motion.to_obstacles:
        if np.isfinite(gaps).any():
            return float(motion.times[np.nanargmin(gaps)])
    return 0.0


def _table(events: list[Event]) -> str:
    columns = "time", "duration", "source", "event"
    rows = [element("tr", *(element("th", name) for name in columns))]
    for event in sorted(events[:_MOST_ROWS], key=lambda event: event.start):
        words = event.text if event.level is Level.OK else f"{event.level.name}: {event.text}"
        cells = f"{event.start:.1f} s", f"{event.end - event.start:.1f} s", event.source, words
        row = (element("td", escape(cell)) for cell in cells)
        rows.append(element("tr", *row, kind=_kind(event), time=event.start))
    table = element("table", "\n".join(rows))
    if len(events) > _MOST_ROWS:
        note = f"{len(events) - _MOST_ROWS} more events are shown only on the timeline."
        table += element("p", note, kind="note")
    return table


def _kind(event: Event) -> str:
    return event.level.name.lower()
