"""Tables of time ranges that the collector must come back to."""

import math
import sqlite3
from typing import NamedTuple

from ..times import Span

_OVERLAPS = 'start < :end AND "end" > :start'


def schema(table: str) -> str:
    return f"""
CREATE TABLE {table} (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE INDEX {table}_by_start ON {table} (start);
"""


class Range(NamedTuple):
    span: Span
    value: int = 0  # its meaning is the table's: see Checkpoint
    reads: int = 0  # how often it has been read again since it was noted


class Ranges:
    def __init__(self, db: sqlite3.Connection, table: str) -> None:
        self._db = db
        self._table = table

    def add(self, span: Span, value: int = 0, reads: int = 0) -> None:
        if span.length > 0:
            self._db.execute(
                f"INSERT INTO {self._table} VALUES (?, ?, ?, ?)", (*span, value, reads)
            )

    def overlapping(self, span: Span) -> list[Range]:
        return self._select(f"{_OVERLAPS} ORDER BY start", span._asdict())

    def earliest(self, most_value: int) -> Range | None:
        """The first range whose value is at most this."""
        found = self._select("value <= :most ORDER BY start LIMIT 1", {"most": most_value})
        return found[0] if found else None

    def outside(self, span: Span) -> list[Span]:
        """The parts of a span that no range here covers."""
        parts, start = [], span.start
        for each in self.overlapping(span):
            parts.append(Span(start, each.span.start))
            start = max(start, each.span.end)
        return [part for part in (*parts, Span(start, span.end)) if part.length > 0]

    def count_read(self, span: Span) -> None:
        update = f"UPDATE {self._table} SET reads = reads + 1 WHERE {_OVERLAPS}"
        self._db.execute(update, span._asdict())

    def drop(self, span: Span) -> list[Range]:
        """Delete every range that overlaps a span, and return them."""
        if dropped := self.overlapping(span):
            self._db.execute(f"DELETE FROM {self._table} WHERE {_OVERLAPS}", span._asdict())
        return dropped

    def subtract(self, span: Span, most_value: float = math.inf) -> None:
        """Cut a span out of the ranges, and keep what lies on either side of it.

        A range whose value is over `most_value` stays whole.
        """
        for (start, end), value, reads in self.drop(span):
            if value > most_value:
                self.add(Span(start, end), value, reads)
            else:
                self.add(Span(start, span.start), value, reads)
                self.add(Span(span.end, end), value, reads)

    def _select(self, where: str, values: dict[str, int]) -> list[Range]:
        rows = self._db.execute(f"SELECT * FROM {self._table} WHERE {where}", values)
        return [Range(Span(start, end), value, reads) for start, end, value, reads in rows]
