"""Getting past what RSA cannot serve. It is noted as a gap, and tried again later."""

import logging
from collections.abc import Generator

from ..checkpoint.checkpoint import Checkpoint
from ..errors import ServiceError
from ..rsa.events import Event
from ..rsa.fetcher import RangeFailed
from ..rsa.source import Source
from ..times import Span
from .delivery import Delivery

logger = logging.getLogger(__name__)

ROWS_TRIED = 8  # before we conclude that the range is broken, and not some rows in it
MOST_IN_A_ROW = 200  # new gaps with no event between them; more than that is an outage


class Gaps:
    def __init__(self, source: Source, checkpoint: Checkpoint, delivery: Delivery) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._delivery = delivery
        self._in_a_row = self._found = 0

    def pass_over(self, instant: Span, limit: int) -> Generator[list[Event], None, int]:
        """Deliver what can be had from one millisecond that fails. Returns where to go on."""
        # Noted first: if the tries below take too long, the next run still gets past it.
        is_new = bool(self._checkpoint.gaps.outside(instant))
        self._note(instant)
        served, total = yield from self._row_by_row(instant)
        gap = instant
        if total is None:
            gap = Span(instant.start, self._first_that_answers(instant.end, limit))
            self._note(gap)
        elif served >= total:
            self._checkpoint.gaps.subtract(instant)
            return instant.end
        if is_new:
            self._report(gap)
        return gap.end

    def _note(self, gap: Span) -> None:
        gaps = self._checkpoint.gaps
        if gaps.outside(gap):
            gaps.subtract(gap)
            gaps.add(gap)
            self._checkpoint.differences.drop(gap)
            self._delivery.changes += 1
        self._delivery.advance(gap)

    def _row_by_row(self, instant: Span) -> Generator[list[Event], None, tuple[int, int | None]]:
        """Returns how many rows were served, and how many RSA counts if it ever said."""
        number, served, total = 0, 0, None
        while number < (ROWS_TRIED if total is None else total):
            try:
                page = self._source.page(instant, number, 1)
            except RangeFailed:
                pass
            else:
                # An empty page is past the end, and so every row before it exists.
                total = page.total if page.events else number
                served += len(page.events)
                yield from self._delivery.deliver(page.events, instant, instant.end)
            number += 1
        return served, total

    def _first_that_answers(self, start: int, limit: int) -> int:
        """Find the end of a broken stretch: step ever further ahead, then bisect the last step."""
        broken, step = start - 1, 1
        while broken + step < limit and not self._answers(broken + step):
            broken, step = broken + step, step * 2
        working = min(broken + step, limit)
        while working - broken > 1:
            middle = (broken + working) // 2
            broken, working = (broken, middle) if self._answers(middle) else (middle, working)
        return working

    def _answers(self, start: int) -> bool:
        try:
            self._source.probe(Span(start, start + 1))
        except RangeFailed:
            return False
        return True

    def _report(self, gap: Span) -> None:
        self._in_a_row = self._in_a_row + 1 if self._delivery.found == self._found else 1
        self._found = self._delivery.found
        if self._in_a_row <= 5:
            logger.warning(
                "%s log: RSA fails to serve what it holds from %s. That gap is passed over for "
                "now and tried again; `userevents status` lists it.",
                self._source.log.name,
                gap,
            )
        if self._in_a_row >= MOST_IN_A_ROW:
            raise ServiceError("RSA answers, but fails to serve any event. Try again later.")
