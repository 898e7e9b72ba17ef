"""Build a tree for a scenario. An interrupted build keeps its nodes in TREE.partial."""

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from brt_planner.cli.options import add_workers, given_flags, whole
from brt_planner.cli.output import say
from brt_planner.cli.progress import SettingUp, build_bar
from brt_planner.files.kinds import TREE, kind_of
from brt_planner.files.text import plural
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.problem.scenario import Scenario
    from brt_planner.tree.tree import Tree


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a name such as rooms")
    parser.add_argument(
        "-o", "--output", metavar="TREE", required=True, type=Path, help="the tree file to write"
    )
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        help="paper solves each edge as the paper's SDP (default: fast)",
    )
    parser.add_argument(
        "--edges",
        choices=("maxcovar", "randcovar"),
        help="randcovar builds the paper's rival tree (default: maxcovar)",
    )
    parser.add_argument(
        "--nodes",
        type=whole(1, bounds.NODES),
        metavar="N",
        help="size, root included (default: the scenario's, or until its starts are covered)",
    )
    parser.add_argument(
        "--seed",
        type=whole(0, bounds.SEED),
        metavar="S",
        help="overrides the scenario's tree.seed",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from TREE.partial, or extend TREE to --nodes"
    )
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    from brt_planner.files.scenario_reader import load_scenario
    from brt_planner.tree.storage.cache import build_into, checkpoint_of

    started = time.monotonic()
    with SettingUp(f"reading {args.scenario}"):
        scenario = load_scenario(args.scenario)
    _protect_inputs(args.output, Path(args.scenario))
    options = given_flags(args, "method", "edges", "nodes", "seed", "jobs", "scheduler")
    if args.resume and (earlier := _earlier_tree(args, scenario)):
        options["resume"] = earlier
    try:
        with build_bar() as progress:
            tree = build_into(args.output, scenario, progress=progress, **options)
    except KeyboardInterrupt:
        if checkpoint_of(args.output).exists():
            say(f"The nodes so far are in {checkpoint_of(args.output)}: go on with --resume.")
        raise
    say(f"Wrote {args.output} in {time.monotonic() - started:.1f} s: {tree_summary(tree)}.")
    if tree.coverage and not tree.coverage.covered.all():
        say(f"`brt plot {args.output}` shows where the gaps are.")
    return 0


def tree_summary(tree: "Tree") -> str:
    """Return a tree's size and coverage in words."""
    words = f"{plural(len(tree), 'node')}, to a depth of {max(tree.depths())}"
    if tree.coverage:
        words += f"; {tree.coverage}"
    return words if tree.recipe.finished else f"{words}; unfinished"


def _protect_inputs(output: Path, scenario: Path) -> None:
    if not output.is_file():
        return
    if kind_of(output) not in (TREE, None) or (scenario.exists() and output.samefile(scenario)):
        raise InputError(f"-o would overwrite {output}, which is no tree: name another file")


def _earlier_tree(args: argparse.Namespace, scenario: "Scenario") -> "Tree | None":
    """Return the checkpoint or the tree that `--resume` continues, if there is one."""
    from brt_planner.tree.storage.cache import checkpoint_of
    from brt_planner.tree.storage.file import load_tree

    path = next((each for each in (checkpoint_of(args.output), args.output) if each.exists()), None)
    if path is None:
        say(f"There is no {args.output} to resume: starting a new tree.")
        return None
    tree = load_tree(path)
    if tree.scenario.fingerprint != scenario.fingerprint:
        raise InputError(f"{path} was built for another scenario: build it without --resume")
    for name in ("method", "edges", "seed"):
        used = getattr(tree.recipe, name)
        if getattr(args, name) not in (None, used):
            raise InputError(f"{path} was built with --{name} {used}, which --resume must keep")
    say(f"Going on from the {plural(len(tree), 'node')} in {path}.")
    return tree
