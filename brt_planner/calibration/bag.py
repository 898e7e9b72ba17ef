"""Reading the estimates and commands of a flight from a ROS 2 bag, with no ROS installed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.calibration.flight_log import Event, JerkCommand
from brt_planner.estimation.readings import Acceleration, FullState, Odometry
from brt_planner.estimation.validator import Reading
from brt_planner.files.text import PathLike, naming
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

_TYPES = {
    "command/jerk": "geometry_msgs/msg/Vector3Stamped",
    "odom": "nav_msgs/msg/Odometry",
    "state/mean": "std_msgs/msg/Float64MultiArray",
    "accel": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "engaged": "std_msgs/msg/Bool",
}
#: A stamp further than this many seconds from the controller's clock is from another clock.
_SAME_CLOCK = 0.5


@dataclass(frozen=True, eq=False)
class Recording:
    """Events in the order of the controller's clock, and what they show of the scenario."""

    events: list[Event]
    axes: int
    dt: float
    frame: str


def read_bag(
    path: PathLike,
    jerk: str | None = None,
    odom: str | None = None,
    progress: Callable[[float], object] | None = None,
) -> Recording:
    """Read a bag's folder, or its one `.db3` or `.mcap` file.

    `jerk` and `odom` name topics. By default they are found by the names that the nodes use.
    `progress` is called with the share of the work that each message is.

    Raises:
        InputError: It is no bag, or it lacks a topic, or `rosbags` is not installed.
    """
    with naming(path):
        Path(path).stat()
        messages = list(_messages(Path(path), jerk, odom, progress))
        ticks = [(at, stamp, item) for at, stamp, item in messages if isinstance(item, JerkCommand)]
        if len(ticks) < 2:
            raise InputError("it holds no commands")
    received, stamps = np.array([tick[:2] for tick in ticks]).T
    stamps = stamps if stamps.any() else received
    timed = []
    for at, stamp, item in messages:
        # The commands' stamps tell the controller's clock from the recorder's.
        guess = at + float(np.interp(at, received, stamps - received))
        now = stamp if stamp and abs(stamp - guess) < _SAME_CLOCK else guess
        timed.append((at + now - guess, isinstance(item, JerkCommand), now, item))
    order = sorted(timed, key=lambda each: (round(each[0], 4), each[1]))
    climbs = any(item.jerk is not None and item.jerk[2] for _, _, item in ticks)
    frame = next((item.frame for _, _, item in messages if isinstance(item, Odometry)), "")
    return Recording([each[2:] for each in order], 2 + climbs, _step(stamps), frame)


def _step(stamps: Array) -> float:
    """Return the control period, as the round number that jitter hides if there is one."""
    step = float(np.median(np.diff(stamps)))
    if step <= 0:
        raise InputError("the commands' stamps do not advance")
    rounded = float(f"{step:.2g}")
    return rounded if abs(rounded - step) < 0.005 * step else float(f"{step:.3g}")


def _messages(
    path: Path, jerk: str | None, odom: str | None, progress: Callable[[float], object] | None
) -> Iterator[tuple[float, float, Reading | JerkCommand]]:
    """Yield the time of recording, the stamp (0 if none) and the content of each message."""
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise InputError("reading a bag is an extra: pip install rosbags") from error
    types, engaged = get_typestore(Stores.ROS2_HUMBLE), True
    try:
        with Reader(path.parent if path.name == "metadata.yaml" else path) as reader:
            roles = _roles({each.topic: each.msgtype for each in reader.connections}, jerk, odom)
            wanted = [each for each in reader.connections if each.topic in roles]
            share = 1 / max(1, sum(each.msgcount for each in wanted))
            for connection, nanoseconds, data in reader.messages(wanted):
                if progress:
                    progress(share)
                message: Any = types.deserialize_cdr(data, connection.msgtype)
                role = roles[connection.topic]
                if role == "engaged":
                    engaged = message.data
                elif role == "state/mean":
                    yield nanoseconds / 1e9, 0.0, FullState(np.array(message.data))
                else:
                    stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
                    item = _content(role, message, stamp)
                    ignored = isinstance(item, JerkCommand) and not engaged
                    yield nanoseconds / 1e9, stamp, replace(item, jerk=None) if ignored else item
    except InputError:
        raise
    except Exception as error:  # SQLite, MCAP, YAML, zstd and CDR each have errors of their own.
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"this is not a whole ROS 2 bag: {cause}") from error


def _content(role: str, message: Any, stamp: float) -> Any:
    if role == "command/jerk":
        return JerkCommand(_xyz(message.vector))
    frame = message.header.frame_id
    if role == "accel":
        return Acceleration(_xyz(message.accel.accel.linear), frame=frame)
    pose = message.pose.pose
    return Odometry(
        _xyz(pose.position),
        np.append(pose.orientation.w, _xyz(pose.orientation)),
        _xyz(message.twist.twist.linear),
        stamp=stamp,
        frame=frame,
        child_frame=message.child_frame_id,
    )


def _xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def _roles(topics: dict[str, str], jerk: str | None, odom: str | None) -> dict[str, str]:
    """Return the part that each topic of use plays."""
    jerk = _choose(topics, "command/jerk", jerk, "--jerk")
    namespace = jerk.removesuffix("command/jerk") if jerk.endswith("/command/jerk") else "/"
    roles = {
        namespace + role: role for role in _TYPES if topics.get(namespace + role) == _TYPES[role]
    }
    if odom or not {"odom", "state/mean"} & set(roles.values()):
        roles = {topic: role for topic, role in roles.items() if role in ("accel", "engaged")}
        roles[_choose(topics, "odom", odom, "--odom")] = "odom"
    return {
        **{t: role for t, role in roles.items() if role != "command/jerk"},
        jerk: "command/jerk",
    }


def _choose(topics: dict[str, str], role: str, given: str | None, flag: str) -> str:
    typed = sorted(topic for topic, kind in topics.items() if kind == _TYPES[role])
    if given:
        found = [topic for topic in typed if topic.lstrip("/") == given.lstrip("/")]
    else:
        found = [topic for topic in typed if f"/{topic}".endswith(f"/{role}")]
        found = found or (typed if role == "odom" else [])
    if len(found) == 1:
        return found[0]
    if not typed:
        raise InputError(f"it has no {_TYPES[role]} topic: record {role} in the flight")
    raise InputError(f"choose the {role} topic with {flag}, from {', '.join(typed)}")
