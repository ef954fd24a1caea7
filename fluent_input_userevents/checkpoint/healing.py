"""What `--heal` knows of its index: how far it is compared, and which events are absent from it."""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import msgspec

from ..rsa.events import Event
from ..times import ALL_TIME, BEGINNING, DAY, MINUTE, Moment, Span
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

MISSES_TO_LACK = 2  # After one miss, an event may only be on its way.
NO_CODE = -1
_FORMER_DEFAULT_SINCE = Moment(7 * DAY, relative=True)

Entry = tuple[int, int]  # An event's time and id.


class Counts(NamedTuple):
    """One hour's two counts. They may differ, as an index also holds repeats and other events."""

    delivered: int = 0
    in_index: int = 0


class Misses(NamedTuple):
    """How many checks in a row have found an event absent."""

    in_all: int
    since_sent: int


class Check(msgspec.Struct):
    """A check that is under way. It may take several runs."""

    span: Span
    is_planned: bool = False
    rechecked_to: Entry | None = (ALL_TIME.start, 0)  # It is None once all absent events are done.
    queue: list[Span] = []  # These are still to be compared by id.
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
    excluding: str = ""  # This is the latest run's --exclude-code.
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

    # These are by the host's clock.
    checked_at: int = 0
    all_by_id_at: int = 0
    failure: Failure | None = None  # It is kept until the index next answers.


class Proof(NamedTuple):
    url: str
    complete_from: int | None
    complete_until: int | None
    lacking: int
    lost: int  # These are among the lacking, and RSA has purged them.
    awaited: int  # These were absent at only one check so far.
    unmatchable: int
    dropped_codes: tuple[str, ...]
    checked_at: int | None
    failure: Failure | None


