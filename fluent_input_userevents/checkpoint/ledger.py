"""The ledger: the ids that were delivered, by event time.

A row holds one batch, packed and in time order, which makes 13 bytes an event and one insert a
page. Beside its time and id, each event has a mark: one byte of a checksum of its content. The mark
says which of two events with the same id and time was delivered.
"""

import sqlite3
import struct
import zlib
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from ..rsa.events import Event, encode_raw
from ..times import ALL_TIME, HOUR, SECOND, Span

SCHEMA = """
CREATE TABLE {prefix}batches (first INTEGER, last INTEGER, count INTEGER, crc INTEGER, packed BLOB);
CREATE INDEX {prefix}batches_by_time ON {prefix}batches (last, first, count);
CREATE TABLE {prefix}strays (id INTEGER PRIMARY KEY, at INTEGER);
CREATE INDEX {prefix}strays_by_time ON {prefix}strays (at);
"""
_OVERLAPS = "last > :start AND first <= :end"
_WITHIN = "first > :start AND last > :start AND last <= :end"
_STRAY_IN = "at > :start AND at <= :end"
NO_MARK = 0  # The event was recorded before format 3, or without its content.


class _Batch(NamedTuple):
    row: int
    first: int
    offsets: Sequence[int]  # These are milliseconds after `first`.
    ids: Sequence[int]
    marks: bytes

    def entries(self) -> Iterator[tuple[int, int, int]]:
        times = [self.first + offset for offset in self.offsets]
        return zip(times, self.ids, self.marks, strict=True)

    def offsets_in(self, span: Span) -> Sequence[int]:
        low, high = (bisect_right(self.offsets, bound - self.first) for bound in span)
        return self.offsets[low:high]


