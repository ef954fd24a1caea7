"""Hands new events to the caller, and records them only after the caller has them."""

import logging
from collections.abc import Generator
from typing import TypeVar

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.events import Event
from ..rsa.source import RequestBudget
from ..times import Span

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
Delivering = Generator[list[Event], None, Result]  # It yields batches, then returns a result.
Batches = Delivering[None]

ODDITIES_LISTED = 5


class Delivery:
    def __init__(self, checkpoint: Checkpoint, budget: RequestBudget) -> None:
        self._checkpoint = checkpoint
        self._budget = budget

    def deliver(self, events: list[Event], window: Span, reached: int) -> Delivering[int]:
        """Yield the events that the ledger lacks, record them, and return their number.

        `reached` is the time up to which the window is complete with these events.
        """
        checkpoint = self._checkpoint
        if fresh := checkpoint.ledger.unknown(events):
            checkpoint.check_room()
            _warn_of_oddities(fresh)
            yield fresh
            checkpoint.record(fresh)
            self._budget.renew()
        checkpoint.ledger.refile(events, window)
        self.advance(Span(window.start, reached))
        return len(fresh)

    def advance(self, read: Span) -> None:
        """Move the position over a span that has been read, and commit."""
        self._checkpoint.state.progress.advance(read)
        self._checkpoint.save()


def _warn_of_oddities(events: list[Event]) -> None:
    odd = [event for event in events if event.oddity]
    for event in odd[:ODDITIES_LISTED]:
        logger.warning(
            "Event %s at %s %s. It is delivered all the same. If that is common, run "
            "`userevents check --deep`.",
            str(event.record.get("eventId"))[:40],
            event.record["timestamp"],
            event.oddity,
        )
    if (more := len(odd) - ODDITIES_LISTED) > 0:
        logger.warning("%d more events in that batch are odd, and are delivered too.", more)
