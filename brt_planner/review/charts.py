"""The review's charts, stacked on a shared time axis."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from plotly import graph_objects as go

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.status import Level
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, times_of
from brt_planner.review.measures import Motion, Tracking, speed_limits
from brt_planner.view import colours
from brt_planner.view.html_file import escape

#: A long curve is split into this many bins, and only each bin's minimum and maximum are drawn.
_BINS = 2000
#: The height in pixels of one chart, and of the heading above it.
_CHART_HEIGHT = 100
_HEADING_HEIGHT = 32
#: The risk chart shows this many powers of ten.
_DECADES = 4
_WARNING = "#e3a008"
_EVENT_COLOURS = {
    "flying": "#a9d8bd",
    "holding": "#b9d5ee",
    "returning": "#d5c6f0",
    "braking": "#f5e6a8",
    "blind": "#f3a6b8",
    "plan": "#f7c49b",
    "return": "#d5c6f0",
}


@dataclass
class _Chart:
    """One row. Its heading names each curve in that curve's colour."""

    log: Logbook
    heading: str
    axis: dict[str, Any] = field(default_factory=lambda: {"rangemode": "tozero"})
    traces: list[Any] = field(default_factory=list)

    def curve(
        self,
        times: Array,
        values: Array,
        name: str,
        colour: str,
        *,
        is_held: bool = False,
        **style: Any,
    ) -> None:
        """Add a curve, unless it is all NaN.

        A held curve is a staircase. Any other is interrupted wherever ticks are missing.
        """
        if not np.isfinite(values).any():
            return
        kept = _extremes(values)
        x = times[kept]
        y = values[kept]
        if not is_held:
            gaps = np.unique(kept.searchsorted(self.log.dropouts(times)))
            x = np.insert(x, gaps, np.nan)
            y = np.insert(y, gaps, np.nan)
        line = {"color": colour, "width": 1.5, "shape": "hv" if is_held else "linear", **style}
        label = f"%{{y:.3g}} at %{{x:.1f}} s<extra>{name}</extra>"
        curve = go.Scatter(x=x, y=y, name=name, mode="lines", line=line, hovertemplate=label)
        self.traces.append(curve)
        self.heading += f'   <span style="color:{colour}">— {name}</span>'

    def limit(self, value: float, name: str) -> None:
        """Add a horizontal line, if there is a curve to compare with it."""
        if not self.traces:
            return
        ends = np.array([0.0, self.log.end])
        values = np.full(2, value)
        self.curve(ends, values, name, colours.ALARM, is_held=True, dash="dash", width=1)


def charts(
    log: Logbook,
    motion: Motion,
    tracking: Tracking,
    modes: list[Event],
    policies: list[Event],
    problems: list[Event],
) -> Any:
    """Return the Plotly figure of every chart that has something to show."""
    rows = [_timeline(log, modes, policies, problems), _tracking(log, tracking)]
    if log.scenario.system.axes:
        rows += [_speed(log, motion), _clearance(log, motion)]
    rows = [row for row in (*rows, _risk(log), *_pose(log, motion)) if row.traces]
    height = len(rows) * (_CHART_HEIGHT + _HEADING_HEIGHT)
    figure = go.Figure()
    for number, row in enumerate(rows, start=1):
        top = 1 - ((number - 1) * _CHART_HEIGHT + number * _HEADING_HEIGHT) / height
        domain = max(top - _CHART_HEIGHT / height, 0), top
        figure.layout[f"yaxis{number}"] = {"domain": domain, "fixedrange": True, **row.axis}
        figure.add_traces([trace.update(yaxis=f"y{number}") for trace in row.traces])
        where = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "yanchor": "bottom"}
        figure.add_annotation(text=row.heading, showarrow=False, xanchor="left", **where)
    return figure.update_layout(
        height=height + 30,
        showlegend=False,
        barmode="overlay",
        uniformtext={"mode": "hide", "minsize": 10},
        xaxis={"range": [0, log.end], "anchor": f"y{max(len(rows), 1)}"},
    )


def _timeline(
    log: Logbook, modes: list[Event], policies: list[Event], problems: list[Event]
) -> _Chart:
    lanes = {"warnings": problems, "plans": policies, "mode": modes}
    chart = _Chart(log, "<b>Timeline</b>", {"type": "category"})
    for lane, events in lanes.items():
        events = sorted(events, key=lambda event: event.level)  # Errors lie on top.
        bars = go.Bar(
            name=lane,
            orientation="h",
            y=[lane] * len(events),
            base=[event.start for event in events],
            x=[max(event.end - event.start, log.end / 200) for event in events],
            marker={"color": list(map(_colour, events)), "line": {"color": "white", "width": 0.5}},
            text=[_name(event) if event.level is Level.OK else "" for event in events],
            textposition="inside",
            insidetextanchor="middle",
            textangle=0,
            hovertext=[escape(f"{e.start:.1f} s, {e.source}: {e.text}") for e in events],
            hoverinfo="text",
        )
        chart.traces += [bars] if events else []
    return chart


