"""One log's checkpoint: its state, its ledger and the ranges to come back to, saved as one."""

import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from ..rsa.events import Event
from ..times import ALL_TIME, Span
from .guard import FileGuard
from .ledger import Ledger
from .provisional import FinalMark, Provisional
from .ranges import Ranges
from .state import State

NEARBY = 100  # known events between two forgotten ones, up to which one reading serves both


class Checkpoint:
    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self.path = path  # of the file, or of the file that this is a copy of
        self.ledger = Ledger(db)
        # Small ranges that were read in full. The value is RSA's count less the ledger's.
        self.differences = Ranges(db, "differences")
        # Ranges that RSA failed to serve.
        self.gaps = Ranges(db, "gaps")
        # Ranges to be read again by id. The value is when that is due, or 0 for at once.
        self.rereads = Ranges(db, "rereads")
        self.provisional = Provisional(db)
        self.guard: FileGuard | None = None  # set for a file, and not for a temporary copy
        self._db = db
        try:
            (text,) = db.execute("SELECT json FROM state").fetchone()
            self.state = msgspec.json.decode(text, type=State)
        except (TypeError, msgspec.DecodeError):
            raise sqlite3.DatabaseError("its state cannot be read") from None

    def save(self) -> None:
        """Commit every change since the last save, all or nothing."""
        self._db.execute("UPDATE state SET json = ?", (msgspec.json.encode(self.state).decode(),))
        self._db.commit()

    def check_present(self) -> None:
        if self.guard:
            self.guard.check_present()

    def check_room(self) -> None:
        if self.guard:
            self.guard.check_room()

    def sync(self) -> None:
        """Save, so that it survives even a power cut."""
        self.save()
        self._db.execute("PRAGMA wal_checkpoint(FULL)")

    def audit(self) -> None:
        """Read the whole file, and raise if any of it is damaged."""
        if self._db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        self.ledger.audit()

    def record(self, events: Sequence[Event]) -> None:
        """Note that the output has confirmed these events."""
        state = self.state
        self.ledger.add(events)
        again = min(state.owed, len(events))
        state.owed, state.resent = state.owed - again, state.resent + again
        state.delivered += len(events) - again
        position = state.position if state.begun else ALL_TIME.start
        state.late += len([event for event in events[again:] if event.at <= position])
        if state.tenant and not state.tenant.id and not events[0].oddity:
            state.tenant.learn(events[0].record)

    def rewind(self, to: int) -> int:
        """Forget the deliveries after a time. Says how many there were."""
        after, state = Span(to, ALL_TIME.end), self.state
        forgotten = self.ledger.forget(after)
        self.differences.drop(after)
        self.gaps.subtract(after)
        state.rewound_from = state.reached
        state.origin, state.position = min(state.origin, to), min(state.position, to)
        state.checked = min(state.checked, to)
        self.save()
        return forgotten

    def forget(self, deliveries: Iterable[tuple[Span, set[int]]]) -> int:
        """Take ids out of the ledger, and have the next poll read their ranges. Says how many.

        That is all there is to sending an event again.
        """
        forgotten, to_read = 0, None
        for span, keys in sorted(deliveries, key=lambda each: each[0]):
            forgotten += self.ledger.forget(span, keys)
            self.differences.drop(span)
            if to_read and self.ledger.count(Span(to_read.end, span.start)) <= NEARBY:
                span = Span(min(to_read.start, span.start), max(to_read.end, span.end))
            elif to_read:
                self.rereads.add(to_read)
            to_read = span
        if to_read:
            self.rereads.add(to_read)
        self.state.owed += forgotten
        self.save()
        return forgotten

    def forget_unstored(self, uptime: float) -> int:
        """Forget what an earlier run wrote to a shipper that may not have stored it."""
        unstored = self.provisional.take_unstored(FinalMark(self.path).read(), uptime)
        return self.forget(unstored)
