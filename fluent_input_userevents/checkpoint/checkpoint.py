"""One log's checkpoint: its state, its ledger and the ranges to come back to, saved as one."""

import math
import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from ..disk import private
from ..errors import CheckpointError
from ..rsa.events import Event
from ..times import ALL_TIME, DAY, Span
from .archived import Archived
from .healing import Healing
from .ledger import Ledger
from .provisional import FinalMark, Provisional
from .ranges import Difference, Gap, Ranges, Resend, SecondReading
from .state import Counters, Health, RouteMemory, State, Target

LOOK_EVERY = 0.05  # seconds; for every page, it would slow a fast catch-up
ROOM = 256 << 10  # bytes; one commit adds up to a dozen pages of 16 KiB to SQLite's log

NEARBY = 100  # known events between two forgotten ones, up to which one reading serves both


class FileGuard:
    """Notices that a checkpoint's file could not record a delivery, before the delivery is made."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode = path.stat().st_ino
        self._has_tried = False
        self._next_look = 0.0

    def check_present(self) -> None:
        """Raise if the file was removed. SQLite would not notice, and the next run would repeat."""
        try:
            if self._path.stat().st_ino == self._inode:
                return
        except FileNotFoundError:
            pass
        raise CheckpointError(
            f"The checkpoint {self._path} was removed or replaced while this collector ran. Put it "
            "back, or start again with --since all, which repeats events but skips none. Keep the "
            "--checkpoint-dir away from anything that cleans up temporary files."
        )

    def check_room(self) -> None:
        """Raise if the disk is full. Otherwise every restart would send the same page again."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + LOOK_EVERY
        self.check_present()
        if self._has_tried and free_bytes(self._path) >= 2 * ROOM:
            return
        # It takes a real write, since free space does not show a quota or a file size limit.
        log, trial = Path(f"{self._path}-wal"), self._path.with_suffix(".room")
        try:
            with open(trial, "wb", opener=private) as file:
                file.seek(log.stat().st_size if log.exists() else 0)
                file.write(bytes(ROOM))
        finally:
            trial.unlink(missing_ok=True)
        self._has_tried = True


def free_bytes(path: Path) -> float:
    """Return the room on a path's disk, which is none if it can take no further file."""
    with suppress(OSError, AttributeError):  # Windows has no statvfs.
        disk = os.statvfs(path)
        return 0 if disk.f_files and not disk.f_favail else disk.f_bavail * disk.f_frsize
    return math.inf


