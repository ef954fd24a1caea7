"""The commit order: drop what the ledger has, hand over the rest, and only then record it."""

import logging
from collections.abc import Generator

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.events import Event
from ..times import Span

logger = logging.getLogger(__name__)

Batches = Generator[list[Event], None, None]


class Delivery:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.found = 0  # events delivered
        self.changes = 0  # those, and any other change to the ledger's counts
        self.fruitless = 0  # requests since the last event was found
        self._checkpoint = checkpoint

    def deliver(self, events: list[Event], window: Span, reached: int) -> Batches:
        """Deliver one page of a window, which has now been read up to `reached`."""
        checkpoint = self._checkpoint
        self.fruitless += 1
        if fresh := checkpoint.ledger.unknown(events):
            checkpoint.check_room()
            _warn_of_oddities(fresh)
            yield fresh
            checkpoint.record(fresh)
            self.found += len(fresh)
            self.fruitless = 0
        self.changes += len(fresh) + checkpoint.ledger.refile(events, window)
        self.advance(Span(window.start, reached))

    def advance(self, read: Span) -> None:
        """Move the position over a span that joins on to it, and save."""
        state = self._checkpoint.state
        if read.start <= state.position:
            state.position = max(state.position, read.end)
        self._checkpoint.save()


def _warn_of_oddities(events: list[Event]) -> None:
    odd = [event for event in events if event.oddity]
    for event in odd[:5]:
        name = str(event.record.get("eventId"))[:40]
        time = event.record["timestamp"]
        logger.warning("Event %s at %s %s. It is delivered all the same.", name, time, event.oddity)
    if len(odd) > 5:
        logger.warning("%d more events on that page are odd, and are delivered too.", len(odd) - 5)
