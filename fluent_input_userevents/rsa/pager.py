"""Yields a window's pages in order, and fetches the next ones while one is being delivered."""

from collections.abc import Iterator
from contextlib import closing
from itertools import count, islice

from ..net.workers import Request
from ..times import SECOND, Span
from .pages import Page, promised_pages
from .source import Source

# A window is kept to this many pages, since each request makes RSA count it and skip to an offset.
MOST_PAGES = 25
LAST_PAGE_NUMBER = 10_737_417


class Pager:
    def __init__(self, source: Source, size: int, depth: int = 0) -> None:
        self._depth = depth
        self._source = source
        self._size = size
        concurrency = source.session.throttle.concurrency
        self._look_ahead = 2 * concurrency if concurrency > 1 else 0
        self._begun: dict[tuple[Span, int], Request] = {}  # The key is a window and page number.

    def close(self, keeping: Span | None = None) -> None:
        """Abandon the requests that were made ahead, except those for the window `keeping`."""
        for place in [place for place in self._begun if place[0] != keeping]:
            self._begun.pop(place).abandon()

    def first(self, window: Span) -> Page:
        self.close(keeping=window)
        return self._page(window, 0)

    def pages(self, window: Span, first: Page, following: Span | None = None) -> Iterator[Page]:
        """Yield every page of a window. `following` is the window that will probably be next.

        If the count changes between two pages, rows have shifted, and some may have slid from the
        second page onto the first after it was read. The time between the two is then read too.
        """
        previous, page, served = None, first, 0
        for number in count():
            if previous and previous.total != page.total:
                yield from self._between(previous, page, window)
            served += len(page.events)
            last = _is_last(page, previous, number, served, self._size)
            self._fetch_ahead(window, range(number + 1, 0 if last else page.pages), following)
            yield page
            if last:
                return
            previous, page = page, self._page(window, number + 1)

    def _between(self, before: Page, after: Page, window: Span) -> Iterator[Page]:
        """Yield the pages of the seam: the time from one page's last event to the next's first."""
        first, last = before.events[0].at, before.events[-1].at
        if after.events:
            across = after.events[0].at
        else:  # The seam is then the rest of the window, in whichever direction the pages go.
            across = window.end if first <= last else window.start
        # The seam is a second longer, since a date may show less precision than RSA stores.
        start, end = min(last, across) - 1, max(last, across) + SECOND
        seam = Span(max(start, window.start), min(end, window.end))
        if seam.length > 0 and self._depth < 2:  # A seam may shift too, so this is bounded.
            with closing(Pager(self._source, self._size, self._depth + 1)) as pager:
                yield from pager.pages(seam, pager.first(seam))

    def _page(self, window: Span, number: int) -> Page:
        begun = self._begun.get((window, number))
        page = self._source.page(window, number, self._size, begun)
        self._begun.pop((window, number), None)
        return page

    def _fetch_ahead(self, window: Span, numbers: range, following: Span | None) -> None:
        places = [(window, number) for number in islice(numbers, self._look_ahead)]
        if following and following.length > 0:
            # Its first page is asked for early, because it says how many more there are.
            places.insert(min(len(places), 1), (following, 0))
            begun = self._begun.get((following, 0))
            pages = promised_pages(begun.outcome) if begun else 0
            places += [(following, number) for number in range(1, pages) if pages <= MOST_PAGES]
        for place in places[: self._look_ahead]:
            if place not in self._begun:
                self._begun[place] = self._source.fetcher.start(*place, self._size, ahead=True)


def _is_last(page: Page, previous: Page | None, number: int, served: int, asked: int) -> bool:
    if not page.events or number >= LAST_PAGE_NUMBER:
        return True
    if number + 1 < page.pages:
        return False
    if previous and _ends(page) == _ends(previous):
        return True  # Some services answer any higher number with their last page.
    if served < page.total and (previous is None or len(page.events) == len(previous.events)):
        return False  # Pages may be shorter than they claim.
    # The count may be too low, so a full page is never taken for the last.
    return len(page.events) < (previous.size if previous else asked)


def _ends(page: Page) -> set[int]:
    return {page.events[0].key, page.events[-1].key}
