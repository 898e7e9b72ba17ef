"""The page of `brt review`: the verdict, the flight in its map, the charts and the events."""

import numpy as np

from brt_planner.files.text import PathLike
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level
from brt_planner.review import summary
from brt_planner.review.charts import charts
from brt_planner.review.events import Event, mode_stretches, policy_events
from brt_planner.review.flight_map import flight_map
from brt_planner.review.logbook import Logbook
from brt_planner.review.measures import Motion, motion_of, tracking_of
from brt_planner.review.troubles import troubles
from brt_planner.view.sheet import element, save_sheet, text

#: The most positions of the slider, beside those at which a trouble begins.
_MOST_FRAMES = 500
#: The most rows of the table. Plans and modes are left out before troubles are.
_MOST_ROWS = 1000


def save_review(path: PathLike, log: Logbook, title: str) -> list[str]:
    """Write the page of a flight, and return the lines that it opens with.

    Raises:
        InputError: The file cannot be written.
    """
    motion = motion_of(log)
    tracking = tracking_of(log)
    modes = mode_stretches(log)
    policies = policy_events(log)
    found = troubles(log, motion, tracking)
    counted = summary.that_count(log, found)

    verdict = summary.verdict(log, found, counted)
    facts = summary.outcome(log), summary.figures(log, motion.while_engaged(), tracking)
    notes = log.notes + summary.omissions(log)
    header = [_headline(event) for event in verdict]
    header += [element("p", text(line)) for line in facts if line]
    header += [element("p", text(line), kind="note") for line in notes]

    opening = counted[0].start if counted else _tightest(motion.while_engaged())
    times = _frames(log, [opening, *(event.start for event in verdict + found)])
    save_sheet(
        path,
        title,
        "\n".join(header),
        flight_map(log, motion, tracking, counted, times),
        charts(log, motion, tracking, modes, policies, found),
        times.tolist(),
        opening=opening,
        table=_table([*found, *modes, *policies]),
    )
    return [*(event.text for event in verdict), *filter(None, facts), *notes]


def _headline(event: Event) -> str:
    return element("p", element("b", text(event.text)), kind=_kind(event), time=event.start)


def _frames(log: Logbook, moments: list[float]) -> Array:
    """Return the times of the slider: evenly spread, and at the moments that matter most."""
    steps = min(round(log.end / log.scenario.system.dt), _MOST_FRAMES)
    return np.union1d(np.linspace(0, log.end, steps + 1), moments[:_MOST_FRAMES])


def _tightest(motion: Motion) -> float:
    """Return when the vehicle was nearest to a track, or else to an obstacle."""
    for gaps in motion.to_tracks, motion.to_obstacles:
        if np.isfinite(gaps).any():
            return float(motion.times[np.nanargmin(gaps)])
    return 0.0


def _table(events: list[Event]) -> str:
    rows = [element("tr", *(element("th", name) for name in ("at", "for", "source", "event")))]
    for event in sorted(events[:_MOST_ROWS], key=lambda event: event.start):
        words = event.text if event.level is Level.OK else f"{event.level.name}: {event.text}"
        cells = f"{event.start:.1f} s", f"{event.end - event.start:.1f} s", event.source, words
        row = (element("td", text(cell)) for cell in cells)
        rows.append(element("tr", *row, kind=_kind(event), time=event.start))
    table = element("table", "\n".join(rows))
    if len(events) > _MOST_ROWS:
        table += element("p", f"{len(events) - _MOST_ROWS} more are on the timeline.", kind="note")
    return table


def _kind(event: Event) -> str:
    return event.level.name.lower()
