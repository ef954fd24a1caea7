"""One log's checkpoint: its state, its ledger and its known differences, saved as one."""

import sqlite3
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec

from ..times import Span
from . import differences, ledger
from .state import State

if TYPE_CHECKING:
    from ..api.events import Event

APPLICATION_ID = 0x55455654  # "UEVT"
FORMAT_VERSION = 1
_SCHEMA = f"""
PRAGMA page_size = 16384; -- several packed batches to a page, so that little is left unused
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE state (json TEXT);
INSERT INTO state VALUES ('{{}}');
{ledger.SCHEMA}
{differences.SCHEMA}
COMMIT;
"""


class Checkpoint:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.ledger = ledger.Ledger(db)
        self.differences = differences.Differences(db)
        self._db = db
        try:
            (text,) = db.execute("SELECT json FROM state").fetchone()
            self.state = msgspec.json.decode(text, type=State)
        except (TypeError, msgspec.DecodeError):
            raise sqlite3.DatabaseError("its state cannot be read") from None

    @classmethod
    def create(cls, db: sqlite3.Connection) -> "Checkpoint":
        db.executescript(_SCHEMA)
        return cls(db)

    def save(self) -> None:
        """Commit every change since the last save, all or nothing."""
        self._db.execute("UPDATE state SET json = ?", (msgspec.json.encode(self.state).decode(),))
        self._db.commit()

    def audit(self) -> None:
        """Read the whole file, and raise if any of it is damaged."""
        if self._db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        self.ledger.audit()

    def prune(self, before: int) -> None:
        self.ledger.prune(before)
        self.differences.prune(before)

    def rewind(self, to: int) -> int:
        """Forget the deliveries after a time. Says how many there were."""
        after, state = Span(to, ledger.ALL_TIME.end), self.state
        forgotten = self.ledger.forget(after)
        self.differences.forget(after)
        state.rewound_from = state.reached
        state.origin, state.position, state.settled = (
            min(at, to) for at in (state.origin, state.position, state.settled)
        )
        self.save()
        return forgotten

    def retract(self, events: Sequence["Event"]) -> None:
        """Forget deliveries that the output may have dropped after all."""
        if events:
            times, keys = [event.at for event in events], {event.key for event in events}
            span = Span(min(times) - 1, max(times))
            self.state.delivered -= self.ledger.forget(span, keys.__contains__)
            self.state.settled = max(min(self.state.settled, span.start), self.state.origin)
            self.save()
