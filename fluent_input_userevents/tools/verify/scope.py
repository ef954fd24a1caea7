"""What `verify` was asked to compare, and what lies outside the range that it can compare.

"Complete" says nothing about the rest, so the report names it, and counts the events there.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.ledger import Ledger
from ...collector.windows import allowed_ranges, halfway
from ...errors import UsageError
from ...rsa.fetcher import RangeFailed
from ...rsa.logs import Log
from ...rsa.pages import Page
from ...rsa.source import Source
from ...times import BEGINNING, DAY, MINUTE, SECOND, Moment, Span, span_between

USUAL_MAX_LAG = 2 * DAY  # A weekend's outage shows on Monday, with weeks left to fix it.

PURGED = "RSA has purged that range. With --against, --from-archive can take RSA's place."
FUTURE = "that range is in the future."
EARLIER = "the checkpoint starts after that range."


class Omission(NamedTuple):
    """A part of the range that was not compared."""

    span: Span
    reason: str  # a word for the JSON report
    why: str = ""  # a sentence that follows a colon
    events: int | None = None  # that RSA holds there and were never collected, if it can say


class Scope(NamedTuple):
    """The options that say what to verify, and what to do about missing events."""

    log: list[Log] | None = None
    since: Moment | None = None
    until: Moment | None = None
    deep: bool = False
    repair: bool = False
    resend: bool = False
    max_lag: float | None = None  # seconds
    archive: str | None = None
    exclude_code: tuple[range, ...] | None = None

    def narrow(self, log: Log, now: int) -> tuple[Span, list[Omission]]:
        """Return the part of the range that RSA holds, and the parts that were cut off."""
        start, end = span_between(self.since, self.until, now)
        held = Span(now - log.retention, now)
        if start == end:
            raise no_verdict(log.name, "that range is empty.", held)
        if end <= held.start or start > now:
            raise no_verdict(log.name, FUTURE if start > now else PURGED, held)
        omissions = []
        # A minute is allowed at each end, since a script computes its times by another clock.
        if self.since not in (None, BEGINNING) and start < held.start - MINUTE:
            omissions.append(Omission(Span(start, held.start), "purged", PURGED))
        if self.until and end > now + MINUTE:
            omissions.append(Omission(Span(now, end), "future", FUTURE))
        return Span(max(start, held.start), min(end, now)), omissions

    @property
    def longest_wait(self) -> float:
        """How old an event beyond the range may be. With --until, any age is meant to pass."""
        if self.max_lag:
            return self.max_lag * SECOND
        return math.inf if self.until else USUAL_MAX_LAG


def no_verdict(log: str, why: str, held: Span) -> UsageError:
    return UsageError(f"No verdict on the {log} log: {why} What can be compared is {held}.")


class Backlog(NamedTuple):
    """The events after the compared range: RSA's count, and the time and age of the oldest."""

    events: int = 0
    since: int | None = None
    age: int = 0
    is_overdue: bool = False


def count_waiting(
    source: Source, checkpoint: Checkpoint, scope: Scope, *, is_fed: bool = True
) -> Backlog:
    """Count the events that the collector has not reached yet. If it is not fed, none may wait."""
    now = source.now()
    end = scope.until.at(now) if scope.until and not scope.max_lag else now
    unread = Span(checkpoint.state.progress.reached, min(end, now))
    longest_wait = scope.longest_wait if is_fed or scope.max_lag else 0
    return count_backlog(source, unread, longest_wait, checkpoint.ledger)


def count_earlier(source: Source, checkpoint: Checkpoint, asked: Span) -> list[Omission]:
    """Return the part of a range before the checkpoint's start, if RSA holds events there."""
    span = Span(asked.start, min(asked.end, checkpoint.state.progress.origin))
    try:
        events = sum(count for *_, count in _undelivered(source, span, checkpoint.ledger))
    except RangeFailed:
        return [Omission(span, "before-start", f"{EARLIER} RSA fails to count its events.")]
    why = f"{EARLIER} RSA holds {count_of(events)} there, never collected."
    return [Omission(span, "before-start", why, events)] if events else []


def count_of(events: int) -> str:
    return "1 event" if events == 1 else f"{events} events"


def count_backlog(
    source: Source, span: Span, longest_wait: float, delivered: Ledger | None = None
) -> Backlog:
    if not (pieces := list(_undelivered(source, span, delivered))):
        return Backlog()
    since = _oldest_time(source, *pieces[0][:2])
    age = max(source.time.estimate() - since, 0)
    return Backlog(sum(count for *_, count in pieces), since, age, age >= longest_wait)


def _undelivered(
    source: Source, span: Span, delivered: Ledger | None
) -> Iterator[tuple[Span, Page, int]]:
    """Yield each piece of a span that has undelivered events, its first page and their number.

    A collector that was stopped within a page has delivered a few events past its position.
    """
    for piece, page in _first_pages(source, allowed_ranges(source.held(span))):
        count = max(page.total, len(page.events)) - (delivered.count(piece) if delivered else 0)
        if page.events and count > 0:  # A count alone may be wrong, so an event must show too.
            yield piece, page, count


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
