"""Comparing an archive's files with its manifest. It changes nothing."""

import hashlib
import math
import os
import shlex
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...errors import OutputError, UsageError
from ...times import Span, format_time
from .day import (
    BROKEN_GZIP,
    CANNOT_BE_READ,
    CHANGED,
    COPIES_DIFFER,
    GONE,
    LINE_TOO_LONG,
    SHRUNK,
    Day,
)
from .folder import Folder, stamp_of
from .manifest import Manifest, load_manifest, read_copy
from .readback import CORRUPT, UNREADABLE, LineTooLong, read_blocks

Tick = Callable[[], object]  # It is called for each block that is read, and may raise Stopped.


class Content(NamedTuple):
    """What a file holds, once uncompressed. With a flaw, this is what could be read of it."""

    path: Path
    size: int
    sha256: str
    flaw: str  # the problem that ended the reading, if any.


class Examination(NamedTuple):
    problem: str = ""
    best: Content | None = None  # Of a plain and a compressed copy, this is the one to go by.
    spare: Path | None = None  # the other copy, if it holds nothing more.


class Damage(NamedTuple):
    file: str
    problem: str
    events: int = 0  # The file should hold this many.
    span: Span | None = None
    is_rollback: bool = False  # Only the checkpoint misses something. The folder is just older.

    @classmethod
    def of(cls, manifest: Manifest, name: str, problem: str) -> "Damage":
        return cls(name, problem, manifest.day(name).events, manifest.span(name))

    def as_json(self) -> dict[str, object]:
        times = self.span.as_json() if self.span else {"from": None, "to": None}
        return {"file": self.file, "problem": self.problem, "events": self.events, **times}

    def __str__(self) -> str:
        if not (self.events and self.span):
            return f"{self.file} {self.problem}."
        times = f"{format_time(self.span.start + 1)} to {format_time(self.span.end)}"
        return f"{self.file} {self.problem}. It should hold {self.events} events, of {times}."


def compare(day: Day, copies: list[Path], tick: Tick) -> Examination:
    """Read a day's files, and say whether they hold what they should."""
    if not copies:
        return Examination(GONE if day.size and not day.absent else "")
    contents = [_measure(path, tick) for path in copies]
    holding = [each for each in contents if _begins_with(each, day.size, day.sha256, tick)]
    contents.sort(key=lambda each: (each in holding, not each.flaw, each.size, each.path))
    best = contents.pop()
    is_exact = best.sha256 == day.sha256
    if best.flaw and not (day.accepted and best in holding):
        return Examination(best.flaw, best)
    if best.size < day.size:
        return Examination(SHRUNK, best)
    if best not in holding or (day.finished and day.sha256 and not is_exact):
        return Examination(CHANGED, best)
    for other in contents:
        if other.flaw == BROKEN_GZIP and is_exact and day.finished and not best.flaw:
            return Examination("", best, other.path)
        if other.flaw != CANNOT_BE_READ and _begins_with(best, other.size, other.sha256, tick):
            return Examination("", best, other.path)
        if not day.accepted:
            return Examination(COPIES_DIFFER, best)
    return Examination("", best)


def quick_problem(day: Day, copies: list[Path], tick: Tick = lambda: None) -> str:
    """Return a day's problem, if any. Its files are read only if they have been touched."""
    is_untouched = copies and stamp_of(copies) == day.stamp
    return day.problem if is_untouched else compare(day, copies, tick).problem


def find_damage(
    folder: Folder, manifest: Manifest, names: Iterable[str], tick: Tick, *, deep: bool
) -> list[Damage]:
    """Return the damaged ones of these days. Unless `deep`, read only files that were touched."""
    damages, accepted = [], folder.having("accept")
    for name in sorted({*names} - {*accepted}):
        day, copies = manifest.day(name), folder.copies(name)
        problem = compare(day, copies, tick).problem if deep else quick_problem(day, copies, tick)
        if not problem or folder.copies(name) != copies:  # A collector may have compressed it.
            continue
        stored = load_manifest(folder)
        if copies or stored.day(name).revised <= day.revised:  # Or it may have just expired.
            is_older = stored.id and stored.day(name).revised < day.revised
            is_rollback = bool(is_older) and not quick_problem(stored.day(name), copies, tick)
            damages.append(Damage.of(manifest, name, problem)._replace(is_rollback=is_rollback))
    return damages


def damage_in(directory: Path, log: str, checkpoint: Checkpoint | None = None) -> list[Damage]:
    """Find damage quickly, even beside a collector. The checkpoint may know of later files."""
    folder = Folder(directory, log)
    try:
        manifest = load_manifest(folder, read_copy(checkpoint) if checkpoint else None)
        return find_damage(folder, manifest, manifest.files, lambda: None, deep=False)
    except OutputError:
        return [Damage(folder.manifest.name, "is damaged, or a newer release's")]
    except OSError as error:
        return [Damage(folder.manifest.name, f"{CANNOT_BE_READ} by this user: {error.strerror}")]


def check_archive(directory: Path, log: str, checkpoint: Checkpoint | None) -> list[Damage]:
    """Like `damage_in`, but raise UsageError for a folder that holds no archive of the log."""
    damages, folder = damage_in(directory, log, checkpoint), Folder(directory, log)
    if not (damages or os.path.exists(folder.manifest) or os.path.exists(folder.lock)):
        why = f"holds no archive of the {log} log" if os.path.isdir(directory) else "does not exist"
        raise UsageError(f"{directory} {why}. Give the folder of collect's --archive.")
    return damages


def offline_command(directory: Path) -> str:
    return f"userevents verify --archive {shlex.quote(os.path.abspath(directory))} --offline"


def remedy(
    directory: Path, damages: Sequence[Damage], checkpoints: Path | str | None = None
) -> str:
    """Say what to do. Pass `checkpoints` if the folder's manifest may not know of the damage."""
    command = offline_command(directory)
    if checkpoints:
        command += f" --checkpoint-dir {shlex.quote(os.path.abspath(checkpoints))}"
    names = [damage.file for damage in damages if damage.span]
    if not names:
        return "If it is damaged, the collector writes it anew when it next starts."
    restore = "Restore from a backup"
    if all(damage.is_rollback for damage in damages):
        restore = (
            "The folder is older than its checkpoint, so the collector's next poll refills it. "
            "You can also restore a newer backup"
        )
    return (
        f"{restore}, or refill with what RSA still holds: `{command} --resend`. "
        f"If it was done on purpose, say so: `{command} --accept "
        f"{names[0] if len(names) == 1 else 'FILE'}`."
    )


def _measure(path: Path, tick: Tick, limit: float = math.inf) -> Content:
    digest, size, flaw = hashlib.sha256(), 0, ""
    try:
        for block in read_blocks(path):
            tick()
            part = block[: int(min(limit - size, len(block)))]
            digest.update(part)
            size += len(part)
            if size >= limit:
                break
    except CORRUPT:
        flaw = BROKEN_GZIP
    except LineTooLong:
        flaw = LINE_TOO_LONG
    except UNREADABLE:
        flaw = CANNOT_BE_READ
    return Content(path, size, digest.hexdigest(), flaw)


def _begins_with(content: Content, size: int, sha256: str, tick: Tick) -> bool:
    if content.size < size or not sha256:
        return content.size >= size
    start = content if content.size == size else _measure(content.path, tick, size)
    return start.sha256 == sha256
