"""The messages of a ROS 2 bag, with no ROS installed, even if its recorder was killed."""

import io
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brt_planner.problem.errors import InputError

_MCAP_MAGIC = b"\x89MCAP0\r\n"
#: MCAP's records that hold a type, a topic, a message, and more records.
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6


@dataclass
class Bag:
    """The type of each topic, and its messages as (nanoseconds when recorded, CDR bytes).

    Attributes:
        is_whole: False if the recorder did not close it, so that its end may be missing.
    """

    types: dict[str, str] = field(default_factory=dict)
    messages: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    is_whole: bool = True


def open_bag(path: Path, kinds: set[str]) -> Bag:
    """Read the messages of some types from a bag's folder, or from its `.db3` or `.mcap` file.

    Raises:
        InputError: It is no bag, or `rosbags` is not installed.
    """
    try:
        from rosbags.rosbag2 import Reader
    except ImportError as error:
        raise InputError("reading a bag is an extra: pip install rosbags") from error
    path.stat()
    path, bag = path.parent if path.name == "metadata.yaml" else path, Bag()
    try:
        with Reader(path) as reader:
            bag.types = {each.topic: each.msgtype for each in reader.connections}
            wanted = [each for each in reader.connections if each.msgtype in kinds]
            for connection, time, data in reader.messages(wanted) if wanted else ():
                bag.messages.setdefault(connection.topic, []).append((time, bytes(data)))
    except Exception as error:  # SQLite, MCAP, YAML and zstd each have errors of their own.
        bag = _salvage(path, kinds)
        if not bag.types:
            cause = str(error).partition("\n")[0] or type(error).__name__
            raise InputError(
                "this is no ROS 2 bag, or its recorder was killed before it wrote a message that "
                f"can be read (try `mcap recover`, or `.recover` in sqlite3): {cause}"
            ) from error
    return bag


def decoder() -> Callable[[bytes, str], Any]:
    """Return a function from bytes and a type to the message, or to None if that is cut short."""
    from rosbags.serde import SerdeError
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)

    def decode(data: bytes, kind: str) -> Any:
        with suppress(SerdeError, ValueError, AssertionError, IndexError, struct.error):
            return store.deserialize_cdr(data, kind)
        return None

    return decode


def _salvage(path: Path, kinds: set[str]) -> Bag:
    """Read each storage file from its beginning, as far as it goes."""
    bag = Bag(is_whole=False)
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        read = {".mcap": _mcap_messages, ".db3": _sqlite_messages}.get(file.suffix)
        with suppress(sqlite3.DatabaseError, struct.error, KeyError, UnicodeError):
            for topic, kind, time, data in read(file) if read else ():
                bag.types[topic] = kind
                if kind in kinds:
                    bag.messages.setdefault(topic, []).append((time, data))
    for messages in bag.messages.values():
        messages.sort(key=lambda each: each[0])
    return bag


def _sqlite_messages(file: Path) -> Iterator[tuple[str, str, int, bytes]]:
    with tempfile.TemporaryDirectory() as folder:
        # SQLite applies a journal that was left behind, which must not change the user's files.
        for part in (Path(f"{file}{ending}") for ending in ("", "-wal", "-journal")):
            if part.exists():
                shutil.copyfile(part, Path(folder, part.name))
        with closing(sqlite3.connect(Path(folder, file.name))) as database:
            database.execute("PRAGMA writable_schema = ON")  # Accept a file that ends too early.
            topics = {
                row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")
            }
            for topic, time, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages"
            ):
                yield *topics[topic], time, data


def _mcap_messages(file: Path) -> Iterator[tuple[str, str, int, bytes]]:
    kinds, topics = {}, {}
    with file.open("rb") as stream:
        for code, body in _records(stream) if stream.read(8) == _MCAP_MAGIC else ():
            if code == _SCHEMA:
                kinds[body[:2]] = _text(body, 2)
            elif code == _CHANNEL:
                topics[body[:2]] = _text(body, 4), kinds.get(body[2:4], "")
            elif code == _MESSAGE:
                yield *topics[body[:2]], struct.unpack_from("<Q", body, 6)[0], body[22:]


def _records(stream: Any, *, nested: bool = False) -> Iterator[tuple[int, bytes]]:
    """Yield the whole records of an MCAP stream, and those inside its chunks, even a cut one."""
    end = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(end[0])
    while len(head := stream.read(9)) == 9:
        code, length = struct.unpack("<BQ", head)
        body = stream.read(min(length, end[1]))
        if code == _CHUNK and not nested:
            compression = _text(body, 28)
            records = _decompressed(body[40 + len(compression) :], compression)
            yield from _records(io.BytesIO(records), nested=True)
        elif len(body) == length:
            yield code, body


def _decompressed(data: bytes, compression: str) -> bytes:
    """Return as much as the data holds. Both libraries come with `rosbags`."""
    from lz4.frame import LZ4FrameDecompressor
    from rosbags.rosbag2 import storage_mcap

    zstd = vars(storage_mcap).get("zstd")  # Its home depends on the version of Python.
    if not compression:
        return data
    decompressor = (
        zstd.ZstdDecompressor() if zstd and compression == "zstd" else LZ4FrameDecompressor()
    )
    try:
        return bytes(decompressor.decompress(data))
    except (RuntimeError, getattr(zstd, "ZstdError", RuntimeError)):
        return b""


def _text(body: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + length].decode()
