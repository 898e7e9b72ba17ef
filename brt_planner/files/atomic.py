"""Replacing a file so that a reader, a kill or a full disk finds the old one or the new one."""

import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from brt_planner.files.text import PathLike, naming
from brt_planner.problem.errors import InputError


def check_writable(path: PathLike) -> None:
    """Make the folder of `path`, and raise `InputError` unless a file can be put there."""
    with naming(f"cannot write {path}"):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError("it is a folder or a device, not a file")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(target.parent, os.W_OK):
            raise InputError("its folder is read-only")


def write_atomically(path: PathLike, chunks: Iterable[bytes]) -> None:
    """Write a file beside `path`, flush it to the disk and rename it over `path`.

    Raises:
        InputError: It cannot be written. Whatever was at `path` is untouched.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    with naming(f"cannot write {path}"):
        try:
            with draft.open("xb") as stream:
                stream.writelines(chunks)
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    # This makes the rename outlast a power cut, on the file systems that allow it.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
