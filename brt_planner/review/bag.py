"""Reads a ROS 2 bag into a logbook. Any topic may be missing, and the bag may be cut short."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from brt_planner.calibration.bag import ESTIMATES, JERK, ROLE_TYPES, Series, recording_of
from brt_planner.calibration.storage import Bag, Messages, has_name, open_bag
from brt_planner.estimation.ros_readings import read_grid
from brt_planner.files.text import PathLike, naming
from brt_planner.flight.live_map import MapSettings
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import placed
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.problem.transform import Transform
from brt_planner.review import wire
from brt_planner.review.logbook import Logbook
from brt_planner.review.topics import DIAGNOSTICS, TOPICS, Reader

_TYPES = {**TOPICS, **ROLE_TYPES, "map": "nav_msgs/msg/OccupancyGrid"}
#: A namespace that has one of these topics belongs to a vehicle.
_VEHICLE_TOPICS = (wire.SCENARIO, "controller", "controller/report", "pilot/tick", JERK)
#: If no message gives the model, a flight whose height varies by more metres than this is 3D.
_LEVEL_FLIGHT = 1.0
#: Seconds over which poses are differenced for a velocity. Less would amplify their noise.
_DIFFERENCE_SECONDS = 0.3


def read_logbook(
    path: PathLike, scenario: Scenario | None = None, namespace: str | None = None
) -> Logbook:
    """Read a bag's folder, or one of its storage files.

    Args:
        scenario: Used in place of the recorded one.
        namespace: The vehicle's, if the bag has several.

    Raises:
        InputError: The path is not a bag, or the bag holds no flight.
    """
    with naming(path):
        bag = open_bag(Path(path), set(_TYPES.values()))
        diagnostics = list(_messages(bag, "", DIAGNOSTICS))
        vehicles = _vehicles(bag, diagnostics)
        namespace = _choose(vehicles, namespace)
        heard = {DIAGNOSTICS: diagnostics}
        heard |= {name: list(_messages(bag, namespace, name)) for name in TOPICS.keys() - heard}
        samples = _samples(bag, namespace, is_only_vehicle=len(vehicles) <= 1)
        is_level = samples is not None and np.ptp(samples.values[:, 0, 2]) < _LEVEL_FLIGHT
        reader = Reader(heard, namespace, scenario, axes=2 if is_level else 3)
        grids = [] if heard[wire.CELLS] else _grid_cells(bag, namespace, reader.scenario)
        log = reader.logbook(_states(samples, reader.scenario.system), grids)
    if not bag.is_whole:
        log.notes.insert(0, "The recorder did not close this bag, so its end may be missing.")
    return log


def _vehicles(bag: Bag, diagnostics: Messages) -> set[str]:
    """Return the namespaces in which a planner or a controller ran."""
    by_topic = {
        topic.removesuffix(name)
        for name in _VEHICLE_TOPICS
        for topic in bag.topics_of(_TYPES[name])
        if has_name(topic, name)
    }
    names = {entry.name for _, message in diagnostics for entry in message.status}
    by_status = {name.removesuffix("brt_control") for name in names if name.endswith("brt_control")}
    # All vehicles share /diagnostics, so it may name some that were not meant to be recorded.
    return {each.strip("/") for each in by_topic or by_status}


def _choose(vehicles: set[str], given: str | None) -> str:
    if given is None and len(vehicles) <= 1:
        return min(vehicles, default="")
    if given is not None and (given.strip("/") in vehicles or not vehicles):
        return given.strip("/")
    choices = ", ".join(f"/{each}" for each in sorted(vehicles))
    raise InputError(f"choose the vehicle with --namespace, from {choices}")


def _topic(bag: Bag, namespace: str, name: str) -> str | None:
    """Return a topic's full name, or None if the bag has no message of the right type on it."""
    topic = str(PurePosixPath("/", namespace, name))
    return topic if topic in bag.topics_of(_TYPES[name]) else None


def _messages(
    bag: Bag, namespace: str, name: str, period: float = 0.0
) -> Iterator[tuple[float, Any]]:
    if topic := _topic(bag, namespace, name):
        yield from bag.decoded(topic, period)


def _samples(bag: Bag, namespace: str, *, is_only_vehicle: bool) -> Series | None:
    """Return the estimator's samples, from the vehicle's own topic or else from the only one."""
    own = [{role: topic} for role in ESTIMATES if (topic := _topic(bag, namespace, role))]
    others = [
        {role: topic}
        for role in ("odom", "pose")
        for topic in bag.topics_of(_TYPES[role])
        if not topic.endswith(("tracks", "goal_pose"))
    ]
    if own or (is_only_vehicle and len(others) == 1):
        for poses_alone in False, True:  # Some odometry has NaN for its twist.
            with suppress(InputError):
                return recording_of(bag, (own or others)[0], poses_alone=poses_alone).samples
    return None


def _states(samples: Series | None, system: LinearSystem) -> list[tuple[float, Array]]:
    """Return the samples as states with no acceleration, each with the recorder's time."""
    if samples is None or not system.axes:
        return []
    times = samples.received
    positions = samples.values[:, 0, : system.axes]
    if samples.values.shape[1] > 1:
        velocities = samples.values[:, 1, : system.axes]
    else:
        stamps = samples.stamps if (np.diff(samples.stamps) > 0).all() else times
        earlier = np.searchsorted(stamps, stamps - _DIFFERENCE_SECONDS, "right").clip(min=1) - 1
        seconds = np.maximum(stamps - stamps[earlier], _DIFFERENCE_SECONDS)
        velocities = (positions - positions[earlier]) / seconds[:, None]
    return list(zip(times.tolist(), system.state(positions, velocities), strict=True))


def _grid_cells(bag: Bag, namespace: str, scenario: Scenario) -> list[tuple[float, str]]:
    """Return the encoded cells of each grid on `map` that is in the world frame."""
    # The commands are always in the world frame, so the first gives its name.
    frames = (command.header.frame_id for _, command in _messages(bag, namespace, JERK))
    world = next(frames, "map").lstrip("/")
    found = []
    for time, grid in _messages(bag, namespace, "map", wire.CELLS_PERIOD):
        if grid.header.frame_id.lstrip("/") == world and scenario.system.axes:
            with suppress(ValueError):
                occupancy = read_grid(grid, MapSettings.threshold)
                cells = placed(occupancy, scenario, Transform()).occupied
                found.append((time, wire.encode_cells(cells)))
    return found
