"""Print a tree's nodes as JSON: mean, cov, parent, and the K and v of the edge to the parent."""

import argparse
import json

from brt_planner.cli.progress import SettingUp


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", metavar="TREE", help="a file that `brt build` wrote")


def run(args: argparse.Namespace) -> int:
    from brt_planner.tree.storage.file import load_tree

    with SettingUp(f"reading {args.tree}"):
        tree = load_tree(args.tree)
    # Node by node, so that a large tree is never all in memory as text.
    for index, node in enumerate(tree.nodes):
        fields = {
            "mean": node.mean.tolist(),
            "cov": node.cov.tolist(),
            "parent": node.parent,
            "K": node.edge.K.tolist(),
            "v": node.edge.v.tolist(),
        }
        print(", " if index else '{"nodes": [', json.dumps(fields), sep="", end="")
    print("]}")
    return 0
