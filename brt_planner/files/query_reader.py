"""Reading queries: a JSON Lines file of them, or the words after `--mean` and the like."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brt_planner.files.kinds import QUERIES, refuse_other_kinds
from brt_planner.files.text import PathLike, naming, numbers, read_text, shown
from brt_planner.files.track_reader import read_tracks
from brt_planner.files.waypoint_reader import read_waypoints
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Gaussian

_REPEATED = object()
#: The keys that a query may hold beside its start, and how deeply each one's lists may nest.
_OPTIONS = {"goal": 1, "waypoints": 2, "tolerance": 0, "error_cov": 2, "max_risk": 0}


@dataclass(frozen=True, eq=False)
class Request:
    """A start, and keywords of `Planner.plan`, which checks their shapes and ranges."""

    start: Gaussian
    options: dict[str, Any] = field(default_factory=dict)


def read_queries(path: PathLike, size: int) -> list[Request | InputError]:
    """Return the query on each line of `{"mean": …, "cov": …}`, or what is wrong with it.

    Blank lines and lines that begin with `#` or `//` are no queries. One JSON list of all the
    queries is read too.

    Raises:
        InputError: The file cannot be read, or is past a limit.
    """
    with naming(path):
        text = read_text(path, bounds.QUERY_FILE_BYTES)
        if '"mean"' not in text:
            refuse_other_kinds(path, "a file of queries", QUERIES)
        if text.count("\n") > bounds.QUERIES:
            raise InputError(f"the file has more lines than the limit of {bounds.QUERIES}")
    queries: list[Request | InputError] = []
    for where, entry in _entries(text):
        try:
            queries.append(_read_query(_parse(entry) if isinstance(entry, str) else entry, size))
        except InputError as error:
            queries.append(InputError(f"{path}: {where}: {error}"))
    return queries


def _entries(text: str) -> Iterator[tuple[str, Any]]:
    if re.match(r"\s*\[\s*\{", text):
        with suppress(InputError):
            return ((f"entry {index}", each) for index, each in enumerate(_parse(text), start=1))
    return (
        (f"line {index}", line)
        for index, line in enumerate(text.split("\n"), start=1)
        if line.strip() not in ("", "[", "]") and not line.lstrip().startswith(("#", "//"))
    )


def start_from_words(mean: Sequence[str], cov: Sequence[str], size: int, axes: int = 0) -> Gaussian:
    """Return the start that a command line gives. A matrix may be given row after row.

    A mean of `axes` numbers is a position, at rest.

    Raises:
        InputError: Names the flag and what would be right.
    """
    entries = _split(mean)
    if len(entries) == axes:
        entries += ["0"] * (size - axes)
    return _start(entries, _matrix(cov, size), size, "--")


def options_from_words(
    goal: Sequence[str] | None,
    waypoints: Sequence[Sequence[str]] | None,
    error_cov: Sequence[str] | None,
    axes: int,
    tracks: str | None = None,
) -> dict[str, Any]:
    """Return the keywords that these flags give. Each use of `--waypoints` has points or a file.

    `tracks` names a JSON file that holds what a query's key of that name does.

    Raises:
        InputError: Names the flag and what would be right.
    """
    options: dict[str, Any] = {}
    if goal:
        options["goal"] = _numbers("--goal", _split(goal), 1)
    if error_cov:
        options["error_cov"] = _numbers("--error-cov", _matrix(error_cov, axes), 2)
    if tracks:
        with naming(tracks):
            options["tracks"] = read_tracks(_parse(read_text(tracks, bounds.QUERY_BYTES)))
    for words in waypoints or ():
        if len(words) == 1 and not re.fullmatch(r"[][\d\s.,;eE+-]*", words[0]):
            options.setdefault("waypoints", []).extend(read_waypoints(words[0], axes))
            continue
        entries = _numbers("--waypoints", _split(words), 1)
        size = 3 if len(entries) == 3 else axes or 1
        if len(entries) % size:
            raise InputError(f"--waypoints needs {axes} numbers for each point, not {len(entries)}")
        options.setdefault("waypoints", []).extend(np.reshape(entries, (-1, size))[:, :axes])
    return options


def _matrix(words: Sequence[str], size: int) -> Any:
    entries = _split(words)
    return np.reshape(entries, (size, size)) if len(entries) == size * size else entries


def _split(words: Sequence[str]) -> list[str]:
    """Split at spaces and commas too, but leave a lone `1,5` to be named as a decimal comma."""
    parts = re.sub(r"[][;]", " ", " ".join(words)).split()
    pieces = [[part] if re.fullmatch(r"[^,]+,\d[^,]*", part) else part.split(",") for part in parts]
    return [piece for each in pieces for piece in each if piece]


def _parse(line: str) -> Any:
    if len(line) > bounds.QUERY_BYTES:
        raise InputError(f"it is longer than the limit of {bounds.QUERY_BYTES // 2**20} MB")
    try:
        without_last_commas = re.sub(r",(?=\s*([]}]|$))", " ", line)
        return json.loads(without_last_commas, object_pairs_hook=_single_keys, parse_int=float)
    except json.JSONDecodeError as error:
        around = line[max(0, error.pos - 3) : error.pos + 2]
        hint = "; write decimals with a point" if re.search(r"\d,\d", around) else ""
        raise InputError(f"not valid JSON at column {error.colno}: {error.msg}{hint}") from error
    except RecursionError as error:
        raise InputError("it is nested too deeply") from error


def _read_query(query: Any, size: int) -> Request:
    if not isinstance(query, dict):
        raise InputError(f'a query must be {{"mean": [...], "cov": ...}}, not {shown(query)}')
    for key in ("mean", "cov"):
        if key not in query:
            raise InputError(f'{key} is missing: a query must be {{"mean": [...], "cov": ...}}')
    for key in ("mean", "cov", "tracks", *_OPTIONS):
        if query.get(key) is _REPEATED:
            raise InputError(f"{key} is repeated: keep one")
    given = [key for key in _OPTIONS if query.get(key) is not None]
    options = {key: _numbers(key, query[key], _OPTIONS[key]) for key in given}
    if query.get("tracks") is not None:
        options["tracks"] = read_tracks(query["tracks"])
    return Request(_start(query["mean"], query["cov"], size, ""), options)


def _numbers(key: str, value: Any, depth: int) -> Any:
    try:
        return numbers(value, depth)
    except InputError as error:
        raise InputError(f"{key} {error}") from error


def _single_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        result[key] = _REPEATED if key in result else value
    return result


def _start(mean: Any, cov: Any, size: int, dashes: str) -> Gaussian:
    values = _numbers(f"{dashes}mean", mean, 1), _numbers(f"{dashes}cov", cov, 2)
    if np.shape(values[0]) != (size,):
        raise InputError(f"{dashes}mean must have {size} numbers, not {np.size(values[0])}")
    return Gaussian(*values)
