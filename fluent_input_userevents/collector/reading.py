"""Reading a range by id, in windows that RSA can serve. A window that fails is halved."""

from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..errors import Stopped
from ..rsa.fetcher import RangeFailed
from ..rsa.pager import MOST_PAGES, Pager
from ..rsa.pages import Page
from ..rsa.source import Source
from ..times import SECOND, Span
from .counts import Count
from .delivery import Delivering, Delivery
from .gaps import Gaps
from .windows import Order, Sizer

LONGEST_READING = MOST_PAGES + 5  # pages; a window that goes on beyond this was counted too low


class Reading(NamedTuple):
    """What one step of a reader found."""

    window: Span  # what it got through; empty if it only learnt to try a smaller window
    found: int = 0  # events delivered
    # The rest is known only of a window that was paged to its end.
    counted: Count | None = None
    served: int = 0  # different events
    is_one_page: bool = False
    adds_up: bool = False  # it gave as many different events as every page counted
    shuffled: bool = False  # some event came twice, so another may have been skipped


class Reader:
    """Delivers what the ledger lacks in one span. Call `step` until `is_done`, and `close` it."""

    def __init__(self, source: Source, checkpoint: Checkpoint, span: Span, page_size: int) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._service = checkpoint.state.service
        self._rest = span
        self._page_size = page_size
        self._delivery = Delivery(checkpoint, source.budget)
        self._gaps = Gaps(source, checkpoint, self._delivery)
        self._order = Order(source, self._service)
        self._pager = Pager(source, page_size)
        self._sizer = Sizer(source.log.page_size, self._service.failed_window)

    @property
    def is_done(self) -> bool:
        return self._rest.length <= 0

    def close(self) -> None:
        self._pager.close()

    def step(self) -> Delivering[Reading]:
        window = self._sizer.window(self._rest)
        reading = yield from self._read(window)
        if reading is None:
            return Reading(Span(window.start, window.start))
        if reading.found:
            self._gaps.note_event()
        end = reading.window.end
        if end < window.end:
            self._note_failure(Span(end, window.end))
            if window.length == 1:
                passage = yield from self._gaps.pass_over(window, self._rest.end)
                end = passage.end
                read = reading.window if passage.is_gap else window
                reading = Reading(read, reading.found + passage.found)
        # Creeping on by milliseconds would never reach the end, so it is no progress.
        if reading.window.length >= SECOND:
            self._source.budget.note_progress()
        failed = self._service.failed_window
        if failed and window.start < failed.end <= end:
            self._service.failed_window = None
        self._rest = Span(end, self._rest.end)
        return reading

    def _read(self, window: Span) -> Delivering[Reading | None]:
        """None if the window holds too many events."""
        try:
            first = self._pager.first(window)
        except RangeFailed:
            return Reading(Span(window.start, window.start))
        self._order.observe(first.events)
        oldest_first = self._order.is_oldest_first
        if not self._sizer.accepts(window, first, self._page_size, oldest_first=oldest_first):
            return None
        return (yield from self._page_through(window, first))

    def _page_through(self, window: Span, first: Page) -> Delivering[Reading]:
        tally = _Tally(window, self._order)
        following = self._sizer.window(Span(window.end, self._rest.end))
        found = 0
        try:
            for page in self._pager.pages(window, first, following):
                if tally.add(page):
                    self._source.budget.note_progress()
                found += yield from self._delivery.deliver(page.events, window, tally.read.end)
                if tally.pages > LONGEST_READING and tally.read.length > 0:
                    return Reading(tally.read, found)
            if self._was_cut_off(tally):
                return Reading(tally.read, found)
        except RangeFailed:
            return Reading(tally.read, found)
        except Stopped:
            if tally.read.length <= 0:  # or every run with a time limit would end on this window
                self._note_failure(window)
            raise
        self._checkpoint.gaps.subtract(window)
        self._delivery.advance(window)
        served = len(tally.seen)
        return Reading(
            window,
            found,
            Count.of(window, first, oldest_first=self._order.is_oldest_first),
            served,
            is_one_page=first.pages <= 1 and served < self._page_size,
            adds_up=tally.totals == {served},
            shuffled=tally.rows > served,
        )

    def _was_cut_off(self, tally: "_Tally") -> bool:
        """A service that stops counting at some limit may also stop paging there, unannounced.

        That is suspected, at the cost of a request, if the events come to a round number or end
        unusually early in the window.
        """
        if tally.pages <= 2 or tally.dated is None:
            return False
        if self._order.is_oldest_first:
            beyond = Span(tally.dated.end - 1, tally.window.end)
            further = Span(beyond.start + 1, beyond.end)
        else:
            beyond = Span(tally.window.start, tally.dated.start + 1)
            further = Span(beyond.start, beyond.end - 1)
        usual_pause = (tally.window.length - beyond.length) / tally.rows
        is_round = tally.rows % 50 == 0
        if usual_pause <= 0 or not (is_round or beyond.length >= 5 * usual_pause):
            return False
        events = self._source.page(beyond, 0, self._source.log.page_size).events
        if len(events) >= self._source.log.page_size:  # they may all share one millisecond
            events = self._source.probe(further).events if further.length > 0 else []
        return bool(self._checkpoint.ledger.unknown(events))

    def _note_failure(self, span: Span) -> None:
        """It is saved, because a run with a time limit may end before a smaller window works."""
        self._pager.close()
        self._service.failed_window = self._sizer.failed = span
        self._checkpoint.save()


class _Tally:
    """What the pages of one window have shown so far."""

    def __init__(self, window: Span, order: Order) -> None:
        self.window = window
        self.pages = self.rows = 0
        self.totals: set[int] = set()
        self.seen: set[int] = set()
        self.dated: Span | None = None  # the least span that holds the events with a usable date
        self._order = order

    def add(self, page: Page) -> bool:
        """Says whether the page had an event of this window that no page before it had."""
        seen_before = len(self.seen)
        self.pages += 1
        self.rows += len(page.events)
        self.totals.add(page.total)
        self.seen.update([event.twin or event.key for event in page.events])
        start, end = self.window
        times = [event.at for event in page.events if not event.stray and start < event.at <= end]
        if not times:
            return False
        self._order.observe(page.events)
        earliest, latest = min(times), max(times)
        if self.dated:
            if latest <= self.dated.start:
                self._order.note_disorder()
            earliest, latest = min(earliest, self.dated.start + 1), max(latest, self.dated.end)
        self.dated = Span(earliest - 1, latest)
        return len(self.seen) > seen_before

    @property
    def read(self) -> Span:
        """The part of the window that no further page can add to."""
        if self.dated and self._order.is_oldest_first:
            # One short of the last event's time, since more may share that millisecond.
            return Span(self.window.start, self.dated.end - 1)
        return Span(self.window.start, self.window.start)
