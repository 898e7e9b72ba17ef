"""Recovers the messages of a storage file that its recorder never closed."""

import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SQLITE_MAGIC = b"SQLite f"
#: The opcodes of MCAP's records for a type, a topic, a message, and a chunk of more records.
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
#: Each MCAP record starts with its opcode and its length.
_RECORD_HEAD = struct.Struct("<BQ")

#: The type of each topic, and messages as (topic, nanoseconds when recorded, bytes).
Contents = tuple[dict[str, str], list[tuple[str, int, bytes]]]
#: Messages as (topic, type, nanoseconds when recorded, bytes).
_Messages = Iterator[tuple[str, str, int, bytes]]


def read_unclosed(file: Path, kinds: set[str]) -> Contents:
    """Read the messages of some types from an MCAP or SQLite file, up to any damage."""
    with file.open("rb") as stream:
        magic = stream.read(len(_MCAP_MAGIC))
    read = {_MCAP_MAGIC: _mcap_messages, _SQLITE_MAGIC: _sqlite_messages}.get(magic)
    types = {}
    records = []
    with suppress(sqlite3.DatabaseError, struct.error, KeyError, UnicodeError):
        for topic, kind, time, data in read(file) if read else ():
            types[topic] = kind
            if kind in kinds:
                records.append((topic, time, data))
    return types, records


def unpack_file(source: Path, target: Path) -> bool:
    """Decompress a `.zstd` file as far as possible, and return whether it was complete."""
    zstd = _zstd()
    with zstd.open(source) as packed, target.open("wb") as plain:
        try:
            # Unlike `read`, `read1` returns the last good bytes of a truncated file.
            while block := packed.read1():
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def decompressed(data: bytes, compression: str) -> bytes:
    """Decompress zstd or LZ4 data, which may be truncated. Damaged data gives no bytes."""
    from lz4.frame import LZ4FrameDecompressor

    if not compression:
        return data
    zstd = _zstd()
    decompressor = zstd.ZstdDecompressor() if compression == "zstd" else LZ4FrameDecompressor()
    try:
        return bytes(decompressor.decompress(data))
    except (RuntimeError, zstd.ZstdError):
        return b""


def _zstd() -> Any:
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _sqlite_messages(file: Path) -> _Messages:
    with tempfile.TemporaryDirectory() as folder:
        # SQLite applies a journal that was left behind, which must not change the user's files.
        for part in (Path(f"{file}{ending}") for ending in ("", "-wal", "-journal")):
            if part.exists():
                shutil.copyfile(part, Path(folder, part.name))
        with closing(sqlite3.connect(Path(folder, file.name))) as database:
            database.execute("PRAGMA writable_schema = ON")  # Accept a file that ends too early.
            rows = database.execute("SELECT id, name, type FROM topics")
            topics = {number: (name, kind) for number, name, kind in rows}
            rows = database.execute("SELECT topic_id, timestamp, data FROM messages")
            for number, time, data in rows:
                yield *topics[number], time, data


def _mcap_messages(file: Path) -> _Messages:
    kinds = {}
    topics = {}
    with file.open("rb") as stream:
        stream.seek(len(_MCAP_MAGIC))
        for code, body in _records(stream, file.stat().st_size):
            number = body[:2]
            if code == _SCHEMA:
                kinds[number] = _text(body, 2)
            elif code == _CHANNEL:
                topics[number] = _text(body, 4), kinds.get(body[2:4], "")
            elif code == _MESSAGE:
                (time,) = struct.unpack_from("<Q", body, 6)
                yield *topics[number], time, body[22:]


def _records(stream: BinaryIO, size: int, *, nested: bool = False) -> Iterator[tuple[int, bytes]]:
    """Yield the complete records of an MCAP stream, including those in a truncated chunk."""
    while len(head := stream.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        code, length = _RECORD_HEAD.unpack(head)
        body = stream.read(min(length, size))
        if code == _CHUNK and not nested:
            compression = _text(body, 28)
            records = decompressed(body[40 + len(compression) :], compression)
            yield from _records(io.BytesIO(records), len(records), nested=True)
        elif len(body) == length:
            yield code, body


def _text(body: bytes, at: int) -> str:
    """Return the length-prefixed string at this offset."""
    (length,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + length].decode()
