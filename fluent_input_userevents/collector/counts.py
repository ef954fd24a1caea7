"""Compares RSA's count of a range with the ledger. Nothing here sends a request or writes."""

from enum import Enum, auto
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ledger import Ledger
from ..rsa.events import Event
from ..rsa.pages import Page
from ..times import Span
from .windows import halfway


class Count(NamedTuple):
    """How many events RSA says that a span holds."""

    span: Span
    total: int
    unpurged: Span  # This is the part of the span in which RSA still holds events.
    first: Event | None = None

    @classmethod
    def of(cls, span: Span, first_page: Page, *, oldest_first: bool) -> "Count":
        """Take the count from a span's first page.

        RSA purges its oldest events, so whatever precedes the first event is gone. That part is
        left out of the ledger's count, so that a purge neither starts a search nor hides a late
        event.
        """
        first = next(iter(first_page.events), None)
        unpurged = span
        if first is None and not first_page.total:
            unpurged = Span(span.end, span.end)
        elif first and oldest_first and not first.stray:
            unpurged = Span(first.at - 1, span.end)
        return cls(span, first_page.total, unpurged, first)

    def surplus(self, ledger: Ledger) -> int:
        """Return how many more events RSA counts than the ledger holds."""
        return self.total - ledger.count(self.unpurged)

    def unexpected(self, checkpoint: Checkpoint) -> int:
        """Return the part of the surplus that no known difference explains."""
        known = checkpoint.differences.overlapping(self.span)
        return self.surplus(checkpoint.ledger) - sum(each.surplus for each in known)

    def agrees(self, checkpoint: Checkpoint) -> bool:
        """Return whether the count and its first event give no sign of an undelivered event."""
        if self.first and checkpoint.ledger.unknown([self.first]):
            return False
        return self.unexpected(checkpoint) == 0


class Step(Enum):
    NONE = auto()
    SPLIT = auto()
    READ = auto()


def next_step(span: Span, count: Count | None, checkpoint: Checkpoint, page_size: int) -> Step:
    """Decide what to do with a range. `count` is None if RSA could not count it at once."""
    if count and count.agrees(checkpoint):
        return Step.NONE
    return Step.SPLIT if halves(span, checkpoint.ledger, page_size) else Step.READ


def halves(span: Span, ledger: Ledger, page_size: int) -> list[Span]:
    """Cut a span in two, or return [] if it is small enough to read: a page, or a second."""
    if ledger.count(span) < page_size:
        return []
    middle = halfway(ledger.extent(span))
    bound = None if middle is None else ledger.empty_millisecond(middle)
    return span.cut(bound) if bound is not None and bound > span.start else []
