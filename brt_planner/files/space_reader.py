"""The `limits` and `obstacles` sections of a scenario: where the vehicle may be."""

from typing import Any

import numpy as np
import shapely

from brt_planner.files.model_reader import spread
from brt_planner.files.schema import BoxKeys, HalfSpaceKeys, LimitKeys, ObstacleKeys
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.limits import HalfSpaces, Limits
from brt_planner.problem.obstacles import Obstacle
from brt_planner.problem.occupancy import OccupancyMap
from brt_planner.problem.system import LinearSystem

Row = tuple[Array, float, str]


def read_limits(
    keys: LimitKeys, system: LinearSystem, radius: float, occupancy: OccupancyMap | None
) -> Limits:
    """Return every limit as a named half-space."""
    axes, n, m = system.axes, system.n, system.m
    labels = list("xyz"[:axes]) if axes else [f"u[{index}]" for index in range(m)]
    workspace, faces = _workspace(keys.workspace, system, radius, occupancy)
    state = [
        *_symmetric(keys.velocity, "velocity", np.eye(n)[axes : 2 * axes], labels),
        *_symmetric(keys.acceleration, "acceleration", np.eye(n)[2 * axes :], labels),
        *_general(keys.state, "limits.state", n),
        *faces,
    ]
    control = [
        *_symmetric(keys.jerk, "jerk", np.eye(m), labels),
        *_general(keys.control, "limits.control", m),
    ]
    return Limits(_stack(state, n, "state"), _stack(control, m, "control"), workspace)


def _stack(rows: list[Row], size: int, kind: str) -> HalfSpaces:
    a = np.reshape([row[0] for row in rows], (-1, size)) + 0.0
    spaces = HalfSpaces(a, np.array([row[1] for row in rows]), tuple(row[2] for row in rows))
    lower, upper = spaces.box()
    if (lower >= upper).any():
        entry = int(np.argmax(lower >= upper))
        raise InputError(
            f"limits.{kind} leaves no room: entry {entry} must be at least {lower[entry]:g} and "
            f"at most {upper[entry]:g}"
        )
    return spaces


def _symmetric(given: list[float] | None, name: str, units: Array, labels: list[str]) -> list[Row]:
    if given is None:
        return []
    sizes = spread(given, len(units), f"limits.{name}", zero=False)
    return [
        (sign * unit, size, f"the {name} limit of {size:g} in {mark}{label}")
        for unit, size, label in zip(units, sizes, labels, strict=True)
        for sign, mark in ((1, "+"), (-1, "-"))
    ]


def _general(given: list[HalfSpaceKeys], key: str, size: int) -> list[Row]:
    for index, row in enumerate(given):
        if len(row.a) != size:
            raise InputError(f"{key}[{index}].a must have {size} numbers, not {len(row.a)}")
        if not any(row.a):
            raise InputError(f"{key}[{index}].a must not be all zero")
    return [(np.array(row.a), row.b, f"{key}[{index}]") for index, row in enumerate(given)]


def _workspace(
    keys: BoxKeys | None, system: LinearSystem, radius: float, occupancy: OccupancyMap | None
) -> tuple[Array | None, list[Row]]:
    """Return the workspace's corners, and its faces moved in by the vehicle's radius."""
    if keys is not None:
        corners = _corners(keys, system.axes, "limits.workspace")
    elif occupancy is not None:
        outline = occupancy.corners()
        corners = np.c_[[outline.min(axis=0), outline.max(axis=0)], [-np.inf, np.inf]]
    else:
        return None, []
    corners = corners[:, : system.axes]
    if (corners[1] - corners[0] <= 2 * radius).any():
        raise InputError(f"the workspace is too narrow for a vehicle_radius of {radius:g}")
    if keys is None and occupancy is not None and occupancy.origin[2]:
        return corners, _map_edges(occupancy, system.n, radius)
    return corners, [
        (sign * np.eye(system.n)[axis], sign * at - radius, f"the workspace's face {name} = {at:g}")
        for axis, name in enumerate("xyz"[: system.axes])
        for sign, at in zip((-1, 1), corners[:, axis], strict=True)
        if np.isfinite(at)
    ]


def _map_edges(occupancy: OccupancyMap, n: int, radius: float) -> list[Row]:
    outline = occupancy.corners()
    along = np.roll(outline, -1, axis=0) - outline
    outward = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
    sides = ("bottom", "right", "top", "left")
    return [
        (np.pad(normal, (0, n - 2)), normal @ corner - radius, f"the map's {side} edge")
        for normal, corner, side in zip(outward, outline, sides, strict=True)
    ]


def _check_point(point: list[float], axes: int, key: str) -> None:
    if len(point) not in (2, axes):
        wanted = "[x, y] or [x, y, z]" if axes == 3 else "[x, y], since model.axes is 2"
        raise InputError(f"{key} has {len(point)} numbers, but must be {wanted}")


def _corners(keys: BoxKeys, axes: int, key: str) -> Array:
    """Return a box's min and max (2 x 3), open in z unless z is given."""
    _check_point(keys.min, axes, f"{key}.min")
    if len(keys.max) != len(keys.min):
        raise InputError(f"{key}.max must have {len(keys.min)} numbers, as its min has")
    for name, low, high in zip("xyz", keys.min, keys.max, strict=False):
        if low >= high:
            raise InputError(f"{key}.min must be below its max, but in {name} {low:g} >= {high:g}")
    return np.array([[*keys.min, -np.inf][:3], [*keys.max, np.inf][:3]])


def read_obstacle(keys: ObstacleKeys, index: int, axes: int) -> Obstacle:
    """Return one entry of `obstacles`."""
    kinds = [kind for kind, value in keys if value is not None]
    if len(kinds) != 1:
        raise InputError(
            f"obstacles[{index}] must be exactly one of box, circle and polygon: start each "
            "obstacle with its own dash"
        )
    name, key = f"obstacles[{index}] ({kinds[0]})", f"obstacles[{index}].{kinds[0]}"
    if keys.box is not None:
        (x0, y0, bottom), (x1, y1, top) = _corners(keys.box, axes, key)
        return Obstacle(name, np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]), 0.0, bottom, top)
    if keys.circle is not None:
        center = keys.circle.center
        _check_point(center, axes, f"{key}.center")
        return Obstacle(name, np.array([center[:2]]), keys.circle.radius, *center[2:], *center[2:])
    return Obstacle(name, _polygon(keys.polygon, key))


def _polygon(given: Any, key: str) -> Array:
    outline = np.array(given)
    if outline.ndim != 2 or outline.shape[1] != 2 or len(outline) < 3:
        raise InputError(f"{key} must be a list of at least 3 corners, each [x, y]")
    if len(outline) > bounds.POLYGON_CORNERS:
        raise InputError(f"{key} has more corners than the limit of {bounds.POLYGON_CORNERS}")
    polygon = shapely.Polygon(outline)
    if not polygon.convex_hull.area:
        raise InputError(f"{key} has no area: its corners lie on one line")
    if not polygon.is_valid:
        where = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").replace(" ", ", ")
        raise InputError(
            f"{key} crosses or touches itself at ({where}): list its corners in order round it"
        )
    return np.asarray(outline[(outline != np.roll(outline, -1, axis=0)).any(axis=1)])
