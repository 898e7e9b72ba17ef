"""The `limits` and `obstacles` sections of a scenario: where the vehicle may be."""

from typing import Any

import numpy as np
import shapely

from brt_planner.files.schema import BoxKeys, LimitKeys, ObstacleKeys
from brt_planner.files.text import plural
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.limits import Limits
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.system import LinearSystem

#: In m/s³: gentle for most quadrotors.
_DEFAULT_JERK = 15.0


def read_limits(keys: LimitKeys, system: LinearSystem, radius: float, scene: Scene) -> Limits:
    """Return the limits. A quadrotor with none on its control gets the default jerk."""
    unbounded = system.axes and keys.jerk is None and not keys.control
    corners = _corners(keys.workspace, system.axes, "limits.workspace") if keys.workspace else None
    return Limits(
        system,
        radius,
        scene.map,
        jerk=_DEFAULT_JERK if unbounded else keys.jerk,
        acceleration=keys.acceleration,
        velocity=keys.velocity,
        corners=corners,
        state_rows=tuple((tuple(row.a), row.b) for row in keys.state),
        control_rows=tuple((tuple(row.a), row.b) for row in keys.control),
    )


def _check_point(point: list[float], axes: int, key: str) -> None:
    if axes and len(point) not in (2, axes):
        wanted = "[x, y] or [x, y, z]" if axes == 3 else "[x, y], since model.axes is 2"
        raise InputError(f"{key} has {plural(len(point), 'number')}, but must be {wanted}")


def _corners(keys: BoxKeys, axes: int, key: str) -> Array:
    """Return a box's min and max as two rows."""
    _check_point(keys.min, axes, f"{key}.min")
    if len(keys.max) != len(keys.min):
        raise InputError(f"{key}.max must have {len(keys.min)} numbers, as its min has")
    for name, low, high in zip("xyz", keys.min, keys.max, strict=False):
        if low >= high:
            raise InputError(f"{key}.min must be below its max, but in {name} {low:g} >= {high:g}")
    return np.array([keys.min, keys.max])


def read_obstacle(keys: ObstacleKeys, index: int, axes: int) -> Obstacle:
    """Return one entry of `obstacles`."""
    kinds = [kind for kind, value in keys if value is not None]
    if len(kinds) != 1:
        raise InputError(
            f"obstacles[{index}] must be exactly one of box, circle and polygon: start each "
            "obstacle with its own dash"
        )
    name = f"obstacles[{index}] ({kinds[0]})"
    key = f"obstacles[{index}].{kinds[0]}"
    if keys.box is not None:
        return Obstacle(name, "box", _corners(keys.box, axes, key))
    if keys.circle is not None:
        _check_point(keys.circle.center, axes, f"{key}.center")
        return Obstacle(name, "circle", np.array([keys.circle.center]), keys.circle.radius)
    return Obstacle(name, "polygon", _polygon(keys.polygon, key))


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
    return outline
