"""The geometry that pictures and pages share: ellipses, outlines and the extent to show."""

from collections.abc import Sequence

import numpy as np
import shapely

from brt_planner.planning.plan import Plan
from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.tracks import Tracks
from brt_planner.tree.tree import Tree

#: The entries of the state on a panel's horizontal and vertical axes.
View = tuple[int, int]
FROM_ABOVE: View = (0, 1)
FROM_THE_SIDE: View = (0, 2)
#: The margin around a drawing, as a fraction of its size.
_BORDER = 0.015
#: A forecast is drawn at this many moments, from its start to its horizon.
_FORECAST_MOMENTS = 5


def circle(sides: int = 48) -> Array:
    """Return the unit circle as a closed line."""
    angles = np.linspace(0, 2 * np.pi, sides + 1)
    return np.c_[np.cos(angles), np.sin(angles)]


def great_circles(sides: int = 48) -> list[Array]:
    """Return the unit sphere's circles about x, y and z."""
    return [np.insert(circle(sides), axis, 0, axis=1) for axis in range(3)]


def map_points(scenario: Scenario, states: Array) -> Array:
    """Return the states' positions. For a model with no axes, return their first two entries."""
    return states @ np.eye(states.shape[-1], scenario.system.axes or 2)


def project(states: Array, view: View) -> Array:
    """Return states (..., n) as points (..., 2). A state of one entry lies on a line."""
    return states @ np.eye(states.shape[-1], max(view) + 1)[:, view]


def ellipses(means: Array, covs: Array, view: View) -> Array:
    """Return the 3σ outlines (k x points x 2) of beliefs."""
    flat = project(project(covs, view).swapaxes(-1, -2), view)
    return project(means, view)[:, None] + 3 * circle() @ square_root(flat).swapaxes(-1, -2)


def footprint(obstacle: Obstacle, sides: int = 48) -> Array:
    """Return an obstacle's outline from above. A round one gets this many sides."""
    if obstacle.radius:
        return obstacle.outline + obstacle.radius * circle(sides)
    return obstacle.outline


def silhouette(obstacle: Obstacle, across: int, span: Array) -> Array:
    """Return an obstacle's outline from the side. A column ends at `span`."""
    if _is_sphere(obstacle):
        return np.array([obstacle.outline[0, across], obstacle.top]) + obstacle.radius * circle()
    width = footprint(obstacle)[:, across]
    bottom, top = _heights(obstacle, span)
    return _rectangle(width.min(), bottom, width.max(), top)


def faces(obstacle: Obstacle, span: Array) -> list[Array]:
    """Return the polygons of a prism, or three great circles of a sphere."""
    if _is_sphere(obstacle):
        centre = np.append(obstacle.outline[0], obstacle.top)
        return [centre + obstacle.radius * each for each in great_circles()]
    ring = footprint(obstacle, sides=16)
    low, high = (np.insert(ring, 2, z, axis=1) for z in _heights(obstacle, span))
    sides = np.stack([low, np.roll(low, 1, axis=0), np.roll(high, 1, axis=0), high], axis=1)
    return [low, high, *sides]


def workspace_outline(scenario: Scenario, view: View, span: Array) -> Array | None:
    """Return the workspace's outline, if there is one. Open sides end at `span` (2 x axes)."""
    limits = scenario.limits
    grid = scenario.scene.occupancy
    if limits.workspace is None:
        return None
    if view == FROM_ABOVE and grid and limits.corners is None:
        return grid.corners()  # The map may be rotated.
    return _rectangle(*project(np.clip(limits.workspace, *span), view).flat)


def edge_means(tree: Tree) -> list[Array]:
    """Return the mean states along each edge of a tree. A root has no edge."""
    return [node.edge.mean for node in tree.nodes[len(tree.scenario.root_means) :]]


def node_beliefs(tree: Tree) -> tuple[Array, Array]:
    """Return the means and the covariances of the true states at a tree's nodes."""
    covs = tree.scenario.true_covs(np.array([node.cov for node in tree.nodes]))
    return np.array([node.mean for node in tree.nodes]), covs


def plan_beliefs(tree: Tree, plan: Plan) -> tuple[Array, Array]:
    """Return the means and the covariances of a plan's true states."""
    return plan.controller.mean, tree.scenario.true_covs(plan.certificate.covs)


def forecasts(scenario: Scenario, tracks: Tracks) -> tuple[Array, Array]:
    """Return the tracks' means (moments x N x axes) and covariances, from now to the horizon."""
    seconds = np.linspace(0, scenario.forecast.horizon, _FORECAST_MOMENTS)
    means = tracks.means(seconds)
    covs = tracks.position_covs(seconds, scenario.forecast)
    # A track with no height is a column, which is drawn at the goal's.
    shown = np.eye(tracks.axes, scenario.system.axes)
    height = scenario.goal.mean[scenario.system.position] * ~shown.any(axis=0)
    return means @ shown + height, shown.T @ covs @ shown


def extent(tree: Tree, plans: Sequence[Plan], flights: Sequence[Array] | Array) -> Array:
    """Return the corners (2 x axes) of all that is shown, with a border."""
    scenario = tree.scenario
    states = [node.edge.mean for node in tree.nodes]
    for means, covs in (node_beliefs(tree), *(plan_beliefs(tree, plan) for plan in plans)):
        three_sigma = 3 * np.sqrt(np.abs(covs.diagonal(axis1=1, axis2=2)))
        states += [means - three_sigma, means + three_sigma]
    if tree.coverage:
        states.append(tree.coverage.starts)
    points = [map_points(scenario, each) for each in states]
    if scenario.system.axes:
        points += [scenario.scene.low, scenario.scene.high]
    for seen in (plan.scenario for plan in plans if plan.scenario and plan.scenario.tracks):
        points += list(forecasts(seen, seen.tracks)[0])
    span = bounds_of(points)
    if (workspace := scenario.limits.workspace) is not None:
        span = np.where(np.isfinite(workspace), workspace, span)
    # A flight may leave the workspace.
    span = bounds_of([span, *(map_points(scenario, flight) for flight in flights)])
    size = span[1] - span[0]
    border = _BORDER * (size.max() if scenario.system.axes else np.where(size > 0, size, 1.0))
    return np.array([span[0] - border, span[1] + border])


def bounds_of(points: list[Array]) -> Array:
    """Return the least and the greatest of the finite coordinates in lists of points."""
    finite = np.ma.masked_invalid(np.concatenate(points))
    return np.array([finite.min(axis=0), finite.max(axis=0)])


def _rectangle(left: float, bottom: float, right: float, top: float) -> Array:
    return shapely.get_coordinates(shapely.box(left, bottom, right, top))


def _is_sphere(obstacle: Obstacle) -> bool:
    return obstacle.bottom == obstacle.top


def _heights(obstacle: Obstacle, span: Array) -> Array:
    return np.clip([obstacle.bottom, obstacle.top], *span[:, 2])