class Healing:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        try:
            (text,) = db.execute("SELECT json FROM healing").fetchone()
            self.record = msgspec.json.decode(text, type=HealState)
        except (TypeError, msgspec.DecodeError):
            raise sqlite3.DatabaseError("its record of healing cannot be read") from None

    def store(self) -> None:
        """Have the checkpoint's next save include the record."""
        text = msgspec.json.encode(self.record).decode()
        self._db.execute("UPDATE healing SET json = ?", (text,))

    def reset(self) -> None:
        """Forget all that is known of the index."""
        self._db.execute("DELETE FROM absent")
        self.record = HealState()
        self.store()

    def turn_to(self, url: str, since: Moment) -> None:
        """Start afresh if the URL or --heal-since has changed."""
        old = self.record
        if (old.since, since) == (_FORMER_DEFAULT_SINCE, BEGINNING):
            old.since = since
        if (old.url, old.since) != (url, since):
            self.reset()
            self.record = HealState(url, since, rebuild=old.rebuild, expired_to=0)
            if old.url == url:
                self.record.has_found, self.record.expired_to = old.has_found, old.expired_to or 0

    def proof(self, position: int) -> Proof | None:
        """Return what `status` shows, or None without --heal. A rewind lowers `position`."""
        record = self.record
        if not record.is_on:
            return None
        query = "SELECT count(*), total(misses >= ?), min(at) FROM absent"
        absent, lacking, first = self._db.execute(query, (MISSES_TO_LACK,)).fetchone()
        complete_from, complete_until, unmatchable = None, None, 0
        if record.compared:
            complete_until = min(record.compared.end, position, first - 1 if absent else position)
            complete_from = min(record.compared.start, complete_until)
            query = "SELECT count(*) FROM unmatchable WHERE at > ?"
            (unmatchable,) = self._db.execute(query, (record.compared.start,)).fetchone()
        return Proof(
            url=record.url,
            complete_from=complete_from,
            complete_until=complete_until,
            lacking=int(lacking),
            lost=record.lost,
            awaited=absent - int(lacking),
            unmatchable=unmatchable,
            dropped_codes=tuple(map(str, record.dropped_codes)),
            checked_at=record.checked_at or None,
            failure=record.failure,
        )

    def absent_after(self, entry: Entry, most: int, most_minutes: int) -> dict[Entry, Misses]:
        """Return the next absent events, each with the number of checks in a row that missed it."""
        query = (
            "SELECT at, id, misses, misses - resent_at FROM absent WHERE (at, id) > (?, ?) "
            "ORDER BY at, id LIMIT ?"
        )
        rows = self._db.execute(query, (*entry, most)).fetchall()
        minutes = islice(groupby(rows, lambda row: row[0] // MINUTE), most_minutes)
        return {row[:2]: Misses(*row[2:]) for _, minute in minutes for row in minute}

    def count_absent(self, span: Span, least_misses: int = 0) -> tuple[int, Span]:
        """Return the number of absent events in a span, and the part of it that they are in."""
        query = (
            "SELECT count(*), min(at), max(at) FROM absent WHERE at > ? AND at <= ? AND misses >= ?"
        )
        count, first, last = self._db.execute(query, (*span, least_misses)).fetchone()
        return count, Span(first - 1, last) if count else Span(0, 0)

    def count_resent_in_vain(self, span: Span) -> int:
        """Count the events that two checks have found absent since they were last sent again."""
        if not self.record.is_on:
            return 0
        query = (
            "SELECT count(*) FROM absent "
            "WHERE at > ? AND at <= ? AND resent_at > 0 AND misses - resent_at >= ?"
        )
        return int(self._db.execute(query, (*span, MISSES_TO_LACK)).fetchone()[0])

    def codes_resent_in_vain(self) -> dict[int, int]:
        """Count, by code, the events that were still absent after they were sent again."""
        query = (
            "SELECT code, count(*) FROM absent WHERE misses >= ? AND code NOT NULL GROUP BY code"
        )
        return dict(self._db.execute(query, (2 * MISSES_TO_LACK,)))

    def note_first_miss(self, entries: Iterable[Entry], misses: int = 1) -> int:
        """Note absent events, and return how many were not yet known to be absent."""
        insert = f"INSERT OR IGNORE INTO absent (at, id, misses) VALUES (?, ?, {misses})"
        return self._db.executemany(insert, entries).rowcount

    def note_further_miss(self, entries: Iterable[Entry]) -> None:
        update = "UPDATE absent SET misses = misses + 1 WHERE at = ? AND id = ?"
        self._db.executemany(update, entries)

    def note_resent(self, entries: Iterable[Entry]) -> None:
        update = "UPDATE absent SET resent_at = misses WHERE at = ? AND id = ?"
        self._db.executemany(update, entries)

    def note_present(self, entries: Iterable[Entry]) -> set[int]:
        """Note that events are no longer absent. Return the codes of those that were resent."""
        entries = list(entries)
        query = "SELECT code FROM absent WHERE at = ? AND id = ? AND code NOT NULL"
        codes = {code for entry in entries for (code,) in self._db.execute(query, entry)}
        self._db.executemany("DELETE FROM absent WHERE at = ? AND id = ?", entries)
        return codes

    def note_delivered(self, events: Sequence[Event]) -> None:
        # The ledger knows some events by a hash, which no index can be asked for.
        for event in [event for event in events if event.oddity]:
            if not has_id(event):
                insert = "INSERT OR REPLACE INTO unmatchable VALUES (?, ?)"
                self._db.execute(insert, (event.key, event.at))
            if event.twin:  # Format 2 knew it by this hash. From now on its id stands for it.
                self.note_present([(event.at, event.twin)])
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
            self.note_first_miss(late, misses=0)

    def matchable(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return the events that an index can be asked for."""
        entries = [entry for entry in entries if entry[1] >= 0]  # Only a hash is negative.
        if not self._db.execute("SELECT 1 FROM unmatchable LIMIT 1").fetchone():
            return entries
        is_hash = "SELECT 1 FROM unmatchable WHERE id = ?"
        return [entry for entry in entries if not self._db.execute(is_hash, entry[1:]).fetchone()]

    def prune(self, before: int) -> None:
        """Drop what the ledger drops. An absent event is kept, since it is still absent."""
        self._db.execute("DELETE FROM unmatchable WHERE at < ?", (before,))


def has_id(event: Event) -> bool:
    """Say whether the ledger knows an event by RSA's id, and not by a hash."""
    return str(event.key) == event.record.get("eventId")


def _code(event: Event) -> int:
    return int(event.code) if event.code.isdecimal() and len(event.code) < 10 else NO_CODE
