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
from brt_planner.tree.tree import Tree
from brt_planner.view.scenery import View, draw_scene, draw_solids, ellipses, project

TREE = "#4c8fc7"
PLAN = "#e8710a"
HOP = "#b5179e"
FLIGHT = "#7a2e00"
GOAL = "#14915a"
GAP = "#d6204b"
_WALLED = "#9aa3ad"
_WIDTH = 11.0  # Inches.
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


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
    span = extent(tree, plans, flights)
    size = span[1] - span[0]
    figure = Figure(layout="constrained")
    if tree.scenario.system.axes == 3:
        heights = np.clip(size[1:] / size[0], 0.15, 1.0)
        figure.set_size_inches(1.3 * _WIDTH, max(0.68 * _WIDTH * heights.sum() + 1.6, 5.5))
        grid = figure.add_gridspec(2, 2, height_ratios=heights, width_ratios=(5, 4))
        panels = {(0, 1): figure.add_subplot(grid[0, 0]), (0, 2): figure.add_subplot(grid[1, 0])}
        solid = figure.add_subplot(grid[:, 1], projection="3d")
        _draw_perspective(solid, tree, plans, span)
    else:
        shape = size[1] / size[0] if tree.scenario.system.axes else 0.6
        height = float(np.clip(shape * _WIDTH, 2.5, 8.0))
        figure.set_size_inches(np.clip(height / shape, 7.0, _WIDTH), height + 0.8)
        panels = {(0, 1): figure.add_subplot()}
    for view, panel in panels.items():
        draw_scene(panel, tree.scenario, view, span)
        _draw_tree(panel, tree, view)
        _draw_plans(panel, tree, plans, flights, view)
        _frame(panel, tree, view, span)
    handles, labels = panels[0, 1].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    for columns in range(len(entries), 0, -1):  # As many as fit across the picture.
        legend = figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )
        if columns == 1 or legend.get_window_extent().width < 0.96 * figure.bbox.width:
            break
        legend.remove()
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
    figure.savefig(picture, format=kind, dpi=130)
    write_atomically(path, [picture.getvalue()])


def _node_beliefs(tree: Tree) -> tuple[Array, Array]:
    covs = tree.scenario.true_covs(np.array([node.cov for node in tree.nodes]))
    return np.array([node.mean for node in tree.nodes]), covs


def plan_beliefs(tree: Tree, plan: Plan) -> tuple[Array, Array]:
    """Return the means and the covariances of a plan's true states."""
    return plan.controller.mean, tree.scenario.true_covs(plan.certificate.covs)


def extent(tree: Tree, plans: Sequence[Plan], flights: Sequence[Array] | Array) -> Array:
    """Return the corners (2 x axes) of all that is shown, with a margin."""
    scenario = tree.scenario
    shown = np.eye(scenario.system.n, scenario.system.axes or 2)
    points = [path @ shown for path in (*flights, *(node.edge.mean for node in tree.nodes))]
    for means, covs in (_node_beliefs(tree), *(plan_beliefs(tree, plan) for plan in plans)):
        reach = 3 * np.sqrt(np.abs(covs.diagonal(axis1=1, axis2=2)))
        points += [(means - reach) @ shown, (means + reach) @ shown]
    if scenario.system.axes:
        points += [scenario.scene.low, scenario.scene.high]
    if tree.coverage:
        points.append(tree.coverage.starts @ shown)
    everything = np.ma.masked_invalid(np.concatenate(points))
    span = np.array([everything.min(axis=0), everything.max(axis=0)])
    if (workspace := scenario.limits.workspace) is not None:
        span = np.where(np.isfinite(workspace), workspace, span)
    size = span[1] - span[0]
    margin = 0.015 * (size.max() if scenario.system.axes else np.where(size > 0, size, 1.0))
    return span + np.array([[-1], [1]]) * margin


def _add_ellipses(panel: Axes, outlines: Array, colour: str, alpha: float, **style: Any) -> None:
    face, edge = to_rgba(colour, alpha), to_rgba(colour, min(1.0, 4 * alpha))
    panel.add_collection(
        PolyCollection(list(outlines), facecolor=face, edgecolor=edge, linewidth=0.6, **style)
    )


