"""The events that are newer than what was compared. "Complete" says nothing about them."""

from collections.abc import Iterator
from typing import NamedTuple

from ...checkpoint.ledger import Ledger
from ...collector.windows import allowed_ranges, halfway
from ...rsa.fetcher import RangeFailed
from ...rsa.pages import Page
from ...rsa.source import Source
from ...times import SECOND, Span


class Backlog(NamedTuple):
    events: int = 0  # by RSA's count
    since: int | None = None  # the time of the oldest
    age: int = 0  # of the oldest
    is_overdue: bool = False


def count_backlog(
    source: Source, span: Span, longest_wait: float, delivered: Ledger | None = None
) -> Backlog:
    """A collector that was stopped within a page has `delivered` a few past its position."""
    events, since = 0, None
    for piece, page in _first_pages(source, allowed_ranges(source.held(span))):
        waiting = max(page.total, len(page.events)) - (delivered.count(piece) if delivered else 0)
        if page.events and waiting > 0:  # a count alone may be wrong
            events += waiting
            if since is None:
                since = _oldest(source, piece, page)
    if since is None:
        return Backlog()
    age = max(source.time.estimate() - since, 0)
    return Backlog(events, since, age, is_overdue=age >= longest_wait)


def _oldest(source: Source, span: Span, first: Page) -> int:
    """The first event's time, unless RSA serves them in another order."""
    after, latest = span.start, _time_in(span, first)
    end = latest - 1
    while end - after >= SECOND:
        pages = _first_pages(source, [Span(after, end)])
        if times := [_time_in(piece, page) for piece, page in pages if page.events]:
            latest = times[0]
        else:
            after = end
        end = (after + latest) // 2
    return latest


def _time_in(span: Span, page: Page) -> int:
    return min(max(page.events[0].at, span.start + 1), span.end)


def _first_pages(source: Source, spans: list[Span]) -> Iterator[tuple[Span, Page]]:
    for span in spans:
        try:
            yield span, source.probe(span)
        except RangeFailed:
            if (middle := halfway(span)) is None:
                raise
            yield from _first_pages(source, span.cut(middle))
