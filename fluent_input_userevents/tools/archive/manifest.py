"""The manifest: what an archive says about itself, for one log.

It is stored in the folder, and the checkpoint keeps a copy, because restoring an older backup of
the folder brings back an older manifest too. Times are RSA's, in epoch milliseconds.
"""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from ...checkpoint.archived import Archived
from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.tenant import Tenant
from ...errors import OutputError
from ...rsa.logs import LOGS
from ...times import DAY, Span, read_instant
from .day import Day, Time
from .folder import NAME, Folder, day_of

FORMAT_VERSION = 1
LARGEST = 32 << 20  # A manifest grows by about 100 KB a year.

FileName = Annotated[str, msgspec.Meta(pattern=rf"^{NAME}\Z")]


class Manifest(msgspec.Struct):
    format: int = FORMAT_VERSION
    id: str = ""  # the same in every copy and backup of the archive
    directory: str = ""  # where it was last written
    tenant: Tenant | None = None
    start: Time | None = None  # RSA was asked for every event after this time.
    position: Time = 0  # Reading had reached this time, and may be up to an hour further.
    lost: list[tuple[Time, Time]] = []  # RSA purged these ranges before they were read.
    gaps: list[tuple[Time, Time]] = []  # RSA fails to serve these ranges, which are retried.
    lost_accepted: Time = 0  # A person has accepted the losses up to this time.
    files: dict[FileName, Day] = {}

    @property
    def complete_from(self) -> int | None:
        """The start, or the end of the last day that was deleted for its age."""
        expired = [self.span(name).end for name, d in self.files.items() if d.absent == "expired"]
        return None if self.start is None else max([self.start, *expired])

    @property
    def losses(self) -> list[Span]:
        """The lost ranges, except those that --archive-keep would have deleted by now."""
        return [Span(start, end) for start, end in self.lost if end > (self.complete_from or 0)]

    def overlapping(self, span: Span) -> list[str]:
        """Return the days that may hold events of a span."""
        spans = {name: self.span(name) for name in self.files}
        return [name for name, s in spans.items() if s.start < span.end and s.end > span.start]

    def day(self, name: str) -> Day:
        return self.files.get(name) or Day()

    def span(self, name: str) -> Span:
        """Return the times of a file's events or, if those are unknown, all that it could hold."""
        day, midnight = self.day(name), day_of(name)
        if day.first is None or day.last is None:
            oldest = max(midnight - LOGS[name.partition("-")[0]].retention, self.start or 0)
            return Span(min(oldest, midnight), midnight + DAY)
        return Span(day.first - 1, day.last)


class DamagedManifest(OutputError):
    pass


class _FormatOnly(msgspec.Struct):
    format: int


def load_manifest(folder: Folder, copy: Manifest | None = None) -> Manifest:
    """Load a folder's manifest, and add what a checkpoint's copy knows if it is this archive's.

    A folder that has none gives a manifest without an id.
    """
    try:
        manifest = _decode(folder, stored_text(folder))
    except FileNotFoundError:
        manifest = Manifest()
        # Before there were manifests, the lock file held the start.
        with suppress(OSError), folder.lock.open(errors="replace") as file:
            manifest.start = read_instant(file.read(100))
    if copy and is_copy_of(copy, manifest, folder):
        merge(manifest, copy)
        manifest.files |= days_ahead(copy, manifest)
    return manifest


def stored_text(folder: Folder) -> bytes:
    with folder.manifest.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > LARGEST:
            raise DamagedManifest(
                f"The archive's manifest {folder.manifest} is damaged (at {size:,} bytes, it is "
                "far too large)."
            )
        return file.read(size)


def _decode(folder: Folder, text: bytes) -> Manifest:
    text = text.removeprefix(b"\xef\xbb\xbf")
    try:
        if (version := msgspec.json.decode(text, type=_FormatOnly).format) > FORMAT_VERSION:
            raise OutputError(
                f"The archive's manifest {folder.manifest} has the newer format {version}. It was "
                "left as it is. Upgrade fluent-input-userevents."
            )
        manifest = msgspec.json.decode(text, type=Manifest)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise DamagedManifest(
            f"The archive's manifest {folder.manifest} is damaged ({error})."
        ) from None
    manifest.files = {name: day for name, day in manifest.files.items() if folder.is_name(name)}
    return manifest


