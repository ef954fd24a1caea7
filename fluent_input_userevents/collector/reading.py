"""Reads a range window by window, and delivers what the ledger lacks. A failed window is halved."""

from collections.abc import Callable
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
from .gaps import GapHandler
from .windows import LONGEST_WINDOW, PageOrder, WindowSizer

# A window with more pages than this was counted too low, so its rest becomes a new window.
MOST_PAGES_READ = MOST_PAGES + 5


class WindowResult(NamedTuple):
    """The result of reading one window."""

    window: Span  # This part was read. It is empty if a smaller window has to be tried first.
    delivered: int = 0
    # The fields below are set only for a window that was read to its last page.
    counted: Count | None = None
    served: int = 0  # This many distinct events came, whether new or not.
    is_one_page: bool = False
    adds_up: bool = False  # Every page's count was equal to `served`.
    shuffled: bool = False  # Some event came twice, so another may have been skipped.


class Resume(NamedTuple):
    """Lets the next run continue a read that this one does not finish."""

    # This is called before each window and after each page, with the window to read next.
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
        self._sizer = WindowSizer(
            source.log.page_size, resume.first_length, self._service.failed_window
        )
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
        return (yield from self._page_through(window, first))

    def _page_through(self, window: Span, first: Page) -> Delivering[WindowResult]:
        tally = _Tally(window, self._order)
        following = self._sizer.window(Span(window.end, self._rest.end))
        delivered = 0
        try:
            for page in self._pager.pages(window, first, following):
                if tally.add(page):
                    self._source.budget.note_progress()
                delivered += yield from self._delivery.deliver(page.events, window, tally.read.end)
                self._note_done_until(tally.read.end)
                if tally.pages > MOST_PAGES_READ and tally.read.length > 0:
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
        self.dated: Span | None = None  # This is the smallest span around the dated events.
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
