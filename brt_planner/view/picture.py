"""The picture of a tree in its scene, with plans and flights."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from brt_planner.files.atomic import write_atomically
from brt_planner.files.text import PathLike
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.tree import Coverage, Tree
from brt_planner.view.colours import ALARM, FAINT, FLIGHT, GOAL, HOP, LABEL, PLAN, TRACK, TREE
from brt_planner.view.scenery import draw_scene, draw_solids
from brt_planner.view.shapes import (
    FROM_ABOVE,
    FROM_THE_SIDE,
    View,
    circle,
    edge_means,
    ellipses,
    extent,
    forecasts,
    node_beliefs,
    plan_beliefs,
    project,
)

#: The width of a picture, in inches.
_WIDTH = 11.0
_DOTS_PER_INCH = 130
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
#: A tree with more nodes than this is drawn with thinner lines.
_BOLD_NODES = 150
#: About this many ellipses are drawn along a plan.
_PLAN_ELLIPSES = 60
#: More flights than this are drawn as a faint bundle under the plan.
_BOLD_FLIGHTS = 3


def draw(
    tree: Tree,
    plans: Sequence[Plan] = (),
    flights: Sequence[Array] | Array = (),
    title: str = "",
) -> Figure:
    """Return the picture of a tree, with 3σ ellipses, plans and flights (each steps x n).

    Three axes are shown from above, from the side and in perspective. A system without a
    position is shown in the first two entries of its state.
    """
    scenario = tree.scenario
    span = extent(tree, plans, flights)
    figure = Figure(layout="constrained")
    if scenario.system.axes == 3:
        panels, perspective = _three_panels(figure, span)
        _draw_perspective(perspective, tree, plans, span)
    else:
        panels = _one_panel(figure, scenario, span)
    for view, panel in panels.items():
        draw_scene(panel, scenario, view, span)
        draw_tree(panel, tree, view)
        for plan in plans:
            draw_plan(panel, tree, plan, view)
        _draw_flights(panel, flights, view)
        frame(panel, scenario, view, span)
    add_legend(figure, panels[FROM_ABOVE])
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a picture in the format that its suffix names.

    Raises:
        InputError: The format is unknown, or the file cannot be written.
    """
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(_FORMATS)} or .html")
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=_DOTS_PER_INCH)
    write_atomically(path, [picture.getvalue()])


def draw_tree(panel: Axes, tree: Tree, view: View) -> None:
    """Draw the edges, the nodes, the starts without a plan, the goal and the sites."""
    means, covs = node_beliefs(tree)
    points = project(means, view)
    outlines = ellipses(means, covs, view)
    roots = len(tree.scenario.root_means)
    if len(tree) > roots:
        weight = min(1.0, (_BOLD_NODES / len(tree)) ** 0.5)
        edges = [project(each, view) for each in edge_means(tree)]
        label = f"tree, {len(tree)} nodes with 3σ"
        add_ellipses(panel, outlines[roots:], TREE, 0.09 / _overlap(outlines), zorder=0.5)
        panel.add_collection(LineCollection(edges, color=TREE, linewidth=0.8 * weight, label=label))
        panel.plot(*points[roots:].T, ".", color=TREE, markersize=4 * weight, zorder=2)
    if tree.coverage:
        _draw_gaps(panel, tree.coverage, view)
    add_ellipses(panel, outlines[:roots], GOAL, 0.25, zorder=6)
    draw_goal(panel, points[0])
    if roots > 1:
        panel.plot(*points[1:roots].T, "P", color=GOAL, markersize=9, zorder=7, label="sites")


def draw_goal(panel: Axes, point: Array) -> None:
    """Mark the goal with a star, on top of all else."""
    panel.plot(*point, "*", color=GOAL, markersize=12, zorder=10, label="goal")


