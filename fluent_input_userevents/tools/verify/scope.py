"""What `verify` was asked to compare, and what lies outside the range that it can compare.

"Complete" says nothing about the rest, so the report names it, and counts the events there.
"""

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

# Why a part of the range was not compared. The keys are values in the JSON report.
REASONS = {
    "purged": "RSA has purged it. An archive can take its place: --against with --from-archive.",
    "future": "That is in the future.",
    "before_start": "The checkpoint starts after it.",
    "before_archive": "The archive starts after it.",
    "after_archive": "The archive ends before it.",
    "lost": "RSA purged it before it was archived.",
    "moved": "The archive's days were moved elsewhere. Copy them back to compare them.",
    "damaged": "The archive's files are damaged or gone, so it may lack events.",
}


class Omission(NamedTuple):
    """A part of the range that was not compared."""

    span: Span
    reason: str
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

    def narrow(
        self, log: Log, held: Span, now: int, before: str, after: str
    ) -> tuple[Span, list[Omission]]:
        """Return the part of the range that RSA or an archive holds, and the parts cut off.

        `before` and `after` are the reasons for those. Raise an error if nothing is left.
        """
        start, end = span_between(self.since, self.until, now)
        if end <= held.start or start > held.end:
            raise UsageError(
                f"No verdict on the {log.name} log: none of this range can be compared. "
                f"{REASONS[after if start > held.end else before]} Give a range within {held}."
            )
        omissions = []
        slack = MINUTE if before == "purged" else 0  # A script computes times by its own clock.
        if self.since not in (None, BEGINNING) and start < held.start - slack:
            omissions.append(Omission(Span(start, held.start), before))
        if self.until and end > held.end + slack:
            omissions.append(Omission(Span(held.end, end), after))
        return Span(max(start, held.start), min(end, held.end)), omissions

    def at_rsa(self, log: Log, now: int) -> tuple[Span, list[Omission]]:
        return self.narrow(log, Span(now - log.retention, now), now, "purged", "future")

    def longest_wait(self, now: int) -> float:
        """Return how long an event may wait. One in a range that has ended must have arrived."""
        if self.max_lag:
            return self.max_lag * SECOND
        return 0 if self.until and self.until.at(now) < now else USUAL_MAX_LAG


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
    return count_backlog(source, unread, scope.longest_wait(now), checkpoint.ledger)


def count_earlier(source: Source, checkpoint: Checkpoint, asked: Span) -> list[Omission]:
    """Return the part of a range before the checkpoint's start, if RSA holds events there."""
    span = Span(asked.start, min(asked.end, checkpoint.state.progress.origin))
    try:
        events = sum(count for *_, count in _undelivered(source, span, checkpoint.ledger))
    except RangeFailed:
        return [Omission(span, "before_start")]
    return [Omission(span, "before_start", events)] if events else []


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
