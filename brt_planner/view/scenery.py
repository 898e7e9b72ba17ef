"""The scene of a picture, seen along one axis or in perspective."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.view import colours
from brt_planner.view.shapes import (
    FROM_ABOVE,
    View,
    faces,
    footprint,
    silhouette,
    workspace_outline,
)

#: The opacity of obstacles with three axes, where a solid one could hide a passage behind it.
_OBSTACLE_OPACITY = 0.3
#: The opacity of a line of sight that meets a single cell, so that a thin surface still shows.
_LEAST_OPACITY = 0.2
#: A line of sight is fully dark from this percentile of the depths up.
_DARKEST_PERCENTILE = 97
#: With three axes it must also pass through this many metres of cells, so that a floor stays light.
_DARKEST_DEPTH = 1.0
#: The most pixels across the image of a voxel map, so that each covers several of the picture's.
_MOST_PIXELS = 500
#: A voxel map in perspective is drawn as at most this many dots.
_MOST_DOTS = 15_000
_BY_HEIGHT = LinearSegmentedColormap.from_list("by height", [colours.SOLID, colours.FAINT])


def draw_scene(panel: Axes, scenario: Scenario, view: View, span: Array) -> None:
    """Draw the workspace, map and obstacles. Open sides end at `span` (2 x axes)."""
    scene = scenario.scene
    if (outline := workspace_outline(scenario, view, span)) is not None:
        panel.fill(*outline.T, facecolor="white", edgecolor=colours.SOLID, linewidth=1.5, zorder=0)
        panel.set_facecolor(colours.OUTSIDE)
    if scene.occupancy is not None and view == FROM_ABOVE:
        cells = list(scene.corners[scene.obstacle_prisms :])
        panel.add_collection(PolyCollection(cells, color=colours.SOLID, linewidth=0.3, zorder=1))
    for voxels in filter(len, scene.voxels):
        _draw_voxels(panel, voxels, view, span)
    shapes = [
        footprint(each) if view == FROM_ABOVE else silhouette(each, view[0], span)
        for each in scene.obstacles
    ]
    colour = to_rgba(colours.SOLID, 1.0 if scenario.system.axes == 2 else _OBSTACLE_OPACITY)
    panel.add_collection(PolyCollection(shapes, color=colour, linewidth=0.5, zorder=1))


def draw_solids(panel: Any, scenario: Scenario, span: Array) -> None:
    """Draw the obstacles of a three-axis scene on a 3D panel."""
    for voxels in scenario.scene.occupied:
        centres = voxels.cubes(_MOST_DOTS)[0]
        shades = {"c": centres[:, 2], "cmap": _BY_HEIGHT, "alpha": 0.6, "depthshade": False}
        panel.scatter(*centres.T, s=3, linewidth=0, **shades)
    if polygons := [face for each in scenario.scene.obstacles for face in faces(each, span)]:
        fill = to_rgba(colours.SOLID, 0.12)
        edge = to_rgba(colours.SOLID, _OBSTACLE_OPACITY)
        solids = Poly3DCollection(polygons, linewidth=0.4, facecolor=fill, edgecolor=edge)
        panel.add_collection(solids, autolim=False)


def _draw_voxels(panel: Axes, voxels: VoxelMap, view: View, span: Array) -> None:
    """Draw the cells as an X-ray: the more of them a line of sight meets, the darker.

    The scale adapts to the map, since a scan has only surfaces, and an OctoMap may have solids.
    """
    depths, (low, high) = _depths(voxels, view, span)
    if not (is_met := depths > 0).any():
        return
    darkest = float(np.percentile(depths[is_met], _DARKEST_PERCENTILE))
    if len(voxels.origin) == 3:
        darkest = max(darkest, _DARKEST_DEPTH / voxels.resolution)
    darkness = np.minimum(depths / darkest, 1.0)
    colour = colours.UNKNOWN if voxels.unknown else colours.SOLID
    image = np.tile(to_rgba(colour), (*depths.shape, 1))
    image[..., 3] = is_met * (_LEAST_OPACITY + (1 - _LEAST_OPACITY) * darkness)
    panel.imshow(
        image.swapaxes(0, 1),
        origin="lower",
        extent=(low[0], high[0], low[1], high[1]),
        interpolation="nearest",
        zorder=0.5 if voxels.unknown else 1,  # Occupied cells lie over unknown ones.
    )


def _depths(voxels: VoxelMap, view: View, span: Array) -> tuple[Array, Array]:
    """Return the number of cells behind each pixel [column, row], and the image's corners."""
    shown = (span - voxels.origin) / voxels.resolution
    boxes = voxels.boxes.clip(np.floor(shown[0]), np.ceil(shown[1])).astype(np.int64)
    counts = (boxes[:, 1] - boxes[:, 0]).prod(axis=1)
    flat = boxes[..., view]
    first = flat[:, 0].min(axis=0)
    cells_per_pixel = 1 + (flat[:, 1].max(axis=0) - first).max() // _MOST_PIXELS
    low = (flat[:, 0] - first) // cells_per_pixel
    high = np.ceil((flat[:, 1] - first) / cells_per_pixel).astype(np.int64)
    per_pixel = np.ceil(counts / (high - low).prod(axis=1).clip(min=1))
    # Each box marks its four corners, and the running sums then fill it.
    marks = np.zeros(high.max(axis=0) + 1)
    for across, up, sign in (low, low, 1), (low, high, -1), (high, low, -1), (high, high, 1):
        np.add.at(marks, (across[:, 0], up[:, 1]), sign * per_pixel)
    corners = np.array([first, first + cells_per_pixel * high.max(axis=0)])
    depths = marks.cumsum(axis=0).cumsum(axis=1)[:-1, :-1]
    return depths, voxels.origin[list(view)] + voxels.resolution * corners
