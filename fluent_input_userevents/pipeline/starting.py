"""Where a new checkpoint starts: at --since, or where an archive ends."""

import logging

from ..checkpoint.checkpoint import Checkpoint
from ..collector.delivery import Batches
from ..collector.poll import poll
from ..collector.position import WrongStart, declare_lost, start_at
from ..errors import UsageError
from ..rsa.source import Source
from ..times import ALL_TIME, HOUR, MINUTE, Moment, Span, format_time

logger = logging.getLogger(__name__)


def start_and_poll(source: Source, checkpoint: Checkpoint, since: Moment) -> Batches:
    if not checkpoint.state.progress.begun:
        _begin(source, checkpoint, since)
    try:
        yield from poll(source, checkpoint)
    except WrongStart:
        logger.warning("%s log: the checkpoint's start was set by a wrong clock.", source.log.name)
        _begin(source, checkpoint, since)
        yield from poll(source, checkpoint)


def _begin(source: Source, checkpoint: Checkpoint, since: Moment) -> None:
    state, log = checkpoint.state, source.log
    progress, health = state.progress, state.health
    # "24h" counts from the first try, however long the service then stayed away.
    if not health.created:
        health.created = source.clock.now()
        checkpoint.save()
    waited = max(source.clock.now() - health.created, 0)
    now = source.now()
    start = since.at(now - waited)
    if start > now + HOUR:
        raise UsageError(f"--since {format_time(start)} is in the future. Give an earlier time.")
    taken_over = checkpoint.ledger.extent(ALL_TIME)
    if progress.begun or not (taken_over.length or progress.origin):
        start_at(state, log, min(start, now), now)
        has_all = progress.origin <= now - log.retention + MINUTE
        further = "For earlier events, run: userevents rewind --to TIME"
        logger.info(
            "%s log: starting a new checkpoint at %s, from %s (--since). %s",
            log.name,
            checkpoint.path,
            format_time(progress.origin),
            "That is all RSA has." if has_all else further,
        )
    else:  # an archive has said where it starts, or filled the ledger: carry on where it ends
        origin = min(progress.origin or min(start, taken_over.start), now)
        had_position = progress.position > 0  # an earlier release's archive does not say
        reached = max(origin, progress.position, taken_over.end if taken_over.length else 0)
        start_at(state, log, max(origin, now - log.retention), now)
        if had_position and reached < progress.origin - HOUR:
            gone = Span(reached, progress.origin)
            declare_lost(progress, gone, log, "while nothing collected them")
        progress.advance(Span(progress.origin, min(reached, now)))
        progress.sweep_soon()
        logger.info(
            "%s log: rebuilt the checkpoint %s from the archive.", log.name, checkpoint.path
        )
    checkpoint.save()
