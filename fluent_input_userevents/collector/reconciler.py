"""Finds late events by comparing RSA's counts with the ledger's and reading where they differ.

A range whose counts differ is halved until the part that differs fits on a page, and that part is
read. A count only says where to look: a difference is accepted only for a small range that was read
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
from .counts import Count, Step, halves, next_step
from .delivery import Batches, Delivering
from .reading import RangeReader, Resume, WindowResult
from .windows import PageOrder, allowed_ranges

logger = logging.getLogger(__name__)

READS = 2  # A small range is read this often before its difference is remembered.
SHUFFLED_READS = 30  # If RSA shuffles its rows, each read misses a given event one time in three.


class _OutOfBudget(Exception):
    """Unwinds a comparison that has used up its share of requests."""


class Reconciler:
    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._ledger = checkpoint.ledger
        self._service = checkpoint.state.service
        self._page_size = source.log.page_size
        self._window_events = MOST_PAGES * self._page_size
        self._pause: tuple[Bookmark, int] | None = (
            None  # These are the arguments of `compare_from`.
        )

    def read(
        self, span: Span, *, trust_after: int | None = None, resume: Resume | None = None
    ) -> Batches:
        """Read a span, and count each window again afterwards, in case a reply was stale.

        Pass `trust_after` for a span that later polls will count anyway. Then a window is not
        counted again if its pages agree with each other, or if it is one page and starts after that
        time.
        """
        for part in self._checkpoint.gaps.outside(span):
            with closing(self._reader(part, self._page_size, resume)) as reader:
                while not reader.is_done:
                    result = yield from reader.step()
                    if result.window.length > 0 and not _is_trusted(result, trust_after):
                        yield from self.compare(result.window)

    def compare(self, span: Span) -> Delivering[list[Count]]:
        """Deliver whatever the ledger lacks in a span, and return RSA's counts of its parts."""
        counts = []
        for part in self._countable(span):
            counts += yield from self._compare(part)
        return counts

    def compare_from(self, span: Span, bookmark: Bookmark, budget: int) -> Delivering[bool]:
        """Compare from a bookmark on, until `budget` requests in a row have found nothing.

        Return whether the end was reached. If not, the bookmark says where to continue.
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
        """Read a small span in full. If RSA's count still differs, remember that difference.

        `counted` is RSA's latest count of the span. A read that gives fewer events may have been
        stale, so it is repeated.
        """
        span, size = self._source.held(span), self._page_size
        if span.length <= 0:
            return []
        differences, reads = self._checkpoint.differences, 0
        while True:
            result = yield from self._read_at_once(span, size)
            reads += 1
            count = result.counted
            surplus = count.surplus(self._ledger) if count else 0
            has_grown = surplus > 0 and result.delivered and self._halves(span)
            if count is None or has_grown:  # The span is not small after all.
                differences.drop(span)
                if result.delivered or self._checkpoint.gaps.overlapping(span):
                    return (yield from self.compare(span))
                return [Count(span, self._ledger.count(span), span)]

            difference = Difference(span, surplus, unserved=count.total - result.served)
            is_known = any(map(difference.is_like, differences.overlapping(span)))
            if surplus and result.shuffled:  # Other page boundaries show other events.
                size = random.randint(self._page_size // 2, self._page_size)
                is_settled = reads >= SHUFFLED_READS
            else:
                is_settled = is_known or reads >= READS or (not surplus and count.total >= counted)
            if is_settled:
                if not is_known:
                    self._remember(difference, count)
                return [count]

    def windows(self, span: Span) -> Iterator[Span]:
        """Halve a span until, by the ledger's count, each piece is no larger than a window."""
        parts = self._halves(span) if self._ledger.count(span) > self._window_events else []
        if not parts:
            yield span
        for part in parts:
            yield from self.windows(part)

    def _reader(self, span: Span, page_size: int, resume: Resume | None = None) -> RangeReader:
        return RangeReader(self._source, self._checkpoint, span, page_size, resume or Resume())

    def _compare(self, span: Span, *, is_size_proven: bool = False) -> Delivering[list[Count]]:
        """Count a span, and read or halve it if the count disagrees with the ledger.

        `is_size_proven` means that RSA has just counted a larger range, so size is no obstacle.
        """
        checkpoint, limit = self._checkpoint, self._service.count_limit
        self._pause_if_spent(span)
        yield from self._read_cut_differences(span)
        may_ask = is_size_proven or limit.allows(self._ledger.count(span)) or not self._halves(span)
        count = self._count(span) if may_ask else None

        step = next_step(span, count, checkpoint, self._page_size)
        if step is Step.NONE and count:
            self._source.budget.note_progress()
            return [count]
        if step is Step.READ:
            return (yield from self.read_small(span, count.total if count else 0))

        has_failed = may_ask and count is None
        if has_failed and not is_size_proven:
            self._lower_count_limit(span)
        parts = []
        for half in self._halves(span):
            parts += yield from self._compare(half, is_size_proven=is_size_proven or bool(count))
            if count and count.agrees(checkpoint):
                return [count]
        if checkpoint.gaps.overlapping(span):
            if has_failed:  # A bad row caused the failure, so large counts may still work.
                limit.lift()
            return parts
        if count is None:
            return parts
        return (yield from self._recheck_total(count, parts))

    def _recheck_total(self, count: Count, parts: list[Count]) -> Delivering[list[Count]]:
        """Handle a count that is not the sum of its halves' counts.

        Either a reply was stale, or RSA counts a range of this size only roughly.
        """
        checkpoint, span = self._checkpoint, count.span
        if count.unexpected(checkpoint) > 0 and count.total <= self._window_events:
            yield from self._read_at_once(span, self._page_size)
        again = count if count.agrees(checkpoint) else self._count(span)
        if again and again.agrees(checkpoint):
            return [again]
        if again is None or again.total == count.total:
            self._lower_count_limit(span)
        if again and again.unexpected(checkpoint) > 0:
            self._warn(again)
            return [again]
        return parts

    def _read_at_once(self, span: Span, page_size: int) -> Delivering[WindowResult]:
        """Read a span. The result has a count only if RSA served the span as one window."""
        results = []
        with closing(self._reader(span, page_size)) as reader:
            while not reader.is_done:
                results.append((yield from reader.step()))
        if len(results) == 1:
            return results[0]
        return WindowResult(span, delivered=sum(result.delivered for result in results))

    def _countable(self, span: Span) -> list[Span]:
        """Cut a span into ranges that RSA can count exactly.

        Each lies within retention, is short enough, avoids the gaps and has no event on its bounds.
        """

        def clear(bound: int) -> int:
            return self._ledger.empty_millisecond(bound) or bound

        earliest = min(span.start, self._checkpoint.state.progress.origin)
        start = max(clear(span.start), earliest)
        end = clear(span.end) if self._ledger.newest > span.end else span.end
        held = self._source.held(Span(start, end))
        ranges = held.cut(*(clear(each.end) for each in allowed_ranges(held)[:-1]))
        return [part for each in ranges for part in self._checkpoint.gaps.outside(each)]

    def _count(self, span: Span) -> Count | None:
        try:
            page = self._source.probe(span)
        except RangeFailed:
            return None
        order = PageOrder(self._source, self._service)
        return Count.of(span, page, oldest_first=order.is_oldest_first)

    def _pause_if_spent(self, span: Span) -> None:
        """Bookmark the start of a span, and stop there if the budget is spent.

        Ranges are compared in time order, so everything before this span is done.
        """
        if self._pause:
            bookmark, budget = self._pause
            bookmark.at = span.start
            self._checkpoint.save()
            if self._source.budget.since_delivery >= budget:
                raise _OutOfBudget

    def _read_cut_differences(self, span: Span) -> Batches:
        """Read the known differences that a span's bounds cut through.

        Nobody knows how much of such a difference lies inside the span, so it could hide a late
        event.
        """
        for known in self._checkpoint.differences.overlapping(span):
            pieces = known.span.cut(span.start, span.end)
            if len(pieces) > 1:
                for piece in pieces:
                    yield from self.read_small(piece)

    def _halves(self, span: Span) -> list[Span]:
        return halves(span, self._ledger, self._page_size)

    def _lower_count_limit(self, span: Span) -> None:
        """Remember that RSA cannot count a range with as many events as this one."""
        self._service.count_limit.lower(self._ledger.count(span))
        self._checkpoint.save()

    def _remember(self, difference: Difference, count: Count) -> None:
        self._checkpoint.differences.drop(difference.span)
        if difference.surplus:
            self._checkpoint.differences.add(difference)
            self._warn(count)
        self._checkpoint.save()

    def _warn(self, count: Count) -> None:
        """Warn of a wrong count, but only once a day, since every count may be wrong."""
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


def _is_trusted(result: WindowResult, trust_after: int | None) -> bool:
    if trust_after is None:
        return False
    if result.is_one_page:
        return result.window.start >= trust_after
    return result.adds_up
