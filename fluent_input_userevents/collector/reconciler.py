"""A range is complete when the ledger holds as many events in it as the service counts."""

import logging
import math
import random
from collections.abc import Generator
from typing import NamedTuple

from ..api.events import Event
from ..api.pages import Page
from ..api.source import Source
from ..checkpoint.checkpoint import Checkpoint
from ..times import DAY, Span
from .delivery import Batches, deliver
from .windows import halfway, window_cuts

logger = logging.getLogger(__name__)

ROUNDS = 4  # searches of one window, should it keep changing meanwhile
FRUITLESS_READS = 2  # before a difference is believed
FRUITLESS_SHUFFLED_READS = 30  # each misses a given event one time in three


class Tally(NamedTuple):
    """What the service said of a span."""

    span: Span
    total: int
    oldest: Event | None

    @classmethod
    def of(cls, span: Span, first_page: Page) -> "Tally":
        return cls(span, first_page.total, next(iter(first_page.events), None))

    @property
    def unpurged(self) -> Span:
        """Purges take the oldest first, so what precedes the service's oldest event is gone.

        Leaving that out of the ledger's count keeps a purge from starting a search, and from
        cancelling a late arrival.
        """
        if self.oldest is None:
            return self.span if self.total else Span(self.span.end, self.span.end)
        return self.span if self.oldest.stray else Span(self.oldest.at - 1, self.span.end)


class Reconciler:
    def __init__(self, source: Source, checkpoint: Checkpoint, budget: float = math.inf) -> None:
        """`budget` caps the requests that it spends in a row without finding an event."""
        self.gave_up = False
        self._source = source
        self._checkpoint = checkpoint
        self._ledger = checkpoint.ledger
        self._differences = checkpoint.differences
        self._budget = budget
        self._spent = 0
        self._changes = 0

    def compare(self, span: Span) -> Generator[list[Event], None, list[Tally]]:
        """Deliver whatever the ledger lacks in a span. Returns the service's latest counts."""
        start = max(self._quiet(span.start), self._checkpoint.state.origin)
        end = self._quiet(span.end) if self._ledger.newest > span.end else span.end
        span = self._source.held(Span(start, end))
        tallies = []
        for window in span.cut(*map(self._quiet, window_cuts(span))):
            for _ in range(ROUNDS):
                before = self._changes
                tally = yield from self._settle(window)
                if self._changes == before:
                    break
            tallies += [tally] if tally else []
        return tallies

    def recheck(self, span: Span, most: int | None = None) -> Batches:
        """Read overcounted ranges again: a count may have been ahead of its event."""
        for leaf in self._differences.overcounted(span)[:most]:
            yield from self._reread(leaf)

    def _settle(self, span: Span) -> Generator[list[Event], None, Tally | None]:
        self.gave_up = self.gave_up or self._spent >= self._budget
        if self.gave_up:
            return None
        for leaf in self._differences.straddling(span):
            for piece in leaf.cut(*span):
                yield from self._reread(piece)
        tally = self._ask(span)
        if not self._agrees(tally):
            halves = self._halves(span)
            yield from self._search(tally, halves) if halves else self._reread(span)
        return tally

    def _search(self, tally: Tally, halves: list[Span]) -> Batches:
        before = self._changes
        for half in halves:
            yield from self._settle(half)
            if self.gave_up or self._agrees(tally):
                return
        # The halves are complete and nothing has moved, so it is this count that is wrong.
        if self._changes == before and self._ask(tally.span) == tally:
            unexplained = self._difference(tally) - self._differences.within(tally.span)
            self._differences.add_remainder(tally.span, unexplained)
            self._warn_once(tally)

    def _reread(self, span: Span) -> Batches:
        """Read a small span in full. What it then still differs by is remembered."""
        span, size, fruitless = self._source.held(span), self._source.log.page_size, 0
        while span.length > 0:
            before = self._changes
            tally, shuffled = yield from self._read_once(span, size)
            difference = self._difference(tally)
            fruitless = fruitless + 1 if self._changes == before else 0
            if difference and not fruitless and self._halves(span):
                yield from self._settle(span)  # it was not small after all
                return
            enough = FRUITLESS_SHUFFLED_READS if shuffled else FRUITLESS_READS
            if not difference or fruitless >= enough:
                self._differences.set_leaf(span, difference)
                if difference:
                    self._warn_once(tally)
                return
            if shuffled:  # other page boundaries show other events
                size = random.randint(self._source.log.page_size // 2, self._source.log.page_size)

    def _read_once(self, span: Span, size: int) -> Generator[list[Event], None, tuple[Tally, bool]]:
        """Also tells whether pages overlapped, in which case they have skipped events too."""
        tally, shuffled = None, False
        seen: set[int] = set()
        for _, page, _ in self._source.pages([span], size):
            tally = tally or Tally.of(span, page)
            keys = {event.key for event in page.events}
            shuffled = shuffled or not seen.isdisjoint(keys)
            seen |= keys
            found = yield from deliver(page.events, self._checkpoint, late=True)
            self._changes += found + self._ledger.refile(page.events, span)
            self._spent = 0 if found else self._spent + 1
        assert tally is not None
        return tally, shuffled

    def _ask(self, span: Span) -> Tally:
        self._spent += 1
        return Tally.of(span, self._source.probe(span))

    def _difference(self, tally: Tally) -> int:
        return tally.total - self._ledger.count(tally.unpurged)

    def _agrees(self, tally: Tally) -> bool:
        if tally.oldest and self._ledger.unknown([tally.oldest]):
            return False
        return self._difference(tally) == self._differences.within(tally.span)

    def _halves(self, span: Span) -> list[Span]:
        """None, once reading the span costs no more than a page of known events."""
        if self._ledger.count(span) <= self._source.log.page_size:
            return []
        middle = halfway(self._ledger.extent(span))
        bound = None if middle is None else self._ledger.quiet(middle)
        return span.cut(bound) if bound is not None and bound > span.start else []

    def _quiet(self, bound: int) -> int:
        return self._ledger.quiet(bound) or bound

    def _warn_once(self, tally: Tally) -> None:
        state = self._checkpoint.state
        if tally.span.start >= state.warned_until:
            # A day on, since a count may be wrong for every range.
            state.warned_until = self._source.client.latest_date + DAY
            logger.warning(
                "%s log: RSA counts %d events from %s, but reading them all gives %d. "
                "The difference is remembered; `userevents verify` shows it.",
                self._source.log.name,
                tally.total,
                tally.span,
                tally.total - self._difference(tally),
            )
        self._checkpoint.save()
