"""Chooses the length of each window and where to cut a range, and tracks the order of pages."""

from ..checkpoint.state import Service
from ..rsa.events import Event
from ..rsa.pager import MOST_PAGES
from ..rsa.pages import Page
from ..rsa.source import Source
from ..times import DAY, MINUTE, SECOND, Span

LONGEST_WINDOW = 2**19 * SECOND  # a little over six days; RSA allows seven
AIM = 0.95  # A window aims at this share of its pages, so that a slightly busier one still fits.
FASTEST_GROWTH = 4
FASTEST_SHRINKING = 64  # One dense page may shorten a window by this factor at most.


class WindowSizer:
    """Chooses each window's length from the count of the one before."""

    def __init__(self, source: Source, length: int, failed: Span | None) -> None:
        self.failed = failed  # the latest range that RSA failed to serve
        self.length = length
        self._source = source

    @property
    def most_pages(self) -> int:
        """A batch never spans two windows, so a window may grow to the size of a batch."""
        return max(MOST_PAGES, self._source.batch_size // self._source.log.page_size)

    def window(self, rest: Span) -> Span:
        """Return the next window of `rest`, which is what is left to read."""
        if failed := self.failed:
            if rest.start < failed.start < rest.end:
                rest = Span(rest.start, failed.start)
            elif 0 <= rest.start - failed.start < 4 * failed.length:
                # The next eight windows keep to half the length that failed.
                self.length = min(self.length, max(failed.length // 2, 1))
        end = rest.start + self.length
        return Span(rest.start, min(whole_second(end) if self.length > MINUTE else end, rest.end))

    def accepts(self, window: Span, first: Page, page_size: int, *, oldest_first: bool) -> bool:
        """Return whether a window is small enough to read, and set the next window's length."""
        # The time before the first event is empty, so only the rest shows how busy the log is.
        oldest = next((event.at for event in first.events if not event.stray), window.start)
        empty = min(max(oldest - 1 - window.start, 0), window.length - 1) if oldest_first else 0
        busy = window.length - empty
        most_events = self.most_pages * self._source.log.page_size
        fitting = int(busy * AIM * most_events / max(first.total, 1))
        if first.total > most_events and len(first.events) >= page_size and busy > 1:
            if oldest_first:  # The first page shows a burst that the window's average hides.
                at_its_pace = int((first.events[-1].at - oldest) * AIM * self.most_pages)
                fitting = min(fitting, max(at_its_pace, fitting // FASTEST_SHRINKING))
            self.length = empty + max(min(fitting, busy // 2), 1)
            return False
        wanted = fitting if len(first.events) >= page_size else LONGEST_WINDOW
        self.length = max(min(wanted, self.length * FASTEST_GROWTH, LONGEST_WINDOW), 1)
        return True


def whole_second(at: int) -> int:
    """Return the latest bound up to `at` that falls between two seconds.

    If RSA shows a date without its fraction, the event still lies on the same side of such a bound.
    """
    return (at + 1) // SECOND * SECOND - 1


def halfway(span: Span) -> int | None:
    """Return where to cut a range in two, or None if it lies within one second.

    The cut is the roundest number of seconds inside the range, in binary. Successive polls
    therefore cut in the same places, and what one has learnt about a range still applies in the
    next.
    """
    step = LONGEST_WINDOW
    while step >= SECOND:
        if points := span.grid(step):
            return points[0]
        step //= 2
    return None


def allowed_ranges(span: Span) -> list[Span]:
    """Cut a span into pieces that are no longer than RSA allows."""
    return span.cut(*span.grid(LONGEST_WINDOW)) if span.length > LONGEST_WINDOW else span.cut()


class PageOrder:
    """Tracks whether RSA serves the oldest event first, which RSA does not promise."""

    def __init__(self, source: Source, service: Service) -> None:
        self._time = source.time
        self._service = service

    @property
    def is_oldest_first(self) -> bool:
        """True, unless a page was out of order within the last day."""
        return not 0 < self._service.unordered_until - self._time.estimate() <= 2 * DAY

    def observe(self, events: list[Event]) -> None:
        times = [event.at for event in events if not event.stray]
        if times != sorted(times):
            self.note_disorder()

    def note_disorder(self) -> None:
        self._service.unordered_until = self._time.estimate() + DAY
