"""The commit order: drop what the ledger has, hand over the rest, and only then record it."""

import logging
from collections.abc import Generator

from ..api.events import Event
from ..checkpoint.checkpoint import Checkpoint

logger = logging.getLogger(__name__)

Batches = Generator[list[Event], None, None]


def deliver(
    events: list[Event], checkpoint: Checkpoint, *, position: int = 0, late: bool = False
) -> Generator[list[Event], None, int]:
    """Returns how many of the events were new."""
    fresh = checkpoint.ledger.unknown(events)
    state = checkpoint.state
    if fresh:
        _warn_of_oddities(fresh)
        yield fresh
        checkpoint.ledger.add(fresh)
        state.delivered += len(fresh)
        state.late += len(fresh) if late else 0
        if state.tenant and not state.tenant.id and not fresh[0].oddity:
            state.tenant.learn(fresh[0].record)
    state.position = max(state.position, position)
    checkpoint.save()
    return len(fresh)


def _warn_of_oddities(events: list[Event]) -> None:
    odd = [event for event in events if event.oddity]
    for event in odd[:5]:
        name = str(event.record.get("eventId"))[:40]
        time = event.record["timestamp"]
        logger.warning("Event %s at %s %s. It is delivered all the same.", name, time, event.oddity)
    if len(odd) > 5:
        logger.warning("%d more events on that page are odd, and are delivered too.", len(odd) - 5)
