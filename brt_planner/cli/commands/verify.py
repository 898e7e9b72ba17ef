"""Check a tree file's checksum, and replay every edge against the scenario that it holds."""

import argparse

from brt_planner.cli.commands.build import tree_summary
from brt_planner.cli.progress import SettingUp
from brt_planner.problem.errors import Reason, Refusal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", metavar="TREE", help="a file that `brt build` wrote")


def run(args: argparse.Namespace) -> int:
    from brt_planner.tree.storage.container import DamagedTree
    from brt_planner.tree.storage.file import load_tree

    try:
        with SettingUp(f"replaying {args.tree}"):
            tree = load_tree(args.tree)
    except DamagedTree as error:
        raise Refusal(Reason.UNCERTIFIED, str(error)) from error
    print(f"ok: {tree_summary(tree)}; every edge is certified")
    return 0
