"""Comparing RSA's counts with the ledger's, and reading the ranges where they differ.

A count only says where to look. A difference is accepted only for a small range that was read
in full, and even that range is read again later.
"""

import logging
import math
import random
from collections.abc import Generator, Iterator
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.events import Event
from ..rsa.fetcher import RangeFailed
from ..rsa.pager import MOST_PAGES
from ..rsa.pages import Page
from ..rsa.source import Source
from ..times import DAY, Span
from .delivery import Batches, Delivery
from .reading import Reader, Reading
from .windows import allowed_ranges, halfway

logger = logging.getLogger(__name__)

ROUNDS = 4  # searches of one range, should it keep changing meanwhile
FRUITLESS_READS = 2  # before a difference is remembered
FRUITLESS_SHUFFLED_READS = 30  # each misses a given event one time in three


class Count(NamedTuple):
    """What RSA said of a span."""

    span: Span
    total: int
    oldest: Event | None = None

    @classmethod
    def of(cls, span: Span, first_page: Page) -> "Count":
        return cls(span, first_page.total, next(iter(first_page.events), None))

    @property
    def unpurged(self) -> Span:
        """Purges take the oldest first, so whatever precedes RSA's oldest event is gone.

        Leaving that out of the ledger's count keeps a purge from starting a search, and from
        cancelling a late arrival.
        """
        if self.oldest is None:
            return self.span if self.total else Span(self.span.end, self.span.end)
        return self.span if self.oldest.stray else Span(self.oldest.at - 1, self.span.end)


Counts = Generator[list[Event], None, list[Count]]


