"""All findings about a system. Those about its topics, their QoS and frames are made here."""

from collections.abc import Iterator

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
from brt_planner.doctor.diagnostics import diagnostic_findings
from brt_planner.doctor.maps import map_findings
from brt_planner.doctor.odometry import OdometryChecks
from brt_planner.estimation.validator import EstimateSettings
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level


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
    return [*found, *map_findings(capture), *diagnostic_findings(capture)]


def _connection(capture: Capture, topic: Topic) -> Iterator[Finding]:
    name = topic.name
    count = len(topic.times)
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
    """Return the topic that carries the vehicle's state, and any findings about that choice."""
    heard = capture.of_kind(ODOMETRY)
    poses = [topic for topic in capture.of_kind(POSE) if topic.is_called("pose")]
    if wanted:
        heard += poses
        named = [topic for topic in heard if topic.name.lstrip("/") == wanted.lstrip("/")]
    else:
        heard = [topic for topic in heard if not topic.is_called("tracks")]
        named = [topic for topic in heard if topic.is_called("odom")]
        if not heard and not capture.of_kind(FLOATS):
            named = poses
    names = ", ".join(topic.name for topic in heard)
    if named:
        return min(named, key=lambda topic: len(topic.name)), []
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
