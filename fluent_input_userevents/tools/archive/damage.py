"""Comparing an archive's files with its record. It changes nothing."""

import hashlib
import math
import os
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...errors import OutputError
from ...times import Span, format_time
from .folder import Folder, stamp_of
from .manifest import DayEntry, Manifest, is_copy_of, load_manifest, merge, new_manifest, read_copy
from .readback import CORRUPT, UNREADABLE, read_blocks

GONE, SHRUNK, CHANGED = "is gone", "has shrunk", "has changed"
BROKEN, SHUT = "is not a whole gzip file", "cannot be read"
TWINS = "is there both plain and compressed, and the two differ"

Tick = Callable[[], object]  # called for each block that is read; it may raise Stopped


class Content(NamedTuple):
    path: Path
    size: int
    sha256: str
    flaw: str  # BROKEN or SHUT; the rest is then about what could be read


class Finding(NamedTuple):
    problem: str = ""
    best: Content | None = None  # of the day's two copies, the one to go by
    spare: Path | None = None  # the other, if it holds nothing more


class Damage(NamedTuple):
    file: str
    problem: str
    events: int = 0  # that it should hold
    span: Span | None = None

    @classmethod
    def of(cls, record: Manifest, name: str, problem: str) -> "Damage":
        return cls(name, problem, record.files[name].events, record.span(name))

    def as_json(self) -> dict[str, object]:
        times = self.span.as_json() if self.span else {"from": None, "to": None}
        return {"file": self.file, "problem": self.problem, "events": self.events, **times}

    def __str__(self) -> str:
        if not (self.events and self.span):
            return f"{self.file} {self.problem}."
        times = f"{format_time(self.span.start + 1)} to {format_time(self.span.end)}"
        return f"{self.file} {self.problem}. It should hold {self.events} events, of {times}."


def compare(entry: DayEntry, copies: list[Path], tick: Tick) -> Finding:
    """Read a day's files, and say whether they hold what they should."""
    if not copies:
        return Finding(GONE if entry.size and not entry.absent else "")
    contents = [_measure(path, tick) for path in copies]
    holding = [each for each in contents if _begins_with(each, entry.size, entry.sha256, tick)]
    contents.sort(key=lambda each: (each in holding, not each.flaw, each.size, each.path))
    best = contents.pop()
    is_exact = best.sha256 == entry.sha256
    if best.flaw and not (entry.accepted and best in holding):
        return Finding(best.flaw, best)
    if best.size < entry.size:
        return Finding(SHRUNK, best)
    if best not in holding or (entry.finished and entry.sha256 and not is_exact):
        return Finding(CHANGED, best)
    for other in contents:
        if other.flaw == BROKEN and is_exact and entry.finished and not best.flaw:
            return Finding("", best, other.path)
        if other.flaw != SHUT and _begins_with(best, other.size, other.sha256, tick):
            return Finding("", best, other.path)
        if not entry.accepted:
            return Finding(TWINS, best)
    return Finding("", best)


def find_damage(folder: Folder, record: Manifest, tick: Tick, *, deep: bool) -> list[Damage]:
    """Unless `deep`, it reads only recorded files, and only those touched since the last look."""
    damages, accepted = [], folder.having("accept")
    for name in sorted({*record.files, *(folder.names() if deep else ())} - {*accepted}):
        entry, copies = record.files.setdefault(name, DayEntry()), folder.copies(name)
        if copies and not deep and stamp_of(copies) == entry.stamp:
            problem = entry.problem
        else:
            problem = compare(entry, copies, tick).problem
        if problem and _has_stood_still(folder, name, copies, entry):
            damages.append(Damage.of(record, name, problem))
    return damages


def damage_in(directory: Path, log: str, checkpoint: Checkpoint | None = None) -> list[Damage]:
    """A quick look, which works beside a collector. The checkpoint may know of later files."""
    folder = Folder(directory, log)
    try:
        record = load_manifest(folder) or new_manifest(folder)
        if checkpoint and is_copy_of(copy := read_copy(checkpoint), record, folder):
            merge(record, copy)
        return find_damage(folder, record, lambda: None, deep=False)
    except OutputError:
        return [Damage(folder.record.name, "is damaged, or a newer release's")]
    except OSError as error:
        return [Damage(folder.record.name, f"{SHUT} by this user: {error.strerror}")]


def remedy(
    directory: Path, damages: Iterable[Damage], checkpoints: Path | str | None = None
) -> str:
    """Name the checkpoints' directory if the folder's record may not know of the damage yet."""
    command = f"userevents verify --archive {shlex.quote(os.path.abspath(directory))} --offline"
    if checkpoints:
        command += f" --checkpoint-dir {shlex.quote(os.path.abspath(checkpoints))}"
    names = [damage.file for damage in damages if damage.span]
    if not names:
        return "If it is damaged, the collector writes it anew when it next starts."
    return (
        f"Restore from a backup, or refill with what RSA still holds: `{command} --resend`. "
        f"If it was done on purpose, say so: `{command} --accept "
        f"{names[0] if len(names) == 1 else 'FILE'}`."
    )


def _has_stood_still(folder: Folder, name: str, copies: list[Path], entry: DayEntry) -> bool:
    """A running collector may just have compressed the file, or deleted it for its age."""
    if folder.copies(name) != copies:
        return False
    latest = None if copies else load_manifest(folder)
    return not (latest and latest.files.get(name, entry).revised > entry.revised)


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
        flaw = BROKEN
    except UNREADABLE:
        flaw = SHUT
    return Content(path, size, digest.hexdigest(), flaw)


def _begins_with(content: Content, size: int, sha256: str, tick: Tick) -> bool:
    if content.size < size or not sha256:
        return content.size >= size
    start = content if content.size == size else _measure(content.path, tick, size)
    return start.sha256 == sha256
