"""Reading a JSON Lines file of queries."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brt_planner.files.kinds import QUERIES, refuse_other_kinds
from brt_planner.files.text import (
    PathLike,
    meant_key,
    named_numbers,
    naming,
    plural,
    read_text,
    shown,
)
from brt_planner.files.track_reader import read_tracks
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Gaussian

_LOG = logging.getLogger(__name__)

#: Stands in for the value of a key that a JSON object has twice. A message may quote it.
_REPEATED = "a repeated key"
#: The keys that a query may hold beside its start, and how deeply each one's lists may nest.
_OPTIONS = {"goal": 1, "waypoints": 2, "tolerance": 0, "error_cov": 2, "max_risk": 0}


@dataclass(frozen=True, eq=False)
class Request:
    """A start, and keywords of `Planner.plan`, which checks their shapes and ranges."""

    start: Gaussian
    options: dict[str, Any] = field(default_factory=dict)


def read_queries(path: PathLike, size: int) -> list[Request | InputError]:
    """Return the query on each line of `{"mean": …, "cov": …}`, or what is wrong with it.

    Blank lines and lines that begin with `#` or `//` are skipped. The file may also be one JSON
    list of queries.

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
    keys: set[str] = set()
    for where, entry in _entries(text):
        try:
            query = parse_json(entry) if isinstance(entry, str) else entry
            queries.append(_read_query(query, size))
            keys.update(query)
        except InputError as error:
            queries.append(InputError(f"{path}: {where}: {error}"))
    _warn_of_misspellings(path, keys)
    return queries


def _warn_of_misspellings(path: PathLike, keys: set[str]) -> None:
    """Name each ignored key that is like a known one, since its plans lack what it asks for."""
    known = ("tracks", *_OPTIONS)
    for key in sorted(keys.difference(known)):
        if meant := meant_key(key, known):
            _LOG.warning("%s: the key %s is ignored. Did you mean %s?", path, shown(key), meant)


def _entries(text: str) -> Iterator[tuple[str, Any]]:
    """Yield where each query stands, and either its line of text or its parsed value."""
    if re.match(r"\s*\[\s*\{", text):
        with suppress(InputError):
            return (
                (f"entry {index}", each) for index, each in enumerate(parse_json(text), start=1)
            )
    return (
        (f"line {index}", line)
        for index, line in enumerate(text.split("\n"), start=1)
        if line.strip() not in ("", "[", "]") and not line.lstrip().startswith(("#", "//"))
    )


def parse_json(line: str) -> Any:
    """Return the value in some JSON, which may have trailing commas, or raise `InputError`."""
    if len(line) > bounds.QUERY_BYTES:
        raise InputError(f"it is longer than the limit of {bounds.QUERY_BYTES // 2**20} MB")
    try:
        strict = re.sub(r",(?=\s*([]}]|$))", " ", line)
        return json.loads(strict, object_pairs_hook=_mark_repeats, parse_int=float)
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
    options = {key: named_numbers(key, query[key], _OPTIONS[key]) for key in given}
    if query.get("tracks") is not None:
        options["tracks"] = read_tracks(query["tracks"])
    return Request(read_start(query["mean"], query["cov"], size), options)


def _mark_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        result[key] = _REPEATED if key in result else value
    return result


def read_start(mean: Any, cov: Any, size: int, prefix: str = "") -> Gaussian:
    """Return the start with this mean and covariance. Errors put `prefix` before their names."""
    mean = named_numbers(f"{prefix}mean", mean, 1)
    cov = named_numbers(f"{prefix}cov", cov, 2)
    if np.shape(mean) != (size,):
        raise InputError(f"{prefix}mean must have {plural(size, 'number')}, not {np.size(mean)}")
    return Gaussian(mean, cov)
