"""Findings about a whole system: its topics and QoS, its frames, its autopilot and its nodes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from brt_planner.doctor.capture import (
    CLOUD,
    DIAGNOSTICS,
    FLOATS,
    FRAMED,
    GRID,
    ODOMETRY,
    POSE,
    Capture,
    Finding,
    Topic,
)
from brt_planner.doctor.maps import map_findings
from brt_planner.doctor.odometry import OdometryChecks
from brt_planner.estimation.validator import EstimateSettings
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level
from brt_planner.vehicle.autopilot import Heartbeat
from brt_planner.vehicle.round_trip import MAX_ROUND_TRIP

_MAVROS_ODOMETRY = "local_position/odom"


def diagnose(
    capture: Capture, scenario: Scenario | None, odom: str | None, settings: EstimateSettings
) -> list[Finding]:
    """Return all findings, by subject. `odom` names a topic, and `settings` are the nodes'."""
    found = [finding for topic in capture.topics for finding in _connection(capture, topic)]
    chosen, about_the_choice = _choose_odometry(capture, odom)
    found += about_the_choice
    if chosen:
        found += OdometryChecks(capture, chosen, scenario, settings).findings()
        found += _frames(capture, chosen.messages[-1].header.frame_id)
    found += map_findings(capture)
    return [*found, *_autopilot(capture), *_round_trips(capture), *_nodes(capture)]


def _connection(capture: Capture, topic: Topic) -> Iterator[Finding]:
    name, count = topic.name, len(topic.times)
    span = np.ptp(capture.ros_times(topic)) if count else 0.0
    rate = f"{(count - 1) / span:.3g} Hz" if span else f"{count} message{'s' * (count != 1)}"
    kinds = {
        ("reliable" if each.is_reliable else "best-effort") + ", latched" * each.is_latched
        for each in topic.publishers
    }
    if count:
        yield Finding(Level.OK, name, ", ".join([rate, *sorted(kinds)]))
    elif topic.subscribers and not topic.publishers and topic.kind in (GRID, CLOUD):
        remedy = "Start the mapper, or remap its topic to this one."
        yield Finding(Level.WARN, name, f"{topic.subscribers[0].node} waits for it", remedy)
    for source in topic.publishers:
        for sink in topic.subscribers:
            if sink.is_reliable and not source.is_reliable:
                cause = "is best-effort"
                remedy = "Make the subscription best-effort."
            elif sink.is_latched and not source.is_latched:
                cause = "does not latch"
                remedy = "Make the publisher transient-local."
            else:
                continue
            text = f"{sink.node} hears nothing from {source.node}, which {cause}"
            yield Finding(Level.ERROR, name, text, remedy)
    may_share = topic.kind in (DIAGNOSTICS, GRID) or any(map(topic.is_called, FRAMED))
    if len(topic.publishers) > 1 and not may_share:
        nodes = " and ".join(each.node for each in topic.publishers)
        yield Finding(Level.ERROR, name, f"{nodes} all publish it", "Stop all but one.")


def _choose_odometry(capture: Capture, wanted: str | None) -> tuple[Topic | None, list[Finding]]:
    heard = capture.of_kind(ODOMETRY)
    usual = "odom"
    poses = [topic for topic in capture.of_kind(POSE) if topic.is_called("pose")]
    if wanted:
        heard += poses
    elif not heard and not capture.of_kind(FLOATS):
        heard, usual = poses, "pose"
    names = ", ".join(topic.name for topic in heard)
    if wanted:
        named = [topic for topic in heard if topic.name.lstrip("/") == wanted.lstrip("/")]
    else:
        named = sorted((t for t in heard if t.is_called(usual)), key=lambda t: len(t.name))
    if named:
        return named[0], []
    if wanted and heard:
        text = f"none came on {wanted}"
        remedy = f"Give --odom one of {names}."
        return None, [Finding(Level.ERROR, "odometry", text, remedy)]
    if heard:
        remedy = f"Remap it for the planner and the controller: -r odom:={heard[0].name}."
        return heard[0], [Finding(Level.WARN, "odometry", f"it is on {names}, not odom", remedy)]
    if capture.of_kind(FLOATS):
        text = "the state comes as state/mean, which has no stamps or frames to check"
        return None, [Finding(Level.OK, "odometry", text)]
    remedy = "Record odom, or a pose on a topic called pose."
    if capture.is_live:
        remedy = "Start the estimator, and check that ROS_DOMAIN_ID is the same here as there."
    return None, [
        Finding(Level.ERROR, "odometry", "no odom and no state/mean came, nor a pose", remedy)
    ]


