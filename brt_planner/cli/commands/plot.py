"""Draw a scenario or a tree, with its coverage gaps. With a start, add the plan and flights."""

import argparse
from dataclasses import replace
from pathlib import Path

from brt_planner.cli.options import add_query, add_seed, add_source, require_start, whole
from brt_planner.cli.output import is_html, say
from brt_planner.cli.progress import SettingUp


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="PICTURE",
        type=Path,
        help="PNG, SVG, PDF or HTML (default: TREE.png)",
    )
    add_query(parser)
    parser.add_argument(
        "--flights", type=whole(0, 50), default=20, metavar="N", help="sample flights (default: 20)"
    )
    add_seed(parser)
    parser.add_argument("--title", default="", metavar="TEXT", help="a heading")


def run(args: argparse.Namespace) -> int:
    from brt_planner.cli.query import request_of
    from brt_planner.planning.planner import Planner
    from brt_planner.planning.provide import load_source
    from brt_planner.sim.monte_carlo import simulate
    from brt_planner.tree.tree import Tree, root_alone
    from brt_planner.view.picture import draw, save_figure

    with SettingUp(f"reading {args.tree}"):
        source = load_source(args.tree)
    tree = source if isinstance(source, Tree) else root_alone(source)
    plan = None
    flights = []
    if args.mean or args.cov:
        require_start(args)
        with SettingUp("preparing the planner"):
            planner = Planner(source, warm=False)
        request = request_of(args, tree.scenario.system)
        plan = planner.plan(request.start, **request.options)
        scenario = plan.scenario or tree.scenario
        # The tree leads to its own goal, and says nothing about a flight to another.
        tree = replace(tree, scenario=scenario) if plan.nodes else root_alone(scenario)
        if args.flights:
            report = simulate(scenario, plan, args.flights, args.seed, clip=True)
            flights = list(report.samples)
    # The whole name is kept, so that the picture of map.yaml never replaces the image map.png.
    output = args.output or Path(f"{args.tree}.png")
    if is_html(output):
        from brt_planner.view.page import page_title, save_page

        title = args.title or page_title(Path(args.tree).name, tree, plan)
        save_page(output, tree, plan, flights, title)
    else:
        save_figure(
            draw(tree, plans=[plan] if plan else [], flights=flights, title=args.title), output
        )
    say(f"Wrote {output}.")
    return 0
