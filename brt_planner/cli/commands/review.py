"""Write a recorded flight as one page, and say what went wrong first."""

import argparse
from pathlib import Path

from brt_planner.cli.output import is_html, printable, say
from brt_planner.cli.progress import SettingUp
from brt_planner.problem.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", type=Path, help="its folder, or a .mcap or .db3 file")
    parser.add_argument(
        "-o", "--output", metavar="FILE.html", type=Path, help="the page (default: BAG.html)"
    )
    parser.add_argument(
        "--scenario", metavar="TREE_OR_SCENARIO", help="what was flown, if the bag does not hold it"
    )
    parser.add_argument("--namespace", help="the vehicle's namespace, if the bag has several")
    parser.add_argument("--title", default="", metavar="TEXT", help="the page's heading")


def run(args: argparse.Namespace) -> int:
    from brt_planner.planning.provide import load_source, scenario_of
    from brt_planner.review.bag import read_logbook
    from brt_planner.review.page import save_review

    bag = args.bag.absolute()
    output = args.output or Path(f"{bag}.html")
    if not is_html(output):
        raise InputError(f"{output}: a review's name must end in .html")
    scenario = scenario_of(load_source(args.scenario)) if args.scenario else None
    with SettingUp(f"reading {args.bag}") as progress:
        log = read_logbook(args.bag, scenario, args.namespace)
        progress.doing = "measuring the flight"
        lines = save_review(output, log, args.title or f"Review of {bag.name}")
    for line in lines:
        print(printable(line))
    say(f"Wrote {output}.")
    return 0