def encode_manifest(manifest: Manifest) -> bytes:
    files = {name: day for name, day in sorted(manifest.files.items()) if day != Day()}
    compact = msgspec.json.encode(msgspec.structs.replace(manifest, files=files))
    return msgspec.json.format(compact, indent=1) + b"\n"


def read_copy(checkpoint: Checkpoint) -> Manifest:
    """Return the checkpoint's copy. It has the days whose events were added to the ledger."""
    rows = Archived(checkpoint.db).read()
    try:
        copy = msgspec.json.decode(rows.pop("", "{}"), type=Manifest)
        copy.files = {name: msgspec.json.decode(text, type=Day) for name, text in rows.items()}
    except (TypeError, ValueError, msgspec.DecodeError):
        raise sqlite3.DatabaseError("its copy of the archive's manifest cannot be read") from None
    return copy


def write_copy(checkpoint: Checkpoint, manifest: Manifest, *names: str) -> None:
    """Update the checkpoint's copy: the manifest's own fields, and the days that are named."""
    days = {name: manifest.files[name] for name in names}
    rows = {"": msgspec.structs.replace(manifest, files={}), **days}
    texts = {name: msgspec.json.encode(row).decode() for name, row in rows.items()}
    Archived(checkpoint.db).write(texts)


def is_copy_of(copy: Manifest, manifest: Manifest, folder: Folder) -> bool:
    """Say whether the checkpoint that holds `copy` has fed this archive, and not another."""
    if manifest.id and copy.id:
        return manifest.id == copy.id
    if copy.directory == place_of(folder.directory) or any(map(folder.copies, copy.files)):
        return True
    # A release before manifests wrote both, and every file has gone since.
    return bool(copy.files) and not (copy.id or manifest.id) and manifest.start is not None


def has_fed(checkpoint: Checkpoint, folder: Folder) -> bool:
    """Like `is_copy_of`, for a caller that has loaded neither manifest."""
    manifest = Manifest()
    with suppress(OutputError, OSError):  # Opening or checking the archive reports these.
        manifest = load_manifest(folder)
    return is_copy_of(read_copy(checkpoint), manifest, folder)


def days_ahead(copy: Manifest, manifest: Manifest) -> dict[str, Day]:
    """Return the days that a checkpoint has revised since the folder's manifest last changed."""
    latest = max((day.revised for day in manifest.files.values()), default=0)
    return {name: day for name, day in copy.files.items() if day.revised > latest}


def merge(manifest: Manifest, copy: Manifest) -> None:
    """Add the copy's start and tenant. If the folder has no manifest, take everything else too."""
    starts = [start for start in (manifest.start, copy.start) if start is not None]
    manifest.start, manifest.tenant = min(starts, default=None), manifest.tenant or copy.tenant
    if manifest.id:
        return
    manifest.id, manifest.lost, manifest.lost_accepted = copy.id, copy.lost, copy.lost_accepted
    for name, day in copy.files.items():
        # A release before manifests moved the start past the files that it deleted.
        if copy.id or day_of(name) + DAY > (manifest.start or 0):
            manifest.files[name] = day


def place_of(directory: Path) -> str:
    """Return a directory's real path, as text that JSON can hold."""
    return os.fsencode(os.path.realpath(directory)).decode(errors="replace")


def logs_archived_in(directory: Path) -> list[str]:
    folders = [Folder(directory, log) for log in LOGS]
    return [folder.log for folder in folders if os.path.exists(folder.lock) or folder.names()]


def archived_from(directory: Path, log: str) -> int | None:
    """Return the archive's start, or the end of its oldest days if those left it on purpose."""
    folder = Folder(directory, log)
    with suppress(OutputError, OSError):
        manifest = load_manifest(folder)
        start, accepted = manifest.complete_from, folder.having("accept")
        for name, day in sorted(manifest.files.items()):
            if start is None or folder.copies(name) or not (day.absent or name in accepted):
                break
            start = max(start, manifest.span(name).end)
        return start
    return None