def _frames(capture: Capture, world: str) -> Iterator[Finding]:
    has_tf = bool({"/tf", "/tf_static"} & set(capture.names))
    for topic in (topic for kind in FRAMED.values() for topic in capture.of_kind(kind)):
        frame = topic.messages[-1].header.frame_id
        if frame.lstrip("/") in ("", world.lstrip("/")) or topic.is_called("pose"):
            continue
        text = f"{topic.name} is in '{frame}', and the odometry in '{world}'"
        remedy = (
            f"Check that tf2 is installed, and `ros2 run tf2_ros tf2_echo {world} {frame}`."
            if has_tf
            else f"Publish the transform on /tf, or give the nodes transforms:='{frame} x y z yaw'."
        )
        yield Finding(Level.WARN if has_tf else Level.ERROR, "frames", text, remedy)


def _statuses(capture: Capture) -> list[Any]:
    reports = [message for topic in capture.of_kind(DIAGNOSTICS) for message in topic.messages]
    return [status for report in reports for status in report.status]


def _latest_statuses(capture: Capture) -> list[Any]:
    return list({(each.name, each.hardware_id): each for each in _statuses(capture)}.values())


def _values(status: Any) -> dict[str, str]:
    return {each.key: each.value for each in status.values}


def _level(status: Any) -> Level:
    number = status.level[0] if isinstance(status.level, bytes) else int(status.level)
    return Level(min(max(number, Level.OK), Level.ERROR))


def _autopilot(capture: Capture) -> Iterator[Finding]:
    reports = [each for each in _latest_statuses(capture) if each.name.endswith("Heartbeat")]
    if not reports and any(name.endswith(_MAVROS_ODOMETRY) for name in capture.names):
        remedy = "Load its sys_status plugin." if capture.is_live else "Record /diagnostics too."
        text = "MAVROS reports no heartbeat on /diagnostics, and the bridge does not stream without"
        yield Finding(Level.ERROR if capture.is_live else Level.WARN, "autopilot", text, remedy)
    for report in reports:
        values = _values(report)
        beat = Heartbeat(*(values.get(key, "").upper() for key in ("Mode", "System status")))
        text = f"{report.hardware_id} is in {beat.mode or 'no mode'}, {beat.state}"
        if _level(report) is Level.ERROR:
            yield Finding(Level.ERROR, "autopilot", "no heartbeats come", "Check MAVROS's fcu_url.")
        elif beat.state == "CRITICAL" and beat.has_offboard_mode:
            yield Finding(Level.WARN, "autopilot", f"{text}: is the battery low?", "Land soon.")
        elif beat.state in ("CRITICAL", "EMERGENCY", "FLIGHT_TERMINATION"):
            remedy = "Take over in Position mode, or release the kill switch, and find the cause."
            yield Finding(Level.ERROR, "autopilot", f"{text}: a failsafe or termination", remedy)
        else:
            yield Finding(Level.OK, "autopilot", text)


def _round_trips(capture: Capture) -> Iterator[Finding]:
    """Report each link's round trip: as MAVROS tells it, or else as the bridge does."""
    statuses = _statuses(capture)
    answered = [each for each in statuses if _level(each) is not Level.ERROR]
    links = _measured(answered, "Last RTT (ms)", 1e-3) or _measured(statuses, "round_trip", 1.0)
    if not links and any(each.name.endswith("Heartbeat") for each in statuses):
        text = "MAVROS measures no round trip, and the bridge does not stream without"
        remedy = "Start it with px4.launch or apm.launch, or set its time.timesync_rate to 10."
        yield Finding(Level.ERROR if capture.is_live else Level.WARN, "link", text, remedy)
    for link, trips in links.items():
        usual = np.median(trips)
        text = f"the round trip of {link} takes {usual:.3f} s, and at worst {max(trips):.3f} s"
        if usual <= MAX_ROUND_TRIP:
            yield Finding(Level.OK, "link", text)
            continue
        text += f". The stamps hide that, and the bridge does not stream above {MAX_ROUND_TRIP:g} s"
        remedy = "Use a wired link at 921600 baud or more, and stream less over it."
        yield Finding(Level.ERROR, "link", text, remedy)


def _measured(statuses: list[Any], key: str, unit: float) -> dict[str, list[float]]:
    """Return the numbers that were reported under a key, by their hardware."""
    found: dict[str, list[float]] = {}
    for status in statuses:
        with suppress(KeyError, ValueError):
            value = float(_values(status)[key]) * unit
            found.setdefault(status.hardware_id, []).append(value)
    return found


def _nodes(capture: Capture) -> Iterator[Finding]:
    for status in _latest_statuses(capture):
        if status.name.rpartition("/")[2].startswith("brt_"):
            remedy = "See its log, and docs/supervision.md." * bool(_level(status))
            yield Finding(_level(status), status.name, status.message, remedy)