class Ledger:
    """Strays, whose dates cannot be trusted, have a table of their own and are found by id."""

    def __init__(self, db: sqlite3.Connection, prefix: str = "") -> None:
        """`prefix` begins the names of its tables, since a checkpoint has two ledgers."""
        self._db = db
        self._table, self._strays = f"{prefix}batches", f"{prefix}strays"
        # These are cached, so that a page of a backlog needs no query.
        self.newest = self._newest()
        self._has_strays = bool(db.execute(f"SELECT 1 FROM {self._strays} LIMIT 1").fetchone())

    def unknown(self, events: Sequence[Event], *, by_content: bool = False) -> list[Event]:
        """Return the events that were not delivered yet, each once and in their order.

        An event is known by its id and its time, because two events might share an id. With
        `by_content` its mark must match too, which suits only events whose text cannot change.
        """
        if not events:
            return []
        keys, times = {event.key for event in events}, [event.at for event in events]
        has_repeats = len(keys) < len(events)
        if has_repeats:
            keys |= {event.twin for event in events if event.twin}
        spans = [Span(min(times) - 1, max(times))]
        spans += [Span(event.claimed - 1, event.claimed) for event in events if event.claimed]
        marks = self._stored_marks(keys, spans)
        if self._has_strays:
            is_stray = f"SELECT 1 FROM {self._strays} WHERE id = ?"
            strays = {key for key in keys if self._db.execute(is_stray, (key,)).fetchone()}
            events = [event for event in events if event.key not in strays]
        if not (marks or has_repeats):
            return list(events)

        distinct = {(event.claimed or event.at, event.key, event.twin): event for event in events}
        fresh = []
        for (at, key, twin), event in distinct.items():
            delivered = marks.get((at, key), [])
            if twin:
                twins = [other for known, other in distinct.items() if known[:2] == (at, key)]
                # Format 2 recorded twins under the hash of their content.
                is_known = _is_among(event, twins, delivered) or (at, twin) in marks
            elif by_content:
                is_known = NO_MARK in delivered or _marks_of([event])[0] in delivered
            else:
                is_known = bool(delivered)
            if not is_known:
                fresh.append(event)
        return fresh

    def add(self, events: Sequence[Event]) -> None:
        dated = sorted([event for event in events if not event.stray], key=attrgetter("at"))
        times, ids = [event.at for event in dated], [event.key for event in dated]
        self._insert(times, ids, _marks_of(dated))
        if len(dated) < len(events):
            strays = [(event.key, event.at) for event in events if event.stray]
            self._db.executemany(f"INSERT OR REPLACE INTO {self._strays} VALUES (?, ?)", strays)
            self._has_strays = True

    def entries(self, span: Span) -> Iterator[tuple[int, int]]:
        """Yield the time and id of each event in a span, strays included, in no fixed order."""
        for batch in self._batches(span):
            yield from ((at, key) for at, key, _ in batch.entries() if span.start < at <= span.end)
        yield from self._db.execute(
            f"SELECT at, id FROM {self._strays} WHERE {_STRAY_IN}", span._asdict()
        )

    def refile(self, events: Sequence[Event], span: Span) -> None:
        """Move strays into the span that RSA served them for, so that both count them there."""
        move = f"UPDATE {self._strays} SET at = ? WHERE id = ? AND NOT (at > ? AND at <= ?)"
        for event in events:
            if event.stray:
                self._db.execute(move, (max(event.at, span.start + 1), event.key, *span))

    def count(self, span: Span) -> int:
        if span.length <= 0:
            return 0
        whole = self._one(f"SELECT total(count) FROM {self._table} WHERE {_WITHIN}", span)
        partial = sum(len(batch.offsets_in(span)) for batch in self._batches(span, edges=True))
        return (
            whole
            + partial
            + self._one(f"SELECT count(*) FROM {self._strays} WHERE {_STRAY_IN}", span)
        )

    def count_by_hour(self) -> Counter[int]:
        """Count all events, by the first millisecond of their hour."""
        strays = self._db.execute(f"SELECT at FROM {self._strays}")
        counts = Counter(at - at % HOUR for (at,) in strays)
        in_one_hour = "first / :hour = last / :hour"
        query = f"SELECT first, count FROM {self._table} WHERE {in_one_hour}"
        for first, count in self._db.execute(query, {"hour": HOUR}):
            counts[first - first % HOUR] += count
        for batch in self._select(f"NOT {in_one_hour}", {"hour": HOUR}):
            counts.update(at - at % HOUR for at, _, _ in batch.entries())
        return counts

    def extent(self, span: Span) -> Span:
        """Return the smallest part of a span that holds all of its dated events."""
        query = f"SELECT min(first), max(last) FROM {self._table} WHERE {_WITHIN}"
        times = [at for at in self._db.execute(query, span._asdict()).fetchone() if at is not None]
        for batch in self._batches(span, edges=True):
            times += [batch.first + offset for offset in batch.offsets_in(span)]
        return Span(min(times) - 1, max(times)) if times else Span(span.end, span.end)

    def empty_millisecond(self, bound: int) -> int | None:
        """Return the latest millisecond without an event, at most a second before `bound`.

        RSA may store 12:00:00.1234 and show 12:00:00.123. A range that ends at .123 then holds
        that event in the ledger but not at RSA. So counts are compared at bounds with no event.
        """
        second = Span(bound - SECOND, bound)
        taken = {b.first + offset for b in self._batches(second) for offset in b.offsets_in(second)}
        return next((at for at in range(bound, second.start, -1) if at not in taken), None)

    def forget(self, span: Span, keys: set[int] | None = None) -> int:
        """Remove the given ids in a span, or all of them, and return how many there were."""
        forgotten, rows = 0, f"SELECT rowid FROM {self._table} WHERE {_OVERLAPS}"
        for (row,) in self._db.execute(rows, span._asdict()).fetchall():
            (batch,) = self._select("rowid = :row", {"row": row})
            kept = [
                (at, key, mark)
                for at, key, mark in batch.entries()
                if not (span.start < at <= span.end and (keys is None or key in keys))
            ]
            if len(kept) < len(batch.ids):
                forgotten += len(batch.ids) - len(kept)
                if kept:
                    times, ids, marks = zip(*kept, strict=True)
                    self._insert(times, ids, bytes(marks))
                self._db.execute(f"DELETE FROM {self._table} WHERE rowid = ?", (row,))
        if keys is None:
            forgotten += self._db.execute(
                f"DELETE FROM {self._strays} WHERE {_STRAY_IN}", span._asdict()
            ).rowcount
        elif self._has_strays:  # A stray's time is only a guess, so it is found by id.
            by_id = f"DELETE FROM {self._strays} WHERE id = ?"
            forgotten += self._db.executemany(by_id, [(key,) for key in keys]).rowcount
        self.newest = self._newest()
        return forgotten

    def prune(self, before: int) -> None:
        self._db.execute(f"DELETE FROM {self._table} WHERE last < ?", (before,))
        self._db.execute(f"DELETE FROM {self._strays} WHERE at < ?", (before,))

    def check_integrity(self) -> None:
        """Raise if any batch fails its checksum."""
        for row in self._db.execute(f"SELECT first, last, count, crc, packed FROM {self._table}"):
            _verify(*row)

    def _stored_marks(self, keys: set[int], spans: list[Span]) -> dict[tuple[int, int], list[int]]:
        """Return the marks, by time and id, of the batches in `spans` that hold any of `keys`."""
        batches = {batch.row: batch for span in spans for batch in self._batches(span)}
        marks = defaultdict(list)
        for batch in batches.values():
            if not keys.isdisjoint(batch.ids):
                for at, key, mark in batch.entries():
                    marks[at, key].append(mark)
        return marks

    def _insert(self, times: Sequence[int], ids: Sequence[int], marks: bytes) -> None:
        if not times:
            return
        # An offset is a uint32, so events that lie too far apart need a second row.
        if (fitting := bisect_right(times, times[0] + 2**32 - 1)) < len(times):
            self._insert(times[fitting:], ids[fitting:], marks[fitting:])
            times, ids, marks = times[:fitting], ids[:fitting], marks[:fitting]
        first, last, count = times[0], times[-1], len(times)
        packed = struct.pack(f"<{count}I{count}q", *[at - first for at in times], *ids) + marks
        row = first, last, count, _crc(first, last, count, packed), packed
        self._db.execute(f"INSERT INTO {self._table} VALUES (?, ?, ?, ?, ?)", row)
        self.newest = max(self.newest, last)

    def _newest(self) -> int:
        return self._one(f"SELECT coalesce(max(last), :start) FROM {self._table}", ALL_TIME)

    def _batches(self, span: Span, edges: bool = False) -> Iterator[_Batch]:
        where = f"{_OVERLAPS} AND NOT ({_WITHIN})" if edges else _OVERLAPS
        return self._select(where, span._asdict()) if span.start < self.newest else iter(())

    def _select(self, where: str, values: dict[str, int]) -> Iterator[_Batch]:
        query = f"SELECT rowid, first, last, count, crc, packed FROM {self._table} WHERE {where}"
        for row, first, last, count, crc, packed in self._db.execute(query, values):
            _verify(first, last, count, crc, packed)
            numbers = struct.unpack_from(f"<{count}I{count}q", packed)
            marks = packed[12 * count :] or bytes([NO_MARK] * count)
            yield _Batch(row, first, numbers[:count], numbers[count:], marks)

    def _one(self, query: str, span: Span) -> int:
        return int(self._db.execute(query, span._asdict()).fetchone()[0])


def _marks_of(events: Sequence[Event]) -> bytes:
    encode_raw([event for event in events if not event.checksum])
    return bytes([event.checksum % 255 + 1 if event.row else NO_MARK for event in events])


def _is_among(event: Event, twins: list[Event], delivered: list[int]) -> bool:
    """Return whether one of several twins was delivered, or False if the marks cannot tell."""
    if len(delivered) >= len(twins):
        return True
    (mark,) = _marks_of([event])
    return delivered.count(mark) >= _marks_of(twins).count(mark)


def _crc(first: int, last: int, count: int, packed: bytes) -> int:
    return zlib.crc32(packed, zlib.crc32(f"{first} {last} {count}".encode()))


def _verify(first: int, last: int, count: int, crc: int, packed: object) -> None:
    if not isinstance(packed, bytes) or crc != _crc(first, last, count, packed):
        raise sqlite3.DatabaseError("a batch of ids fails its checksum")
