"""One log, as the collector sees it: the time, a count for a range, and a range's pages."""

from collections.abc import Iterator, Sequence
from itertools import count, islice

from ..times import DAY, HOUR, SECOND, Span
from .attempt import Attempt
from .client import Client
from .failures import BadRequest
from .pages import Page, promised_pages

LAST_PAGE_NUMBER = 10_737_417
EDGE_MARGIN = 10 * SECOND
FRESH_FOR = 1.0  # seconds that a reply's Date may stand for "now"

_Place = tuple[Span, int]  # a window, and a page number in it


class Source:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.log = client.log
        self.clock = client.lifetime.clock

    def now(self) -> int:
        """The service's time: never later than the real one, and seldom a second earlier."""
        if self.clock.monotonic() - self.client.answered_at > FRESH_FOR:
            self.client.get(None, 0, 1)
        return self.client.latest_date

    def held(self, span: Span) -> Span:
        """The part of a span that RSA still holds. Far from the edges, that costs no request."""
        guess = self.client.time.estimate()
        if guess - self.log.retention + DAY < span.start and span.end < guess + HOUR:
            return span
        now = self.now()
        return Span(max(span.start, now - self.log.retention), min(span.end, now))

    def probe(self, span: Span) -> Page:
        """How many events a span holds, and the first of them."""
        return self._page(span, 0, 1)

    def pages(self, windows: Sequence[Span], size: int) -> Iterator[tuple[Span, Page, bool]]:
        """Every page of every window, in order, and whether it is the window's last.

        When the count moves between two pages, rows have shifted and some may have slipped through
        the seam, so that is read too. Comparing counts would not do: a row that went after its
        delivery cancels one that slipped.
        """
        previous = None
        for window, page, last in self._by_number(windows, size):
            if previous and previous.total != page.total:
                for _, slipped, _ in self._by_number(_seam(previous, page, window), size):
                    yield window, slipped, False
            yield window, page, last
            previous = None if last else page

    def _by_number(self, windows: Sequence[Span], size: int) -> Iterator[tuple[Span, Page, bool]]:
        concurrency = self.client.throttle.concurrency
        look_ahead = 3 * concurrency if concurrency > 1 else 0
        pending: dict[_Place, Attempt] = {}
        try:
            # A window's first page says how many follow, so those are all asked for at once.
            for window in windows if look_ahead and len(windows) > 1 else ():
                pending[window, 0] = self.client.start(window, 0, size, ahead=True)
            for index, window in enumerate(windows):
                previous = None
                for number in count():
                    page = self._page(window, number, size, pending.get((window, number)))
                    pending.pop((window, number), None)
                    last = _is_last(page, previous, number, size)
                    rest = range(number + 1, 0 if last else min(page.pages, LAST_PAGE_NUMBER))
                    upcoming = _upcoming(window, rest, windows[index + 1 :], pending)
                    for place in islice(upcoming, look_ahead):
                        if place not in pending:
                            pending[place] = self.client.start(*place, size, ahead=True)
                    yield window, page, last
                    if last:
                        break
                    previous = page.size, _ends(page)
                for place in [place for place in pending if place[0] == window]:
                    pending.pop(place).abandon()
        finally:
            for attempt in pending.values():
                attempt.abandon()

    def _page(self, span: Span, number: int, size: int, begun: Attempt | None = None) -> Page:
        """Two refusals are undocumented but harmless, since the counts are compared afterwards."""
        try:
            return self.client.get(span, number, size, begun)
        except BadRequest:
            edge = self.client.time.estimate() - self.log.retention + EDGE_MARGIN
            if span.start < edge < span.end:  # the start aged out of retention meanwhile
                return self.client.get(Span(edge, span.end), number, size)
            if number > 0 or span.end <= edge:  # a purge took the page
                return Page([], total=0, pages=0, size=size)
            raise


def _seam(before: Page, after: Page, window: Span) -> list[Span]:
    # A second more, for a date that shows less precision than RSA stores.
    end = after.events[0].at + SECOND if after.events else window.end
    return Span(max(before.events[-1].at - 1, window.start), min(end, window.end)).cut()


def _is_last(page: Page, previous: tuple[int, set[int]] | None, number: int, asked: int) -> bool:
    if not page.events or number >= LAST_PAGE_NUMBER:
        return True
    if number + 1 < page.pages:
        return False
    # The count may be too low, so a full page is never taken for the last. That ends when the
    # service repeats itself, as one that answers any number with its last page would.
    size, ends = previous or (asked, set())
    return len(page.events) < size or _ends(page) == ends


def _ends(page: Page) -> set[int]:
    return {page.events[0].key, page.events[-1].key}


def _upcoming(
    window: Span, rest: range, later: Sequence[Span], pending: dict[_Place, Attempt]
) -> Iterator[_Place]:
    """The pages that will be wanted next, as far as that is known yet."""
    yield from ((window, number) for number in rest)
    for window in later:
        if isinstance(body := pending[window, 0].outcome, bytes):
            yield from ((window, number) for number in range(1, promised_pages(body)))
