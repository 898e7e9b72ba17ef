"""The obstacles, the maps and the workspace as markers."""

import colorsys
import copy
import itertools

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import VoxelMap
from brt_planner.ros.messages import point, vector
from brt_planner.ros.rviz.pen import GREY, Colour, Pen

#: A voxel map of more cells is drawn with larger ones, to keep its message near a megabyte.
_MAX_CUBES = 40_000
#: Voxels above the flight are drawn at this fraction of their side, so that it shows through them.
_OVERHEAD_SCALE = 0.12
#: With three axes, shapes have this opacity, so that a flight shows behind and under them.
_OPACITY = 0.3
#: With two axes, obstacles are slabs between these heights in metres, under all else.
_FLAT_HEIGHTS = (-0.1, -0.01)
#: The hues of the lowest and the highest voxels: teal to violet, which no flight is drawn in.
_HUES = (0.48, 0.80)
# The corners of a prism (bottom 0-3, top 4-7) that make its faces, anticlockwise from outside.
_TOP = [4, 5, 6, 4, 6, 7]
_SIDES = [k for i in range(4) for j in [(i + 1) % 4] for k in (i, j, j + 4, i, j + 4, i + 4)]
_BOTTOM = [0, 2, 1, 0, 3, 2]
#: The brightness of those six faces. RViz's own light would leave a side that it grazes black.
_SHADES = (1.0, 0.7, 0.85, 0.7, 0.85, 0.5)


def scene_markers(scenario: Scenario, pen: Pen) -> list[Marker]:
    """Return the obstacles and the workspace, but not unknown space, which would hide them."""
    scene = scenario.scene
    workspace = scenario.limits.workspace
    span = (pen.stage.low[2], pen.stage.high[2]) if scene.axes == 3 else _FLAT_HEIGHTS
    markers = _prisms(scene, span, pen)
    for voxels in scene.occupied:
        markers += _layers(voxels, pen)
    if workspace is not None and np.isfinite(workspace[:, :2]).all():
        box = np.c_[workspace[:, :2], span][:, : scene.axes]
        pairs = itertools.combinations(np.array(list(itertools.product(*box.T))), 2)
        edges = [pair for pair in pairs if np.count_nonzero(pair[0] - pair[1]) == 1]
        markers.append(pen.lines("workspace", np.array(edges)))
    return markers


def opened_above(markers: list[Marker], height: float) -> list[Marker]:
    """Return the markers with the voxels above a height shrunk to specks."""
    opened = []
    for marker in markers:
        if marker.type == Marker.CUBE_LIST and marker.points[0].z > height:
            specks = copy.copy(marker)
            specks.scale = vector(np.full(3, _OVERHEAD_SCALE * marker.scale.x))
            opened.append(specks)
        else:
            opened.append(marker)
    return opened


def _prisms(scene: Scene, span: tuple[float, float], pen: Pen) -> list[Marker]:
    """Return the shapes and the grid. Those with no heights of their own fill the span."""
    heights = np.where(np.isfinite(scene.heights) & (scene.axes == 3), scene.heights, span)
    markers = []
    is_round = scene.radii[: scene.prisms] > 0
    opacity = _OPACITY if scene.axes == 3 else 1.0
    if not is_round.all():
        corners = np.tile(scene.corners[~is_round], (1, 2, 1))
        prisms = np.dstack([corners, np.repeat(heights[~is_round], 4, axis=1)])
        faces = _TOP + _SIDES + _BOTTOM if scene.axes == 3 else _TOP
        markers.append(pen.marker("obstacles", Marker.TRIANGLE_LIST, np.ones(3)))
        markers[0].points = [point(each) for each in prisms[:, faces].reshape(-1, 3)]
        markers[0].colors = _corner_colours(opacity)[: len(faces)] * len(prisms)
    for piece in np.flatnonzero(is_round):
        width = 2 * scene.radii[piece]
        bottom, top = heights[piece]
        kind, length = (Marker.SPHERE, width) if bottom == top else (Marker.CYLINDER, top - bottom)
        marker = pen.marker("obstacles", kind, np.array([width, width, length]))
        marker.pose.position = point(np.append(scene.corners[piece, 0], (bottom + top) / 2))
        marker.color.a = min(2 * opacity, 1.0)  # Only the near side of it is drawn.
        markers.append(marker)
    return markers


def _corner_colours(opacity: float) -> list[ColorRGBA]:
    """Return the colours of the corners of a prism's triangles, of which each face has two."""
    faces = [ColorRGBA(r=r, g=g, b=b, a=opacity) for r, g, b in np.outer(_SHADES, GREY).tolist()]
    return [colour for colour in faces for _ in _TOP]


def _layers(voxels: VoxelMap, pen: Pen) -> list[Marker]:
    """Return one list of cubes for each height, in the colour of that height."""
    centres, side = voxels.cubes(_MAX_CUBES)
    is_flat = centres.shape[1] == 2
    if is_flat:
        centres = np.c_[centres, np.full(len(centres), _FLAT_HEIGHTS[1] - side / 2)]
    markers = []
    for height in np.unique(centres[:, 2]):
        fraction = np.interp(height, (pen.stage.low[2], pen.stage.high[2]), (0, 1))
        colour = None if is_flat else _colour_of_height(float(fraction))
        markers.append(pen.marker("obstacles", Marker.CUBE_LIST, np.full(3, side), colour))
        markers[-1].points = [*map(point, centres[centres[:, 2] == height])]
    return markers


def _colour_of_height(fraction: float) -> Colour:
    """Return the colour at a fraction of the stage's height. The floor is dark, as a backdrop."""
    hue = float(np.interp(fraction, (0, 1), _HUES))
    return colorsys.hsv_to_rgb(hue, s=0.6, v=min(0.5 + 2 * fraction, 1.0))
