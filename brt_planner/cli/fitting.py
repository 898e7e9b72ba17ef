"""Fitting a scenario to a map: its workspace, and a start from which a goal can be reached."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.scene.voxels import VoxelMap

#: The variance of each entry of the start's state. In position that is a deviation of 3 cm.
START_VARIANCE = 0.001
#: In metres: a start or a goal gains nothing from more clearance than this.
_AMPLE_CLEARANCE = 0.7
#: In metres: the goal is sought this far above the floor. The start is within half this of it
#: in height.
_FLIGHT_HEIGHT = 1.5
#: The floor is this quantile of the heights of the map's boxes, which ignores stray points.
_FLOOR_QUANTILE = 0.05
#: The start is at most this many steps from the goal, so that the first flight is soon over.
_MAX_STEPS = 50
#: Starts are tried at these fractions of the greatest distance from the goal.
_START_FRACTIONS = (1.0, 0.7, 0.4, 0.2)
#: In metres: a shorter flight shows nothing.
_SHORTEST_FLIGHT = 1.0
#: In metres: if a cloud or mesh has no room inside it, the workspace reaches this far beyond it.
_WORKSPACE_MARGIN = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    """Two free positions, and the workspace's corners. None stands for the map's extent."""

    start: Array
    goal: Array
    workspace: Array | None


def fit(document: dict[str, Any], grid: OccupancyMap | list[VoxelMap]) -> Fit:
    """Return where the vehicle of a scenario's document can fly in a map.

    Raises:
        Refusal: The map has no room for it.
    """
    workspaces: list[Array | None] = [None]
    if isinstance(grid, OccupancyMap):
        document = {**document, "map": grid.packed}
        middle = grid.corners().mean(axis=0)
    else:
        document = {**document, "voxels": [part.packed for part in grid]}
        middle = _middle(grid[0])
        if not grid[-1].unknown:
            workspaces = _workspaces(grid[0], document["vehicle_radius"])
    for workspace in workspaces:
        if ends := _flight_ends(_planner(document, workspace, middle), middle):
            return Fit(*ends, workspace)
    raise Refusal(
        Reason.GOAL_BLOCKED,
        f"the map has no free space for a flight with a vehicle_radius of "
        f"{document['vehicle_radius']} m: see --scale and --unknown",
    )


def _middle(voxels: VoxelMap) -> Array:
    """Return a point at flying height in the middle of the obstacles, ignoring outliers."""
    assert voxels.extent is not None
    corners = np.concatenate([voxels.low, voxels.high]) if len(voxels) else voxels.extent
    floor = np.quantile(corners[:, 2], _FLOOR_QUANTILE, method="lower")
    return np.append(np.median(corners[:, :2], axis=0), floor + _FLIGHT_HEIGHT)


def _workspaces(voxels: VoxelMap, radius: float) -> list[Array | None]:
    """Return the workspaces to try: the map's extent unless it is too thin, then a wider box."""
    assert voxels.extent is not None
    wider = np.round(voxels.extent + _WORKSPACE_MARGIN * np.array([[-1, -1, 0], [1, 1, 1]]), 2)
    return [None, wider] if (np.ptp(voxels.extent, axis=0) > 2 * radius).all() else [wider]


def _planner(document: dict[str, Any], workspace: Array | None, middle: Array) -> Planner:
    corners = None if workspace is None else {"min": workspace[0], "max": workspace[1]}
    limits = {**document["limits"], "workspace": corners}
    goal = {**document["goal"], "mean": np.pad(middle, (0, 2 * len(middle)))}
    scenario = scenario_from_document({**document, "limits": limits, "goal": goal})
    return Planner(scenario, warm=False)


def _flight_ends(planner: Planner, middle: Array) -> tuple[Array, Array] | None:
    """Return a start and a goal in the largest free region, between which a plan was found."""
    roadmap = planner.setup.roadmap
    system = planner.scenario.system
    if not len(roadmap.points):
        return None
    points = np.round(roadmap.points, 2) + 0.0  # The sum turns −0.0 into 0.0.
    graph = roadmap.steps.copy()
    graph.data[roadmap.clearances < roadmap.field.needed] = 0
    graph.eliminate_zeros()
    _, regions = connected_components(graph)
    clearance = roadmap.field.at(points) * (regions == np.bincount(regions).argmax())
    is_roomy = clearance >= min(_AMPLE_CLEARANCE, 0.7 * clearance.max())
    goal = np.where(is_roomy, np.linalg.norm(points - middle, axis=1), np.inf).argmin()
    is_level = (np.abs(points[:, 2:] - points[goal, 2:]) < _FLIGHT_HEIGHT / 2).all(axis=1)
    steps = dijkstra(graph, indices=goal, limit=_MAX_STEPS)
    steps[~(is_roomy & is_level & np.isfinite(steps))] = 0
    for fraction in _START_FRACTIONS:
        start = points[np.abs(steps - fraction * steps.max()).argmin()]
        if steps.any() and np.linalg.norm(start - points[goal]) >= _SHORTEST_FLIGHT:
            with suppress(Refusal):
                planner.plan(Gaussian(system.state(start), START_VARIANCE), goal=points[goal])
                return start, points[goal]
    return None
