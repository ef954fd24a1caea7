"""How a checkpoint stores what `--heal` knows of its index. tools/heal/ has the queries."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from ..rsa.events import Event
from ..times import ALL_TIME, Moment, Span
from .state import Failure

SCHEMA = """
CREATE TABLE healing (json TEXT);
INSERT INTO healing VALUES ('{}');
CREATE TABLE absent (at INTEGER, id INTEGER, misses INTEGER, PRIMARY KEY (at, id)) WITHOUT ROWID;
CREATE TABLE unmatchable (id INTEGER PRIMARY KEY, at INTEGER);
"""
# `resent_at` is the number of misses at which an event was last sent again. The ledger has no
# codes, so `code` is known only once it has been.
SINCE_FORMAT_4 = """
ALTER TABLE absent ADD COLUMN resent_at INTEGER DEFAULT 0;
ALTER TABLE absent ADD COLUMN code INTEGER;
"""

NO_CODE = -1

Entry = tuple[int, int]  # An event's time and id.


class Counts(NamedTuple):
    """One hour's two counts. They may differ, as an index also holds repeats and other events."""

    delivered: int = 0
    in_index: int = 0


class Check(msgspec.Struct):
    """A check that is under way. It may take several runs."""

    span: Span
    is_planned: bool = False
    rechecked_to: Entry | None = (ALL_TIME.start, 0)  # It is None once all absent events are done.
    queue: list[Span] = []  # still to be compared by id
    falls: dict[int, int] = {}  # By hour, the documents that are gone and not traced to an event.
    forgotten: int = 0
    extra_resends: int = 0  # This many lacking events may be sent again before their turn.


class Probe(msgspec.Struct):
    """The few events that are sent again while none of ours has been found in the index."""

    entries: list[Entry] = []
    misses: int = 0
    missed_at: int = 0
    sent_at: int = 0


class Rebuild(msgspec.Struct):
    """A new checkpoint has yet to learn what the index already holds."""

    searched_to: int = ALL_TIME.end  # The search for earlier events has gone back to this time.
    failed_at: int = 0


class HealState(msgspec.Struct):
    url: str = ""  # The index's URL holds no secret.
    since: Moment | None = None
    excluding: str = ""  # the latest run's --exclude-code
    is_on: bool = False  # The latest run had --heal.
    has_found: bool = False  # One of our events was found in the index, so the URL is right.
    probe: Probe = msgspec.field(default_factory=Probe)
    rebuild: Rebuild | None = None
    # The index's own retention has deleted the events up to here. Format 3 did not know.
    expired_to: int | None = None
    check: Check | None = None
    counts: dict[int, Counts] = {}  # The latest check's, by the hour's first millisecond.
    oldest: int | None = None  # The latest check's oldest document had this time.
    compared: Span | None = None  # The last check that ended covered this range.
    resends_all: bool = False  # The next check sends every lacking event again.
    lost: int = 0  # RSA has purged this many of the lacking events.
    healed_codes: set[int] = set()  # Events with these codes arrived when they were sent again.
    dropped_codes: list[int] = []  # The pipeline seems to drop these on purpose.

    # By the host's clock:
    checked_at: int = 0
    all_by_id_at: int = 0
    failure: Failure | None = None  # It is kept until the index next answers.


class Healing:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        try:
            (text,) = db.execute("SELECT json FROM healing").fetchone()
            self.record = msgspec.json.decode(text, type=HealState)
        except (TypeError, msgspec.DecodeError):
            raise sqlite3.DatabaseError("its state of healing cannot be read") from None

    def store(self) -> None:
        """Have the checkpoint's next save include the state."""
        text = msgspec.json.encode(self.record).decode()
        self._db.execute("UPDATE healing SET json = ?", (text,))

    def reset(self) -> None:
        """Forget all that is known of the index."""
        self._db.execute("DELETE FROM absent")
        self.record = HealState()
        self.store()

    def note_delivered(self, events: Sequence[Event]) -> None:
        # The ledger knows some events by a hash, which no index can be asked for.
        for event in [event for event in events if event.oddity]:
            if not has_id(event):
                insert = "INSERT OR REPLACE INTO unmatchable VALUES (?, ?)"
                self._db.execute(insert, (event.key, event.at))
            if event.twin:  # Format 2 knew it by this hash. From now on its id stands for it.
                delete = "DELETE FROM absent WHERE at = ? AND id = ?"
                self._db.execute(delete, (event.at, event.twin))
        record = self.record
        if not record.url:
            return
        if self._db.execute("SELECT 1 FROM absent LIMIT 1").fetchone():
            update = "UPDATE absent SET code = ? WHERE at = ? AND id = ?"
            self._db.executemany(update, [(_code(e), e.at, e.key) for e in events])
        if record.expired_to:
            # No check looks at expired hours, yet an event that arrives late there needs its proof.
            limit = record.since.at(record.checked_at) if record.since else 0
            late = [(e.at, e.key) for e in events if limit < e.at <= record.expired_to]
            insert = "INSERT OR IGNORE INTO absent (at, id, misses) VALUES (?, ?, 0)"
            self._db.executemany(insert, late)

    def prune(self, before: int) -> None:
        """Drop what the ledger drops. An absent event is kept, since it is still absent."""
        self._db.execute("DELETE FROM unmatchable WHERE at < ?", (before,))


def has_id(event: Event) -> bool:
    """Say whether the ledger knows an event by RSA's id, and not by a hash."""
    return str(event.key) == event.record.get("eventId")


def _code(event: Event) -> int:
    return int(event.code) if event.code.isdecimal() and len(event.code) < 10 else NO_CODE
