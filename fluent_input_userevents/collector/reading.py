"""Reads a range window by window, and delivers what the ledger lacks. A failed window is halved."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..errors import Error, Stopped
from ..rsa.fetcher import RangeFailed
from ..rsa.pager import Pager
from ..rsa.pages import Page
from ..rsa.source import Source
from ..times import SECOND, Span
from .counts import Count
from .delivery import Delivering, Delivery
from .gaps import GapHandler
from .windows import LONGEST_WINDOW, PageOrder, WindowSizer

# A window with more extra pages than this was counted too low, so its rest becomes a new window.
MOST_EXTRA_PAGES = 5
LONGEST_GATHERING = 3.0  # seconds for which a page may wait for others to join its batch


class WindowResult(NamedTuple):
    """The result of reading one window."""

    window: Span  # the part that was read; empty if a smaller window has to be tried first
    delivered: int = 0
    # The fields below are set only for a window that was read to its last page.
    counted: Count | None = None
    served: int = 0  # This many distinct events came, whether new or not.
    is_one_page: bool = False
    adds_up: bool = False  # Every page's count was equal to `served`.
    shuffled: bool = False  # Some event came twice, so another may have been skipped.


class Resume(NamedTuple):
    """Lets the next run continue a read that this one does not finish."""

    # Called before each window and after each page, with the window to read next.
    # Everything before that window is done.
    note: Callable[[Span], None] = lambda window: None
    first_length: int = LONGEST_WINDOW


class RangeReader:
    """Delivers what the ledger lacks in one span. Call `step` until `is_done`, and `close` it."""

    def __init__(
        self, source: Source, checkpoint: Checkpoint, span: Span, page_size: int, resume: Resume
    ) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._service = checkpoint.state.service
        self._rest = span
        self._page_size = page_size
        self._delivery = Delivery(checkpoint, source.budget)
        self._gaps = GapHandler(source, checkpoint, self._delivery)
        self._order = PageOrder(source, self._service)
        self._pager = Pager(source, page_size)
        self._sizer = WindowSizer(source, resume.first_length, self._service.failed_window)
        self._note_window = resume.note

    @property
    def is_done(self) -> bool:
        return self._rest.length <= 0

    def close(self) -> None:
        self._pager.close()

    def step(self) -> Delivering[WindowResult]:
        """Read the next window, or as much of it as RSA serves."""
        self._note_done_until(self._rest.start)
        self._checkpoint.save()
        window = self._sizer.window(self._rest)
        result = yield from self._read(window)
        if result is None:
            return WindowResult(Span(window.start, window.start))
        if result.delivered:
            self._gaps.note_event()
        end = result.window.end
        if end < window.end:
            self._note_failure(Span(end, window.end))
            if window.length == 1:
                skipped = yield from self._gaps.skip(window, self._rest.end)
                end = skipped.end
                read = result.window if skipped.is_gap else window
                result = WindowResult(read, result.delivered + skipped.delivered)
        # Advancing by milliseconds would never reach the end, so it does not count as progress.
        if result.window.length >= SECOND:
            self._source.budget.note_progress()
        failed = self._service.failed_window
        if failed and window.start < failed.end <= end:
            self._service.failed_window = None
        self._rest = Span(end, self._rest.end)
        return result

    def _read(self, window: Span) -> Delivering[WindowResult | None]:
        """Read a window, or return None if its first page shows that it holds too many events."""
        try:
            first = self._pager.first(window)
        except RangeFailed:
            return WindowResult(Span(window.start, window.start))
        self._order.observe(first.events)
        oldest_first = self._order.is_oldest_first
        if not self._sizer.accepts(window, first, self._page_size, oldest_first=oldest_first):
            return None
        # If the caller fails and RSA meanwhile purges the empty start, nothing has been lost.
        is_start_known = oldest_first or len(first.events) == first.total < self._page_size
        if is_start_known and first.events and not any(event.stray for event in first.events):
            self._delivery.advance(Span(window.start, min(e.at for e in first.events) - 1))
        return (yield from self._page_through(window, first))

    def _page_through(self, window: Span, first: Page) -> Delivering[WindowResult]:
        tally = _Tally(window, self._order)
        following = self._sizer.window(Span(window.end, self._rest.end))
        delivered = 0
        try:
            for pages in self._gathered(self._pager.pages(window, first, following)):
                for page in pages:
                    if tally.add(page):
                        self._source.budget.note_progress()
                events = [event for page in pages for event in page.events]
                delivered += yield from self._delivery.deliver(events, window, tally.read.end)
                self._note_done_until(tally.read.end)
                extra_pages = tally.pages - self._sizer.most_pages
                if extra_pages > MOST_EXTRA_PAGES and tally.read.length > 0:
                    return WindowResult(tally.read, delivered)
            if self._was_cut_off(tally):
                return WindowResult(tally.read, delivered)
        except RangeFailed:
            return WindowResult(tally.read, delivered)
        except Stopped:
            # Without a smaller window, every run with a time limit would end at this same place.
            if tally.read.length <= 0:
                self._note_failure(window)
            raise
        self._checkpoint.gaps.subtract(window)
        self._delivery.advance(window)
        served = len(tally.seen)
        return WindowResult(
            window,
            delivered,
            Count.of(window, first, oldest_first=self._order.is_oldest_first),
            served,
            is_one_page=first.pages <= 1 and served < self._page_size,
            adds_up=tally.totals == {served},
            shuffled=tally.rows > served,
        )

    def _gathered(self, pages: Iterator[Page]) -> Iterator[list[Page]]:
        """Group pages into the batches that the caller wants, without holding any back for long."""
        source = self._source
        batch: list[Page] = []
        keys: set[int] = set()
        try:
            for page in pages:
                # Only the ledger can tell whether an id that comes again is the same event.
                if batch and not keys.isdisjoint(event.key for event in page.events):
                    yield batch
                    batch = []
                if not batch:
                    patience = min(LONGEST_GATHERING, source.lifetime.remaining() / 2)
                    keys, due = set(), source.clock.monotonic() + patience
                batch.append(page)
                is_full = (len(batch) + 1) * self._page_size > source.batch_size
                if is_full or source.clock.monotonic() >= due:
                    yield batch
                    batch = []
                else:
                    keys.update(event.key for event in page.events)
        except Error:
            if batch:
                yield batch
            raise
        if batch:
            yield batch

    def _was_cut_off(self, tally: "_Tally") -> bool:
        """Return whether RSA stopped paging before the end of the window.

        A service that caps its counts may silently stop paging at that cap too. If the events come
        to a round number or end unusually early, one more request looks beyond the last of them.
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
        if len(events) >= self._source.log.page_size:  # They may all share one millisecond.
            events = self._source.probe(further).events if further.length > 0 else []
        return bool(self._checkpoint.ledger.unknown(events))

    def _note_done_until(self, at: int) -> None:
        self._note_window(Span(at, at + self._sizer.length))

    def _note_failure(self, span: Span) -> None:
        """Save a failed range, so that the next run also starts with a smaller window."""
        self._pager.close()
        self._service.failed_window = self._sizer.failed = span
        self._checkpoint.save()


class _Tally:
    """What the pages of one window have shown so far."""

    def __init__(self, window: Span, order: PageOrder) -> None:
        self.window = window
        self.pages = self.rows = 0
        self.totals: set[int] = set()
        self.seen: set[int] = set()
        self.dated: Span | None = None  # the smallest span around the dated events
        self._order = order

    def add(self, page: Page) -> bool:
        """Count a page, and return whether it had an event of this window that was not yet seen."""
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
            # It ends just before the last event, since more events may share that millisecond.
            return Span(self.window.start, self.dated.end - 1)
        return Span(self.window.start, self.window.start)
