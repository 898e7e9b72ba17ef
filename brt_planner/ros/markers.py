"""RViz markers for the scene, the tree and a plan. All are in the world frame and need no TF."""

import itertools

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.ros.messages import header, point, vector
from brt_planner.tree.tree import Tree

_COLOURS = {
    "obstacles": (0.45, 0.50, 0.56, 0.85),
    "workspace": (0.80, 0.82, 0.85, 1.0),
    "tree": (0.30, 0.56, 0.78, 0.7),
    "nodes": (0.30, 0.56, 0.78, 0.35),
    "goal": (0.10, 0.80, 0.45, 1.0),
    "start": (1.00, 0.85, 0.20, 1.0),
    "plan": (0.95, 0.48, 0.08, 0.8),
    "trail": (1.00, 1.00, 1.00, 1.0),
}
#: Larger trees are thinned to about this many edges and ellipses, and plans to this many.
_MOST_NODES, _MOST_STEPS = 500, 60
#: A voxel map of more cells is drawn with larger ones, to keep its message near a megabyte.
_MOST_CUBES = 40_000
#: The height at which obstacles are drawn where nothing sets one, in metres.
_FLAT_HEIGHT = 0.5
# The corners of a prism (bottom 0-3, top 4-7) that make its faces, anticlockwise from outside.
_TOP = [4, 5, 6, 4, 6, 7]
_SIDES = [k for i in range(4) for j in [(i + 1) % 4] for k in (i, j, j + 4, i, j + 4, i + 4)]
_BOTTOM = [0, 2, 1, 0, 3, 2]


def tree_markers(tree: Tree, frame: str) -> list[Marker]:
    """Return the obstacles, the map, the workspace, the edges and the nodes' 3σ ellipses."""
    scenario, system = tree.scenario, tree.scenario.system
    nodes = tree.nodes[1 :: max(1, len(tree) // _MOST_NODES)]
    markers = _scene_markers(scenario, frame)
    markers.append(_lines("goal", _rings(scenario.goal.mean, scenario.goal.cov, system, 32), frame))
    if nodes:
        steps = np.linspace(0, 1, 7)
        edges = [node.edge.mean[(steps * len(node.edge)).round().astype(int)] for node in nodes]
        means, covs = np.array([n.mean for n in nodes]), np.array([n.cov for n in nodes])
        rings = _rings(means, covs + scenario.error_cov, system, 12)
        markers += [_lines("tree", np.array(edges)[..., system.position], frame, 0.02)]
        markers += [_lines("nodes", rings, frame, 0.015)]
    return markers


def plan_markers(scenario: Scenario, plan: Plan, frame: str) -> list[Marker]:
    """Return the 3σ ellipses of a plan's start and of its steps."""
    means, covs = plan.controller.mean, plan.certificate.covs + scenario.error_cov
    system, every = scenario.system, max(1, len(means) // _MOST_STEPS)
    return [
        _lines("start", _rings(means[0], covs[0], system, 32), frame),
        _lines("plan", _rings(means[::every], covs[::every], system, 20), frame, 0.025),
    ]


def trail_marker(points: list[Point], frame: str) -> Marker:
    """Return the way that the vehicle has come."""
    marker = _marker("trail", Marker.LINE_STRIP, np.array([0.04]), frame)
    marker.points = points
    return marker


def _scene_markers(scenario: Scenario, frame: str) -> list[Marker]:
    scene, axes, workspace = scenario.scene, scenario.system.axes, scenario.limits.workspace
    floor, ceiling = -_FLAT_HEIGHT, -0.01  # With two axes, all else is drawn on top at z = 0.
    if axes == 3:
        usual = scenario.goal.mean[2] + np.array([-2.0, 2.0])
        given = usual if workspace is None else workspace[:, 2]
        floor, ceiling = np.where(np.isfinite(given), given, usual)
    heights = np.where(np.isfinite(scene.heights) & (axes == 3), scene.heights, (floor, ceiling))
    markers, is_round = [], scene.radii[: scene.prisms] > 0
    if not is_round.all():
        corners = np.tile(scene.corners[~is_round], (1, 2, 1))
        prisms = np.dstack([corners, np.repeat(heights[~is_round], 4, axis=1)])
        faces = _TOP + _SIDES + _BOTTOM if axes == 3 else _TOP
        markers.append(_marker("obstacles", Marker.TRIANGLE_LIST, np.ones(3), frame))
        markers[0].points = [point(each) for each in prisms[:, faces].reshape(-1, 3)]
    for piece in np.flatnonzero(is_round):
        width, (bottom, top) = 2 * scene.radii[piece], heights[piece]
        kind, tall = (Marker.SPHERE, width) if bottom == top else (Marker.CYLINDER, top - bottom)
        marker = _marker("obstacles", kind, np.array([width, width, tall]), frame)
        marker.id = int(piece) + 1
        marker.pose.position = point(np.append(scene.corners[piece, 0], (bottom + top) / 2))
        markers.append(marker)
    for index, voxels in enumerate(scene.occupied):
        centres, side = voxels.cubes(_MOST_CUBES)
        if axes == 2:
            centres = np.c_[centres, np.full(len(centres), ceiling - side / 2)]
        markers.append(_marker("obstacles", Marker.CUBE_LIST, np.full(3, side), frame))
        markers[-1].id, markers[-1].points = scene.prisms + 1 + index, [*map(point, centres)]
    if workspace is not None and np.isfinite(workspace[:, :2]).all():
        box = np.c_[workspace[:, :2], (floor, ceiling)][:, :axes]
        pairs = itertools.combinations(np.array(list(itertools.product(*box.T))), 2)
        edges = [pair for pair in pairs if np.count_nonzero(pair[0] - pair[1]) == 1]
        markers.append(_lines("workspace", np.array(edges), frame))
    return markers


def _rings(means: Array, covs: Array, system: LinearSystem, corners: int) -> Array:
    """Return closed 3σ outlines (k x corners+1 x axes): one for a belief, or three in space."""
    axes, position = system.axes, system.position
    angles = np.linspace(0, 2 * np.pi, corners + 1)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    units = [circle] if axes == 2 else [np.insert(circle, axis, 0, axis=1) for axis in range(3)]
    turn = square_root(covs[..., position, position]).swapaxes(-1, -2)
    rings = np.array([means[..., None, position] + 3 * unit @ turn for unit in units])
    return rings.reshape(-1, corners + 1, axes)


def _lines(name: str, lines: Array, frame: str, width: float = 0.05) -> Marker:
    """Return polylines (k x points x axes) as one list of segments."""
    marker = _marker(name, Marker.LINE_LIST, np.array([width]), frame)
    segments = (pair for line in lines for pair in itertools.pairwise(map(point, line)))
    marker.points = list(itertools.chain.from_iterable(segments))
    return marker


def _marker(name: str, kind: int, scale: Array, frame: str) -> Marker:
    colour = ColorRGBA(**dict(zip("rgba", _COLOURS[name], strict=True)))
    return Marker(header=header(0.0, frame), ns=name, type=kind, scale=vector(scale), color=colour)
