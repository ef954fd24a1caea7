"""What an archive says about itself, for one log. Times are RSA's, in epoch milliseconds.

The checkpoint keeps a copy, because restoring an older backup brings back an older record too.
"""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from ...checkpoint.archived import Archived
from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.tenant import Tenant
from ...errors import OutputError
from ...rsa.events import Event
from ...rsa.logs import LOGS
from ...times import DAY, YEAR_9999, Span, read_instant
from .folder import NAME, Folder, day_of

FORMAT_VERSION = 1

Time = Annotated[int, msgspec.Meta(ge=-DAY, le=YEAR_9999)]
Name = Annotated[str, msgspec.Meta(pattern=rf"^{NAME}\Z")]


class DayEntry(msgspec.Struct, omit_defaults=True):
    """What one day's file should hold, once uncompressed."""

    events: int = 0
    first: Time | None = None
    last: Time | None = None
    size: int = 0
    sha256: str = ""  # empty until the file has been read; its `size` is then only a minimum
    finished: bool = False  # until then it may grow
    absent: Literal["", "moved", "expired"] = ""  # why it need not be there
    accepted: bool = False  # a person has changed it, and said that this was meant
    revised: int = 0  # of two entries for a file, the later one holds

    # The last look at it, which stands for as long as the stamp does:
    stamp: str = ""
    problem: str = ""
    looked: int = 0

    def add(self, events: Sequence[Event]) -> Span:
        """Returns the span of their times."""
        times = [event.at for event in events]
        first, last = min(times), max(times)
        self.events += len(events)
        self.first = first if self.first is None else min(self.first, first)
        self.last = last if self.last is None else max(self.last, last)
        return Span(first - 1, last)

    def revise(self, now: int) -> None:
        self.revised = max(now, self.revised + 1)


class Manifest(msgspec.Struct):
    format: int = FORMAT_VERSION
    id: str = ""  # the same in every copy and backup of this archive
    directory: str = ""  # where it was last written to
    tenant: Tenant | None = None
    start: Time | None = None  # every event after this time was asked for
    position: Time = 0  # and up to about this one, read
    files: dict[Name, DayEntry] = {}

    @property
    def complete_from(self) -> int | None:
        expired = [self.span(name).end for name, e in self.files.items() if e.absent == "expired"]
        return None if self.start is None else max([self.start, *expired])

    def span(self, name: str) -> Span:
        """The times of a file's events. If they are not known, all that it could have held."""
        entry, day = self.files[name], day_of(name)
        if entry.first is None or entry.last is None:
            oldest = max(day - LOGS[name.partition("-")[0]].retention, self.start or 0)
            return Span(min(oldest, day), day + DAY)
        return Span(entry.first - 1, entry.last)


class DamagedManifest(OutputError):
    pass


class _Version(msgspec.Struct):
    format: int


def load_manifest(folder: Folder) -> Manifest | None:
    try:
        text = folder.record.read_bytes().removeprefix(b"\xef\xbb\xbf")
        if (version := msgspec.json.decode(text, type=_Version).format) > FORMAT_VERSION:
            raise OutputError(
                f"The archive's record {folder.record} has the newer format {version}. It was "
                "left as it is. Upgrade fluent-input-userevents."
            )
        record = msgspec.json.decode(text, type=Manifest)
    except FileNotFoundError:
        return None
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise DamagedManifest(
            f"The archive's record {folder.record} is damaged ({error})."
        ) from None
    record.files = {name: entry for name, entry in record.files.items() if folder.is_name(name)}
    return record


def save_manifest(folder: Folder, record: Manifest) -> None:
    files = {name: entry for name, entry in sorted(record.files.items()) if entry != DayEntry()}
    compact = msgspec.json.encode(msgspec.structs.replace(record, files=files))
    text = msgspec.json.format(compact, indent=1) + b"\n"
    with suppress(OSError):
        if folder.record.read_bytes() == text:
            return
    with folder.replacing(folder.record) as file:
        file.write(text)


def new_manifest(folder: Folder) -> Manifest:
    """For an empty folder, or for an archive of a release that noted only its start."""
    start = None
    with suppress(OSError):
        start = read_instant(folder.lock.read_text(errors="replace"))
    return Manifest(start=start)


def read_copy(checkpoint: Checkpoint) -> Manifest:
    rows = Archived(checkpoint.db).read()
    try:
        copy = msgspec.json.decode(rows.pop("", "{}"), type=Manifest)
        copy.files = {name: msgspec.json.decode(text, type=DayEntry) for name, text in rows.items()}
    except (TypeError, ValueError, msgspec.DecodeError):
        raise sqlite3.DatabaseError("its copy of the archive's record cannot be read") from None
    return copy


def write_copy(checkpoint: Checkpoint, record: Manifest, *names: str) -> None:
    """All but the entries, and those that are named."""
    rows = {"": msgspec.structs.replace(record, files={}), **{n: record.files[n] for n in names}}
    texts = {name: msgspec.json.encode(row).decode() for name, row in rows.items()}
    Archived(checkpoint.db).write(texts)


def is_copy_of(copy: Manifest, record: Manifest, folder: Folder) -> bool:
    """Whether the checkpoint has fed this archive, and not another."""
    if record.id and copy.id:
        return record.id == copy.id
    if copy.directory == place_of(folder.directory) or any(map(folder.copies, copy.files)):
        return True
    return not copy.id and record.start is not None  # both are an earlier release's


def merge(record: Manifest, copy: Manifest) -> None:
    """Add to the folder's record what only the checkpoint's copy knows."""
    record.id, record.tenant = record.id or copy.id, record.tenant or copy.tenant
    starts = [start for start in (record.start, copy.start) if start is not None]
    record.start = min(starts, default=None)
    for name, entry in copy.files.items():
        known = record.files.get(name)
        # An earlier release moved the start past the files that it deleted.
        has_expired = not copy.id and day_of(name) + DAY <= (record.start or 0)
        if not has_expired and (known is None or known.revised < entry.revised):
            record.files[name] = msgspec.structs.replace(entry)


def place_of(directory: Path) -> str:
    return os.fsencode(os.path.realpath(directory)).decode(errors="replace")


def logs_archived_in(directory: Path) -> list[str]:
    folders = [Folder(directory, log) for log in LOGS]
    return [folder.log for folder in folders if os.path.exists(folder.lock) or folder.names()]


def archived_from(directory: Path, log: str) -> int | None:
    """Its start, or the end of the oldest days if those were deleted or moved on purpose."""
    folder = Folder(directory, log)
    with suppress(OutputError, OSError):
        record = load_manifest(folder) or new_manifest(folder)
        start, accepted = record.complete_from, folder.having("accept")
        for name, entry in sorted(record.files.items()):
            if start is None or folder.copies(name) or not (entry.absent or name in accepted):
                break
            start = max(start, record.span(name).end)
        return start
    return None
