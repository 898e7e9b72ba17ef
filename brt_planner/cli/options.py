"""Flags that several commands share. Importing this loads nothing heavy."""

import argparse
from collections.abc import Callable
from typing import Any

from brt_planner.files.text import count, number
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError


def real(text: str) -> float:
    """The argument type of a finite number."""
    try:
        return number(text.strip())
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def seconds(text: str) -> float:
    """The argument type of a duration."""
    if (value := real(text)) < 0:
        raise argparse.ArgumentTypeError(f"must be 0 or more, not {value:g}")
    return value


def whole(least: int, most: int) -> Callable[[str], int]:
    """Return the argument type of a whole number in a range."""

    def convert(text: str) -> int:
        try:
            return count(text.strip(), least, most)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert


def given_flags(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the values of those flags that are not None, by name."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add the seed of a simulation."""
    parser.add_argument(
        "--seed",
        type=whole(0, bounds.SEED),
        default=0,
        metavar="S",
        help="the seed of the simulated noise (default: 0)",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `Workers`."""
    parser.add_argument(
        "--jobs", type=whole(1, bounds.JOBS), metavar="J", help="processes (default: every core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def add_source(parser: argparse.ArgumentParser) -> None:
    """Add the tree or the scenario to plan on."""
    parser.add_argument(
        "tree", metavar="TREE_OR_SCENARIO", help="a file, or a shipped name such as rooms"
    )


def add_query(parser: argparse.ArgumentParser) -> None:
    """Add a start, and the choices of how to plan from it."""
    parser.add_argument(
        "--mean", nargs="+", metavar="X", help="the start: a position at rest, or x y vx vy ax ay"
    )
    parser.add_argument(
        "--cov",
        nargs="+",
        metavar="V",
        help="its covariance: a number, a diagonal or every row (default: 0, known exactly)",
    )
    parser.add_argument(
        "--goal", nargs="+", metavar="X", help="a position to come to rest at, in place of the goal"
    )
    parser.add_argument(
        "--waypoints",
        "--waypoint",
        nargs="+",
        action="append",
        metavar="X",
        help="positions to pass in order on the way, or a CSV file of them",
    )
    parser.add_argument(
        "--tolerance",
        type=real,
        metavar="METRES",
        help="how near to pass each waypoint (default: 0.5)",
    )
    parser.add_argument(
        "--error-cov", nargs="+", metavar="E", help="overrides the scenario's error_cov"
    )
    parser.add_argument("--tracks", metavar="FILE", help="moving obstacles, as a JSON file")
    parser.add_argument(
        "--max-risk",
        type=real,
        metavar="R",
        help="the risk budget of the whole flight (default: the scenario's risk.flight)",
    )
    parser.add_argument(
        "--method",
        choices=("fast", "tree", "route", "paper"),
        default="fast",
        help="the planning method (default: fast, which tries the tree and then a route)",
    )
    parser.add_argument(
        "--objective",
        choices=("time", "cost"),
        default="time",
        help="earliest arrival (the default) or least cost J",
    )
    parser.add_argument(
        "--time-budget",
        type=seconds,
        metavar="SECONDS",
        help="the time limit on the search for a lower cost and on the fallback SDP (default: 1; "
        "a quadrotor tries that SDP only if this is given)",
    )


def require_start(args: argparse.Namespace) -> None:
    """Raise `InputError` unless a start is given."""
    if args.mean is None:
        raise InputError("give the start as --mean, as in --mean 1 2 --cov 0.01")


def add_twist_frame(parser: argparse.ArgumentParser) -> None:
    """Add the flag that says how to read odometry."""
    parser.add_argument(
        "--twist-frame",
        choices=("child", "world"),
        default="child",
        help="the frame of the odometry's velocity, as in the nodes' parameter (default: child)",
    )
