"""Draws the figures of docs/method.md from real plans, into docs/images."""

import io
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from brt_planner import Gaussian, Plan, Planner, Tree, build_tree
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.review.live import LoggedLoop
from brt_planner.sim.plant import ModelPlant
from brt_planner.sim.scanner import Scanner
from brt_planner.view import colours
from brt_planner.view.picture import add_ellipses, add_legend, draw_plan, draw_tree, frame
from brt_planner.view.scenery import draw_scene
from brt_planner.view.shapes import FROM_ABOVE, ellipses, extent

IMAGES = Path(__file__).parents[1] / "docs" / "images"
#: In inches, at 100 pixels each.
SIZE = 8.0, 3.2
#: A palette of this many colours keeps a file small.
PALETTE = 256

VEHICLE = {
    "model": {"axes": 2, "noise": [0.01, 0.03, 0.1]},
    "limits": {"jerk": 15, "acceleration": 4, "velocity": 3},
    "risk": {"flight": 0.001, "state": 0.001, "control": 0.001},
    "vehicle_radius": 0.2,
    "goal": {"mean": [20.5, 1.5, 0, 0, 0, 0], "cov": [0.01, 0.01, 0.04, 0.04, 0.3, 0.3]},
}
HALLS = {
    **VEHICLE,
    "limits": {**VEHICLE["limits"], "workspace": {"min": [0, 0], "max": [22, 7]}},
    "obstacles": [
        {"box": {"min": [15.8, 0], "max": [16.2, 4.2]}},
        {"box": {"min": [8.8, 2.8], "max": [9.2, 7]}},
        {"circle": {"center": [4.5, 3], "radius": 0.8}},
    ],
}
START = Gaussian([2, 4.5, 0, 1, 0, 0], 0.002)
#: A point vehicle that strays a lot, so that its margin from the wall is easy to see.
PAST_A_WALL = {
    "model": {"axes": 2, "noise": [0.035, 0.04, 0.04]},
    "limits": VEHICLE["limits"],
    "risk": {"state": 0.001, "control": 0.001},
    "vehicle_radius": 0,
    "goal": {"mean": [5, 0, 0, 0, 0, 0], "cov": 1},
    "obstacles": [{"box": {"min": [2, -3], "max": [3, 0.5]}}],
}


def beliefs() -> Figure:
    """One plan's means, flown without its feedback and with it."""
    scenario = scenario_from_document(PAST_A_WALL)
    plan = Planner(scenario).plan(Gaussian(np.zeros(6), 0.002))
    means, A = plan.controller.mean, scenario.system.A
    open_loop = [plan.start.cov]
    for _ in means[1:]:
        open_loop.append(A @ open_loop[-1] @ A.T + scenario.process_cov)
    figure = Figure(SIZE, layout="constrained")
    span, to_z = np.array([[-0.6, -1.8], [7.0, 3.0]]), (scenario.z_state / 3) ** 2
    cases = {"without feedback": np.array(open_loop), "with feedback": plan.certificate.covs}
    for panel, (title, covs) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        draw_scene(panel, scenario, FROM_ABOVE, span)
        outlines = ellipses(means[::3], to_z * covs[::3], FROM_ABOVE)
        label = f"belief, to z = {scenario.z_state:.1f} deviations"
        add_ellipses(panel, outlines, colours.PLAN, 0.1, label=label)
        panel.plot(*means[:, :2].T, color=colours.PLAN, label="mean")
        panel.set_title(title, fontsize=11)
        frame(panel, scenario, FROM_ABOVE, span)
    x, y = means[np.abs(means[:, 0] - 2.5).argmin(), :2]
    arrow = {"arrowstyle": "|-|,widthA=0.2,widthB=0.2", "shrinkA": 0, "shrinkB": 0}
    panel.annotate("", (x, 0.5), (x, y), arrowprops=arrow)
    panel.text(x, y + 0.75, "at least zσ from the wall", ha="center")
    add_legend(figure, panel)
    return figure