class Reconciler:
    def __init__(self, source: Source, checkpoint: Checkpoint, budget: float = math.inf) -> None:
        """`budget` caps the requests that it spends in a row without finding an event."""
        self.delivery = Delivery(checkpoint)
        self.window_events = MOST_PAGES * source.log.page_size
        self._reader = Reader(source, checkpoint, self.delivery)
        self._source = source
        self._checkpoint = checkpoint
        self._state = checkpoint.state
        self._ledger = checkpoint.ledger
        self._budget = budget

    @property
    def gave_up(self) -> bool:
        return self.delivery.fruitless >= self._budget

    def read(self, span: Span, *, counted_later: bool = False) -> Batches:
        """Read a span by id, and then compare each window: its replies may all have been stale.

        If the span is `counted_later` anyway, that is done only where pages may have shifted.
        """
        is_oldest = True

        def check(reading: Reading) -> Batches:
            nonlocal is_oldest
            window, first = reading.window, reading.first
            is_one_page = first and first.pages <= 1 and len(first.events) < first.size
            # In the oldest window, a purge and a late arrival between two pages can cancel.
            may_cancel = is_oldest and first and first.pages > 2
            sound = is_one_page or (reading.adds_up and not may_cancel)
            is_oldest = is_oldest and first is not None and not first.events
            if not (sound and counted_later):
                yield from self._compare_from(min(span.start, self._state.origin), window)
            if window.start <= self._state.checked and not self.gave_up:
                self._state.checked = max(self._state.checked, window.end)

        for part in self._checkpoint.gaps.outside(span):
            yield from self._reader.read(part, check)

    def compare(self, span: Span) -> Counts:
        """Deliver whatever the ledger lacks in a span. Returns RSA's latest counts of its parts."""
        return self._compare_from(self._state.origin, span)

    def pieces(self, span: Span, most_events: float) -> Iterator[Span]:
        """A span, halved until no piece holds more than so many of the ledger's events."""
        halves = self._halves(span) if self._ledger.count(span) > most_events else []
        if not halves:
            yield span
        for half in halves:
            yield from self.pieces(half, most_events)

    def surplus(self, count: Count) -> int:
        """How many more events RSA counts than the ledger holds."""
        return count.total - self._ledger.count(count.unpurged)

    def _compare_from(self, earliest: int, span: Span) -> Counts:
        start = max(self._clear_of_events(span.start), earliest)
        end = self._clear_of_events(span.end) if self._ledger.newest > span.end else span.end
        ranges = allowed_ranges(span := self._source.held(Span(start, end)))
        counts = []
        for each in span.cut(*(self._clear_of_events(each.end) for each in ranges[:-1])):
            for _ in range(ROUNDS):
                before = self.delivery.changes
                latest = yield from self._compare_all(self._checkpoint.gaps.outside(each))
                if self.delivery.changes == before:
                    break
            counts += latest
        return counts

    def _compare_all(self, spans: list[Span]) -> Counts:
        counts = []
        for span in spans:
            counts += yield from self._compare(span)
        return counts

    def _compare(self, span: Span) -> Counts:
        if self.gave_up:
            return []
        limit = self._state.count_limit
        if limit and self._ledger.count(span) > limit and (halves := self._halves(span)):
            return (yield from self._compare_all(halves))
        for known in self._checkpoint.differences.overlapping(span):
            if len(pieces := known.span.cut(*span)) > 1:  # its share in this span is unknown
                for piece in pieces:
                    yield from self.read_small(piece)
        count = self._ask(span)
        if count and self._agrees(count):
            return [count]
        if not (halves := self._halves(span)):
            return (yield from self.read_small(span))
        if count is None:
            self._keep_smaller_than(span)
            counts = yield from self._compare_all(halves)
            if self._checkpoint.gaps.overlapping(span):  # a bad row was the cause, not the size
                self._state.count_limit = limit
            return counts
        return (yield from self._search(count, halves))

    def _search(self, count: Count, halves: list[Span]) -> Counts:
        before, parts = self.delivery.changes, []
        for half in halves:
            parts += yield from self._compare(half)
            if self.gave_up or self._agrees(count):
                return [count]
        if self.delivery.changes != before or self._ask(count.span) != count:
            return [count]  # something moved, so there is nothing to learn from these counts

        # The count is not the sum of its halves.
        surplus, explained = self.surplus(count), sum(self._known_differences(count.span))
        if explained and 0 < surplus / explained <= 1:
            # Every count is off by the same amount, whatever its range: the errors do not add up.
            self._state.count_error = 0 if surplus == explained else surplus
            return [count]
        if surplus > explained and count.total <= self.window_events:
            yield from self._read_unchecked(count.span)  # a half may have been counted stale
        if self.delivery.changes == before:
            self._keep_smaller_than(count.span)
        return [count] if surplus > explained else parts

    def read_small(self, span: Span) -> Counts:
        """Read a small span in full. If RSA's count still differs, remember by how much."""
        span, size, fruitless = self._source.held(span), self._source.log.page_size, 0
        differences = self._checkpoint.differences
        known = next((each for each in differences.overlapping(span) if each.span == span), None)
        while span.length > 0:
            before = self.delivery.changes
            readings = yield from self._read_unchecked(span, size)
            if not (readings and readings[0].window == span and (first := readings[0].first)):
                differences.drop(span)  # it took several windows, so it is not small
                return [Count(span, self._ledger.count(span))]
            count, shuffled = Count.of(span, first), readings[0].shuffled
            surplus = self.surplus(count)
            fruitless = fruitless + 1 if self.delivery.changes == before else 0
            if surplus and not fruitless and self._halves(span):
                differences.drop(span)
                return (yield from self._compare(span))
            if known and known.value == surplus and not shuffled:
                return [count]
            enough = FRUITLESS_SHUFFLED_READS if shuffled else FRUITLESS_READS
            if not surplus or fruitless >= enough:
                self._remember(count, surplus)
                return [count]
            if shuffled:  # other page boundaries show other events
                size = random.randint(self._source.log.page_size // 2, self._source.log.page_size)
        return []

    def _read_unchecked(
        self, span: Span, size: int = 0
    ) -> Generator[list[Event], None, list[Reading]]:
        readings: list[Reading] = []

        def keep(reading: Reading) -> Batches:
            readings.append(reading)
            yield from ()

        yield from self._reader.read(span, keep, size)
        return readings

    def _ask(self, span: Span) -> Count | None:
        self.delivery.fruitless += 1
        try:
            return Count.of(span, self._source.probe(span))
        except RangeFailed:
            return None

    def _agrees(self, count: Count) -> bool:
        if count.oldest and self._ledger.unknown([count.oldest]):
            return False
        known, common = self._known_differences(count.span), self._state.count_error
        return self.surplus(count) == (common if common and len(known) > 1 else sum(known))

    def _known_differences(self, span: Span) -> list[int]:
        return [known.value for known in self._checkpoint.differences.overlapping(span)]

    def _halves(self, span: Span) -> list[Span]:
        """There are none for a span of one page or one second: reading it is cheaper."""
        if self._ledger.count(span) <= self._source.log.page_size:
            return []
        middle = halfway(self._ledger.extent(span))
        bound = None if middle is None else self._ledger.empty_millisecond(middle)
        return span.cut(bound) if bound is not None and bound > span.start else []

    def _clear_of_events(self, bound: int) -> int:
        return self._ledger.empty_millisecond(bound) or bound

    def _keep_smaller_than(self, span: Span) -> None:
        smaller = self._ledger.count(span) * 2 // 3
        self._state.count_limit = min(self._state.count_limit or smaller, smaller)
        self._checkpoint.save()

    def _remember(self, count: Count, surplus: int) -> None:
        self._checkpoint.differences.drop(count.span)
        if surplus:
            self._checkpoint.differences.add(count.span, surplus)
        if surplus and count.span.start >= self._state.warned_until:
            # Not again for a day, since the count of every range may be wrong.
            self._state.warned_until = self._source.time.estimate() + DAY
            logger.warning(
                "%s log: RSA counts %d events from %s, but %d were read there. "
                "`userevents verify` shows such differences.",
                self._source.log.name,
                count.total,
                count.span,
                count.total - surplus,
            )
        self._checkpoint.save()
