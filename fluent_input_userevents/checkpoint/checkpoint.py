"""One log's checkpoint: its state, its ledger and the ranges to come back to, saved as one."""

import sqlite3
from collections.abc import Sequence

import msgspec

from ..rsa.events import Event
from ..times import ALL_TIME, Span
from .ledger import Ledger
from .ranges import Ranges
from .state import State


class Checkpoint:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.ledger = Ledger(db)
        # Small ranges that were read in full. The value is RSA's count less the ledger's.
        self.differences = Ranges(db, "differences")
        # Ranges that RSA failed to serve.
        self.gaps = Ranges(db, "gaps")
        # Ranges to be read again by id. The value is when that is due, or 0 for at once.
        self.rereads = Ranges(db, "rereads")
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

    def audit(self) -> None:
        """Read the whole file, and raise if any of it is damaged."""
        if self._db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        self.ledger.audit()

    def record(self, events: Sequence[Event]) -> None:
        """Note that the output has confirmed these events."""
        state = self.state
        self.ledger.add(events)
        state.delivered += len(events)
        state.late += sum(event.at <= state.position for event in events)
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

    def retract(self, events: Sequence[Event]) -> None:
        """Forget deliveries that the output may have dropped after all."""
        if events:
            times, keys = [event.at for event in events], {event.key for event in events}
            span = Span(min(times) - 1, max(times))
            self.state.delivered -= self.ledger.forget(span, keys.__contains__)
            self.rereads.add(span)
            self.save()