def draw_plan(panel: Axes, tree: Tree, plan: Plan, view: View) -> None:
    """Draw a plan's means and ellipses, its hop in another colour, and the tracks it avoids."""
    means, covs = plan_beliefs(tree, plan)
    some = slice(None, None, max(1, len(means) // _PLAN_ELLIPSES))
    add_ellipses(panel, ellipses(means[some], covs[some], view), PLAN, 0.12, zorder=3)
    path = project(means, view)
    hop = plan.hop_steps
    if plan.source == "tree" and hop < len(plan.controller):
        passed = project(np.array([tree.nodes[node].mean for node in plan.nodes]), view)
        panel.plot(*path[: hop + 1].T, color=HOP, linewidth=3.5, zorder=4.2, label="hop")
        panel.plot(*path[hop:].T, color=PLAN, linewidth=2.5, zorder=4, label="stored edges with 3σ")
        panel.plot(*passed.T, "D", color=PLAN, mec="black", zorder=6.5, label="nodes passed")
    else:
        panel.plot(*path.T, color=PLAN, linewidth=1.8, zorder=4, label="plan with 3σ")
    panel.plot(*path[0], "o", color=PLAN, markeredgecolor="white", zorder=7, label="start")
    if plan.scenario and plan.scenario.tracks:
        _draw_tracks(panel, plan.scenario, view)


def add_ellipses(panel: Axes, outlines: Array, colour: str, alpha: float, **style: Any) -> None:
    """Draw outlines (k x points x 2), filled with this opacity."""
    face = to_rgba(colour, alpha)
    edge = to_rgba(colour, min(1.0, 4 * alpha))
    panel.add_collection(
        PolyCollection(list(outlines), facecolor=face, edgecolor=edge, linewidth=0.6, **style)
    )


def frame(panel: Axes, scenario: Scenario, view: View, span: Array) -> None:
    """Set a panel's limits and labels."""
    is_in_metres = bool(scenario.system.axes)
    across, up = (f"{'xyz'[entry]} (m)" if is_in_metres else f"state[{entry}]" for entry in view)
    panel.set(xlim=span[:, view[0]], ylim=span[:, view[1]], xlabel=across, ylabel=up)
    panel.set_aspect("equal" if is_in_metres else "auto")
    panel.spines[:].set_visible(False)
    panel.tick_params(colors=LABEL, labelsize=9)


def add_legend(figure: Figure, panel: Axes) -> None:
    """List each of a panel's labels once, under the figure, in as many columns as fit."""
    handles, labels = panel.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    for columns in range(len(entries), 0, -1):
        legend = figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )
        if columns == 1 or legend.get_window_extent().width < 0.96 * figure.bbox.width:
            return
        legend.remove()


def four_panels(span: Array) -> tuple[Figure, list[Axes]]:
    """Return an empty picture with four top views of the area between the corners `span`."""
    size = span[1] - span[0]
    tallness = float(np.clip(size[1] / size[0], 0.3, 1.2))
    figure = Figure((_WIDTH, _WIDTH * tallness + 1.2), layout="constrained")
    return figure, list(figure.subplots(2, 2, sharex=True, sharey=True).flat)


def frame_snapshot(panel: Axes, scenario: Scenario, span: Array, seconds: float) -> None:
    """Set the limits and labels of one of `four_panels`, which shows the flight at this time."""
    panel.set_title(f"after {seconds:.1f} s", fontsize=10)
    frame(panel, scenario, FROM_ABOVE, span)
    panel.label_outer()


def _one_panel(figure: Figure, scenario: Scenario, span: Array) -> dict[View, Axes]:
    size = span[1] - span[0]
    tallness = size[1] / size[0] if scenario.system.axes else 0.6
    height = float(np.clip(tallness * _WIDTH, 2.5, 8.0))
    figure.set_size_inches(np.clip(height / tallness, 7.0, _WIDTH), height + 0.8)
    return {FROM_ABOVE: figure.add_subplot()}


def _three_panels(figure: Figure, span: Array) -> tuple[dict[View, Axes], Any]:
    size = span[1] - span[0]
    heights = np.clip(size[1:] / size[0], 0.15, 1.0)
    figure.set_size_inches(1.3 * _WIDTH, max(0.68 * _WIDTH * heights.sum() + 1.6, 5.5))
    grid = figure.add_gridspec(2, 2, height_ratios=heights, width_ratios=(5, 4))
    panels = {
        FROM_ABOVE: figure.add_subplot(grid[0, 0]),
        FROM_THE_SIDE: figure.add_subplot(grid[1, 0]),
    }
    return panels, figure.add_subplot(grid[:, 1], projection="3d", computed_zorder=False)


def _overlap(outlines: Array) -> float:
    """Return about how many outlines overlap at a point, and at least 1."""
    whole = np.ptp(outlines, axis=(0, 1)).prod()
    return max(np.ptp(outlines, axis=1).prod(axis=1).sum() / whole, 1.0) if whole else 1.0


def _draw_gaps(panel: Axes, coverage: Coverage, view: View) -> None:
    for chosen, colour, label in (
        (~coverage.enclosed, ALARM, f"start without a plan ({1 - coverage.share:.1%})"),
        (coverage.enclosed, FAINT, "walled off"),
    ):
        if len(gaps := project(coverage.starts[chosen & ~coverage.covered], view)):
            panel.plot(*gaps.T, "x", color=colour, markersize=5, zorder=5, label=label)


def _draw_tracks(panel: Axes, scenario: Scenario, view: View) -> None:
    means, covs = forecasts(scenario, scenario.tracks)
    paths = project(means, view).swapaxes(0, 1)
    bodies = paths[:, :1] + scenario.tracks.radii[:, None, None] * circle()
    add_ellipses(panel, bodies, TRACK, 0.6, zorder=5, label="tracks at the start")
    for mean, cov in zip(means[1:], covs[1:], strict=True):
        add_ellipses(panel, ellipses(mean, cov, view), TRACK, 0.04, zorder=2.5)
    panel.add_collection(LineCollection(list(paths), color=TRACK, label="forecasts with 3σ"))


def _draw_flights(panel: Axes, flights: Sequence[Array] | Array, view: View) -> None:
    if not len(flights):
        return
    style: dict[str, Any] = {"linewidth": 1.1, "zorder": 4.5}
    if len(flights) > _BOLD_FLIGHTS:
        style = {"linewidth": 0.5, "zorder": 3.5, "alpha": 0.5}
    paths = [project(flight, view) for flight in flights]
    label = "flights" if len(flights) > 1 else "flight"
    panel.add_collection(LineCollection(paths, color=FLIGHT, label=label, **style))


def _draw_perspective(panel: Any, tree: Tree, plans: Sequence[Plan], span: Array) -> None:
    position = tree.scenario.system.position
    draw_solids(panel, tree.scenario, span)
    if edges := [means[:, position] for means in edge_means(tree)]:
        lines = Line3DCollection(edges, color=to_rgba(TREE, 0.5), linewidth=0.4)
        panel.add_collection(lines, autolim=False)
    for plan in plans:
        panel.plot(*plan.controller.mean[:, position].T, color=PLAN, linewidth=2, zorder=10)
    draw_goal(panel, tree.scenario.goal.mean[position])
    panel.set(xlim=span[:, 0], ylim=span[:, 1], zlim=span[:, 2], xlabel="x", ylabel="y", zlabel="z")
    panel.set_box_aspect(span[1] - span[0], zoom=0.92)
    panel.locator_params(nbins=4)
    panel.tick_params(colors=LABEL, labelsize=8)
