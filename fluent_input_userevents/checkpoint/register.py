"""`destinations.json`: whose each checkpoint file is, and whether that destination is retired.

A checkpoint says whose it is too. The register still knows when that file is damaged or gone. If
the register itself is lost, it is made again from the files, and nothing is retired.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from ..disk import lock, private, sync, sync_directory
from .files import explained, make_directory
from .state import Target

NAME = "destinations.json"


class Entry(msgspec.Struct):
    target: Target | None = None
    retired: bool = False


Register = dict[str, Entry]  # by the checkpoint file's name


def read_register(directory: Path) -> Register:
    with suppress(OSError, ValueError, msgspec.DecodeError, RecursionError):
        return msgspec.json.decode((directory / NAME).read_bytes(), type=Register)
    return {}


@contextmanager
def editing(directory: Path) -> Iterator[Register]:
    """Yield the register, locked against other commands. Changes are saved even after an error."""
    make_directory(directory)
    with explained(directory), open(directory / "destinations.lock", "ab", opener=private) as file:
        lock(file.fileno(), wait=True)
        register = read_register(directory)
        before = msgspec.json.encode(register)
        try:
            yield register
        finally:
            if (text := msgspec.json.encode(register)) != before:
                _write(directory / NAME, msgspec.json.format(text) + b"\n")


def _write(path: Path, text: bytes) -> None:
    with open(draft := f"{path}.new", "wb", opener=private) as file:
        file.write(text)
        file.flush()
        sync(file.fileno())
    os.replace(draft, path)
    sync_directory(path.parent)
