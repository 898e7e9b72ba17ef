"""YAML read with bounds on its size, and with its scalars left as text.

YAML's own typing takes `1e-3` for text, `010` for eight and `no` for false, and keeps the last of
two equal keys silently. Here the key's reader decides what a value means.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import yaml

from brt_planner.files.text import PathLike, decimal_comma, read_text, shown
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("~", "null", "Null", "NULL")
_INTEGER = re.compile(r"[-+]?\d+")
_FRACTION = re.compile(r"\d+([eE][-+]?\d+)?")


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Return the mapping in a YAML file, as dictionaries, lists, strings and None.

    An explicit `null` is None. A value that is left empty is the empty string.

    Raises:
        InputError: The file is not such a mapping, repeats a key or is past a limit.
        OSError: It cannot be read.
    """
    text = read_text(path, bounds.YAML_BYTES)
    try:
        documents = _Composer(yaml.parse(text.replace("\t", "  "), _LOADER)).documents()
    except yaml.MarkedYAMLError as error:
        where = error.problem_mark.line + 1 if error.problem_mark else 1
        start = error.context_mark
        context = f" ({error.context} from line {start.line + 1})" if start else ""
        hint = "; indent with spaces, not tabs" if re.search(r"(?m)^ *\t", text) else ""
        raise InputError(
            f"line {where} is not valid YAML: {error.problem}{context}{hint}"
        ) from error
    except yaml.YAMLError as error:
        raise InputError("this is not a YAML text file: it holds control characters") from error
    if len(documents) > 1:
        raise InputError("the file holds more than one YAML document: keep one")
    if not documents:
        raise InputError("the file is empty")
    if not isinstance(documents[0], dict):
        raise InputError(f"the file must hold `key: value` lines, not {shown(documents[0])}")
    return documents[0]


class _Composer:
    """Builds values from parser events, and counts an alias as all that it stands for."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def documents(self) -> list[Any]:
        found = (
            self._value(next(self._events), "", 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        )
        return [document for document in found if document not in (None, "")]

    def _value(self, event: Any, key: str, depth: int) -> Any:
        if depth > bounds.YAML_DEPTH:
            raise _fault(event, f"the nesting is deeper than the limit of {bounds.YAML_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _fault(event, f"the alias *{event.anchor} has no anchor that ends before it")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        before = self._values
        self._count(event, 1)
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(key, depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(key, depth + 1)
        else:
            value = None if not event.style and event.value in _NULLS else event.value
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _count(self, event: Any, size: int) -> None:
        self._values += size
        if self._values > bounds.YAML_VALUES:
            raise _fault(
                event, f"more values than the limit of {bounds.YAML_VALUES}, aliases included"
            )

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        lines: dict[str, int] = {}
        last_key = ""
        last = None
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            name = self._value(event, parent, depth)
            if not isinstance(name, str):
                raise _fault(event, f"a key must be a word, not {shown(name)}")
            if last and _split_number(last, event):
                raise _fault(event, f"{last_key} {decimal_comma(f'{last.value},{name}')}")
            key = f"{parent}.{name}" if parent else name
            if name in lines:
                raise _fault(event, f"{key} is repeated from line {lines[name]}: keep one")
            lines[name] = event.start_mark.line + 1
            last_key = key
            last = next(self._events)
            result[name] = self._value(last, key, depth)
        merged = result.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise _fault(event, f"<< must merge a mapping, not {shown(base)}")
            result = {**base, **result}
        return result

    def _sequence(self, key: str, depth: int) -> list[Any]:
        events: list[Any] = []
        result: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if len(events) < 2 * bounds.STATE_SIZE:  # No list of numbers is longer.
                events.append(event)
            result.append(self._value(event, f"{key}[{len(result)}]", depth))
        _refuse_decimal_commas(events, key)
        return result


def _touch(first: Any, second: Any) -> bool:
    """Whether nothing but a comma stands between two events."""
    return bool(second.start_mark.index == first.end_mark.index + 1)


def _split_number(first: Any, second: Any) -> bool:
    """Whether two events are the halves of a number with a decimal comma."""
    return bool(
        _touch(first, second)
        and all(isinstance(each, yaml.ScalarEvent) and not each.style for each in (first, second))
        and _INTEGER.fullmatch(first.value)
        and _FRACTION.fullmatch(second.value)
    )


def _refuse_decimal_commas(events: list[Any], key: str) -> None:
    """Refuse `[0,05]` and `[1,5, 2]`, but neither `[1,5,2]` nor a mean grouped by axes."""
    # Entry i says whether item i follows a comma with no space.
    touching = [False, *(_touch(*pair) for pair in pairwise(events)), False]
    in_pairs = all(touch == index % 2 for index, touch in enumerate(touching))
    # Pairs such as `[1,2, 0,0]` are x and y in a mean, or where another number has a point.
    grouped = in_pairs and (
        len(events) == 2
        or key.endswith("mean")
        or any("." in getattr(event, "value", "") for event in events)
    )
    for index, (first, second) in enumerate(pairwise(events)):
        if touching[index + 1] and _split_number(first, second):
            alone = not (touching[index] or touching[index + 2] or grouped)
            if alone or re.match(r"0\d", second.value):
                complaint = decimal_comma(f"{first.value},{second.value}")
                raise _fault(first, f"{key} {complaint}, or put a space after each comma")


def _fault(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")