def tree_with(tree: Tree, *plans: Plan) -> Figure:
    """A tree in its scene, and any plans through it."""
    figure = Figure(SIZE, layout="constrained")
    panel, span = figure.add_subplot(), extent(tree, plans, [])
    draw_scene(panel, tree.scenario, FROM_ABOVE, span)
    draw_tree(panel, tree, FROM_ABOVE)
    for plan in plans:
        draw_plan(panel, tree, plan, FROM_ABOVE)
    frame(panel, tree.scenario, FROM_ABOVE, span)
    add_legend(figure, panel)
    return figure


def step_risks(tree: Tree, plan: Plan) -> Figure:
    """A plan's path, over the risk of each of its steps."""
    scenario, certificate = tree.scenario, plan.certificate
    figure = Figure((SIZE[0], 4.2), layout="constrained")
    above, below = figure.subplots(2, height_ratios=(5, 3))
    path, span = plan.controller.mean[:, :2], extent(tree, [plan], [])
    times = scenario.system.dt * np.arange(len(path))
    draw_scene(above, scenario, FROM_ABOVE, span)
    above.add_collection(LineCollection([path], color=colours.PLAN))
    for step in range(0, len(path), round(2 / scenario.system.dt)):
        above.plot(*path[step], ".", color=colours.PLAN)
        above.annotate(f"{times[step]:.0f} s", path[step], (-6, 7), textcoords="offset points")
    frame(above, scenario, FROM_ABOVE, span)
    for risks, name, colour in (
        (certificate.step_risks, "risk", colours.TREE),
        (certificate.collision_risks, "collision_risk", colours.FLIGHT),
    ):
        label = f"{name}: {risks.sum():.2g} in all"
        below.bar(times, risks, 0.8 * scenario.system.dt, color=colour, label=label)
    below.set(xlabel="time (s)", ylabel="risk of the step")
    below.ticklabel_format(axis="y", scilimits=(0, 0))
    below.spines[["top", "right"]].set_visible(False)
    add_legend(figure, below)
    return figure


def budget(world: Tree) -> Figure:
    """The ledger of a mission that discovers the halls, and so needs many plans."""
    scenario = scenario_from_document(VEHICLE)
    plant = ModelPlant(scenario, START.mean[:2])
    loop = LoggedLoop(Planner(scenario), plant, scanner=Scanner(world.scenario))
    record = loop.fly(60)
    assert record.arrived
    figure = Figure(SIZE, layout="constrained")
    panel = figure.add_subplot()
    panel.axhline(scenario.risk_flight, color=colours.ALARM, linestyle="--", label="risk.flight")
    for key, words, colour in (
        ("mission_risk", "spent and planned", colours.PLAN),
        ("risk_spent", "flown", colours.FLIGHT),
    ):
        panel.step(*loop.log.numbers(key), where="post", color=colour, label=f"{key}: {words}")
    starts = [policy.start for policy in record.policies]
    panel.plot(starts, np.zeros(len(starts)), "|", color=colours.SOLID, label="a new plan")
    panel.set(xlabel="time (s)", ylabel="chance of any failure")
    panel.spines[["top", "right"]].set_visible(False)
    add_legend(figure, panel)
    return figure


def save(figure: Figure, name: str) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    image = Image.open(drawn).convert("RGB").quantize(PALETTE, Image.Quantize.MAXCOVERAGE, kmeans=1)
    image.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    tree = build_tree(scenario_from_document(HALLS), jobs=1)
    planner = Planner(tree)
    save(beliefs(), "beliefs")
    save(tree_with(tree), "tree")
    save(tree_with(tree, planner.plan(START, method="tree")), "hop")
    save(step_risks(tree, planner.plan(START, method="route")), "risk")
    save(budget(tree), "budget")


if __name__ == "__main__":
    main()
