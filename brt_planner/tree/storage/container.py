"""The envelope of a tree file: a version, a checksum, a JSON header and a run of floats."""

import hashlib
import json
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from brt_planner.files.text import PathLike
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array

VERSION = 2
_MAGIC = b"BRT-TREE "
_FIRST_LINE = re.compile(rb"BRT-TREE [12] (\d{1,19}) (\d{1,19}) (\d{1,19}) ([0-9a-f]{64})\n")


class DamagedTree(InputError):
    """A tree file was cut or altered after it was written."""


def pack(header: dict[str, Any], floats: Array, version: int) -> list[bytes]:
    """Return the bytes of a file, in pieces.

    Raises:
        InputError: The file could not be read again, because it is past a limit.
    """
    text = json.dumps(header, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
    _check_sizes(len(text), floats.size)
    deflate = zlib.compressobj(level=1)
    body = deflate.compress(text) + deflate.compress(floats.astype("<f8", copy=False).data)
    body += deflate.flush()
    sizes = b"%s%d %d %d %d " % (_MAGIC, version, len(body), len(text), floats.size)
    return [sizes, _checksum(sizes, body), b"\n", body]


def unpack(path: PathLike) -> tuple[Any, Array]:
    """Return a file's header and floats. No more is unpacked than its first line declares.

    Raises:
        DamagedTree: The file is cut or altered.
        InputError: It is no tree file, has a newer format or is past a limit.
        OSError: It cannot be read.
    """
    with Path(path).open("rb") as stream:
        line = stream.readline(200)
        match = _read_first_line(line)
        length, text_size, count = map(int, match.group(1, 2, 3))
        _check_sizes(text_size, count)
        size = text_size + 8 * count
        body = stream.read(min(length, size + size // 8 + 1024) + 1)
    if len(body) < length:
        raise DamagedTree(f"the tree file is cut short: it has {len(body)} of {length} bytes")
    if _checksum(line[: match.start(4)], body) != match[4]:
        raise DamagedTree("the tree file was altered: its checksum does not match")
    try:
        content = zlib.decompressobj().decompress(body, size + 1)
        if len(content) != size:
            raise DamagedTree("it unpacks to another size than it declares")
        floats = np.frombuffer(memoryview(content)[text_size:], "<f8").astype(np.float64)
        return json.loads(content[:text_size]), floats
    except (zlib.error, ValueError, RecursionError) as error:
        raise DamagedTree(f"the tree file was altered: {error}") from error


def _read_first_line(line: bytes) -> re.Match[bytes]:
    if match := _FIRST_LINE.fullmatch(line):
        return match
    version = re.match(rb"BRT-TREE (\d{1,6})\s", line)
    if version and int(version[1]) > VERSION:
        raise InputError(
            f"the tree file has the newer format {int(version[1])}, and this brt_planner reads up "
            f"to format {VERSION}: upgrade it, or build the tree again"
        )
    if _MAGIC.startswith(line[: len(_MAGIC)]) and not line.endswith(b"\n") and len(line) < 200:
        raise DamagedTree("the tree file is cut short: it ends in its first line")
    if line.startswith(_MAGIC) or re.search(rb" [0-9a-f]{64}\n", line):
        raise DamagedTree("the tree file was altered: its first line is damaged")
    raise InputError("this is not a tree file: make one with `brt build SCENARIO -o TREE`")


def _check_sizes(text_size: int, count: int) -> None:
    for what, size, limit in (
        ("the tree's scenario", text_size, bounds.TREE_HEADER_BYTES),
        ("the tree", text_size + 8 * count, bounds.TREE_BYTES),
    ):
        if size > limit:
            raise InputError(f"unpacked, {what} is larger than the limit of {limit // 2**20} MB")


def _checksum(sizes: bytes, body: bytes) -> bytes:
    digest = hashlib.sha256(sizes)
    digest.update(body)
    return digest.hexdigest().encode()
