"""Comparing RSA's counts with the ledger's, and reading the ranges where they differ.

A count only says where to look. A difference is accepted only for a small range that was read
in full, and even that range is read again later.
"""

import logging
import random
from collections.abc import Iterator
from contextlib import closing

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.progress import Bookmark
from ..checkpoint.ranges import Difference
from ..rsa.fetcher import RangeFailed
from ..rsa.pager import MOST_PAGES
from ..rsa.source import Source
from ..times import DAY, Span
from .counts import Count, Step, halves, judge
from .delivery import Batches, Delivering
from .reading import Reader, Reading
from .windows import Order, allowed_ranges

logger = logging.getLogger(__name__)

READS = 2  # of a small range, before its difference is remembered
SHUFFLED_READS = 30  # each misses a given event one time in three


class _OutOfBudget(Exception):
    pass


class Reconciler:
    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._ledger = checkpoint.ledger
        self._service = checkpoint.state.service
        self._page_size = source.log.page_size
        self._window_events = MOST_PAGES * self._page_size
        self._pause: tuple[Bookmark, int] | None = None  # the bookmark and budget of `resume`

    def read(self, span: Span, *, trust_after: int | None = None) -> Batches:
        """Read a span by id, and then count each window again: its replies may have been stale.

        A span that later polls count anyway is given `trust_after`. Then pages that agree with
        each other are believed, and after that time so is a single page.
        """
        for part in self._checkpoint.gaps.outside(span):
            with closing(Reader(self._source, self._checkpoint, part, self._page_size)) as reader:
                while not reader.is_done:
                    reading = yield from reader.step()
                    if reading.window.length > 0 and not _is_trusted(reading, trust_after):
                        yield from self.compare(reading.window)

    def compare(self, span: Span) -> Delivering[list[Count]]:
        """Deliver whatever the ledger lacks in a span. Returns RSA's counts of its parts."""
        counts = []
        for part in self._countable(span):
            counts += yield from self._compare(part)
        return counts

    def resume(self, span: Span, bookmark: Bookmark, budget: int) -> Delivering[bool]:
        """Compare from a bookmark on, until `budget` requests in a row have found nothing.

        Says whether it got to the end. However it stops, the bookmark says where to go on.
        """
        self._pause = bookmark, budget
        try:
            yield from self.compare(bookmark.rest_of(span))
        except _OutOfBudget:
            return False
        finally:
            self._pause = None
        bookmark.at = None
        return True

    def read_small(self, span: Span, counted: int = 0) -> Delivering[list[Count]]:
        """Read a small span in full. If RSA's count still differs, remember by how much.

        `counted` is what RSA has just said of it. One reading with a lower count may be stale.
        """
        span, size = self._source.held(span), self._page_size
        if span.length <= 0:
            return []
        differences, reads = self._checkpoint.differences, 0
        while True:
            reading = yield from self._read_at_once(span, size)
            reads += 1
            count = reading.counted
            surplus = count.surplus(self._ledger) if count else 0
            has_grown = surplus > 0 and reading.found and self._halves(span)
            if count is None or has_grown:  # it is not small after all
                differences.drop(span)
                if reading.found or self._checkpoint.gaps.overlapping(span):
                    return (yield from self.compare(span))
                return [Count(span, self._ledger.count(span), span)]

            difference = Difference(span, surplus, unserved=count.total - reading.served)
            is_known = any(map(difference.is_like, differences.overlapping(span)))
            if surplus and reading.shuffled:  # other page boundaries show other events
                size = random.randint(self._page_size // 2, self._page_size)
                is_settled = reads >= SHUFFLED_READS
            else:
                is_settled = is_known or reads >= READS or (not surplus and count.total >= counted)
            if is_settled:
                if not is_known:
                    self._remember(difference, count)
                return [count]

    def windows(self, span: Span) -> Iterator[Span]:
        """A span, halved until no piece holds more of the ledger's events than a window may."""
        parts = self._halves(span) if self._ledger.count(span) > self._window_events else []
        if not parts:
            yield span
        for part in parts:
            yield from self.windows(part)

    def _compare(self, span: Span, *, is_size_proven: bool = False) -> Delivering[list[Count]]:
        """`is_size_proven` means that RSA has just counted a larger range."""
        checkpoint, limit = self._checkpoint, self._service.count_limit
        self._pause_if_spent(span)
        yield from self._read_cut_differences(span)
        may_ask = is_size_proven or limit.allows(self._ledger.count(span)) or not self._halves(span)
        count = self._ask(span) if may_ask else None

        step = judge(span, count, checkpoint, self._page_size)
        if step is Step.NONE and count:
            self._source.budget.note_progress()
            return [count]
        if step is Step.READ:
            return (yield from self.read_small(span, count.total if count else 0))

        has_failed = may_ask and count is None
        if has_failed and not is_size_proven:
            self._count_less_than(span)
        parts = []
        for half in self._halves(span):
            parts += yield from self._compare(half, is_size_proven=is_size_proven or bool(count))
            if count and count.agrees(checkpoint):
                return [count]
        if checkpoint.gaps.overlapping(span):
            if has_failed:  # a bad row was the cause, and not the size
                limit.lift()
            return parts
        if count is None:
            return parts
        return (yield from self._doubt_the_sum(count, parts))

    def _doubt_the_sum(self, count: Count, parts: list[Count]) -> Delivering[list[Count]]:
        """A count is not the sum of its halves: one was stale, or RSA counts that much roughly."""
        checkpoint, span = self._checkpoint, count.span
        if count.unexpected(checkpoint) > 0 and count.total <= self._window_events:
            yield from self._read_at_once(span, self._page_size)
        again = count if count.agrees(checkpoint) else self._ask(span)
        if again and again.agrees(checkpoint):
            return [again]
        if again is None or again.total == count.total:
            self._count_less_than(span)
        if again and again.unexpected(checkpoint) > 0:
            self._warn(again)
            return [again]
        return parts

    def _read_at_once(self, span: Span, page_size: int) -> Delivering[Reading]:
        """The reading has a count only if the span was served as one window."""
        readings = []
        with closing(Reader(self._source, self._checkpoint, span, page_size)) as reader:
            while not reader.is_done:
                readings.append((yield from reader.step()))
        if len(readings) == 1:
            return readings[0]
        return Reading(span, found=sum(reading.found for reading in readings))

    def _countable(self, span: Span) -> list[Span]:
        """The ranges to ask for: held by RSA, short enough, clear of gaps, and between events."""

        def clear(bound: int) -> int:
            return self._ledger.empty_millisecond(bound) or bound

        earliest = min(span.start, self._checkpoint.state.progress.origin)
        start = max(clear(span.start), earliest)
        end = clear(span.end) if self._ledger.newest > span.end else span.end
        held = self._source.held(Span(start, end))
        ranges = held.cut(*(clear(each.end) for each in allowed_ranges(held)[:-1]))
        return [part for each in ranges for part in self._checkpoint.gaps.outside(each)]

    def _ask(self, span: Span) -> Count | None:
        try:
            page = self._source.probe(span)
        except RangeFailed:
            return None
        return Count.of(span, page, oldest_first=Order(self._source, self._service).is_oldest_first)

    def _pause_if_spent(self, span: Span) -> None:
        """Ranges are compared in time order, so all before this one is done."""
        if self._pause:
            bookmark, budget = self._pause
            bookmark.at = span.start
            self._checkpoint.save()
            if self._source.budget.fruitless >= budget:
                raise _OutOfBudget

    def _read_cut_differences(self, span: Span) -> Batches:
        """Their share in this span is unknown, and could cancel a late arrival."""
        for known in self._checkpoint.differences.overlapping(span):
            pieces = known.span.cut(span.start, span.end)
            if len(pieces) > 1:
                for piece in pieces:
                    yield from self.read_small(piece)

    def _halves(self, span: Span) -> list[Span]:
        return halves(span, self._ledger, self._page_size)

    def _count_less_than(self, span: Span) -> None:
        self._service.count_limit.lower(self._ledger.count(span))
        self._checkpoint.save()

    def _remember(self, difference: Difference, count: Count) -> None:
        self._checkpoint.differences.drop(difference.span)
        if difference.surplus:
            self._checkpoint.differences.add(difference)
            self._warn(count)
        self._checkpoint.save()

    def _warn(self, count: Count) -> None:
        """At most once a day, since the count of every range may be wrong."""
        if count.span.start >= self._service.warned_until:
            self._service.warned_until = self._source.time.estimate() + DAY
            logger.warning(
                "%s log: RSA counts %d events from %s, but %d were read there. `userevents verify` "
                "shows such differences, and `userevents check --deep` looks for their cause.",
                self._source.log.name,
                count.total,
                count.span,
                self._ledger.count(count.unpurged),
            )


def _is_trusted(reading: Reading, trust_after: int | None) -> bool:
    if trust_after is None:
        return False
    if reading.is_one_page:
        return reading.window.start >= trust_after
    return reading.adds_up
