"""Build a tree, plan, and fly the noisy model to the goal under the nodes' own flight code."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from brt_planner.cli.options import add_seed, real, whole
from brt_planner.cli.output import is_html, say
from brt_planner.cli.progress import build_bar
from brt_planner.problem import bounds

if TYPE_CHECKING:
    from brt_planner.review.demo import Demo, DemoFlight

#: The field of view of `brt demo camera`, in degrees: that of a usual depth camera.
_CAMERA_DEGREES = 70.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", default="", help="a file, a shipped name or camera (default: demo)"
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
        "--field-of-view",
        type=real,
        metavar="DEGREES",
        help="make the scanner a camera, which turns to look (default for camera: 70)",
    )
    parser.add_argument(
        "--walkers", type=whole(0, bounds.TRACKS), help="people who cross (default for people: 8)"
    )
    add_seed(parser)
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
    demo = _demo(args)
    flight = _fly(demo, wants_ros=args.ros)
    if is_html(args.output):
        from brt_planner.review.page import save_review

        title = f"Review of the demo {Path(args.scenario).name}".strip()
        print(*save_review(args.output, flight.log, title), f"Review: {args.output}", sep="\n")
    elif flight.policies:
        from brt_planner.cli.demo_report import present

        present(demo, flight, args.output)
    if flight.failure:
        raise flight.failure
    return 0


def _demo(args: argparse.Namespace) -> "Demo":
    """Return what to fly, with the defaults that go with each shipped name."""
    from brt_planner.review.demo import Demo
    from brt_planner.sim.walkers import COUNT

    scenario = args.scenario
    degrees = args.field_of_view
    walkers = args.walkers
    if scenario == "camera" or (not scenario and (args.world or degrees is not None)):
        scenario = "explore"
    if degrees is None:
        degrees = _CAMERA_DEGREES if args.scenario == "camera" else 360.0
    if walkers is None:
        walkers = COUNT if scenario == "people" else 0
    world = args.world or ("rooms" if scenario == "explore" else "")
    return Demo(scenario, args.tree, args.start, args.seed, world, degrees, walkers)


def _fly(demo: "Demo", *, wants_ros: bool) -> "DemoFlight":
    from brt_planner.planning.provide import provide_tree
    from brt_planner.review.demo import fly_in_process

    if wants_ros:
        try:
            from brt_planner.ros.clients.demo import fly_nodes
        except ImportError as error:
            say(f"brt: ROS 2 is not available ({error}), so the same loop runs in one process")
        else:
            return fly_nodes(demo)
    with build_bar() as progress:
        tree, _ = provide_tree(demo.scenario, demo.tree, progress)
    return fly_in_process(demo, tree)
