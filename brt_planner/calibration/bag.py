"""The estimates and the commands of a recorded flight, as arrays."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from brt_planner.calibration.storage import decoder, open_bag
from brt_planner.files.text import PathLike, naming
from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Mask
from brt_planner.problem.system import triple_integrator

_TYPES = {
    "command/jerk": "geometry_msgs/msg/Vector3Stamped",
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "state/mean": "std_msgs/msg/Float64MultiArray",
    "accel": "geometry_msgs/msg/AccelWithCovarianceStamped",
    "engaged": "std_msgs/msg/Bool",
}
#: The topics that give the state, the best first.
_ESTIMATES = ("state/mean", "odom", "pose")
#: An acceleration belongs to the odometry that was recorded within this many seconds of it.
_SAME_INSTANT = 0.15
_UP = (0.0, 0.0, 1.0)

_Messages = list[tuple[float, Any]]


@dataclass(frozen=True, eq=False)
class Series:
    """Messages in the order of recording: the recorder's time, the stamp (0 if none), the value."""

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
        position_error: The odometry's own typical deviation of position, in metres. 0 if unknown.
        is_whole: Whether the recorder closed the bag.
    """

    samples: Series
    up: Array
    commands: Series
    position_error: float = 0.0
    is_whole: bool = True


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

    `jerk` and `odom` name topics. By default they are found by the names that the nodes use.
    `progress` is called with the share of the work that each message is. With `poses_alone`, the
    odometry's twist is not read.

    Raises:
        InputError: It is no bag, or it has no estimates.
    """
    with naming(path):
        bag = open_bag(Path(path), set(_TYPES.values()))
        topics = _topics({topic: bag.types[topic] for topic in bag.messages}, jerk, odom)
        raw = {role: bag.messages[topic] for role, topic in topics.items()}
        found = _deserialized(raw, progress)
        error = 0.0
        if "state/mean" in found:
            samples = _states(found["state/mean"])
            up = np.zeros((len(samples.stamps), 3))
        elif "odom" in found:
            samples, up, error = _odometry(found["odom"], found.get("accel", []), twist_in_world)
        else:
            samples, up = _poses(found["pose"])
        if poses_alone:
            samples = replace(samples, values=samples.values[:, :1])
        good = np.abs(samples.values).max(axis=(1, 2)) < LARGEST_VALUE
        # The controller does not take a repeated stamp for a new sample.
        good[1:] &= (np.diff(samples.stamps) != 0) | (samples.stamps[1:] == 0)
        if good.sum() < 2:
            raise InputError(
                "its estimates hold NaN, no unit quaternion, or always the same stamp. "
                "If only the twist is missing, give --poses"
            )
    return Recording(samples[good], up[good], _commands(found), error, bag.is_whole)


def _deserialized(
    raw: dict[str, list[tuple[int, bytes]]], progress: Callable[[float], object] | None
) -> dict[str, _Messages]:
    decode = decoder()
    share = 1 / sum(map(len, raw.values()))
    found: dict[str, _Messages] = {}
    for role, messages in raw.items():
        for time, data in messages:
            if progress:
                progress(share)
            if (message := decode(data, _TYPES[role])) is not None:
                found.setdefault(role, []).append((time / 1e9, message))
    if not set(_ESTIMATES) & set(found):
        raise InputError("none of its estimates can be decoded")
    return found


def _series(messages: _Messages, value: Callable[[Any], Any]) -> Series:
    stamps = [each.header.stamp for _, each in messages]
    return Series(
        np.array([time for time, _ in messages]),
        np.array([stamp.sec + stamp.nanosec / 1e9 for stamp in stamps]),
        np.array([value(each) for _, each in messages], float),
    )


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _commands(found: dict[str, _Messages]) -> Series:
    commands = _series(found.get("command/jerk", []), lambda each: _xyz(each.vector))
    if "engaged" in found:
        times = [time for time, _ in found["engaged"]]
        flags = np.array([True, *(each.data for _, each in found["engaged"])])
        engaged = flags[np.searchsorted(times, commands.received, "right")]
        commands.values[~engaged] = np.nan
    return commands


