"""Reads the estimates and the commands of a recorded flight into arrays."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.calibration.storage import Bag, Messages, has_name, open_bag
from brt_planner.estimation.ros_readings import xyz
from brt_planner.files.text import PathLike, naming
from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.system import triple_integrator

JERK = "command/jerk"
#: The message type for each role that a topic can have. A role is the nodes' name for its topic.
ROLE_TYPES = {
    JERK: "geometry_msgs/msg/Vector3Stamped",
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "state/mean": "std_msgs/msg/Float64MultiArray",
    "accel": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "engaged": "std_msgs/msg/Bool",
}
#: The roles that give the state, the best first.
ESTIMATES = ("state/mean", "odom", "pose")
#: An acceleration belongs to the odometry that was recorded within this many seconds of it.
_SAME_INSTANT = 0.15
_UP = (0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Series:
    """Each message's time of recording, stamp (0 if it has none) and value, in recorded order."""

    received: Array
    stamps: Array
    values: Array

    def __getitem__(self, chosen: Any) -> "Series":
        return Series(self.received[chosen], self.stamps[chosen], self.values[chosen])


@dataclass(frozen=True, eq=False)
class Recording:
    """What a bag holds of a flight, in the world frame.

    Attributes:
        samples: Position, and perhaps velocity and acceleration (N x 1 to 3 x 3). All are finite.
        up: The body's z axis at each sample.
        commands: The jerks (M x 3), which are NaN where the vehicle did not obey. M may be 0.
        position_error: The median position σ that the odometry reports, in metres. 0 if unknown.
        is_whole: Whether the recorder closed the bag.
    """

    samples: Series
    up: Array
    commands: Series
    position_error: float
    is_whole: bool


def read_bag(
    path: PathLike,
    jerk: str | None = None,
    odom: str | None = None,
    progress: Callable[[float], object] | None = None,
    *,
    twist_in_world: bool = False,
    poses_alone: bool = False,
) -> Recording:
    """Read a bag's folder, or its one `.db3` or `.mcap` file.

    Args:
        jerk: The topic of the commands. By default it is found by the name that the nodes use.
        odom: The topic of the odometry or the poses, likewise.
        progress: Called for each message, with its fraction of the work.
        poses_alone: Ignore the odometry's twist.

    Raises:
        InputError: The path is not a bag, or the bag has no estimates.
    """
    with naming(path):
        bag = open_bag(Path(path), set(ROLE_TYPES.values()))
        topics = _topics(bag, jerk, odom)
        return recording_of(
            bag, topics, progress, twist_in_world=twist_in_world, poses_alone=poses_alone
        )


def recording_of(
    bag: Bag,
    topics: dict[str, str],
    progress: Callable[[float], object] | None = None,
    *,
    twist_in_world: bool = False,
    poses_alone: bool = False,
) -> Recording:
    """Decode the topic of each role. One must be in `ESTIMATES`. The rest is as in `read_bag`."""
    found = _decoded(bag, topics, progress)
    error = 0.0
    if "state/mean" in found:
        samples = _states(found["state/mean"])
        up = np.zeros((len(samples.stamps), 3))
    elif "odom" in found:
        samples, up, error = _odometry(found["odom"], found.get("accel", []), twist_in_world)
    elif "pose" in found:
        samples, up = _poses(found["pose"])
    else:
        raise InputError("none of its estimates can be decoded")
    if poses_alone:
        samples = replace(samples, values=samples.values[:, :1])
    good = np.abs(samples.values).max(axis=(1, 2)) < LARGEST_VALUE
    # The controller ignores a sample that repeats the last stamp.
    good[1:] &= (np.diff(samples.stamps) != 0) | (samples.stamps[1:] == 0)
    if good.sum() < 2:
        raise InputError(
            "its estimates contain NaN, lack a unit quaternion, or all have the same stamp. "
            "If only the twist is missing, give --poses"
        )
    return Recording(samples[good], up[good], _commands(found), error, bag.is_whole)


def _decoded(
    bag: Bag, topics: dict[str, str], progress: Callable[[float], object] | None
) -> dict[str, Messages]:
    fraction = 1 / sum(len(bag.messages[topic]) for topic in topics.values())
    found: dict[str, Messages] = {}
    for role, topic in topics.items():
        for entry in bag.decoded(topic):
            found.setdefault(role, []).append(entry)
            if progress:
                progress(fraction)
    return found


def _series(messages: Messages, value: Callable[[Any], Any]) -> Series:
    stamps = [each.header.stamp for _, each in messages]
    return Series(
        np.array([time for time, _ in messages]),
        np.array([stamp.sec + stamp.nanosec / 1e9 for stamp in stamps]),
        np.array([value(each) for _, each in messages], float),
    )


def _commands(found: dict[str, Messages]) -> Series:
    commands = _series(found.get(JERK, []), lambda each: xyz(each.vector))
    if "engaged" in found:
        times = [time for time, _ in found["engaged"]]
        flags = np.array([True, *(each.data for _, each in found["engaged"])])
        engaged = flags[np.searchsorted(times, commands.received, "right")]
        commands.values[~engaged] = np.nan
    return commands


