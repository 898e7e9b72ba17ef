"""The summary and the picture of a flight of `brt demo`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from brt_planner.files.text import plural
from brt_planner.flight.policy import TimedPolicy
from brt_planner.guidance.endpoint_checks import place
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.review.demo import Demo, DemoFlight
from brt_planner.sim.walkers import Walkers
from brt_planner.steering.certificate import certify
from brt_planner.steering.controller import Controller
from brt_planner.tree.tree import Tree
from brt_planner.view.crossing import draw_crossing
from brt_planner.view.discovery import draw_discovery
from brt_planner.view.picture import draw, save_figure

#: Metres beyond which the distance to an obstacle is not reported.
_FAR = 2.0


def present(demo: Demo, flight: DemoFlight, output: str) -> None:
    """Say how the flight went, and save its picture."""
    if demo.true_world:
        figure = _discovery(demo, demo.true_world, flight)
    elif walkers := demo.make_walkers():
        figure = _crossing(walkers, flight)
    else:
        figure = _through_tree(flight)
    scenario = flight.tree.scenario
    shown = slice(scenario.system.axes or None)
    first, last = flight.states[[0, -1], shown]
    goal = scenario.goal.mean[shown]
    unit = " m" if scenario.system.axes else ""
    three_sigma = 3 * np.sqrt(np.diag(scenario.goal.cov)[shown].max())
    print(
        f"The vehicle flew from {place(first)} and ended at {place(last)}, "
        f"{np.linalg.norm(last - goal):.2f}{unit} from the goal {place(goal)} "
        f"(3σ is {three_sigma:.2f}{unit})."
    )
    save_figure(figure, output)
    print(f"Picture: {output}")


def _discovery(demo: Demo, world: Scenario, flight: DemoFlight) -> Figure:
    scenario = flight.tree.scenario
    position = world.system.position
    radius = scenario.vehicle_radius
    least = world.scene.distance(flight.states[:, position], radius + _FAR).min() - radius
    seconds = len(flight.states) * scenario.system.dt
    print(
        f"{plural(len(flight.policies), 'plan')} in {seconds:.1f} s, each to a stop in known free "
        f"space. The vehicle kept {least:.2f} m or more from the obstacles."
    )
    goal = scenario.goal.mean[position]
    means = [policy.controller.mean for policy in flight.policies]
    headings = flight.headings if demo.has_camera else None
    return draw_discovery(world, goal, flight.states, means, demo.make_scanner(), headings)


def _crossing(walkers: Walkers, flight: DemoFlight) -> Figure:
    scenario = flight.tree.scenario
    least = walkers.least_gap(flight.times, flight.states[:, :2]) - scenario.vehicle_radius
    plans = plural(len(flight.policies), "plan")
    print(f"{plans}. The vehicle kept {least:.2f} m or more from the walkers.")
    return draw_crossing(scenario, walkers, flight.times, flight.states, flight.policies)


def _through_tree(flight: DemoFlight) -> Figure:
    plans = []
    for policy in flight.policies:
        with suppress(Refusal):  # A plan for more noise may end wider than the scenario's goal.
            plans.append(_replayed(flight.tree, policy))
    return draw(flight.tree, plans, [flight.states])


def _replayed(tree: Tree, policy: TimedPolicy) -> Plan:
    """Certify a plan that was flown, and say what it promised."""
    start = Gaussian(policy.controller.mean[0], policy.start_cov)
    steps = len(policy.controller)
    certificate = certify(tree.scenario, start, policy.controller, recover=True)
    nodes, stored = _stored_end(tree, policy.controller)
    way = "by the route optimiser"
    if stored:
        passed = ("nodes " if len(nodes) > 1 else "node ") + ", ".join(map(str, nodes))
        way = f"a hop of {steps - stored}, then stored edges through {passed} of {len(tree)}"
    elif not len(tree.scenario.scene):
        way = "one hop to the goal"
    print(
        f"Plan: {plural(steps, 'step')} ({steps * policy.dt:.1f} s): {way}. "
        f"The chance of a contact or of crossing any limit is at most {certificate.risk:.2g}."
    )
    plan = Plan(start, policy.controller, nodes, certificate, policy.hold)
    return replace(plan, source="tree" if stored else "route", hop_steps=steps - stored)


def _stored_end(tree: Tree, controller: Controller) -> tuple[tuple[int, ...], int]:
    """Return the nodes that a flight passes, and how many of its last steps are stored edges.

    A policy does not name its nodes, so its feedforward is matched against the edges, backwards
    from the goal.
    """
    nodes = [0]
    steps = 0
    v = controller.v[::-1]
    for index, node in enumerate(tree.nodes):
        if node.parent == nodes[0]:
            behind = tree.scenario.horizon * (len(nodes) - 1)
            shared = min(len(node.edge), len(v) - behind)
            is_same = (v[behind : behind + shared] == node.edge.v[::-1][:shared]).all(axis=1)
            matched = int(np.append(is_same, False).argmin())
            steps = max(steps, behind + matched)
            if matched == len(node.edge):
                nodes.insert(0, index)
    return tuple(nodes), steps
