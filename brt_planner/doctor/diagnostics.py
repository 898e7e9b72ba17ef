"""Findings from `/diagnostics`: about the autopilot, the link to it, and the nodes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from brt_planner.doctor.capture import DIAGNOSTICS, Capture, Finding
from brt_planner.problem.status import Level
from brt_planner.vehicle.autopilot import Heartbeat
from brt_planner.vehicle.round_trip import MAX_ROUND_TRIP


@dataclass(frozen=True)
class _Report:
    """One `DiagnosticStatus`."""

    name: str
    hardware: str
    level: Level
    message: str
    values: dict[str, str]


def diagnostic_findings(capture: Capture) -> Iterator[Finding]:
    """Yield what MAVROS and the nodes report."""
    arrays = [message for topic in capture.of_kind(DIAGNOSTICS) for message in topic.messages]
    reports = [_read(status) for array in arrays for status in array.status]
    latest = {(each.name, each.hardware): each for each in reports}.values()
    heartbeats = [each for each in latest if each.name.endswith("Heartbeat")]
    # A bag may lack what the running system had.
    if_missing = Level.ERROR if capture.is_live else Level.WARN

    yield from map(_autopilot, heartbeats)
    if not heartbeats and any(name.endswith("local_position/odom") for name in capture.names):
        text = "MAVROS reports no heartbeat on /diagnostics, and the bridge does not stream without"
        remedy = "Load its sys_status plugin." if capture.is_live else "Record /diagnostics too."
        yield Finding(if_missing, "autopilot", text, remedy)

    links = _round_trips(reports)
    yield from map(_link, links, links.values())
    if heartbeats and not links:
        text = "MAVROS measures no round trip, and the bridge does not stream without"
        remedy = "Start it with px4.launch or apm.launch, or set its time.timesync_rate to 10."
        yield Finding(if_missing, "link", text, remedy)

    for report in latest:
        if report.name.rpartition("/")[2].startswith("brt_"):
            remedy = "" if report.level is Level.OK else "See its log, and docs/supervision.md."
            yield Finding(report.level, report.name, report.message, remedy)


def _read(status: Any) -> _Report:
    number = status.level[0] if isinstance(status.level, bytes) else int(status.level)
    level = Level(min(max(number, Level.OK), Level.ERROR))
    values = {each.key: each.value for each in status.values}
    return _Report(status.name, status.hardware_id, level, status.message, values)


def _autopilot(report: _Report) -> Finding:
    beat = Heartbeat(*(report.values.get(key, "").upper() for key in ("Mode", "System status")))
    text = f"{report.hardware} is in {beat.mode or 'no mode'}, {beat.state}"
    if report.level is Level.ERROR:
        return Finding(Level.ERROR, "autopilot", "no heartbeats come", "Check MAVROS's fcu_url.")
    if beat.state == "CRITICAL" and beat.has_offboard_mode:
        return Finding(Level.WARN, "autopilot", f"{text}: is the battery low?", "Land soon.")
    if beat.state in ("CRITICAL", "EMERGENCY", "FLIGHT_TERMINATION"):
        remedy = "Take over in Position mode, or release the kill switch, and find the cause."
        return Finding(Level.ERROR, "autopilot", f"{text}: a failsafe or termination", remedy)
    return Finding(Level.OK, "autopilot", text)


def _link(name: str, round_trips: list[float]) -> Finding:
    median = np.median(round_trips)
    text = f"the round trip of {name} takes {median:.3f} s, and at worst {max(round_trips):.3f} s"
    if median <= MAX_ROUND_TRIP:
        return Finding(Level.OK, "link", text)
    text += f". The stamps hide that, and the bridge does not stream above {MAX_ROUND_TRIP:g} s"
    remedy = "Use a wired link at 921600 baud or more, and stream less over it."
    return Finding(Level.ERROR, "link", text, remedy)


def _round_trips(reports: list[_Report]) -> dict[str, list[float]]:
    """Return each link's round trips in seconds, from MAVROS or else from the bridge."""
    answered = [each for each in reports if each.level is not Level.ERROR]
    return _numbers(answered, "Last RTT (ms)", 1e-3) or _numbers(reports, "round_trip", 1.0)


def _numbers(reports: list[_Report], key: str, unit: float) -> dict[str, list[float]]:
    """Return the numbers that were reported under a key, by their hardware."""
    found: dict[str, list[float]] = {}
    for report in reports:
        with suppress(KeyError, ValueError):
            value = float(report.values[key]) * unit
            found.setdefault(report.hardware, []).append(value)
    return found
