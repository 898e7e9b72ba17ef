"""Build a tree, plan, and fly the noisy model to the goal under the nodes' own flight code."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from brt_planner.cli.options import real, say, whole
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError, Reason, Refusal

if TYPE_CHECKING:
    from brt_planner.flight.policy import TimedPolicy
    from brt_planner.planning.plan import Plan
    from brt_planner.problem.gaussian import Array
    from brt_planner.problem.scenario import Scenario
    from brt_planner.review.logbook import Logbook
    from brt_planner.sim.walkers import Walkers
    from brt_planner.steering.controller import Controller
    from brt_planner.tree.tree import Tree

    Flight = tuple[Tree, list[TimedPolicy], Array, Array, Refusal | None, Logbook]

#: Simulated seconds that the vehicle may spend without a plan.
_WAIT_SECONDS = 20.0
#: Simulated seconds that its whole flight may take.
_LONGEST = 3600.0
#: Metres beyond which the distance to an obstacle is not reported.
_FAR = 2.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", default="", help="a file or a shipped name (default: demo)"
    )
    parser.add_argument("--tree", type=Path, help="the tree to use or write (default: the cache)")
    parser.add_argument(
        "--start", nargs="+", type=real, default=[], metavar="X", help="a position or a whole state"
    )
    parser.add_argument(
        "--world",
        default="",
        help="a scenario that a scanner reveals in flight (default for explore: rooms)",
    )
    parser.add_argument(
        "--walkers", type=whole(0, bounds.TRACKS), help="people who cross (default for people: 8)"
    )
    parser.add_argument("--seed", type=whole(0, bounds.SEED), default=0, help="of the noise")
    parser.add_argument(
        "--ros", action="store_true", help="fly the ROS 2 nodes over loopback, in real time"
    )
    parser.add_argument(
        "-o",
        "--output",
        default="demo.png",
        help="the picture (demo.png), or a review if it ends in .html",
    )


def run(args: argparse.Namespace) -> int:
    """Fly, say where the vehicle ended, and save the picture."""
    args.scenario = args.scenario or ("explore" if args.world else "")
    args.world = args.world or ("rooms" if args.scenario == "explore" else "")
    world = _load_world(args)
    walkers = _make_walkers(args)
    flight = (_fly_nodes(args) if args.ros else None) or _fly_in_process(args, world, walkers)
    tree, policies, times, states, failure, log = flight
    if Path(args.output).suffix.lower() in (".html", ".htm"):
        _review(log, args)
    elif policies:
        _present(tree, policies, times, states, world, walkers, args.output)
    if failure:
        raise failure
    return 0


def _load_world(args: argparse.Namespace) -> "Scenario | None":
    from brt_planner.files.scenario_reader import load_scenario

    if not args.world:
        return None
    world, axes = load_scenario(args.world), load_scenario(args.scenario).system.axes
    if not axes or world.system.axes != axes:
        raise InputError(f"the world has {world.system.axes} axes and the scenario {axes}")
    return world


def _make_walkers(args: argparse.Namespace) -> "Walkers | None":
    from brt_planner.files.scenario_reader import load_scenario
    from brt_planner.sim.walkers import COUNT, Walkers

    if args.walkers is None:
        args.walkers = COUNT if args.scenario == "people" else 0
    return Walkers(load_scenario(args.scenario), args.walkers, args.seed) if args.walkers else None


def _fly_nodes(args: argparse.Namespace) -> "Flight | None":
    try:
        from brt_planner.ros.demo import fly_nodes
    except ImportError as error:
        say(f"brt: ROS 2 is not available ({error}), so the same loop runs in one process")
        return None
    return fly_nodes(args.scenario, args.tree, args.start, args.seed, args.world, args.walkers)


def _fly_in_process(
    args: argparse.Namespace, world: "Scenario | None", walkers: "Walkers | None"
) -> "Flight":
    import numpy as np

    from brt_planner.cli.progress import build_bar
    from brt_planner.flight.tick import Mode
    from brt_planner.planning.planner import Planner
    from brt_planner.planning.provide import provide_tree
    from brt_planner.review.live import LoggedLoop
    from brt_planner.sim.plant import ModelPlant, default_start
    from brt_planner.sim.scanner import Scanner
    from brt_planner.tree.tree import root_alone

    with build_bar() as progress:
        tree, _ = provide_tree(args.scenario, args.tree, progress)
    start = args.start or default_start(root_alone(world) if world else tree)
    plant = ModelPlant(tree.scenario, start, args.seed)
    scanner = Scanner(world) if world else None
    loop = LoggedLoop(Planner(tree), plant, scanner=scanner, walkers=walkers)
    records, failure = [loop.fly(_WAIT_SECONDS)], None
    while not records[-1].arrived:
        if Mode.FLYING not in records[-1].modes or loop.time > _LONGEST:
            failure = Refusal(Reason.OUT_OF_REACH, loop.status(loop.time).message)
            break
        records.append(loop.fly(_WAIT_SECONDS))
    policies = [policy for record in records for policy in record.policies]
    times = np.concatenate([record.times for record in records])
    states = np.concatenate([record.states for record in records])
    return tree, policies, times, states, failure, loop.log


def _review(log: "Logbook", args: argparse.Namespace) -> None:
    from brt_planner.review.page import save_review

    title = f"Review of the demo {Path(args.scenario).name}".strip()
    print(*save_review(args.output, log, title), f"Review: {args.output}", sep="\n")


def _present(
    tree: "Tree",
    policies: "list[TimedPolicy]",
    times: "Array",
    states: "Array",
    world: "Scenario | None",
    walkers: "Walkers | None",
    output: str,
) -> None:
    import numpy as np

    from brt_planner.view.crossing import draw_crossing
    from brt_planner.view.discovery import draw_discovery
    from brt_planner.view.picture import draw, save_figure

    scenario = tree.scenario
    if world:
        path, radius = states[:, world.system.position], scenario.vehicle_radius
        least = world.scene.distance(path, radius + _FAR).min() - radius
        print(
            f"{len(policies)} plans in {len(states) * scenario.system.dt:.1f} s, each to a stop in "
            f"known free space. The vehicle kept {least:.2f} m or more from the obstacles."
        )
        means = [policy.controller.mean for policy in policies]
        figure = draw_discovery(world, scenario.goal.mean[world.system.position], states, means)
    elif walkers:
        least = walkers.least_gap(times, states[:, :2]) - scenario.vehicle_radius
        print(f"{len(policies)} plans. The vehicle kept {least:.2f} m or more from the walkers.")
        figure = draw_crossing(scenario, walkers, times, states, policies)
    else:
        plans = []
        for policy in policies:
            with suppress(Refusal):  # A plan for more noise may end wider than the scenario's goal.
                plans.append(_replayed(tree, policy))
        figure = draw(tree, plans, [states])
    shown = slice(scenario.system.axes or None)
    end, goal = states[-1, shown], scenario.goal.mean[shown]
    unit = " m" if scenario.system.axes else ""
    three_sigma = 3 * np.sqrt(np.diag(scenario.goal.cov)[shown].max())
    print(
        f"The vehicle flew from {_place(states[0, shown])} and ended at {_place(end)}, "
        f"{np.linalg.norm(end - goal):.2f}{unit} from the goal {_place(goal)} "
        f"(3σ is {three_sigma:.2f}{unit})."
    )
    save_figure(figure, output)
    print(f"Picture: {output}")


def _replayed(tree: "Tree", policy: "TimedPolicy") -> "Plan":
    """Certify a plan that was flown, and say what it promised."""
    from brt_planner.planning.plan import Plan
    from brt_planner.problem.gaussian import Gaussian
    from brt_planner.steering.certificate import certify

    start, steps = Gaussian(policy.controller.mean[0], policy.start_cov), len(policy.controller)
    certificate = certify(tree.scenario, start, policy.controller, recover=True)
    nodes, stored = _stored_end(tree, policy.controller)
    way = "by the route optimiser"
    if stored:
        passed = ", ".join(map(str, nodes))
        way = f"a hop of {steps - stored}, then stored edges through nodes {passed} of {len(tree)}"
    elif not len(tree.scenario.scene):
        way = "one hop to the goal"
    print(
        f"Plan: {steps} steps ({steps * policy.dt:.1f} s): {way}. "
        f"The chance of a contact or of crossing any limit is at most {certificate.risk:.2g}."
    )
    plan = Plan(start, policy.controller, nodes, certificate, policy.hold)
    return replace(plan, source="tree" if stored else "route", hop_steps=steps - stored)


def _stored_end(tree: "Tree", controller: "Controller") -> tuple[tuple[int, ...], int]:
    """Return the nodes that a flight to the goal passes, and how many last steps are stored."""
    import numpy as np

    nodes, steps, v = [0], 0, controller.v[::-1]
    for index, node in enumerate(tree.nodes):
        if node.parent == nodes[0]:
            whole = tree.scenario.horizon * (len(nodes) - 1)
            shared = min(len(node.edge), len(v) - whole)
            is_same = (v[whole : whole + shared] == node.edge.v[::-1][:shared]).all(axis=1)
            matched = int(np.append(is_same, False).argmin())
            steps = max(steps, whole + matched)
            if matched == len(node.edge):
                nodes.insert(0, index)
    return tuple(nodes), steps


def _place(position: "Array") -> str:
    return "(" + ", ".join(f"{each:.2f}" for each in position) + ")"
