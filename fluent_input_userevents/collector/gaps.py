"""Gets past a range that RSA cannot serve, and records it as a gap to be tried again."""

import logging
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ranges import Gap
from ..errors import ServiceError
from ..rsa.fetcher import RangeFailed
from ..rsa.source import Source
from ..times import Span
from .delivery import Delivering, Delivery

logger = logging.getLogger(__name__)

ROWS_TRIED = 8  # If this many rows all fail, the whole millisecond is taken to be broken.
REPORTED_IN_A_ROW = 5
MOST_IN_A_ROW = 200  # This many new gaps with no event between them count as an outage.


class Skipped(NamedTuple):
    end: int  # Reading continues from here.
    delivered: int
    is_gap: bool


class _Rows(NamedTuple):
    delivered: int
    served: int
    total: int | None  # It is None if RSA never gave a count.


class GapHandler:
    def __init__(self, source: Source, checkpoint: Checkpoint, delivery: Delivery) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._delivery = delivery
        self._in_a_row = 0

    def skip(self, instant: Span, limit: int) -> Delivering[Skipped]:
        """Deliver what RSA can serve of a failing millisecond, and record the rest as a gap.

        The gap grows, up to `limit`, if the time after that millisecond fails too.
        """
        is_new = bool(self._checkpoint.gaps.outside(instant))
        # The gap is saved first, so that the next run gets past it even if this one is cut short.
        self._record(instant)
        rows = yield from self._row_by_row(instant)
        if rows.total is not None and rows.served >= rows.total:
            self._checkpoint.gaps.subtract(instant)
            return Skipped(instant.end, rows.delivered, is_gap=False)
        gap = instant
        if rows.total is None:
            gap = Span(instant.start, self._first_that_answers(instant.end, limit))
            self._record(gap)
        if is_new:
            self._report(gap)
        self._source.budget.note_progress()
        return Skipped(gap.end, rows.delivered, is_gap=True)

    def note_event(self) -> None:
        self._in_a_row = 0

    def _record(self, gap: Span) -> None:
        gaps = self._checkpoint.gaps
        if gaps.outside(gap):
            gaps.subtract(gap)
            gaps.add(Gap(gap))
            self._checkpoint.differences.drop(gap)
        self._delivery.advance(gap)

    def _row_by_row(self, instant: Span) -> Delivering[_Rows]:
        """Ask for each row as a page of its own, so that one bad row does not hide the others."""
        number, delivered, served, total = 0, 0, 0, None
        while number < (ROWS_TRIED if total is None else total):
            try:
                page = self._source.page(instant, number, 1)
            except RangeFailed:
                pass
            else:
                # An empty page is past the end, and so every row before it exists.
                total = page.total if page.events else number
                served += len(page.events)
                delivered += yield from self._delivery.deliver(page.events, instant, instant.end)
                self._source.budget.note_progress()
            number += 1
        return _Rows(delivered, served, total)

    def _first_that_answers(self, start: int, limit: int) -> int:
        """Find the end of a broken range by doubling a step, then bisecting the last step."""
        broken, step = start - 1, 1
        while broken + step < limit and not self._answers(broken + step):
            broken += step
            step *= 2
        working = min(broken + step, limit)
        while working - broken > 1:
            middle = (broken + working) // 2
            if self._answers(middle):
                working = middle
            else:
                broken = middle
        return working

    def _answers(self, start: int) -> bool:
        try:
            self._source.probe(Span(start, start + 1))
        except RangeFailed:
            return False
        return True

    def _report(self, gap: Span) -> None:
        self._in_a_row += 1
        if self._in_a_row <= REPORTED_IN_A_ROW:
            logger.warning(
                "%s log: RSA fails to serve what it holds from %s. That gap is skipped for "
                "now and tried again; `userevents status` lists it.",
                self._source.log.name,
                gap,
            )
        if self._in_a_row >= MOST_IN_A_ROW:
            raise ServiceError("RSA answers, but fails to serve any event. Try again later.")
