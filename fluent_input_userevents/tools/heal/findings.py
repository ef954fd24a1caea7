"""What the checks have found: the events that are absent from the index, and what that proves."""

from collections.abc import Iterable
from itertools import groupby, islice
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import Entry
from ...checkpoint.state import Failure
from ...times import MINUTE, Span

MISSES_TO_LACK = 2  # After one miss, an event may only be on its way.


class Misses(NamedTuple):
    """How many checks in a row have found an event absent."""

    in_all: int
    since_sent: int


class Proof(NamedTuple):
    url: str
    complete_from: int | None
    complete_until: int | None
    lacking: int
    lost: int  # of the lacking, those that RSA has purged
    awaited: int  # absent at only one check so far
    unmatchable: int
    dropped_codes: tuple[str, ...]
    checked_at: int | None
    failure: Failure | None


class Findings:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._db = checkpoint.db
        self._record = checkpoint.healing.record

    def proof(self) -> Proof | None:
        """Return what `status` shows, or None without --heal."""
        record = self._record
        if not record.is_on:
            return None
        position = self._checkpoint.state.progress.position  # A rewind lowers it.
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
        if not self._record.is_on:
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

    def note_first_miss(self, entries: Iterable[Entry]) -> int:
        """Note absent events, and return how many were not yet known to be absent."""
        insert = "INSERT OR IGNORE INTO absent (at, id, misses) VALUES (?, ?, 1)"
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

    def matchable(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return the events that an index can be asked for."""
        entries = [entry for entry in entries if entry[1] >= 0]  # Only a hash is negative.
        if not self._db.execute("SELECT 1 FROM unmatchable LIMIT 1").fetchone():
            return entries
        is_hash = "SELECT 1 FROM unmatchable WHERE id = ?"
        return [entry for entry in entries if not self._db.execute(is_hash, entry[1:]).fetchone()]
