"""What `verify` was asked to compare, and the events that lie beyond the compared range.

"Complete" says nothing about those newer events, so the report counts them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.ledger import Ledger
from ...collector.windows import allowed_ranges, halfway
from ...rsa.fetcher import RangeFailed
from ...rsa.logs import Log
from ...rsa.pages import Page
from ...rsa.source import Source
from ...times import DAY, SECOND, Moment, Span

USUAL_MAX_LAG = 2 * DAY  # A weekend's outage shows on Monday, with weeks left to fix it.


class Scope(NamedTuple):
    """The options that say what to verify, and what to do about missing events."""

    log: list[Log] | None = None
    since: Moment | None = None
    until: Moment | None = None
    deep: bool = False
    repair: bool = False
    resend: bool = False
    max_lag: float | None = None  # In seconds.
    archive: str | None = None
    exclude_code: tuple[range, ...] | None = None

    @property
    def longest_wait(self) -> float:
        """How old an event beyond the range may be. With --until, any age is meant to pass."""
        if self.max_lag:
            return self.max_lag * SECOND
        return math.inf if self.until else USUAL_MAX_LAG


class Backlog(NamedTuple):
    """The events after the compared range: RSA's count, and the time and age of the oldest."""

    events: int = 0
    since: int | None = None
    age: int = 0
    is_overdue: bool = False


def count_waiting(source: Source, checkpoint: Checkpoint, scope: Scope) -> Backlog:
    """Count the events that the collector has not reached yet."""
    now = source.now()
    end = scope.until.at(now) if scope.until and not scope.max_lag else now
    unread = Span(checkpoint.state.progress.reached, min(end, now))
    return count_backlog(source, unread, scope.longest_wait, checkpoint.ledger)


def count_backlog(
    source: Source, span: Span, longest_wait: float, delivered: Ledger | None = None
) -> Backlog:
    """Count RSA's events in a span, less those that were delivered.

    A collector that was stopped within a page has delivered a few events past its position.
    """
    events, since = 0, None
    for piece, page in _first_pages(source, allowed_ranges(source.held(span))):
        waiting = max(page.total, len(page.events)) - (delivered.count(piece) if delivered else 0)
        if page.events and waiting > 0:  # A count alone may be wrong, so an event must show too.
            events += waiting
            if since is None:
                since = _oldest_time(source, piece, page)
    if since is None:
        return Backlog()
    age = max(source.time.estimate() - since, 0)
    return Backlog(events, since, age, is_overdue=age >= longest_wait)


def _oldest_time(source: Source, span: Span, first: Page) -> int:
    """Find the time of a span's oldest event by halving, since RSA may not serve it first."""
    after, latest = span.start, _first_time(span, first)
    end = latest - 1
    while end - after >= SECOND:
        pages = _first_pages(source, [Span(after, end)])
        if times := [_first_time(piece, page) for piece, page in pages if page.events]:
            latest = times[0]
        else:
            after = end
        end = (after + latest) // 2
    return latest


def _first_time(span: Span, page: Page) -> int:
    return min(max(page.events[0].at, span.start + 1), span.end)


def _first_pages(source: Source, spans: list[Span]) -> Iterator[tuple[Span, Page]]:
    """Yield each span with its first page. A span that RSA fails to serve is halved."""
    for span in spans:
        try:
            yield span, source.probe(span)
        except RangeFailed:
            if (middle := halfway(span)) is None:
                raise
            yield from _first_pages(source, span.cut(middle))
