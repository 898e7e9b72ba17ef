"""The page of `brt plot`: a scene and its tree, with a plan and its risk at each step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly import graph_objects as go

from brt_planner.files.text import PathLike
from brt_planner.guidance.endpoint_checks import place
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.tree.tree import Tree
from brt_planner.view import colours
from brt_planner.view.html_file import element, save_html
from brt_planner.view.map_plot import MapPlot, empty_map, translucent
from brt_planner.view.shapes import edge_means, extent, plan_beliefs

#: The most beliefs that are shown at once.
_MOST_BELIEFS = 40
#: The most positions of the slider.
_MOST_FRAMES = 300


def page_title(name: str, tree: Tree, plan: Plan | None) -> str:
    """Return a title that says what is shown of the file `name`."""
    if plan is None:
        return f"{name}: the {'tree' if len(tree) > 1 else 'scene'}"
    start, end = plan.controller.mean[[0, -1], tree.scenario.system.position]
    return f"{name}: from {place(start)} to {place(end)}"


def save_page(
    path: PathLike,
    tree: Tree,
    plan: Plan | None = None,
    flights: Sequence[Array] = (),
    title: str = "",
) -> None:
    """Write the page of a tree, with a plan and its sample flights (each steps x n).

    Raises:
        InputError: The scenario has no position, or the file cannot be written.
    """
    scenario = tree.scenario
    if not scenario.system.axes:
        raise InputError("a page needs a scenario with model.axes: draw this one as a .png")
    route = plan.controller.mean[:, scenario.system.position] if plan else None
    plot = empty_map(scenario, extent(tree, [plan] if plan else [], flights), route)
    plot.obstacles(scenario.scene)
    _draw_tree(plot, tree)
    if plan is None:
        summary = f"A tree of {len(tree)} nodes." if len(tree) > 1 else "The scene and the goal."
        save_html(path, title, element("p", summary), plot)
        return
    certificate = plan.certificate
    dt = scenario.system.dt
    steps = np.arange(0, len(plan.controller) + 1, 1 + len(plan.controller) // _MOST_FRAMES)
    _draw_plan(plot, tree, plan, flights, steps)
    summary = (
        f"A flight of {len(plan.controller) * dt:.1f} s. Its risk is at most "
        f"{certificate.risk:.2g}, of which {certificate.collision_risk:.2g} is of a collision."
    )
    times = (dt * steps).tolist()
    save_html(path, title, element("p", summary), plot, _risk_chart(plan, dt), times)


def _draw_tree(plot: MapPlot, tree: Tree) -> None:
    position = tree.scenario.system.position
    roots = tree.scenario.root_means[:, position]
    edges = (means[:, position] for means in edge_means(tree))
    plot.lines(edges, "tree", translucent(colours.TREE, 0.55), 0.8)
    if coverage := tree.coverage:
        gaps = coverage.starts[~coverage.covered & ~coverage.enclosed, position]
        plot.dots(gaps, "start without a plan", colours.ALARM, "x")
    plot.dots(roots[:1], "goal", colours.GOAL)
    plot.dots(roots[1:], "sites", colours.GOAL, "cross")


def _draw_plan(
    plot: MapPlot, tree: Tree, plan: Plan, flights: Sequence[Array], steps: Indices
) -> None:
    position = tree.scenario.system.position
    radius = tree.scenario.vehicle_radius
    means, covs = plan_beliefs(tree, plan)
    means = means[:, position]
    covs = covs[:, position, position]
    some = slice(None, None, 1 + len(means) // _MOST_BELIEFS)
    plot.lines(
        (each[:, position] for each in flights), "flights", translucent(colours.FLIGHT, 0.5), 0.5
    )
    plot.beliefs(means[some], covs[some], "3σ along the plan", colours.PLAN)
    plot.lines([means], "plan", colours.PLAN, 3)
    plot.dots(means[:1], "start", colours.PLAN)
    plot.moving([plot.rings(means[k], 9 * covs[k]) for k in steps], "3σ now", colours.ALARM)
    plot.moving([plot.rings(means[k], radius**2) for k in steps], "vehicle", colours.SOLID)
    if (scenario := plan.scenario) and scenario.tracks:
        frames = [scenario.tracks.later(k * scenario.system.dt) for k in steps]
        plot.tracks(scenario, frames, means[steps])


def _risk_chart(plan: Plan, dt: float) -> Any:
    certificate = plan.certificate
    times = dt * np.arange(len(certificate.step_risks))
    curves = [
        go.Scatter(x=times, y=risks, name=name, line_color=colour, mode="lines", fill="tozeroy")
        for risks, name, colour in (
            (certificate.step_risks, "risk of any failure", colours.TREE),
            (certificate.collision_risks, "of a collision", colours.FLIGHT),
        )
    ]
    axis = {"title": "risk per step", "exponentformat": "e", "rangemode": "tozero"}
    return go.Figure(curves).update_layout(height=150, yaxis=axis)
