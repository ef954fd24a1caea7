"""The one writer of a log's files. It keeps the record and the ledger in step with them.

A page is synced first and recorded second, so after a crash a file can hold more than either
knows, but never less. That surplus is read into both. After a checkpoint is lost, everything is.
"""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.tenant import tenant_id
from ...errors import Stopped
from ...rsa.events import Event
from ...rsa.source import Source
from ...times import ALL_TIME, DAY, HOUR
from .damage import Content, compare
from .folder import Folder, mend_end, stamp_from, stamp_of
from .ids import Ids, unknown_to
from .manifest import DayEntry, Manifest, save_manifest, write_copy
from .readback import read_blocks, read_events, salvage

logger = logging.getLogger(__name__)


class Writer:
    def __init__(
        self,
        folder: Folder,
        record: Manifest,
        copy: Manifest,
        source: Source,
        checkpoint: Checkpoint,
    ) -> None:
        self.folder, self.record = folder, record
        self.source, self.checkpoint = source, checkpoint
        self.earliest_added = ALL_TIME.end  # of the events that came since this was last reset
        self._learnt = copy.files  # the entries whose events the ledger has had
        self._newest = max((entry.last or 0 for entry in record.files.values()), default=0)
        self._digest = hashlib.sha256()  # of the file that was last appended to
        self._unsynced: set[str] = set()  # the days whose ids are
        self._mixed: set[str] = set()  # other tenants, whose events are in the files
        progress = checkpoint.state.progress
        went_elsewhere = (
            progress.begun and checkpoint.state.counters.delivered and not folder.names()
        )
        self._joined_at = progress.position if went_elsewhere else None

    def now(self) -> int:
        return self.source.time.estimate()

    def horizon(self) -> int:
        """RSA has purged what is older, even if a clock is wrong, and cannot send it again."""
        return min(self.now(), self._newest) - self.source.log.retention - 2 * DAY

    def tick(self) -> None:
        """A time limit does not end the reading of a file, or a large one might never be read."""
        self.source.lifetime.show_life()
        if self.source.lifetime.stopped():
            raise Stopped

    def append(self, events: Sequence[Event], lines: bytes) -> None:
        known = self.record.start, self.record.tenant
        self.note_progress()
        if known != (self.record.start, self.record.tenant):
            self.save()  # first, or a rebuild after a power cut would not know where to begin
        name = self._open_day()
        entry, path = self.record.files[name], self.folder.directory / name
        if self._digest.hexdigest() != entry.sha256:
            self._digest = hashlib.sha256()
            for block in read_blocks(path) if entry.size else ():
                self._digest.update(block)
        status = self.folder.append(name, lines)
        self._note(name, entry, events)
        self._digest.update(lines)
        entry.size, entry.sha256 = entry.size + len(lines), self._digest.hexdigest()
        entry.stamp = stamp_from(status) if status.st_size == entry.size else ""
        entry.revise(self.now())
        self._copy(name)  # committed together with the ledger's new ids

    def note_progress(self) -> None:
        """Only once RSA has answered, so that a mistaken key claims no folder."""
        record, state = self.record, self.checkpoint.state
        if record.start is None:
            record.start = self._joined_at or state.progress.origin
        record.start = min(record.start, state.progress.position)  # a rewind may reach back
        record.position = (
            state.progress.position // HOUR * HOUR
        )  # so that quiet polls write nothing
        if (tenant := state.tenant) and (owner := record.tenant or tenant):
            names = sorted(tenant.names | owner.names)
            record.tenant = replace(tenant, aliases=names, id=owner.id or tenant.id)

    def look(self, name: str, *, afresh: bool = False) -> DayEntry:
        """Bring a day's entry up to date. Unless asked to, it reads no file that is untouched."""
        entry, copies = self.record.files.setdefault(name, DayEntry()), self.folder.copies(name)
        stamp, ids = stamp_of(copies), Ids(self.folder, name)
        is_recent = self.record.span(name).end > self.horizon()
        is_learnt = name in self._learnt and self._learnt[name].sha256 == entry.sha256
        lacks_ids = ids.count() < entry.events and not entry.problem
        is_new = is_recent and (lacks_ids or not is_learnt)
        if afresh or is_new or not copies or stamp != entry.stamp:
            entry = self._examine(name, copies, from_start=is_new)
        if is_recent and not is_learnt and (entry.problem or entry.absent or entry.accepted):
            self._learn(ids.batches())  # what left the file is not collected again unasked
        if self._copy(name):
            self.checkpoint.save()
        return entry

    def save(self) -> None:
        while self._unsynced:
            Ids(self.folder, self._unsynced.pop()).sync()
        save_manifest(self.folder, self.record)

    def copy_all(self) -> None:
        """For after every day has been looked at."""
        for name in self.record.files:
            if name in self._learnt:
                self._copy(name)
        write_copy(self.checkpoint, self.record)
        self.checkpoint.save()

    def _open_day(self) -> str:
        """Today, by RSA's clock. If its file is finished, compressed or damaged, the next day."""
        time = self.now()
        while True:
            entry = self.look(name := self.folder.name_at(time))
            is_compressed = (self.folder.directory / f"{name}.gz").exists()
            if not (entry.finished or entry.problem or is_compressed):
                return name
            time += DAY

    def _examine(self, name: str, copies: list[Path], *, from_start: bool) -> DayEntry:
        entry, stamp = self.record.files[name], stamp_of(copies)
        problem, best, spare = compare(entry, copies, self.tick)
        sound = None if problem else best
        if sound and self._mend(name, sound.path):
            return self._examine(name, copies, from_start=from_start)
        from_start = from_start or bool(entry.problem) or not entry.sha256
        if not (problem or entry.accepted or (entry.absent and not copies)):
            Ids(self.folder, name).keep_only(0 if from_start else entry.events)
        if sound and (from_start or sound.size > entry.size):
            entry = self._take_in(name, sound, 0 if from_start else entry.size)
        for path in copies:
            if path != spare and not (sound and path == sound.path):
                self._learn(read_events(salvage(path), self.source.log))
        if sound and entry.absent:
            entry.absent = ""
            entry.revise(self.now())
        entry.stamp, entry.problem = stamp, problem
        if copies:
            entry.looked = self.now()
        return entry

    def _mend(self, name: str, path: Path) -> bool:
        """Only a file that was being written to can end in half a line of ours."""
        entry = self.record.files[name]
        if entry.finished or path.suffix == ".gz":
            return False
        if entry.sha256 or name >= min(self.folder.name_at(self.now()), self.folder.names()[-1]):
            with suppress(OSError):  # it may have been made read-only
                return mend_end(path)
        return False

    def _take_in(self, name: str, content: Content, offset: int) -> DayEntry:
        """The entry changes only at the end, so that a stop leaves it true."""
        old = self.record.files[name]
        entry = replace(old, events=old.events if offset else 0)
        is_unseen = offset > 0 or name not in self._learnt  # else an edited event would count twice
        warn = partial(
            logger.warning, "%s has %d lines that are not events. They stay.", content.path
        )
        for events in read_events(salvage(content.path, offset), self.source.log, warn):
            self._note(name, entry, events)
            self._learn([events], by_content=is_unseen)
        entry.size, entry.sha256 = content.size, content.sha256
        if entry.sha256 != old.sha256:
            entry.revise(self.now())
        self.record.files[name] = entry
        return entry

    def _note(self, name: str, entry: DayEntry, events: Sequence[Event]) -> None:
        Ids(self.folder, name).add(events)
        self._unsynced.add(name)
        added = entry.add(events)
        # A date that looks wrong may be right, so it too keeps the file from being deleted.
        now = self.now()
        entry.last = max(
            [entry.last or 0, *(e.claimed for e in events if e.claimed and e.claimed <= now)]
        )
        self.earliest_added = min(self.earliest_added, added.start)
        self._newest = max(self._newest, added.end)

    def _learn(self, batches: Iterable[list[Event]], *, by_content: bool = False) -> None:
        for events in batches:
            self.tick()
            horizon = self.horizon()
            own = [event for event in events if event.at > horizon and self._is_own(event)]
            for fresh in unknown_to(self.checkpoint.ledger, own, by_content=by_content):
                self.checkpoint.record(fresh)

    def _is_own(self, event: Event) -> bool:
        """In the ledger, another tenant's events would spoil every count."""
        owner = self.record.tenant.id if self.record.tenant else ""
        if not owner or event.oddity or (found := tenant_id(event.record)) in ("", owner):
            return True
        if found not in self._mixed:
            self._mixed.add(found)
            message = "The archive %s also holds events of the tenant with the id %s. They stay."
            logger.warning(message, self.folder.directory, found)
        return False

    def _copy(self, name: str) -> bool:
        """Note in the checkpoint that the ledger has had a day. Says whether that was news."""
        entry = self.record.files[name]
        if self._learnt.get(name) == entry:
            return False
        write_copy(self.checkpoint, self.record, name)
        self._learnt[name] = replace(entry)
        return True