def _draw_tree(panel: Axes, tree: Tree, view: View) -> None:
    means, covs = _node_beliefs(tree)
    outlines = ellipses(means, covs, view)
    roots = len(tree.scenario.root_means)
    if len(tree) > roots:
        faint = min(1.0, (150 / len(tree)) ** 0.5)
        edges = [project(node.edge.mean, view) for node in tree.nodes[roots:]]
        label = f"tree, {len(tree)} nodes with 3σ"
        # However many ellipses lie on one another, the edges stay visible.
        whole = np.ptp(outlines, axis=(0, 1)).prod()
        layers = np.ptp(outlines, axis=1).prod(axis=1).sum() / whole if whole else 1.0
        _add_ellipses(panel, outlines[roots:], TREE, 0.09 / max(1.0, layers), zorder=0.5)
        panel.add_collection(LineCollection(edges, color=TREE, linewidth=0.8 * faint, label=label))
        panel.plot(*project(means[roots:], view).T, ".", color=TREE, markersize=4 * faint, zorder=2)
    if survey := tree.coverage:
        for chosen, colour, label in (
            (~survey.enclosed, GAP, f"start without a plan ({1 - survey.share:.1%})"),
            (survey.enclosed, _WALLED, "walled off"),
        ):
            if len(gaps := project(survey.starts[chosen & ~survey.covered], view)):
                panel.plot(*gaps.T, "x", color=colour, markersize=5, zorder=5, label=label)
    _add_ellipses(panel, outlines[:roots], GOAL, 0.25, zorder=6)
    panel.plot(*project(means[0], view), "*", color=GOAL, markersize=12, zorder=7, label="goal")
    if roots > 1:
        sites = project(means[1:roots], view)
        panel.plot(*sites.T, "P", color=GOAL, markersize=9, zorder=7, label="sites")


def _draw_plans(
    panel: Axes, tree: Tree, plans: Sequence[Plan], flights: Sequence[Array] | Array, view: View
) -> None:
    for plan in plans:
        means, covs = plan_beliefs(tree, plan)
        every = max(1, len(means) // 60)
        _add_ellipses(panel, ellipses(means[::every], covs[::every], view), PLAN, 0.12, zorder=3)
        path = project(means, view)
        if plan.source == "tree" and (hop := plan.hop_steps) < len(plan.controller):
            passed = project(np.array([tree.nodes[node].mean for node in plan.nodes]), view)
            stored = "stored edges with 3σ"
            panel.plot(*path[: hop + 1].T, color=HOP, linewidth=3.5, zorder=4.2, label="hop")
            panel.plot(*path[hop:].T, color=PLAN, linewidth=2.5, zorder=4, label=stored)
            style: dict[str, Any] = {"color": PLAN, "markeredgecolor": "black", "zorder": 6.5}
            panel.plot(*passed.T, "D", label="nodes passed", **style)
        else:
            panel.plot(*path.T, color=PLAN, linewidth=1.8, zorder=4, label="plan with 3σ")
        panel.plot(*path[0], "o", color=PLAN, markeredgecolor="white", zorder=7, label="start")
    if len(flights):
        several = len(flights) > 3
        panel.add_collection(
            LineCollection(
                [project(flight, view) for flight in flights],
                color=to_rgba(FLIGHT, 0.5 if several else 1.0),
                linewidth=0.5 if several else 1.1,
                zorder=3.5 if several else 4.5,
                label="flights" if len(flights) > 1 else "flight",
            )
        )


def _frame(panel: Axes, tree: Tree, view: View, span: Array) -> None:
    metres = bool(tree.scenario.system.axes)
    across, up = (f"{'xyz'[entry]} (m)" if metres else f"state[{entry}]" for entry in view)
    panel.set(xlim=span[:, view[0]], ylim=span[:, view[1]], xlabel=across, ylabel=up)
    panel.set_aspect("equal" if metres else "auto")
    panel.spines[:].set_visible(False)
    panel.tick_params(colors="#69727d", labelsize=9)


def _draw_perspective(panel: Any, tree: Tree, plans: Sequence[Plan], span: Array) -> None:
    draw_solids(panel, tree.scenario, span)
    if edges := [node.edge.mean[:, :3] for node in tree.nodes[1:]]:
        lines = Line3DCollection(edges, color=to_rgba(TREE, 0.5), linewidth=0.4)
        panel.add_collection(lines, autolim=False)
    for plan in plans:
        panel.plot(*plan.controller.mean[:, :3].T, color=PLAN, linewidth=2, zorder=10)
    panel.plot(*tree.scenario.goal.mean[:3], "*", color=GOAL, markersize=12, zorder=10)
    panel.set(xlim=span[:, 0], ylim=span[:, 1], zlim=span[:, 2], xlabel="x", ylabel="y", zlabel="z")
    panel.set_box_aspect(span[1] - span[0], zoom=0.92)
    panel.locator_params(nbins=4)
    panel.tick_params(colors="#69727d", labelsize=8)
