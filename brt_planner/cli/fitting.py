"""Fitting a scenario to a map: its workspace, and a start and a goal that a plan joins."""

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

#: The variance of each entry of the start: 3 cm in its position.
START_VARIANCE = 0.001
#: In metres: a start or a goal gains nothing from more clearance than this.
_ROOMY = 0.7
#: In metres: the goal is sought this far above the floor, and the start as near its height.
_HEIGHT = 1.5
#: The floor is taken to be above this share of the corners of the map's boxes.
_BELOW_THE_FLOOR = 0.05
#: The start is at most this many steps from the goal, so that the first flight is soon over.
_MOST_STEPS = 50
#: Starts are tried at these shares of the furthest one's distance.
_START_SHARES = (1.0, 0.7, 0.4, 0.2)
#: In metres: a shorter flight shows nothing.
_SHORTEST_FLIGHT = 1.0
#: In metres: a cloud or mesh with no room inside it gets a workspace that reaches so far beyond.
_SURROUND = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    """Two free positions, and the workspace's corners. With None, it is the map's extent."""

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
    """Return a point at flying height among the obstacles, wherever stray ones may lie."""
    assert voxels.extent is not None
    corners = np.concatenate([voxels.low, voxels.high]) if len(voxels) else voxels.extent
    floor = np.quantile(corners[:, 2], _BELOW_THE_FLOOR, method="lower")
    return np.append(np.median(corners[:, :2], axis=0), floor + _HEIGHT)


def _workspaces(voxels: VoxelMap, radius: float) -> list[Array | None]:
    """Return the map's own extent, unless it is too thin, and then the space about it."""
    assert voxels.extent is not None
    about = np.round(voxels.extent + _SURROUND * np.array([[-1, -1, 0], [1, 1, 1]]), 2)
    return [None, about] if (np.ptp(voxels.extent, axis=0) > 2 * radius).all() else [about]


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
    points = np.round(roadmap.points, 2) + 0.0
    graph = roadmap.steps.copy()
    graph.data[roadmap.clearances < roadmap.field.needed] = 0
    graph.eliminate_zeros()
    _, regions = connected_components(graph)
    clearance = roadmap.field.at(points) * (regions == np.bincount(regions).argmax())
    is_roomy = clearance >= min(_ROOMY, 0.7 * clearance.max())
    goal = np.where(is_roomy, np.linalg.norm(points - middle, axis=1), np.inf).argmin()
    is_level = (np.abs(points[:, 2:] - points[goal, 2:]) < _HEIGHT / 2).all(axis=1)
    steps = dijkstra(graph, indices=goal, limit=_MOST_STEPS)
    steps[~(is_roomy & is_level & np.isfinite(steps))] = 0
    for share in _START_SHARES:
        start = points[np.abs(steps - share * steps.max()).argmin()]
        if steps.any() and np.linalg.norm(start - points[goal]) >= _SHORTEST_FLIGHT:
            with suppress(Refusal):
                planner.plan(Gaussian(system.state(start), START_VARIANCE), goal=points[goal])
                return start, points[goal]
    return None
