"""One poll: look for late events, read what is new, and hourly compare all of retention."""

import logging

from ..api.source import Source
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import State
from ..errors import UsageError
from ..times import DAY, HOUR, MINUTE, Moment, Span, format_time
from .delivery import Batches
from .reading import begin, read
from .reconciler import Reconciler
from .windows import recent_start

logger = logging.getLogger(__name__)

REPAIR_BUDGET = 200
RECHECKS_PER_SWEEP = 4


def poll(source: Source, checkpoint: Checkpoint, since: Moment) -> Batches:
    state = checkpoint.state
    if not state.begun:
        _begin(source, checkpoint, since)
    reconciler = Reconciler(source, checkpoint, REPAIR_BUDGET)

    # This comes first because its reply also tells the service's time.
    recent = recent_start(state.settled)
    yield from reconciler.compare(Span(recent, state.position))
    if not reconciler.gave_up:
        state.settled = state.position

    now = source.now()
    oldest = now - source.log.retention
    _skip_purged(state, oldest, source.log.name)
    # Should the service's clock have gone back, events are yet to come before the position.
    state.position = min(state.position, max(now, state.origin))
    state.settled = min(state.settled, state.position)
    yield from read(Span(state.position, now), source, checkpoint, reconciler)

    if abs(now - state.swept) >= HOUR:
        checkpoint.audit()
        checkpoint.prune(oldest - DAY)
        yield from reconciler.compare(Span(oldest, recent))
        yield from reconciler.recheck(Span(oldest, now), RECHECKS_PER_SWEEP)
        if not reconciler.gave_up:
            state.swept = now

    state.last_success = source.clock.now()
    checkpoint.save()


def _begin(source: Source, checkpoint: Checkpoint, since: Moment) -> None:
    state = checkpoint.state
    # "24h" counts from the first try, however long the service then stayed away.
    if not state.created:
        state.created = source.clock.now()
        checkpoint.save()
    waited = max(source.clock.now() - state.created, 0)
    now = source.now()
    start = since.at(now - waited)
    if start > now + HOUR:
        raise UsageError(f"--since {format_time(start)} is in the future. Give an earlier time.")
    begin(state, source, min(start, now), now)
    checkpoint.save()


def _skip_purged(state: State, oldest: int, log: str) -> None:
    gone = Span(state.reached, oldest)
    # A start at the very edge of retention slips by a moment, and that is no outage.
    if gone.length > (MINUTE if state.reached == state.origin else 0):
        logger.warning(
            "%s log: the events from %s are lost. They passed RSA's retention and were purged "
            "while nothing collected them. Carrying on from there.",
            log,
            gone,
        )
        if state.lost and state.lost[-1].end == gone.start:
            gone = Span(state.lost.pop().start, gone.end)
        state.lost.append(gone)
    state.position = max(state.position, oldest)
