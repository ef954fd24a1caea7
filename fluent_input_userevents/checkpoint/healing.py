"""What `--heal` knows of its index: how far it is compared, and which events are absent from it."""

import sqlite3
from collections.abc import Iterable, Sequence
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
SINCE_FORMAT_4 = "ALTER TABLE absent ADD COLUMN code TEXT;"
MISSES_TO_LACK = 2  # After one miss, an event may only be on its way.

Entry = tuple[int, int]  # an event's time and id


class Counts(NamedTuple):
    """One hour's two counts. They may differ, as an index also holds repeats and other events."""

    delivered: int
    in_index: int


class Check(msgspec.Struct):
    """A check that is under way. It may take several runs."""

    span: Span
    is_planned: bool = False
    rechecked_to: Entry | None = (ALL_TIME.start, 0)  # None once every absent event has been
    queue: list[Span] = []  # still to be compared by id
    falls: dict[int, int] = {}  # by hour: documents gone, and not yet traced to an event
    forgotten: int = 0


class HealState(msgspec.Struct):
    url: str = ""  # the index's, which holds no secret
    since: Moment | None = None
    is_on: bool = False  # whether the latest run had --heal
    has_matched: bool = False  # so the URL is not mistyped
    check: Check | None = None
    counts: dict[int, Counts] = {}  # at the latest check, by the hour's first millisecond
    compared: Span | None = None  # by the last check that ended

    # By the host's clock:
    checked_at: int = 0
    all_by_id_at: int = 0
    failure: Failure | None = None  # until the index next answers


class Proof(NamedTuple):
    url: str
    complete_until: int | None
    lacking: int
    awaited: int  # absent at one check so far
    unmatchable: int
    checked_at: int | None
    failure: Failure | None
    complete_from: int | None = None
    lost: int = 0
    dropped_codes: tuple[str, ...] = ()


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
        """Forget the index, for a copy of the checkpoint that goes to another destination."""
        self._db.execute("DELETE FROM absent")
        self.record = HealState()
        self.store()

    def turn_to(self, url: str, since: Moment) -> None:
        """Start afresh if the URL or --heal-since has changed."""
        record = self.record
        if (record.url, record.since) != (url, since):
            self._db.execute("DELETE FROM absent")
            self.record = HealState(
                url, since, has_matched=record.has_matched and record.url == url
            )

    def proof(self, position: int) -> Proof | None:
        """Return what `status` shows, or None without --heal. A rewind lowers `position`."""
        record = self.record
        if not record.is_on:
            return None
        query = "SELECT count(*), total(misses >= ?), min(at) FROM absent"
        absent, lacking, first = self._db.execute(query, (MISSES_TO_LACK,)).fetchone()
        complete_until, unmatchable = None, 0
        if record.compared:
            complete_until = min(record.compared.end, position, first - 1 if absent else position)
            query = "SELECT count(*) FROM unmatchable WHERE at > ?"
            (unmatchable,) = self._db.execute(query, (record.compared.start,)).fetchone()
        return Proof(
            url=record.url,
            complete_until=complete_until,
            lacking=int(lacking),
            awaited=absent - int(lacking),
            unmatchable=unmatchable,
            checked_at=record.checked_at or None,
            failure=record.failure,
        )

    def absent_after(self, entry: Entry, most: int, stretch: int) -> dict[Entry, int]:
        """Return the next absent events within a stretch of time, each with its count of misses."""
        query = "SELECT at, id, misses FROM absent WHERE (at, id) > (?, ?) ORDER BY at, id LIMIT ?"
        rows = self._db.execute(query, (*entry, most)).fetchall()
        return {(at, id_): misses for at, id_, misses in rows if at < rows[0][0] + stretch}

    def note_first_miss(self, entries: Iterable[Entry]) -> int:
        """Note absent events, and return how many were not yet known to be absent."""
        insert = "INSERT OR IGNORE INTO absent (at, id, misses) VALUES (?, ?, 1)"
        return self._db.executemany(insert, entries).rowcount

    def note_further_miss(self, entries: Iterable[Entry]) -> None:
        update = "UPDATE absent SET misses = misses + 1 WHERE at = ? AND id = ?"
        self._db.executemany(update, entries)

    def note_present(self, entries: Iterable[Entry]) -> None:
        self._db.executemany("DELETE FROM absent WHERE at = ? AND id = ?", entries)

    def note_delivered(self, delivered: Sequence[Event]) -> None:
        """Note the events that the ledger knows by a hash, which no index can be asked for."""
        for event in [event for event in delivered if event.oddity]:
            if str(event.key) != event.record.get("eventId"):
                insert = "INSERT OR REPLACE INTO unmatchable VALUES (?, ?)"
                self._db.execute(insert, (event.key, event.at))
            if event.twin:  # Format 2 knew it by this hash. From now on its id stands for it.
                self.note_present([(event.at, event.twin)])

    note_unmatchable = note_delivered

    def matchable(self, entries: Iterable[Entry]) -> set[int]:
        """Return the ids that an index can be asked for."""
        ids = {id_ for _, id_ in entries if id_ >= 0}  # Only a hash is negative.
        if not self._db.execute("SELECT 1 FROM unmatchable LIMIT 1").fetchone():
            return ids
        is_hash = "SELECT 1 FROM unmatchable WHERE id = ?"
        return {id_ for id_ in ids if not self._db.execute(is_hash, (id_,)).fetchone()}

    def prune(self, before: int) -> None:
        """Drop what the ledger drops. An absent event is kept, since it is still absent."""
        self._db.execute("DELETE FROM unmatchable WHERE at < ?", (before,))
