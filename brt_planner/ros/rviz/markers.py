"""RViz markers for the tree, a plan, the goal, the vehicle and the tracks."""

import numpy as np
from visualization_msgs.msg import Marker

from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.ros.messages import point
from brt_planner.ros.rviz.pen import Pen, rings
from brt_planner.ros.rviz.stage import in_space
from brt_planner.tree.tree import Tree

#: A larger tree is thinned to about this many edges, which keeps its message under a megabyte.
_MAX_EDGES = 2000
#: The number of points with which an edge is drawn.
_EDGE_POINTS = 6
#: About this many of a tree's nodes get an ellipse.
_MAX_NODE_ELLIPSES = 300
#: About this many of a plan's steps get one. More would hide the line that they lie along.
_MAX_STEP_ELLIPSES = 20
#: The vehicle, and the mark of a goal, are drawn with at least this radius in pixels.
_MIN_PIXELS = 14
#: Only this many tracks are drawn: the nearest to the vehicle.
_MAX_TRACKS = 50
#: With two axes, a track is drawn as a disc this many pixels thick.
_DISC_PIXELS = 8


def tree_markers(tree: Tree, pen: Pen) -> list[Marker]:
    """Return the roots, the edges and the nodes' 3σ ellipses."""
    scenario = tree.scenario
    position = scenario.system.position
    roots = np.array([node.mean[position] for node in tree.nodes if node.parent is None])
    markers = [pen.lines("sites", _circles(roots, 1.5 * _MIN_PIXELS * pen.stage.pixel))]
    if nodes := [node for node in tree.nodes if node.parent is not None]:
        fractions = np.linspace(0, 1, _EDGE_POINTS)
        edges = [
            node.edge.mean[(fractions * len(node.edge)).round().astype(int), position]
            for node in nodes[:: _stride(len(nodes), _MAX_EDGES)]
        ]
        some = nodes[:: _stride(len(nodes), _MAX_NODE_ELLIPSES)]
        means = np.array([n.mean for n in some])
        covs = np.array([n.cov for n in some])
        ellipses = rings(means[:, position], scenario.position_covs(covs), 12)
        markers += [pen.lines("tree", np.array(edges)), pen.lines("nodes", ellipses)]
    return markers


def plan_markers(tree: Tree, plan: Plan, pen: Pen) -> list[Marker]:
    """Return a plan's 3σ ellipses and its line: a route, or a hop and then stored edges."""
    scenario = plan.scenario or tree.scenario
    path = plan.controller.mean[:, scenario.system.position]
    covs = scenario.position_covs(plan.certificate.covs)
    every = _stride(len(path), _MAX_STEP_ELLIPSES)
    markers = [
        pen.lines("start", rings(path[0], covs[0], 32)),
        pen.lines("plan", rings(path[::every], covs[::every], 24)),
    ]
    if plan.source != "tree":
        return markers + labelled_line("route", path, pen)
    passed = np.array([tree.nodes[each].mean[scenario.system.position] for each in plan.nodes])
    return [
        *markers,
        *labelled_line("hop", path[: plan.hop_steps + 1], pen),
        *labelled_line("stored edges", path[plan.hop_steps :], pen),
        pen.dots("stored edges", passed),
    ]


def labelled_line(name: str, path: Array, pen: Pen) -> list[Marker]:
    """Return a path with its name beside its middle, or nothing if it is too short to see."""
    along = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1).cumsum()
    if along[-1] < _MIN_PIXELS * pen.stage.pixel:
        return []
    step = along.searchsorted(along[-1] / 2)
    return [pen.lines(name, path[None]), pen.label(name, path[step], path[step] - path[step - 1])]


def goal_markers(scenario: Scenario, goal: Array, waypoints: Array, pen: Pen) -> list[Marker]:
    """Return the 3σ ellipse to arrive in, and a dot on the goal and on each waypoint."""
    position = scenario.system.position
    ellipse = rings(goal[position], scenario.goal.cov[position, position], 32)
    return [pen.lines("goal", ellipse), pen.dots("goal", np.array([*waypoints, goal[position]]))]


def vehicle_markers(position: Array, radius: float, cov: Array, pen: Pen) -> list[Marker]:
    """Return a quadrotor that fills its radius, and the 3σ ellipse of its position."""
    size = max(radius, _MIN_PIXELS * pen.stage.pixel)
    diagonals = np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]]) / np.sqrt(2)
    hubs = in_space(position) + 0.65 * size * diagonals
    arms = hubs[[[0, 2], [1, 3]]]
    return [
        pen.lines("vehicle", arms),
        pen.lines("vehicle", _circles(hubs, 0.35 * size)),
        pen.lines("ellipse", rings(position, cov, 24)),
    ]


def track_markers(scenario: Scenario, vehicle: Array, pen: Pen) -> list[Marker]:
    """Return each track's body, and its forecast path with a 3σ circle at the horizon."""
    tracks = scenario.tracks
    settings = scenario.forecast
    if not tracks:
        return []
    axes = min(tracks.axes, len(vehicle))
    tracks = tracks.take(tracks.distances(vehicle).argsort()[:_MAX_TRACKS])
    # A track with no height is drawn at the vehicle's.
    paths = np.tile(vehicle, (len(tracks), 2, 1))
    paths[..., :axes] = tracks.means([0.0, settings.horizon])[..., :axes].swapaxes(0, 1)
    rims = tracks.radii + 3 * tracks.widths(settings.horizon, settings)
    markers = [
        pen.lines("forecasts", paths),
        pen.lines("forecasts", _circles(paths[:, 1], rims[:, None, None], corners=24)),
    ]
    floor = pen.stage.low[2]
    ceiling = pen.stage.high[2]
    for centre, radius in zip(map(in_space, paths[:, 0]), tracks.radii, strict=True):
        size = np.full(3, max(2 * radius, pen.stage.pixel))
        if axes == 2:
            size[2] = max(ceiling - floor, _DISC_PIXELS * pen.stage.pixel)
            centre[2] = (floor + ceiling) / 2
        markers.append(pen.marker("tracks", Marker.CYLINDER if axes == 2 else Marker.SPHERE, size))
        markers[-1].pose.position = point(centre)
    return markers


def _circles(centres: Array, radius: Array | float, corners: int = 16) -> Array:
    """Return a level circle about each centre."""
    angles = np.linspace(0, 2 * np.pi, corners + 1)
    circle = np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, : centres.shape[1]]
    return np.asarray(centres[:, None] + radius * circle)


def _stride(count: int, most: int) -> int:
    """Return the stride that takes at most `most` of `count` items."""
    return -(-count // most)
