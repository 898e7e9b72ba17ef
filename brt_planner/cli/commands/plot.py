"""Draw a scenario or a tree, with its coverage gaps. With a start, add the plan and flights."""

import argparse
from pathlib import Path

from brt_planner.cli.options import add_query, query_options, require_start, say, whole
from brt_planner.files.shipped import locate
from brt_planner.files.text import naming
from brt_planner.problem import bounds


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", metavar="TREE", help="a tree, or a scenario to see its scene")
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
    parser.add_argument("--seed", type=whole(0, bounds.SEED), default=0, metavar="S")
    parser.add_argument("--title", default="", metavar="TEXT")


def run(args: argparse.Namespace) -> int:
    from brt_planner.files.query_reader import start_from_words
    from brt_planner.files.scenario_reader import load_scenario
    from brt_planner.planning.planner import Planner
    from brt_planner.sim.monte_carlo import simulate
    from brt_planner.tree.storage.file import load_tree
    from brt_planner.tree.tree import Tree, root_of
    from brt_planner.view.picture import draw, save_figure

    with naming(args.tree):
        source = locate(args.tree)
    if source.suffix.lower() in (".yaml", ".yml"):
        scenario = load_scenario(source)
        tree = Tree(scenario, (root_of(scenario),))
    else:
        tree = load_tree(source)
    plans, flights = [], []
    if args.mean or args.cov:
        require_start(args)
        start = start_from_words(args.mean, args.cov, tree.scenario.system.n)
        plans = [Planner(tree).plan(start, **query_options(args))]
        if args.flights:
            report = simulate(tree.scenario, plans[0], args.flights, args.seed, clip=True)
            flights = list(report.samples)
    # The whole name is kept, so that the picture of map.yaml never replaces the image map.png.
    output = args.output or Path(f"{args.tree}.png")
    if output.suffix.lower() in (".html", ".htm"):
        from brt_planner.view.page import save_page

        save_page(output, tree, plans[0] if plans else None, flights, args.title)
    else:
        save_figure(draw(tree, plans=plans, flights=flights, title=args.title), output)
    say(f"Wrote {output}.")
    return 0
