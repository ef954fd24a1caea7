"""RSA's count of a range, and what follows from it. Nothing here asks or changes anything."""

from enum import Enum, auto
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ledger import Ledger
from ..rsa.events import Event
from ..rsa.pages import Page
from ..times import Span
from .windows import halfway


class Count(NamedTuple):
    span: Span
    total: int
    unpurged: Span  # the part of the span in which RSA still holds events
    first: Event | None = None

    @classmethod
    def of(cls, span: Span, first_page: Page, *, oldest_first: bool) -> "Count":
        """Purges take the oldest events, so whatever precedes RSA's oldest is gone.

        Leaving that out of the ledger's count keeps a purge from starting a search, and from
        cancelling a late arrival.
        """
        first = next(iter(first_page.events), None)
        unpurged = span
        if first is None and not first_page.total:
            unpurged = Span(span.end, span.end)
        elif first and oldest_first and not first.stray:
            unpurged = Span(first.at - 1, span.end)
        return cls(span, first_page.total, unpurged, first)

    def surplus(self, ledger: Ledger) -> int:
        """How many more events RSA counts than the ledger holds."""
        return self.total - ledger.count(self.unpurged)

    def unexpected(self, checkpoint: Checkpoint) -> int:
        """The surplus, less what full readings have already found to be there."""
        known = checkpoint.differences.overlapping(self.span)
        return self.surplus(checkpoint.ledger) - sum(each.surplus for each in known)

    def agrees(self, checkpoint: Checkpoint) -> bool:
        if self.first and checkpoint.ledger.unknown([self.first]):
            return False
        return self.unexpected(checkpoint) == 0


class Step(Enum):
    NONE = auto()
    SPLIT = auto()
    READ = auto()


def judge(span: Span, count: Count | None, checkpoint: Checkpoint, page_size: int) -> Step:
    """What to do about a range. It has no count if RSA cannot count that much at once."""
    if count and count.agrees(checkpoint):
        return Step.NONE
    return Step.SPLIT if halves(span, checkpoint.ledger, page_size) else Step.READ


def halves(span: Span, ledger: Ledger, page_size: int) -> list[Span]:
    """There are none for a span within one page or one second: reading it is cheaper."""
    if ledger.count(span) < page_size:
        return []
    middle = halfway(ledger.extent(span))
    bound = None if middle is None else ledger.empty_millisecond(middle)
    return span.cut(bound) if bound is not None and bound > span.start else []
