"""Reading a range by id, in windows that RSA can serve. A window that fails is halved."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.events import Event
from ..rsa.fetcher import RangeFailed
from ..rsa.pager import MOST_PAGES, Pager
from ..rsa.pages import Page
from ..rsa.source import Source
from ..times import Span
from .delivery import Batches, Delivery
from .gaps import Gaps
from .windows import Sizer


class Reading(NamedTuple):
    """How the reading of one window went."""

    window: Span
    first: Page | None = None  # None if the reading broke off, or went row by row
    adds_up: bool = False  # it gave as many different events as every page counted
    shuffled: bool = False  # some event came twice, so another may have been skipped


class Reader:
    def __init__(self, source: Source, checkpoint: Checkpoint, delivery: Delivery) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._delivery = delivery
        self._gaps = Gaps(source, checkpoint, delivery)

    def read(self, span: Span, check: Callable[[Reading], Batches], size: int = 0) -> Batches:
        """Deliver what the ledger lacks in a span, and pass each window to `check` when done."""
        state, size = self._checkpoint.state, size or self._source.log.page_size
        sizer, rest = Sizer(self._source.log.page_size, state.failed_window), span
        with closing(Pager(self._source, size)) as pager:
            while rest.length > 0:
                window = sizer.window(rest)
                try:
                    first = pager.first(window)
                except RangeFailed:
                    reading = Reading(Span(window.start, window.start))
                else:
                    if not sizer.accepts(window, first, size):
                        continue
                    following = sizer.window(Span(window.end, span.end))
                    reading = yield from self._pages(pager, window, first, following)
                end = reading.window.end
                if end < window.end:
                    pager.close()
                    # Kept, because a run with a time limit may end before a smaller window works.
                    state.failed_window = sizer.failed = Span(end, window.end)
                    self._checkpoint.save()
                if reading.window.length > 0:
                    yield from check(reading)
                elif window.length == 1:
                    end = yield from self._gaps.pass_over(window, span.end)
                    if self._checkpoint.gaps.outside(window):  # it was read row by row
                        yield from check(Reading(window))
                rest = Span(end, span.end)
        if state.failed_window and span.start < state.failed_window.end <= span.end:
            state.failed_window = None

    def _pages(
        self, pager: Pager, window: Span, first: Page, following: Span
    ) -> Generator[list[Event], None, Reading]:
        seen: set[int] = set()
        totals, served, reached, pages = set(), 0, window.start, 0
        try:
            for page in pager.pages(window, first, following if following.length > 0 else None):
                # One short of the last event's time, since more may share that millisecond.
                dated = next((e.at - 1 for e in reversed(page.events) if not e.stray), reached)
                reached = min(max(dated, reached), window.end - 1)
                yield from self._delivery.deliver(page.events, window, reached)
                seen.update([event.key for event in page.events])
                totals.add(page.total)
                served, pages = served + len(page.events), pages + 1
                if pages > MOST_PAGES + 5 and reached > window.start:  # its count was too low
                    return Reading(Span(window.start, reached))
            if pages > 2 and self._was_cut_off(window, reached, served):
                return Reading(Span(window.start, reached))
        except RangeFailed:
            return Reading(Span(window.start, reached))
        self._checkpoint.gaps.subtract(window)
        self._delivery.advance(window)
        return Reading(window, first, totals == {len(seen)}, shuffled=served > len(seen))

    def _was_cut_off(self, window: Span, reached: int, served: int) -> bool:
        """A service that stops counting at some limit may also stop paging there, unannounced.

        That is suspected, at the cost of a request, if the events come to a round number or end
        unusually early in the window.
        """
        tail, size = Span(reached, window.end), self._source.log.page_size
        usual_pause = (reached - window.start) / served
        if reached <= window.start or (served % 50 and tail.length < 5 * usual_pause):
            return False
        events = self._source.page(tail, 0, size).events
        if len(events) >= size:  # they may all share the last millisecond that was read
            after = Span(tail.start + 1, tail.end)
            events = self._source.probe(after).events if after.length > 0 else []
        return bool(self._checkpoint.ledger.unknown(events))
