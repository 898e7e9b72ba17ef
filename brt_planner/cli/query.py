"""The start and the options of a query, from the flags that `add_query` adds."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from brt_planner.cli.options import given_flags
from brt_planner.files.query_reader import Request, parse_json, read_start
from brt_planner.files.text import named_numbers, naming, read_text
from brt_planner.files.track_reader import read_tracks
from brt_planner.files.waypoint_reader import read_waypoints
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.system import LinearSystem


def request_of(args: argparse.Namespace, system: LinearSystem) -> Request:
    """Return the query that the flags give, or raise an `InputError` that names the wrong one."""
    start = start_from_words(args.mean, args.cov or ["0"], system.n, system.axes)
    return Request(start, query_options(args, system.axes))


def start_from_words(mean: Sequence[str], cov: Sequence[str], size: int, axes: int = 0) -> Gaussian:
    """Return the start. A mean of `axes` numbers is a position, at rest."""
    entries = _split(mean)
    if len(entries) == axes:
        entries += ["0"] * (size - axes)
    return read_start(entries, _matrix(cov, size), size, "--")


def query_options(args: argparse.Namespace, axes: int) -> dict[str, Any]:
    """Return the keywords of `Planner.plan` that the flags give."""
    options = given_flags(args, "method", "objective", "time_budget", "tolerance", "max_risk")
    if args.goal:
        options["goal"] = named_numbers("--goal", _split(args.goal), 1)
    if args.error_cov:
        options["error_cov"] = named_numbers("--error-cov", _matrix(args.error_cov, axes), 2)
    if args.tracks:
        with naming(args.tracks):
            options["tracks"] = read_tracks(parse_json(read_text(args.tracks, bounds.QUERY_BYTES)))
    if args.waypoints:
        options["waypoints"] = [each for words in args.waypoints for each in _points(words, axes)]
    return options


def _points(words: Sequence[str], axes: int) -> list[Any]:
    """Return the positions after one `--waypoints`, which is followed by numbers or by a file."""
    if len(words) == 1 and not re.fullmatch(r"[][\d\s.,;eE+-]*", words[0]):
        return read_waypoints(words[0], axes)
    entries = named_numbers("--waypoints", _split(words), 1)
    size = 3 if len(entries) == 3 else axes or 1
    if len(entries) % size:
        raise InputError(f"--waypoints needs {axes} numbers for each point, not {len(entries)}")
    return list(np.reshape(entries, (-1, size))[:, :axes])


def _matrix(words: Sequence[str], size: int) -> Any:
    """Return a square matrix if it is given row after row, or else the entries as they are."""
    entries = _split(words)
    return np.reshape(entries, (size, size)) if len(entries) == size * size else entries


def _split(words: Sequence[str]) -> list[str]:
    """Split at spaces and commas, but keep a lone `1,5` whole: it is refused as a decimal comma."""
    parts = re.sub(r"[][;]", " ", " ".join(words)).split()
    pieces = [[part] if re.fullmatch(r"[^,]+,\d[^,]*", part) else part.split(",") for part in parts]
    return [piece for each in pieces for piece in each if piece]
