"""Tables of time ranges that the collector must come back to."""

import sqlite3
from typing import Any, Generic, NamedTuple, TypeVar

from ..times import Span

SCHEMA = """
CREATE TABLE gaps (start INTEGER, "end" INTEGER, tries INTEGER);
CREATE TABLE differences (
    start INTEGER, "end" INTEGER, surplus INTEGER, unserved INTEGER, tries INTEGER
);
CREATE TABLE resends (start INTEGER, "end" INTEGER);
CREATE TABLE second_readings (start INTEGER, "end" INTEGER, due INTEGER);
CREATE INDEX gaps_by_start ON gaps (start);
CREATE INDEX differences_by_start ON differences (start);
CREATE INDEX resends_by_start ON resends (start);
CREATE INDEX second_readings_by_start ON second_readings (start);
"""
_OVERLAPS = 'start < :end AND "end" > :start'


class Gap(NamedTuple):
    """A range that RSA failed to serve."""

    span: Span
    tries: int = 0  # It has been retried this often.


class Difference(NamedTuple):
    """A small range that was read in full, and that RSA still counts differently."""

    span: Span
    surplus: int  # This is RSA's count minus the ledger's.
    unserved: int  # This is RSA's count minus the events that it served.
    tries: int = 0

    def is_like(self, other: "Difference") -> bool:
        return self._replace(tries=0) == other._replace(tries=0)


class Resend(NamedTuple):
    """A range to read at once, because some of its ids were removed from the ledger."""

    span: Span


class SecondReading(NamedTuple):
    """A range to read once more, when the time `due` has come."""

    span: Span
    due: int


Row = TypeVar("Row", Gap, Difference, Resend, SecondReading)


class Ranges(Generic[Row]):
    """One table, whose rows are a span and the other fields of `Row`."""

    def __init__(self, db: sqlite3.Connection, table: str, row: type[Row]) -> None:
        self._db = db
        self._table = table
        self._row: type[Row] = row

    def add(self, row: Row) -> None:
        if row.span.length > 0:
            values = (*row.span, *row[1:])
            places = ", ".join("?" for _ in values)
            self._db.execute(f"INSERT INTO {self._table} VALUES ({places})", values)

    def overlapping(self, span: Span) -> list[Row]:
        return self._select(f"WHERE {_OVERLAPS} ORDER BY start", span._asdict())

    def first(self) -> Row | None:
        return next(iter(self._select("ORDER BY start LIMIT 1", {})), None)

    def outside(self, span: Span) -> list[Span]:
        """Return the parts of a span that no range in this table covers."""
        parts: list[Span] = []
        start = span.start
        for each in self.overlapping(span):
            parts.append(Span(start, each.span.start))
            start = max(start, each.span.end)
        return [part for part in (*parts, Span(start, span.end)) if part.length > 0]

    def note_try(self, span: Span) -> None:
        update = f"UPDATE {self._table} SET tries = tries + 1 WHERE {_OVERLAPS}"
        self._db.execute(update, span._asdict())

    def drop(self, span: Span) -> list[Row]:
        """Delete every range that overlaps a span, and return them."""
        if dropped := self.overlapping(span):
            self._db.execute(f"DELETE FROM {self._table} WHERE {_OVERLAPS}", span._asdict())
        return dropped

    def subtract(self, span: Span) -> None:
        """Cut a span out of the ranges, and keep what lies on either side of it."""
        for row in self.drop(span):
            self.add(row._replace(span=Span(row.span.start, span.start)))
            self.add(row._replace(span=Span(span.end, row.span.end)))

    def _select(self, clauses: str, values: dict[str, Any]) -> list[Row]:
        rows = self._db.execute(f"SELECT * FROM {self._table} {clauses}", values)
        return [self._row(Span(start, end), *rest) for start, end, *rest in rows]