def _states(messages: Messages) -> Series:
    size = int(np.median([len(each.data) for _, each in messages]))
    if size not in (6, 9):
        raise InputError(f"state/mean has {size} numbers, and a quadrotor's state has 6 or 9")
    kept = [(time, each.data) for time, each in messages if len(each.data) == size]
    system = triple_integrator(size // 3, 1.0, 0.0)
    values = np.stack(system.split(np.array([data for _, data in kept])), axis=1)
    values = np.pad(values, ((0, 0), (0, 0), (0, 3 - system.axes)))
    return Series(np.array([time for time, _ in kept]), np.zeros(len(kept)), values)


def _in_one_frame(messages: Messages) -> tuple[Messages, str]:
    """Return the messages that are in the commonest frame, and its name."""
    frame = Counter(each.header.frame_id for _, each in messages).most_common(1)[0][0]
    return [(time, each) for time, each in messages if each.header.frame_id == frame], frame


def _attitudes(poses: list[Any]) -> tuple[Rotation, Mask]:
    """Return the poses' attitudes, and which had a unit quaternion. The others are level."""
    quaternions = np.array([(*xyz(each.orientation), each.orientation.w) for each in poses])
    is_unit = np.abs(np.linalg.norm(quaternions.clip(-2, 2), axis=1) - 1) < 0.1
    return Rotation.from_quat(np.where(is_unit[:, None], quaternions, (0, 0, 0, 1))), is_unit


def _poses(messages: Messages) -> tuple[Series, Array]:
    """Return the positions, and the body's z axis at each."""
    messages, _ = _in_one_frame(messages)
    attitude, _ = _attitudes([each.pose for _, each in messages])
    samples = _series(messages, lambda each: [xyz(each.pose.position)])
    return samples, attitude.apply(_UP)


def _odometry(
    messages: Messages, accels: Messages, twist_in_world: bool
) -> tuple[Series, Array, float]:
    """Return the samples in the world frame, the body's z axis, and the position's deviation."""
    messages, frame = _in_one_frame(messages)
    child = messages[0][1].child_frame_id
    poses = [each.pose for _, each in messages]
    odometry = _series(messages, lambda m: (xyz(m.pose.pose.position), xyz(m.twist.twist.linear)))
    attitude, is_unit = _attitudes([each.pose for each in poses])
    values = odometry.values
    if not twist_in_world and not (frame and child == frame):
        values[:, 1] = np.where(is_unit[:, None], attitude.apply(values[:, 1]), np.nan)
    if accels:
        accel = _series(accels, lambda each: xyz(each.accel.accel.linear))
        nearest = np.searchsorted((accel.received[1:] + accel.received[:-1]) / 2, odometry.received)
        is_near = np.abs(accel.received[nearest] - odometry.received) < _SAME_INSTANT
        if is_near.mean() > 0.5:
            measured = np.where(is_near[:, None], accel.values[nearest], np.nan)
            if child != frame and accels[0][1].header.frame_id == child:
                measured = attitude.apply(measured)
            values = np.concatenate([values, measured[:, None]], axis=1)
    variance = np.median(np.nan_to_num([max(p.covariance[0], p.covariance[7]) for p in poses]))
    return replace(odometry, values=values), attitude.apply(_UP), float(np.sqrt(max(variance, 0.0)))


def _topics(bag: Bag, jerk: str | None, odom: str | None) -> dict[str, str]:
    """Return the topic for each role that the bag fills, in the namespace of the commands."""
    topics = {}
    namespace = "/"
    if jerk or any(has_name(topic, JERK) for topic in bag.messages):
        topics[JERK] = _choose(bag, JERK, jerk, "--jerk")
        if has_name(topics[JERK], JERK):
            namespace = topics[JERK].removesuffix(JERK)
    for role, kind in ROLE_TYPES.items():
        if namespace + role in bag.topics_of(kind):
            topics.setdefault(role, namespace + role)
    estimates = {role: topics.pop(role) for role in ESTIMATES if role in topics}
    has_other_odometry = set(estimates) == {"pose"} and bag.topics_of(ROLE_TYPES["odom"])
    if odom or not estimates or has_other_odometry:
        chosen = _choose(bag, "odom", odom, "--odom")
        estimates = {"odom" if bag.types[chosen] == ROLE_TYPES["odom"] else "pose": chosen}
    return topics | estimates


def _choose(bag: Bag, role: str, given: str | None, flag: str) -> str:
    """Return the topic that the user has named for a role, or else the only one that fits it."""
    candidates = bag.topics_of(ROLE_TYPES[role])
    if role == "odom" and (given or not candidates):
        poses = bag.topics_of(ROLE_TYPES["pose"])
        candidates += [topic for topic in poses if not topic.endswith("goal_pose")]
    if given:
        found = [topic for topic in candidates if topic.lstrip("/") == given.lstrip("/")]
    else:
        found = [topic for topic in candidates if has_name(topic, role)] or candidates
    if len(found) == 1:
        return found[0]
    if not candidates:
        raise InputError(f"it has no {ROLE_TYPES[role]} topic: record {role} in the flight")
    raise InputError(f"choose the {role} topic with {flag}, from {', '.join(candidates)}")
