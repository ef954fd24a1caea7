"""Where a checkpoint starts, and keeping its times true when the clock has moved."""

import logging

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import State
from ..errors import UsageError
from ..rsa.logs import Log
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, HOUR, MINUTE, Moment, Span, format_time

logger = logging.getLogger(__name__)


def begin(source: Source, checkpoint: Checkpoint, since: Moment) -> None:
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
    taken_over = checkpoint.ledger.extent(ALL_TIME)
    if state.begun or not taken_over.length:
        start_at(state, source.log, min(start, now), now)
        further = "For earlier events, run: userevents rewind --to TIME"
        logger.info(
            "%s log: starting a new checkpoint at %s, from %s (--since). %s",
            source.log.name,
            checkpoint.path,
            format_time(state.origin),
            further
            if state.origin > now - source.log.retention + MINUTE
            else "That is all RSA has.",
        )
    else:  # the ledger was filled from an archive, so carry on where that ends
        origin = min(state.origin or min(start, taken_over.start), now)
        start_at(state, source.log, max(origin, now - source.log.retention), now)
        state.position = min(max(taken_over.end, origin), now)
        state.checked = min(state.origin, state.position)  # so that all of it is compared
        logger.info(
            "%s log: rebuilt the checkpoint %s from the archive.", source.log.name, checkpoint.path
        )
    checkpoint.save()


def start_at(state: State, log: Log, since: int, now: int) -> None:
    oldest = now - log.retention
    if since < oldest - MINUTE:
        logger.warning(
            "%s log: RSA's retention is %d days, so it starts at %s and not at %s.",
            log.name,
            log.retention // DAY,
            format_time(oldest),
            format_time(since),
        )
    state.origin = state.position = state.checked = state.reread_to = max(since, oldest)
    state.begun, state.swept = True, now


def correct(source: Source, checkpoint: Checkpoint, since: Moment, now: int) -> None:
    """Bring the checkpoint into the range that RSA holds now, from either side."""
    state, future = checkpoint.state, now + 5 * MINUTE
    if state.origin > future or (state.position > future and not state.delivered):
        logger.warning("%s log: the checkpoint's start was set by a wrong clock.", source.log.name)
        begin(source, checkpoint, since)
    # If RSA's clock has gone back, events are yet to come before the position.
    latest = max(now, state.origin)
    state.position, state.checked = min(state.position, latest), min(state.checked, latest)
    state.rewound_from = min(state.rewound_from, now)
    state.reread_to = min(state.reread_to, now - DAY)
    oldest = now - source.log.retention
    # A range that RSA still holds is not lost, whatever a wrong clock once said.
    state.lost = [span for span in state.lost if span.end <= oldest + DAY]
    gone = Span(state.reached, oldest)
    # A start at the very edge of retention slips by a moment, and that is no outage.
    if gone.length > (MINUTE if state.reached == state.origin else 0):
        declare_lost(state, gone, source.log, "while nothing collected them")
    state.position = max(state.position, oldest)


def declare_lost(state: State, gone: Span, log: Log, why: str) -> None:
    logger.warning(
        "%s log: the events from %s are lost. They passed RSA's retention and were purged %s.",
        log.name,
        gone,
        why,
    )
    if state.lost and state.lost[-1].end == gone.start:
        gone = Span(state.lost.pop().start, gone.end)
    state.lost.append(gone)
