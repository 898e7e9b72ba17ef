"""The formats of the `record/` topics, which make a bag self-contained.

They hold the nodes' inputs, already in the world frame. A review therefore needs no transforms,
and none of the nodes' parameters.
"""

import json
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from brt_planner.files.maps.reader import unpack_voxels
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.problem.tracks import Tracks

SCENARIO = "record/scenario"
CELLS = "record/cells"
TRACKS = "record/tracks"
#: The minimum time between two recorded maps, in seconds.
CELLS_PERIOD = 1.0

_Json = TypeVar("_Json")


def encode_scenario(scenario: Scenario) -> str:
    """Return the scenario's keys as JSON, with its map embedded as in a tree file."""
    return json.dumps(scenario.document)


def decode_scenario(text: str) -> Scenario:
    """Return the scenario in a message, or raise `InputError`."""
    document = _parsed(text, dict)
    if not isinstance(grid := document.get("map", {}), dict) or "file" in grid:
        raise InputError("its map is not embedded")
    return scenario_from_document(document)


def encode_cells(cells: Iterable[VoxelMap]) -> str:
    """Return a mapper's occupied cells as JSON: a list like a scenario's `voxels`."""
    return json.dumps([each.packed for each in cells if len(each)])


def decode_cells(text: str, axes: int) -> list[VoxelMap]:
    """Return the cells in a message, or raise `InputError`."""
    return [unpack_voxels(each, axes) for each in _parsed(text, list)]


def encode_tracks(tracks: Tracks) -> Array:
    """Return the axes, and then each track's radius, age, widening, mean state and covariance."""
    covs = tracks.covs.reshape(len(tracks), (2 * tracks.axes) ** 2)
    sizes = np.c_[tracks.radii, tracks.ages, tracks.widenings]
    return np.append(tracks.axes, np.c_[sizes, tracks.positions, tracks.velocities, covs])


def decode_tracks(data: Array) -> Tracks:
    """Return the tracks in a message, or raise `InputError`."""
    if not len(data) or data[0] not in (2, 3):
        raise InputError("it does not begin with the number of axes")
    axes = int(data[0])
    ends = np.cumsum([3, axes, axes, (2 * axes) ** 2])
    if (len(data) - 1) % ends[-1]:
        raise InputError("it does not hold whole tracks")
    sizes, positions, velocities, covs = np.hsplit(data[1:].reshape(-1, ends[-1]), ends[:-1])
    radii, ages, widenings = sizes.T
    covs = covs.reshape(-1, 2 * axes, 2 * axes)
    return Tracks.of(positions, velocities, radii, covs, age=ages, widening=widenings)


def _parsed(text: str, kind: type[_Json]) -> _Json:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError("it is not JSON") from error
    if not isinstance(value, kind):
        raise InputError(f"it is not a JSON {kind.__name__}")
    return value
