"""Reading text in any encoding and numbers in any usual form, and quoting them in messages."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any

from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError

PathLike = str | os.PathLike[str]

#: How alike, from 0 to 1, an unknown key must be to a known one to count as its misspelling.
_MISSPELT = 0.8

# The byte-order mark of UTF-32 starts with that of UTF-16, so it comes first.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_LOOK_ALIKES = {
    "\ufeff\u200b\x1a": "",
    "\u00a0\u2009\u202f\u3000": " ",
    "\u2212": "-",
    "\u201c\u201d": '"',
}
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Prefix each `InputError` with the name of a file or key. An `OSError` becomes one too."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error


def read_text(path: PathLike, limit: int) -> str:
    """Return a file's text with plain line ends, whatever its encoding.

    Raises:
        InputError: It has more than `limit` bytes.
        OSError: It cannot be read.
    """
    return plain_text(read_bytes(path, limit))


def plain_text(data: bytes) -> str:
    """Decode text, and replace its line ends and look-alike characters with plain ones."""
    text = _decode(data)
    for characters, plain in _LOOK_ALIKES.items():
        for character in characters:
            text = text.replace(character, plain)
    text = re.sub(r"\r\r?\n|\r", "\n", text).rstrip("\0")
    return re.sub(r"(?m)^```\w* *$", "", text)  # The fence of an example that was pasted whole.


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return a file's bytes. Raises as `read_text` does."""
    file = Path(path)
    if file.stat().st_size <= limit:
        data = bytearray()
        with file.open("rb") as stream:  # A pipe has no size, so the reading is bounded too.
            while len(data) <= limit and (chunk := stream.read(2**16)):
                data += chunk
        if len(data) <= limit:
            return bytes(data)
    raise InputError(f"the file is larger than the limit of {limit // 2**20} MB")


def _decode(data: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        first = data[:4].decode(encoding, "replace")[:1]
        if first == "\ufeff" or (first and first.isascii() and first != "\0"):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess of the code page can change no value.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def shown(value: object) -> str:
    """Return a value as a message quotes it: short, and on one line."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None or (isinstance(value, str) and not value):
        return "an empty value"
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def meant_key(key: str, known: Iterable[str]) -> str | None:
    """Return the known key of which this one looks like a misspelling, or None."""
    return next(iter(get_close_matches(key[:60].lower(), known, n=1, cutoff=_MISSPELT)), None)


def plural(amount: int, noun: str) -> str:
    """Return an amount with its noun, such as "1 node" or "2 nodes"."""
    return f"{amount} {noun}" if amount == 1 else f"{amount} {noun}s"


def number(value: Any) -> float:
    """Return a number, or the text of one, as a finite float.

    Raises:
        InputError: It is neither. The caller puts the value's name before the message.
    """
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"must be a number, not {shown(value)}")
    try:
        result = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError) as error:
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
            raise InputError(decimal_comma(value.strip())) from error
        raise InputError(f"must be a finite number, not {shown(value)}") from error
    if not abs(result) <= LARGEST_VALUE:
        raise InputError(f"must be finite and at most {LARGEST_VALUE:g} in size, not {result}")
    return result + 0.0


def count(value: Any, least: float = -inf, most: float = inf) -> int:
    """Return a whole number in a range, also from `20.0` or `2e1`. Raises as `number` does."""
    exact = type(value) is int or (isinstance(value, str) and re.fullmatch(r"\d{1,20}", value))
    result = int(value) if exact else number(value)
    if result != int(result):
        raise InputError(f"must be a whole number, not {result}")
    if not least <= result <= most:
        raise InputError(f"must be from {least} to {most}, not {int(result)}")
    return int(result)


def numbers(value: Any, depth: int = 2) -> Any:
    """Return a number, a list of them or a list of such lists. Raises as `number` does."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not depth or not isinstance(value, list | tuple):
        return number(value)
    items = [numbers(item, depth - 1) for item in value]
    if len({len(item) if isinstance(item, list) else None for item in items}) > 1:
        raise InputError("must have rows of equal length")
    return items


def named_numbers(name: str, value: Any, depth: int) -> Any:
    """Like `numbers`, but an error's message starts with the value's name."""
    try:
        return numbers(value, depth)
    except InputError as error:
        raise InputError(f"{name} {error}") from error


def decimal_comma(written: str) -> str:
    """Return the complaint about a number such as 0,5."""
    return f"has a decimal comma in {written[:40]}: write {written[:40].replace(',', '.')}"
