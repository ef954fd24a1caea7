"""Counts that stay wrong for good, remembered so that they are paid for once.

A difference is the service's count less the ledger's. A leaf is a range that was read in full.
Any other row holds what is left when a range's count is not the sum of its halves'.
"""

import sqlite3

from ..times import Span

SCHEMA = """
CREATE TABLE differences (start INTEGER, "end" INTEGER, amount INTEGER, leaf INTEGER);
"""
_OVERLAPS = 'start < :end AND "end" > :start'
_WITHIN = 'start >= :start AND "end" <= :end'


class Differences:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def within(self, span: Span) -> int:
        query = f"SELECT total(amount) FROM differences WHERE {_WITHIN}"
        return int(self._db.execute(query, span._asdict()).fetchone()[0])

    def straddling(self, span: Span) -> list[Span]:
        """Leaves that lie partly outside the span, so that their share in it is unknown."""
        return self._leaves(f"NOT ({_WITHIN})", span)

    def overcounted(self, span: Span) -> list[Span]:
        """Leaves where the service counts more than it served, the longest unread first."""
        return self._leaves("amount > 0", span)

    def set_leaf(self, span: Span, amount: int) -> None:
        unchanged = 'start = :start AND "end" = :end AND leaf AND amount = :amount'
        if not self._delete(unchanged, span, amount):
            self.forget(span)
        self._insert(span, amount, leaf=True)

    def add_remainder(self, span: Span, amount: int) -> None:
        self._delete(f"NOT leaf AND {_OVERLAPS} AND NOT ({_WITHIN})", span)
        self._insert(span, amount, leaf=False)

    def forget(self, span: Span) -> None:
        self._delete(_OVERLAPS, span)

    def prune(self, before: int) -> None:
        self._db.execute('DELETE FROM differences WHERE "end" < ?', (before,))

    def _leaves(self, where: str, span: Span) -> list[Span]:
        query = f'SELECT start, "end" FROM differences WHERE leaf AND {_OVERLAPS} AND {where}'
        return [Span(*row) for row in self._db.execute(f"{query} ORDER BY rowid", span._asdict())]

    def _insert(self, span: Span, amount: int, leaf: bool) -> None:
        if amount:
            self._db.execute("INSERT INTO differences VALUES (?, ?, ?, ?)", (*span, amount, leaf))

    def _delete(self, where: str, span: Span, amount: int = 0) -> int:
        values = {**span._asdict(), "amount": amount}
        return self._db.execute(f"DELETE FROM differences WHERE {where}", values).rowcount
