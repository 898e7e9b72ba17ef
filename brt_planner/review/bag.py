"""The logbook of a ROS 2 bag, as far as the bag goes."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from brt_planner.calibration.bag import Series, read_bag
from brt_planner.calibration.storage import Bag, decoder, open_bag
from brt_planner.files.text import PathLike, naming
from brt_planner.flight.live_map import MapSettings
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import placed
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.system import LinearSystem
from brt_planner.problem.transform import Transform
from brt_planner.review import wire
from brt_planner.review.logbook import Logbook
from brt_planner.review.topics import DIAGNOSTICS, TOPICS, Reader

_JERK = "command/jerk"
_GRID = "map"
_KINDS = {
    **TOPICS,
    _JERK: "geometry_msgs/msg/Vector3Stamped",
    _GRID: "nav_msgs/msg/OccupancyGrid",
}
_ESTIMATES = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"
#: A namespace that has one of these topics is a vehicle's.
_SIGNS = (wire.SCENARIO, "controller", "controller/report", "pilot/tick", _JERK)
#: With nothing else to tell, a flight whose height spans more metres than this has three axes.
_LEVEL_FLIGHT = 1.0
#: Seconds over which a velocity is taken from poses: a shorter time would show their noise.
_SLOPE_SECONDS = 0.3


def read_logbook(
    path: PathLike, scenario: Scenario | None = None, namespace: str | None = None
) -> Logbook:
    """Read a bag's folder, or one of its storage files.

    Args:
        scenario: Replaces the bag's own.
        namespace: The vehicle's, if the bag has several.

    Raises:
        InputError: It is no bag, or holds nothing of a flight.
    """
    with naming(path):
        bag = open_bag(Path(path), set(_KINDS.values()))
        decode = decoder()
        heard = {DIAGNOSTICS: _messages(bag, "", DIAGNOSTICS, decode)}
        vehicles = _vehicles(bag, heard[DIAGNOSTICS])
        namespace = _choose(vehicles, namespace)
        for name in TOPICS.keys() - heard:
            heard[name] = _messages(bag, namespace, name, decode)
        samples = _samples(path, bag, namespace, is_alone=len(vehicles) <= 1)
        is_level = samples is not None and np.ptp(samples.values[:, 0, 2]) < _LEVEL_FLIGHT
        reader = Reader(heard, namespace, scenario, axes=2 if is_level else 3)
        if not heard[wire.CELLS]:
            heard[wire.CELLS] = _cells_of_grids(bag, namespace, decode, reader.scenario)
        log = reader.logbook(_states(samples, reader.scenario.system))
    if not bag.is_whole:
        log.notes.insert(0, "The recorder did not close this bag, so its end may be missing.")
    return log


def _vehicles(bag: Bag, diagnostics: list[tuple[float, Any]]) -> set[str]:
    """Return the namespaces in which a planner or a controller ran."""
    by_topic = {
        topic.removesuffix(sign)
        for topic in bag.messages
        for sign in _SIGNS
        if f"/{topic}".endswith(f"/{sign}") and bag.types[topic] == _KINDS[sign]
    }
    names = {entry.name for _, message in diagnostics for entry in message.status}
    by_status = {name.removesuffix("brt_control") for name in names if name.endswith("brt_control")}
    # All vehicles share /diagnostics, so it may have some that were not meant to be recorded.
    return {each.strip("/") for each in by_topic or by_status}


def _choose(vehicles: set[str], given: str | None) -> str:
    if given is None and len(vehicles) <= 1:
        return min(vehicles, default="")
    if given is not None and (given.strip("/") in vehicles or not vehicles):
        return given.strip("/")
    choices = ", ".join(f"/{each}" for each in sorted(vehicles))
    raise InputError(f"choose the vehicle with --namespace, from {choices}")


def _full_name(namespace: str, name: str) -> str:
    return name if name == DIAGNOSTICS else f"/{namespace}/{name}".replace("//", "/")


def _messages(
    bag: Bag, namespace: str, name: str, decode: Callable[[bytes, str], Any], period: float = 0.0
) -> list[tuple[float, Any]]:
    """Return a topic's whole messages with their times, no two of them within `period` seconds."""
    topic = _full_name(namespace, name)
    kind = _KINDS[name]
    found: list[tuple[float, Any]] = []
    for nanoseconds, data in bag.messages.get(topic, ()) if bag.types.get(topic) == kind else ():
        time = nanoseconds / 1e9
        is_due = not found or time >= found[-1][0] + period
        if is_due and (message := decode(data, kind)) is not None:
            found.append((time, message))
    return found


def _samples(path: PathLike, bag: Bag, namespace: str, *, is_alone: bool) -> Series | None:
    """Return the estimator's samples: from the vehicle's own topic, or else from the only one."""
    states = _full_name(namespace, "state/mean")
    jerk = _full_name(namespace, _JERK)
    found = [
        topic
        for topic, kind in bag.types.items()
        if kind in _ESTIMATES and not topic.endswith(("tracks", "goal_pose"))
    ]
    own = [topic for name in ("odom", "pose") if (topic := _full_name(namespace, name)) in found]
    chosen = own or (found if len(found) == 1 and is_alone else [])
    with suppress(InputError):
        if states in bag.messages or chosen:
            odom = None if states in bag.messages else chosen[0]
            return read_bag(path, jerk if jerk in bag.messages else None, odom).samples
    return None


def _states(samples: Series | None, system: LinearSystem) -> list[tuple[float, Array]]:
    if samples is None or not system.axes:
        return []
    times = samples.received
    positions = samples.values[:, 0, : system.axes]
    if samples.values.shape[1] > 1:
        velocities = samples.values[:, 1, : system.axes]
    else:
        stamps = samples.stamps if (np.diff(samples.stamps) > 0).all() else times
        earlier = np.searchsorted(stamps, stamps - _SLOPE_SECONDS, "right").clip(min=1) - 1
        seconds = np.maximum(stamps - stamps[earlier], _SLOPE_SECONDS)
        velocities = (positions - positions[earlier]) / seconds[:, None]
    states = np.zeros((len(times), system.n))
    states[:, system.position] = positions
    states[:, system.velocity] = velocities
    return list(zip(times.tolist(), states, strict=True))


def _cells_of_grids(
    bag: Bag, namespace: str, decode: Callable[[bytes, str], Any], scenario: Scenario
) -> list[tuple[float, Any]]:
    """Return a mapper's own grids as `record/cells`, if they are in the frame of the commands."""
    commands = _messages(bag, namespace, _JERK, decode, np.inf)
    frames = [message.header.frame_id.lstrip("/") for _, message in commands] or ["map"]
    found = []
    for time, grid in _messages(bag, namespace, _GRID, decode, wire.CELLS_PERIOD):
        if grid.header.frame_id.lstrip("/") in frames and scenario.system.axes:
            with suppress(ValueError):
                cells = placed(_occupancy(grid), scenario, Transform()).occupied
                found.append((time, SimpleNamespace(data=wire.encode_cells(cells))))
    return found


def _occupancy(grid: Any) -> OccupancyMap:
    info = grid.info
    corner = grid.info.origin.position
    turn = grid.info.origin.orientation
    pose = Transform.of([corner.x, corner.y, corner.z], [turn.x, turn.y, turn.z, turn.w])
    rows = np.reshape(grid.data, (info.height, info.width))
    return OccupancyMap.of_values(rows, info.resolution, pose.planar(), MapSettings.threshold)