class Checkpoint:
    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self.path = path  # of the file, or of the file that this is a copy of
        self.ledger = Ledger(db)
        # Events that were left out on purpose are in the ledger, and in this one too.
        self.excluded = Ledger(db, "excluded_")
        self.differences = Ranges(db, "differences", Difference)
        self.gaps = Ranges(db, "gaps", Gap)
        self.resends = Ranges(db, "resends", Resend)
        self.second_readings = Ranges(db, "second_readings", SecondReading)
        self.provisional = Provisional(db)
        self.healing = Healing(db)
        self.guard: FileGuard | None = None  # set for a file, and not for a temporary copy
        self.db = db  # for the tables of outputs, which are saved along with the ledger
        self.state = self._read_state()

    def save(self) -> None:
        """Commit every change since the last save, all or nothing."""
        self.db.execute("UPDATE state SET json = ?", (msgspec.json.encode(self.state).decode(),))
        self.db.commit()

    def discard_unsaved(self) -> None:
        self.db.rollback()
        self.state = self._read_state()

    def check_present(self) -> None:
        if self.guard:
            self.guard.check_present()

    def check_room(self) -> None:
        if self.guard:
            self.guard.check_room()

    def sync(self) -> None:
        """Save, and move everything into the main file, where it survives a power cut."""
        self.save()
        self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def check_integrity(self) -> None:
        """Read the whole file, and raise if any of it is damaged."""
        if self.db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        self.ledger.check_integrity()
        self.excluded.check_integrity()

    def record(self, events: Sequence[Event]) -> None:
        """Note that the output has confirmed these events."""
        counters, progress, tenant = self.state.counters, self.state.progress, self.state.tenant
        self.ledger.add(events)
        if tenant and not tenant.id and not events[0].oddity:
            tenant.learn(events[0].record)
        events = self._note_excluded(events)
        self.healing.note_delivered(events)
        again = min(counters.owed, len(events))
        counters.owed -= again
        counters.resent += again
        counters.delivered += len(events) - again
        position = progress.position if progress.begun else ALL_TIME.start
        counters.late += len([event for event in events[again:] if event.at <= position])

    def adopt(self, events: Sequence[Event]) -> None:
        """Note events that the destination got from elsewhere, or that were left out on purpose."""
        self.ledger.add(fresh := self.ledger.unknown(events))
        self.state.counters.delivered += len(self._note_excluded(fresh))

    def _note_excluded(self, events: Sequence[Event]) -> Sequence[Event]:
        """Add the events that were left out to their own ledger, and return the others."""
        if not (left_out := [event for event in events if event.excluded]):
            return events
        self.excluded.add(left_out)
        self.state.counters.excluded += len(left_out)
        return [event for event in events if not event.excluded]

    def rewind(self, to: int, *, repeats: bool = False) -> int:
        """Forget the deliveries after a time. Return how many there were."""
        self.state.route.repeats = repeats
        after = Span(to, ALL_TIME.end)
        forgotten = self.ledger.forget(after)
        self.excluded.forget(after)
        self.differences.drop(after)
        self.gaps.subtract(after)
        self.state.progress.rewind(to)
        if (joined := self.state.route.joined) is not None:
            self.state.route.joined = min(joined, to) if to > self.state.progress.origin else None
        self.save()
        return forgotten

    def cover(self, read: Span, gaps: list[Span], now: int) -> None:
        """Take over a span that was just read by other means, and the gaps found in it."""
        before_origin = self.state.progress.cover(read)
        self.second_readings.add(SecondReading(before_origin, now + DAY))
        self.gaps.subtract(read)
        for gap in gaps:
            self.gaps.add(Gap(gap))

    def forget(self, deliveries: Iterable[tuple[Span, set[int]]]) -> int:
        """Take ids out of the ledger, and have the next poll read their ranges.

        This is the only way in which events are sent again. Return how many were taken out.
        """
        forgotten, to_read = 0, None
        for span, keys in sorted(deliveries, key=lambda each: each[0]):
            forgotten += self.ledger.forget(span, keys)
            self.excluded.forget(span, keys)
            self.differences.drop(span)
            if to_read and self.ledger.count(Span(to_read.end, span.start)) <= NEARBY:
                span = Span(min(to_read.start, span.start), max(to_read.end, span.end))
            elif to_read:
                self.resends.add(Resend(to_read))
            to_read = span
        if to_read:
            self.resends.add(Resend(to_read))
        self.state.counters.owed += forgotten
        self.save()
        return forgotten

    def prune(self, before: int) -> None:
        """Drop what is known of events that RSA has purged."""
        self.ledger.prune(before)
        self.excluded.prune(before)
        self.healing.prune(before)

    def forget_unstored(self, uptime: float) -> int:
        """Forget what an earlier run wrote to a shipper that may not have stored it."""
        unstored = self.provisional.take_unstored(FinalMark(self.path).read(), uptime)
        return self.forget(unstored)

    def hand_over(self, target: Target) -> None:
        """Make this copy a new destination's. It keeps the ledger and the position."""
        state = self.state
        if self.provisional.last():
            self.forget_unstored(math.inf)
        self.provisional.release(self.provisional.last(), math.inf)
        self.healing.reset()
        Archived(self.db).clear()
        progress, earlier = state.progress, state.route.feeds
        # If the last one never began, --since still counts from its first try.
        state.health = Health(created=0 if progress.begun else state.health.created)
        state.counters = Counters(owed=state.counters.owed)
        state.route = RouteMemory(target)
        if progress.begun:
            state.route.joined = progress.position
            state.route.joined_from = earlier.destination if earlier else ""
        self.save()

    def _read_state(self) -> State:
        try:
            (text,) = self.db.execute("SELECT json FROM state").fetchone()
            return msgspec.json.decode(text, type=State)
        except (TypeError, msgspec.DecodeError):
            raise sqlite3.DatabaseError("its state cannot be read") from None
