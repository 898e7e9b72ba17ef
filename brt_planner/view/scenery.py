"""The scene and the ellipses of a picture, seen along one axis or in perspective."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.voxels import VoxelMap

SOLID = "#39424e"
_UNKNOWN = "#c9ced6"
#: A line of sight that is all blocked lets through exp(−this) of the light.
_OPACITY = 3.0
#: A voxel map in perspective is drawn as at most this many dots.
_MOST_DOTS = 15_000
_ANGLES = np.linspace(0, 2 * np.pi, 49)
_CIRCLE = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]

#: The two entries of the state that run across and up a panel.
View = tuple[int, int]


def project(states: Array, view: View) -> Array:
    """Return states (..., n) as points (..., 2). A state of one entry lies on a line."""
    return states @ np.eye(states.shape[-1], max(view) + 1)[:, view]


def ellipses(means: Array, covs: Array, view: View) -> Array:
    """Return the 3σ outlines (k x points x 2) of beliefs."""
    flat = project(project(covs, view).swapaxes(-1, -2), view)
    return project(means, view)[:, None] + 3 * _CIRCLE @ square_root(flat).swapaxes(-1, -2)


def draw_scene(panel: Axes, scenario: Scenario, view: View, span: Array) -> None:
    """Draw the workspace, map and obstacles. Open sides end at `span` (2 x axes)."""
    scene, workspace = scenario.scene, scenario.limits.workspace
    from_above = view == (0, 1)
    if workspace is not None:
        outline = _rectangle(*project(np.clip(workspace, *span), view))
        if from_above and scene.occupancy and "workspace" not in scenario.document["limits"]:
            outline = scene.occupancy.corners()
        panel.fill(*outline.T, facecolor="white", edgecolor=SOLID, linewidth=1.5, zorder=0)
        panel.set_facecolor("#eef0f3")
    # With three axes one obstacle can hide the way round or through another.
    alpha = 1.0 if scenario.system.axes == 2 else 0.3
    if scene.occupancy is not None and from_above:
        cells = scene.corners[scene.obstacle_prisms :]
        panel.add_collection(PolyCollection(list(cells), color=SOLID, linewidth=0.3, zorder=1))
    for voxels in filter(len, scene.voxels):
        _draw_voxels(panel, voxels, view, span)
    shapes = [
        _footprint(each) if from_above else _silhouette(each, view[0], span)
        for each in scene.obstacles
    ]
    panel.add_collection(PolyCollection(shapes, color=SOLID, alpha=alpha, linewidth=0.5, zorder=1))


def draw_solids(panel: Any, scenario: Scenario, span: Array) -> None:
    """Draw the obstacles of a three-axis scene on a 3D panel."""
    faces: list[Array] = []
    for obstacle in scenario.scene.obstacles:
        if obstacle.bottom == obstacle.top:
            centre = np.append(obstacle.outline[0], obstacle.top)
            rings = (np.insert(_CIRCLE, axis, 0, axis=1) for axis in range(3))
            faces += [centre + obstacle.radius * ring for ring in rings]
            continue
        ring = _footprint(obstacle)[:: 3 if obstacle.radius else 1]
        low, high = (np.c_[ring, np.full(len(ring), z)] for z in _heights(obstacle, span))
        faces += [low, high, *np.stack([low, np.roll(low, 1, 0), np.roll(high, 1, 0), high], 1)]
    for voxels in scenario.scene.occupied:
        centres = voxels.cubes(_MOST_DOTS)[0]
        panel.scatter(*centres.T, s=2, color=SOLID, alpha=0.25, linewidth=0, depthshade=False)
    if faces:
        style = {"facecolor": (0.22, 0.26, 0.31, 0.12), "edgecolor": (0.22, 0.26, 0.31, 0.3)}
        panel.add_collection(Poly3DCollection(faces, linewidth=0.4, **style), autolim=False)


def _draw_voxels(panel: Axes, voxels: VoxelMap, view: View, span: Array) -> None:
    """Draw the cells as an X-ray: the more of the line of sight they fill, the darker."""
    boxes = np.clip([voxels.low, voxels.high], *span).swapaxes(0, 1)
    shares = np.delete((boxes[:, 1] - boxes[:, 0]) / (span[1] - span[0]), view, axis=1).prod(axis=1)
    colours = np.tile(to_rgba(_UNKNOWN if voxels.unknown else SOLID), (len(boxes), 1))
    colours[:, 3] = 1 - np.exp(-_OPACITY * shares)
    outlines: Any = boxes[:, [[0, 0], [1, 0], [1, 1], [0, 1]], view]
    style: dict[str, Any] = {"linewidth": 0, "antialiased": False, "rasterized": True}
    panel.add_collection(
        PolyCollection(outlines, facecolor=colours, zorder=1 - voxels.unknown / 2, **style)
    )


def _rectangle(low: Array, high: Array) -> Array:
    return shapely.get_coordinates(shapely.box(*low, *high))


def _heights(obstacle: Obstacle, span: Array) -> Array:
    return np.clip([obstacle.bottom, obstacle.top], *span[:, 2])


def _footprint(obstacle: Obstacle) -> Array:
    return obstacle.outline + obstacle.radius * _CIRCLE if obstacle.radius else obstacle.outline


def _silhouette(obstacle: Obstacle, across: int, span: Array) -> Array:
    if obstacle.bottom == obstacle.top:
        return np.array([obstacle.outline[0, across], obstacle.top]) + obstacle.radius * _CIRCLE
    width = _footprint(obstacle)[:, across]
    return _rectangle(*np.c_[[width.min(), width.max()], _heights(obstacle, span)])
