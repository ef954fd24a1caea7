"""A log's destinations, and which of them are watched.

An event is delivered to an archive, to the pipeline (a shipper or a Forward receiver), to a Python
program or to standard output. Each has a checkpoint of its own, so none takes events from another.
A destination exists from its first run until its owner retires it. A move and a mistake leave the
same data, so nothing here asks which run came last.

The register says whose each checkpoint is and whether it is retired, even when that file is damaged
or gone. If the register is lost, it is made again from the files, and nothing is retired.
"""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from ..disk import lock, private, sync, sync_directory
from ..errors import CheckpointError
from ..times import DAY
from .files import (
    Unwritable,
    checkpoint_paths,
    explained,
    is_in_use,
    log_of,
    make_directory,
    read_checkpoint,
)
from .state import State, Target

LEFT_LONG_AGO = 7 * DAY
REGISTER = "destinations.json"


class Entry(msgspec.Struct):
    target: Target | None = None
    retired: bool = False


Register = dict[str, Entry]  # by the checkpoint file's name


class Destination(NamedTuple):
    path: Path
    target: Target | None  # None if release 1.0 or 1.1 did not note it, or if it cannot be told
    state: State  # empty if there is an error
    error: CheckpointError | None  # Its file is gone, damaged or unreadable.
    is_retired: bool
    is_running: bool  # A collector holds its lock.
    is_watched: bool = False  # `status`, `verify` and the metrics cover it.
    is_left_behind: bool = False  # It is no longer fed, while another one is.

    @property
    def kind(self) -> str:
        return self.target.destination if self.target else ""

    @property
    def folder(self) -> str:
        """An archive's folder, or "" for any other destination."""
        return self.target.place if self.target and self.kind == "archive" else ""

    @property
    def is_lost(self) -> bool:
        return bool(self.error) and not self.path.exists()

    @property
    def how_to_retire(self) -> str:
        if isinstance(self.error, Unwritable):
            return ""  # It would only silence the alarm.
        words = ["userevents", "retire", self.kind or self.path.name]
        words += ["--archive", self.folder] if self.folder else []
        words += ["--log", log_of(self.path), "--checkpoint-dir", str(self.path.parent)]
        return f"If it is no longer wanted, run: {shlex.join(words)}"

    def __str__(self) -> str:
        return str(self.target or f"the destination of {self.path.name}")


def destinations_of(directory: Path, log: str) -> list[Destination]:
    """Return the destinations of a log that are not retired."""
    return [each for each in survey(directory, log) if not each.is_retired]


def unreadable_code(destination: Destination, all_: list[Destination]) -> int:
    """Return the exit code for a file with an error: 1 if the log's other files give an answer."""
    if not (destination.error and destination.is_watched):
        return 0
    return 1 if any(not each.error for each in all_) else destination.error.exit_code


def survey(directory: Path, log: str, register: Register | None = None) -> list[Destination]:
    """Return every destination that a log has had, and bring `register` up to date with them."""
    register = read_register(directory) if register is None else register
    listed = [name for name in register if log_of(Path(name)) == log]
    # A lock file outlives a checkpoint that was removed before there was a register.
    paths = checkpoint_paths(directory, log, also=listed, with_removed=True)
    found = [_read(path, register.get(path.name)) for path in paths]
    if not (listed or any(each.state.route.options is not None for each in found)):
        found = [each._replace(is_retired=_was_left(each, found)) for each in found]
    register.update({each.path.name: Entry(each.target, each.is_retired) for each in found})
    kept = [each for each in found if not each.is_retired]
    has_real_one = any(each.kind != "stdout" for each in kept)
    watched = [
        each for each in kept if each.kind != "stdout" or each.is_running or not has_real_one
    ]
    return [
        each._replace(is_watched=True, is_left_behind=_is_left_behind(each, watched))
        if each in watched
        else each
        for each in found
    ]


def _read(path: Path, entry: Entry | None) -> Destination:
    entry = entry or Entry(_target_by_name(path), retired=not path.exists())
    state, error = State(), None
    try:
        with read_checkpoint(path) as checkpoint:
            state = checkpoint.state
    except CheckpointError as failure:
        error = failure
    target = entry.target if error else state.route.feeds
    return Destination(path, target, state, error, entry.retired, is_in_use(path))


def _target_by_name(path: Path) -> Target | None:
    targets = Target("archive"), Target("shipper"), Target("python"), Target("stdout")
    return next((each for each in targets if each.destination in path.name), None)


def _was_left(destination: Destination, all_: list[Destination]) -> bool:
    """Say whether a release without `retire` had left it long ago. One run may be a stray."""
    if destination.error or destination.is_running:
        return destination.is_retired
    until = destination.state.last_active + LEFT_LONG_AGO
    return any(each.state.health.pauses and each.state.last_active > until for each in all_)


def _is_left_behind(destination: Destination, watched: list[Destination]) -> bool:
    state, health = destination.state, destination.state.health
    if destination.error or (destination.is_running and not health.failure):
        return False
    fed = (health.last_success or health.created) if health.failure else state.last_active
    latest = max(each.state.health.last_success or 0 for each in watched)
    return latest - fed > health.longest_usual_pause


def read_register(directory: Path) -> Register:
    with suppress(OSError, ValueError, msgspec.DecodeError, RecursionError):
        return msgspec.json.decode((directory / REGISTER).read_bytes(), type=Register)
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
                _write(directory / REGISTER, msgspec.json.format(text) + b"\n")


def _write(path: Path, text: bytes) -> None:
    with open(draft := f"{path}.new", "wb", opener=private) as file:
        file.write(text)
        file.flush()
        sync(file.fileno())
    os.replace(draft, path)
    sync_directory(path.parent)