def _states(messages: _Messages) -> Series:
    size = int(np.median([len(each.data) for _, each in messages]))
    if size not in (6, 9):
        raise InputError(f"state/mean has {size} numbers, and a quadrotor's state has 6 or 9")
    kept = [(time, each.data) for time, each in messages if len(each.data) == size]
    system = triple_integrator(size // 3, 1.0, 0.0)
    values = np.stack(system.split(np.array([data for _, data in kept])), axis=1)
    values = np.pad(values, ((0, 0), (0, 0), (0, 3 - system.axes)))
    return Series(np.array([time for time, _ in kept]), np.zeros(len(kept)), values)


def _in_one_frame(messages: _Messages) -> tuple[_Messages, str]:
    """Return the messages that are in the commonest frame, and its name."""
    frame = Counter(each.header.frame_id for _, each in messages).most_common(1)[0][0]
    return [(time, each) for time, each in messages if each.header.frame_id == frame], frame


def _attitudes(poses: list[Any]) -> tuple[Rotation, Mask]:
    """Return the poses' rotations, and which are real ones. The rest are level."""
    turns = np.array([(*_xyz(each.orientation), each.orientation.w) for each in poses])
    is_unit = np.abs(np.linalg.norm(turns.clip(-2, 2), axis=1) - 1) < 0.1
    return Rotation.from_quat(np.where(is_unit[:, None], turns, (0, 0, 0, 1))), is_unit


def _poses(messages: _Messages) -> tuple[Series, Array]:
    """Return the positions, and the body's z axis at each."""
    messages, _ = _in_one_frame(messages)
    turn, _ = _attitudes([each.pose for _, each in messages])
    samples = _series(messages, lambda each: [_xyz(each.pose.position)])
    return samples, turn.apply(_UP)


def _odometry(
    messages: _Messages, accels: _Messages, twist_in_world: bool
) -> tuple[Series, Array, float]:
    """Return the samples in the world frame, the body's z axis, and the position's deviation."""
    messages, frame = _in_one_frame(messages)
    child = messages[0][1].child_frame_id
    poses = [each.pose for _, each in messages]
    odometry = _series(messages, lambda m: (_xyz(m.pose.pose.position), _xyz(m.twist.twist.linear)))
    turn, is_unit = _attitudes([each.pose for each in poses])
    values = odometry.values
    if not twist_in_world and not (frame and child == frame):
        values[:, 1] = np.where(is_unit[:, None], turn.apply(values[:, 1]), np.nan)
    if accels:
        accel = _series(accels, lambda each: _xyz(each.accel.accel.linear))
        nearest = np.searchsorted((accel.received[1:] + accel.received[:-1]) / 2, odometry.received)
        is_near = np.abs(accel.received[nearest] - odometry.received) < _SAME_INSTANT
        if is_near.mean() > 0.5:
            measured = np.where(is_near[:, None], accel.values[nearest], np.nan)
            if child != frame and accels[0][1].header.frame_id == child:
                measured = turn.apply(measured)
            values = np.concatenate([values, measured[:, None]], axis=1)
    variance = np.median(np.nan_to_num([max(p.covariance[0], p.covariance[7]) for p in poses]))
    samples = Series(odometry.received, odometry.stamps, values)
    return samples, turn.apply(_UP), float(np.sqrt(max(variance, 0.0)))


def _topics(types: dict[str, str], jerk: str | None, odom: str | None) -> dict[str, str]:
    """Return the topic for each role that the bag fills."""
    jerks = [topic for topic in types if f"/{topic}".endswith("/command/jerk")]
    if jerk or jerks:
        jerk = _choose(types, "command/jerk", jerk, "--jerk")
    namespace = jerk.removesuffix("command/jerk") if jerk and jerk in jerks else "/"
    topics = {
        role: namespace + role
        for role, kind in _TYPES.items()
        if types.get(namespace + role) == kind
    }
    estimates = {role: topics.pop(role) for role in _ESTIMATES if role in topics}
    has_other_odometry = set(estimates) == {"pose"} and _TYPES["odom"] in types.values()
    if odom or not estimates or has_other_odometry:
        chosen = _choose(types, "odom", odom, "--odom")
        estimates = {"odom" if types[chosen] == _TYPES["odom"] else "pose": chosen}
    topics |= estimates
    return {**topics, "command/jerk": jerk} if jerk else topics


def _choose(types: dict[str, str], role: str, given: str | None, flag: str) -> str:
    """Return the topic that the user has named for a role, or else the only one that fits it."""
    typed = sorted(topic for topic, kind in types.items() if kind == _TYPES[role])
    if role == "odom" and (given or not typed):
        poses = (topic for topic, kind in types.items() if kind == _TYPES["pose"])
        typed += sorted(topic for topic in poses if not topic.endswith("goal_pose"))
    if given:
        found = [topic for topic in typed if topic.lstrip("/") == given.lstrip("/")]
    else:
        found = [topic for topic in typed if f"/{topic}".endswith(f"/{role}")] or typed
    if len(found) == 1:
        return found[0]
    if not typed:
        raise InputError(f"it has no {_TYPES[role]} topic: record {role} in the flight")
    raise InputError(f"choose the {role} topic with {flag}, from {', '.join(typed)}")
