"""Listen to a running system, or read a bag, and say what would go wrong in flight.

It commands nothing. It checks topics and QoS, rates, stamps, frames, the twist, covariances, the
autopilot's state and its link's round trip. Given a scenario or a tree, it checks the odometry
against that too. The exit status is 1 if there is an error.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from brt_planner.cli.options import add_twist_frame
from brt_planner.cli.output import printable, say
from brt_planner.files import kinds
from brt_planner.files.shipped import locate
from brt_planner.files.text import naming
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.doctor.capture import Capture

#: The limit on `--seconds`, since every message is kept in memory.
_MAX_SECONDS = 600.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="a scenario or a tree, a bag, or one of each"
    )
    parser.add_argument(
        "--seconds", type=float, default=5.0, metavar="S", help="how long to listen (default: 5)"
    )
    parser.add_argument("--odom", metavar="TOPIC", help="the odometry, if there are several")
    parser.add_argument(
        "--frame", default="", metavar="NAME", help="the world frame, if the nodes are given one"
    )
    add_twist_frame(parser)


def run(args: argparse.Namespace) -> int:
    from brt_planner.doctor.capture import capture_bag
    from brt_planner.doctor.checks import diagnose
    from brt_planner.estimation.validator import EstimateSettings
    from brt_planner.planning.provide import load_source, scenario_of
    from brt_planner.problem.status import Level

    bags = [name for name in args.files if _is_bag(Path(name))]
    others = [name for name in args.files if name not in bags]
    if len(bags) > 1 or len(others) > 1:
        # A misspelt bag is taken for a scenario, so name a missing file first.
        for name in others:
            with naming(name):
                if not locate(name).exists():
                    raise InputError("there is no such bag, scenario or tree")
        raise InputError("give at most one bag, and one scenario or tree")
    if not 1 <= args.seconds <= _MAX_SECONDS:
        raise InputError(f"--seconds must be from 1 to {_MAX_SECONDS:g}, not {args.seconds:g}")
    scenario = scenario_of(load_source(others[0])) if others else None
    capture = capture_bag(bags[0]) if bags else _listen(args.seconds)
    settings = EstimateSettings(args.frame, twist_in_world=args.twist_frame == "world")
    found = diagnose(capture, scenario, args.odom, settings)
    for each in found:
        for line in (f"{each.level.name:<6}{each.subject}: {each.text}", " " * 6 + each.remedy):
            if line.strip():
                print(printable(line))
    return int(any(each.level is Level.ERROR for each in found))


def _is_bag(path: Path) -> bool:
    return path.is_dir() or kinds.kind_of(path) is kinds.BAG


def _listen(seconds: float) -> "Capture":
    try:
        from brt_planner.ros.clients.listener import listen

        say(f"Listening for {seconds:g} s. Move the vehicle meanwhile, to show its twist.")
        return listen(seconds)
    except ModuleNotFoundError as error:
        raise InputError(f"{error}. Source ROS 2, or give a bag") from error