def _name(event: Event) -> str:
    """Return the name of a mode, or the kind of a policy."""
    return event.text if event.source == "mode" else event.source


def _colour(event: Event) -> str:
    if event.level is not Level.OK:
        return colours.ALARM if event.level is Level.ERROR else _WARNING
    return _EVENT_COLOURS.get(_name(event), colours.UNKNOWN)


def _tracking(log: Logbook, tracking: Tracking) -> _Chart:
    chart = _Chart(log, "<b>Tracking error</b>" + (" (m)" if log.scenario.system.axes else ""))
    errors = tracking.errors.max(axis=1)
    tubes = tracking.tubes.max(axis=1)
    # The tube is narrower across the flight, so an error that leaves it is shown on its own axis.
    outside = np.flatnonzero(tracking.is_outside)
    axes = (tracking.errors / tracking.tubes)[outside].argmax(axis=1)
    errors[outside] = tracking.errors[outside, axes]
    tubes[outside] = tracking.tubes[outside, axes]
    chart.curve(tracking.times, errors, "on the worst axis", colours.FLIGHT)
    chart.curve(tracking.times, tubes, "certified tube", colours.PLAN)
    return chart


def _speed(log: Logbook, motion: Motion) -> _Chart:
    chart = _Chart(log, "<b>Speed</b> (m/s)")
    limits = speed_limits(log)
    speeds = np.abs(motion.states[:, log.scenario.system.velocity])
    chart.curve(motion.times, np.linalg.norm(speeds, axis=1), "total", colours.FAINT)
    groups = np.unique(limits[np.isfinite(limits)])[::-1]
    for limit, colour in zip(groups, (colours.FLIGHT, colours.TREE, colours.GOAL), strict=False):
        name = "along " + " or ".join("xyz"[axis] for axis in np.flatnonzero(limits == limit))
        chart.curve(motion.times, speeds[:, limits == limit].max(axis=1), name, colour)
        chart.limit(limit, "limit")
    return chart


def _clearance(log: Logbook, motion: Motion) -> _Chart:
    chart = _Chart(log, "<b>Clearance</b> (m)")
    chart.curve(motion.times, motion.to_obstacles, "from obstacles", colours.SOLID)
    chart.curve(motion.times, motion.to_tracks, "from tracked objects", colours.TRACK)
    chart.limit(0.0, "contact")
    return chart


def _risk(log: Logbook) -> _Chart:
    chart = _Chart(log, "<b>Risk</b>")
    budget = log.scenario.risk_flight
    # A controller that restarts begins its sum again.
    spent = np.diff([tick.risk_flown for _, tick in log.ticks]).clip(min=0).cumsum()
    for (times, risks), name, colour in (
        ((times_of(log.ticks[1:]), spent), "all steps flown", colours.FAINT),
        (log.numbers("risk_spent"), "spent by the mission", colours.FLIGHT),
        (log.numbers("mission_risk"), "spent and planned", colours.PLAN),
    ):
        chart.curve(times, np.where(risks > 0, risks, np.nan), name, colour, is_held=True)
    if chart.traces:
        if budget:
            chart.limit(budget, "budget")
        top = np.log10(2 * max(np.nanmax(trace.y) for trace in chart.traces))
        shown = [top - _DECADES, top]
        chart.axis = {"type": "log", "range": shown, "dtick": 1, "tickformat": ".0e"}
    return chart


def _pose(log: Logbook, motion: Motion) -> Iterator[_Chart]:
    if log.scenario.system.axes == 3:
        height = _Chart(log, "<b>Height</b> (m)", {})
        heights = motion.states[:, log.scenario.system.position][:, 2]
        height.curve(motion.times, heights, "flown", colours.FLIGHT)
        yield height
    heading = _Chart(log, "<b>Heading</b> (° from east)", {})
    angles = np.degrees(np.unwrap([angle for _, angle in log.headings]))
    heading.curve(times_of(log.headings), angles, "commanded", colours.HOP)
    yield heading


def _extremes(values: Array) -> Indices:
    """Return the indices to draw of a curve, so that a long one stays small and keeps its peaks."""
    if len(values) <= 2 * _BINS:
        return np.arange(len(values))
    parts = np.array_split(np.arange(len(values)), _BINS)
    ordered = (part[values[part].argsort()] for part in parts)  # NaN sorts last.
    return np.unique([(part[0], part[np.isfinite(values[part]).sum() - 1]) for part in ordered])
