"""Reads the messages of a ROS 2 bag without ROS, even if its recorder was killed.

Each storage file is opened by itself, and `metadata.yaml` is used only to list them. Given the
metadata, `rosbags` silently drops any topic whose QoS differs between it and the storage.
"""

import math
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from brt_planner.calibration import salvage
from brt_planner.files.kinds import BAG, refuse_other_kinds
from brt_planner.files.yaml_file import read_yaml
from brt_planner.problem.errors import InputError

_METADATA = "metadata.yaml"
_STORAGE_SUFFIXES = (".mcap", ".db3")
_COMPRESSED = ".zstd"
#: A compressed message starts with these bytes, and one in CDR never does.
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

#: Decoded messages, each after the recorder's time in seconds.
Messages = list[tuple[float, Any]]


@dataclass
class Bag:
    """The type of each topic, and its messages as (nanoseconds when recorded, CDR bytes).

    Attributes:
        is_whole: False if the recorder did not close it, or if a part of it is missing.
    """

    types: dict[str, str] = field(default_factory=dict)
    messages: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    is_whole: bool = True

    def topics_of(self, kind: str) -> list[str]:
        """Return the topics that have messages of this type, sorted."""
        return sorted(topic for topic in self.messages if self.types[topic] == kind)

    def decoded(self, topic: str, period: float = 0.0) -> Iterator[tuple[float, Any]]:
        """Yield a topic's intact messages with the recorder's time, at most one a `period` (s)."""
        due = -math.inf
        for nanoseconds, data in self.messages.get(topic, ()):
            time = nanoseconds / 1e9
            if time >= due and (message := self._decode(data, self.types[topic])) is not None:
                due = time + period
                yield time, message

    @cached_property
    def _decode(self) -> Callable[[bytes, str], Any]:
        return decoder()


def open_bag(path: Path, kinds: set[str]) -> Bag:
    """Read the messages of some types from a bag's folder, or from one of its storage files.

    Raises:
        InputError: The path is not a bag.
        OSError: It cannot be read.
    """
    path.stat()  # A path that does not exist gets the system's own message.
    if path.name == _METADATA:
        path = path.parent
    parts, is_listed = _parts(path) if path.is_dir() else ([path], True)
    bag = Bag(is_whole=is_listed)
    for part in parts:
        _add_part(bag, part, kinds)
    if not bag.types:
        refuse_other_kinds(path, "a ROS 2 bag", BAG)
        raise InputError(
            "this is not a ROS 2 bag, or its recorder was killed before it wrote a readable "
            "message (try `mcap recover`, or `.recover` in sqlite3)"
        )
    for messages in bag.messages.values():
        messages.sort(key=lambda each: each[0])
    return bag


def has_name(topic: str, name: str) -> bool:
    """Whether a topic has this name, in any namespace."""
    return f"/{topic}".endswith(f"/{name}")


def decoder() -> Callable[[bytes, str], Any]:
    """Return a function that decodes CDR bytes of a given type. It gives None for damaged ones."""
    from rosbags.serde import SerdeError
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)

    def decode(data: bytes, kind: str) -> Any:
        with suppress(SerdeError, ValueError, AssertionError, IndexError, struct.error):
            return store.deserialize_cdr(data, kind)
        return None

    return decode


def _parts(folder: Path) -> tuple[list[Path], bool]:
    """Return a folder's storage files, and whether they are the ones that its metadata lists."""
    with suppress(InputError, OSError, KeyError, TypeError):
        names = read_yaml(folder / _METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [folder / PurePath(name).name for name in names]
        if listed and all(part.is_file() for part in listed):
            return listed, True
    found: dict[str, Path] = {}
    # A recorder that died while compressing leaves two copies. The plain one sorts first.
    for file in sorted(folder.iterdir()):
        name = file.name.removesuffix(_COMPRESSED)
        if name.endswith(_STORAGE_SUFFIXES):
            found.setdefault(name, file)
    return list(found.values()), False


def _add_part(bag: Bag, part: Path, kinds: set[str]) -> None:
    """Add the readable messages of one storage file to the bag."""
    if part.suffix == _COMPRESSED:
        with tempfile.TemporaryDirectory() as folder:
            unpacked = Path(folder, part.stem)
            bag.is_whole &= salvage.unpack_file(part, unpacked)
            _add_part(bag, unpacked, kinds)
        return
    try:
        types, records = _read_closed(part, kinds)
    except Exception:  # noqa: BLE001 (SQLite, MCAP, YAML and zstd each have errors of their own.)
        bag.is_whole = False
        types, records = salvage.read_unclosed(part, kinds)
    bag.types |= types
    for topic, time, data in records:
        message = salvage.decompressed(data, "zstd") if data.startswith(_ZSTD_MAGIC) else data
        bag.messages.setdefault(topic, []).append((time, message))


def _read_closed(part: Path, kinds: set[str]) -> salvage.Contents:
    from rosbags.rosbag2 import Reader

    journal = Path(f"{part}-wal")
    if journal.is_file() and journal.stat().st_size:
        raise InputError("its latest messages are in SQLite's journal, which rosbags leaves out")
    with Reader(part) as reader:
        types = {each.topic: each.msgtype for each in reader.connections}
        wanted = [each for each in reader.connections if each.msgtype in kinds]
        messages = reader.messages(wanted) if wanted else ()
        return types, [(connection.topic, time, bytes(data)) for connection, time, data in messages]
