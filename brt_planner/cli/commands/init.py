"""Write a commented starter scenario, which builds as it is."""

import argparse
import shlex
from pathlib import Path

from brt_planner.cli.options import say
from brt_planner.files.shipped import locate
from brt_planner.files.text import naming
from brt_planner.problem.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        type=Path,
        default=Path("scenario.yaml"),
        help="default: scenario.yaml",
    )


def run(args: argparse.Namespace) -> int:
    starter = locate("starter").read_bytes()
    with naming(args.file):
        if args.file.exists():
            raise InputError("it exists already: name another file")
        args.file.parent.mkdir(parents=True, exist_ok=True)
        with args.file.open("xb") as stream:
            stream.write(starter)
    say(
        f"Wrote {args.file}. Edit it, then run: brt build {shlex.quote(str(args.file))} -o tree.brt"
    )
    return 0
