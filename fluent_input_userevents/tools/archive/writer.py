"""The one writer of a log's files. It keeps the manifest and the ledger in step with them.

A page is synced first and recorded second. So after a crash a file can hold more than the manifest
and the ledger know, but never less. The writer reads that surplus into both. If the checkpoint was
lost, it reads all recent files into the new ledger.
"""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.ledger import Ledger
from ...checkpoint.tenant import tenant_id
from ...errors import Stopped
from ...rsa.events import Event
from ...rsa.source import Source
from ...times import ALL_TIME, DAY, HOUR, Span
from .damage import Content, compare
from .day import Day, DayState
from .folder import Appender, Folder, repair_last_line, stamp_from, stamp_of
from .ids import IdFile, unknown_to
from .manifest import DamagedManifest, Manifest, encode_manifest, stored_text, write_copy
from .readback import read_blocks, read_events, salvage

logger = logging.getLogger(__name__)


class _OpenDay(NamedTuple):
    """The files of the day that is being written. They stay open from page to page."""

    name: str
    file: Appender
    add_ids: Callable[[Sequence[Event]], None]


class Writer:
    def __init__(
        self,
        folder: Folder,
        manifest: Manifest,
        in_ledger: dict[str, Day],
        source: Source,
        checkpoint: Checkpoint,
    ) -> None:
        """`in_ledger` has each day as it was when its events were last added to the ledger."""
        self.folder, self.manifest = folder, manifest
        self.source, self.checkpoint = source, checkpoint
        self.earliest_added = ALL_TIME.end  # The monitor resets this when it has seen it.
        self._in_ledger = in_ledger
        self._newest = max((day.last or 0 for day in manifest.files.values()), default=0)
        self._open: _OpenDay | None = None
        self._open_files = ExitStack()
        self._digest = hashlib.sha256()  # of the file that was last appended to
        self._unsynced: set[str] = set()  # days whose .ids file is not synced yet
        self._other_tenants: set[str] = set()  # Their events in the files have been reported.
        self._has_appended = False  # since the position was last noted
        self._stored = self._stored_text()

    def now(self) -> int:
        return self.source.time.estimate()

    def start(self) -> int:
        """Return the time from which this archive is to hold every event. A rewind lowers it."""
        state, recorded = self.checkpoint.state, self.manifest.start
        asked = state.progress.origin if state.route.joined is None else state.route.joined
        start = max(asked, self.now() - self.source.log.retention)
        return start if recorded is None else min(start, recorded)

    def was_restored(self) -> bool:
        """Say whether somebody has put another manifest into the folder since we last saved."""
        return self._stored_text() not in (b"", self._stored)

    def horizon(self) -> int:
        """Return a time before which RSA has purged every event, even if a clock is wrong."""
        return min(self.now(), self._newest) - self.source.log.retention - 2 * DAY

    def append(self, events: Sequence[Event], lines: bytes) -> None:
        manifest = self.manifest
        before = manifest.start, manifest.tenant, manifest.lost
        self.note_progress()
        if before != (manifest.start, manifest.tenant, manifest.lost):
            self.save()  # Otherwise a rebuild after a power cut would not know where to begin.
        name, file, add_ids = self._open_day()
        day = self.manifest.files[name]
        if self._digest.hexdigest() != day.sha256:
            self._digest = hashlib.sha256()
            for block in read_blocks(file.path) if day.size else ():
                self._digest.update(block)
        status = file.append(lines)
        self._has_appended = True
        add_ids(events)
        day = self._count(name, day, events)
        self._digest.update(lines)
        size = day.size + len(lines)
        stamp = stamp_from(status) if status.st_size == size else ""
        self.manifest.files[name] = day.appended(size, self._digest.hexdigest(), stamp, self.now())
        self._copy(name)  # It is committed together with the ledger's new ids.

    def note_progress(self) -> None:
        """Copy the collector's start, position, losses and tenant into the manifest.

        Call it only once RSA has answered, so that a mistaken key claims no folder.
        """
        manifest, state = self.manifest, self.checkpoint.state
        start = manifest.start = self.start()
        manifest.lost = [(span.start, span.end) for span in state.progress.lost if span.end > start]
        manifest.gaps = [gap.span for gap in self.checkpoint.gaps.overlapping(ALL_TIME)]
        # Most polls without events leave the manifest as it is.
        position = state.progress.position
        is_near = position >= manifest.position and position // HOUR == manifest.position // HOUR
        if self._has_appended or not is_near:
            manifest.position, self._has_appended = position, False
        if tenant := state.tenant:
            owner = manifest.tenant or tenant
            names = sorted(tenant.names | owner.names)
            manifest.tenant = replace(tenant, aliases=names, id=owner.id or tenant.id)

    def refresh(self, name: str, *, force: bool = False) -> Day:
        """Bring a day up to date in the manifest and in the ledger.

        Unless it is forced to, it does not read a file that is known and untouched.
        """
        self.close_files()
        day, copies = self.manifest.files.setdefault(name, Day()), self.folder.copies(name)
        ids = IdFile(self.folder, name)
        is_recent = self.manifest.span(name).end > self.horizon()
        is_in_ledger = name in self._in_ledger and self._in_ledger[name].sha256 == day.sha256
        lacks_ids = ids.count() < day.events and day.state is not DayState.DAMAGED
        needs_reading = is_recent and (lacks_ids or not is_in_ledger)
        if force or needs_reading or not copies or stamp_of(copies) != day.stamp:
            day = self.manifest.files[name] = self._examine(name, copies, needs_reading)
        if is_recent and not is_in_ledger and day.may_lack_events:
            ids.discard_if_damaged(self.manifest.span(name))
            self._add_to_ledger(ids.batches())  # What left the file is not fetched again unasked.
        if self._copy(name):
            self.checkpoint.save()
        return day

    def check_ids(self, span: Span) -> list[str]:
        """Make sure that the .ids files for a span can be trusted, and return their days."""
        for name in (names := self.manifest.overlapping(span)):
            self._tick()
            IdFile(self.folder, name).discard_if_damaged(self.manifest.span(name))
            self.refresh(name)  # This lists a sound file's ids again if they are missing.
        return names

    def add_damaged_files(self, ledger: Ledger, names: Iterable[str]) -> None:
        """Add to a temporary ledger what can still be read of the damaged ones of these days."""
        for name in names:
            for path in self.folder.copies(name) if self.manifest.files[name].problem else ():
                for events in read_events(salvage(path), self.source.log):
                    ledger.add(events)

    def save(self) -> None:
        """Make the .ids files and the manifest durable."""
        self.close_files()
        while self._unsynced:
            IdFile(self.folder, self._unsynced.pop()).sync()
        text = encode_manifest(self.manifest)
        # A manifest that was restored stays, so that the archive can be opened anew from it.
        if text != self._stored_text() and not self.was_restored():
            with self.folder.replacing(self.folder.manifest) as file:
                file.write(text)
            self._stored = text

    def close_files(self) -> None:
        self._open = None
        self._open_files.close()

    def save_copy(self) -> None:
        """Bring the checkpoint's copy of the manifest up to date, after every day was refreshed."""
        for name in self.manifest.files:
            if name in self._in_ledger:
                self._copy(name)
        write_copy(self.checkpoint, self.manifest)
        self.checkpoint.save()

    def _stored_text(self) -> bytes:
        with suppress(OSError, DamagedManifest):
            return stored_text(self.folder)
        return b""

    def _open_day(self) -> _OpenDay:
        """Open today's files by RSA's clock or, if today takes no events, a later day's."""
        time = self.now()
        name = self.folder.name_at(time)
        if self._open and self._open.name == name:
            is_untouched = stamp_of([self._open.file.path]) == self.manifest.files[name].stamp
            if is_untouched and not os.path.exists(f"{self._open.file.path}.gz"):
                return self._open
        while (
            not self.refresh(name).takes_events or (self.folder.directory / f"{name}.gz").exists()
        ):
            time += DAY
            name = self.folder.name_at(time)
        file = self._open_files.enter_context(closing(Appender(self.folder.directory / name)))
        add_ids = self._open_files.enter_context(IdFile(self.folder, name).adding())
        self._open = _OpenDay(name, file, add_ids)
        return self._open

    def _examine(self, name: str, copies: list[Path], from_start: bool) -> Day:
        """Compare a day's files with the manifest, and read the events that are new in them."""
        day, stamp = self.manifest.files[name], stamp_of(copies)
        problem, best, spare = compare(day, copies, self._tick)
        if problem and (current := self.folder.copies(name)) != copies:
            return self._examine(name, current, from_start)  # Somebody has just moved the file.
        sound = None if problem else best
        if sound and self._repair_last_line(name, sound.path):
            if sound.path.stat().st_size < day.size:  # It was recorded while it was compressed.
                self.manifest.files[name] = day.start_over(self.now())
            return self._examine(name, copies, from_start)
        if sound and (from_start or day.state is DayState.DAMAGED or not day.sha256):
            day = self._read(name, day.uncounted(), sound, 0)
        elif sound and sound.size > day.size:
            day = self._read(name, day, sound, day.size)
        elif not (problem or day.accepted or (day.absent and not copies)):
            IdFile(self.folder, name).keep_only(day.events)
        # The events of a damaged file are still in the archive, and must not be written again.
        for path in copies:
            if path != spare and not (sound and path == sound.path):
                self._add_to_ledger(read_events(salvage(path), self.source.log))
        return day.examined(problem, stamp, self.now())

    def _repair_last_line(self, name: str, path: Path) -> bool:
        """Repair half a line, in a file that we may have been writing. Say whether it had one."""
        day = self.manifest.files[name]
        if day.finished or path.suffix == ".gz":
            return False
        if day.sha256 or name >= min(self.folder.name_at(self.now()), self.folder.names()[-1]):
            with suppress(PermissionError):  # Somebody may have made the file read-only.
                return repair_last_line(path)
        return False

    def _read(self, name: str, day: Day, content: Content, offset: int) -> Day:
        """Add a file's events from an offset on to the day, its .ids file and the ledger."""
        ids = IdFile(self.folder, name)
        if not day.accepted:  # The ids of an edited file also stand for what was taken out of it.
            ids.keep_only(day.events)
        # In a part that the ledger has had, an event that was edited must not count as a second.
        by_content = offset > 0 or name not in self._in_ledger
        message = "%s has %d lines that are not events. They stay."
        warn = partial(logger.warning, message, content.path)
        with ids.adding() as add_ids:
            for events in read_events(salvage(content.path, offset), self.source.log, warn):
                add_ids(events)
                day = self._count(name, day, events)
                self._add_to_ledger([events], by_content=by_content)
        return day.read(content.size, content.sha256, self.now())

    def _count(self, name: str, day: Day, events: Sequence[Event]) -> Day:
        self._unsynced.add(name)
        times = [event.at for event in events]
        self.earliest_added = min(self.earliest_added, min(times) - 1)
        self._newest = max(self._newest, *times)
        return day.counting(events, self.now())

    def _add_to_ledger(self, batches: Iterable[list[Event]], *, by_content: bool = False) -> None:
        for events in batches:
            self._tick()
            horizon = self.horizon()
            own = [event for event in events if event.at > horizon and self._is_own(event)]
            for fresh in unknown_to(self.checkpoint.ledger, own, by_content=by_content):
                self.checkpoint.record(fresh)

    def _is_own(self, event: Event) -> bool:
        """Say whether an event is this tenant's. In the ledger, another's would spoil counts."""
        owner = self.manifest.tenant.id if self.manifest.tenant else ""
        if not owner or event.oddity or (found := tenant_id(event.record)) in ("", owner):
            return True
        if found not in self._other_tenants:
            self._other_tenants.add(found)
            message = "The archive %s also holds events of the tenant with the id %s. They stay."
            logger.warning(message, self.folder.directory, found)
        return False

    def _copy(self, name: str) -> bool:
        """Note in the checkpoint that the ledger has a day's events. Say whether that was news."""
        day = self.manifest.files[name]
        if self._in_ledger.get(name) == day:
            return False
        write_copy(self.checkpoint, self.manifest, name)
        self._in_ledger[name] = day
        return True

    def _tick(self) -> None:
        """Stop for a signal but not for a time limit, or a large file might never be read."""
        self.source.lifetime.show_life()
        if self.source.lifetime.stopped():
            raise Stopped
