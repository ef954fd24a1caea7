"""Keeping a checkpoint's times within what RSA holds, and saying what that leaves out."""

import logging

from ..checkpoint.progress import Progress
from ..checkpoint.state import State
from ..rsa.logs import Log
from ..times import DAY, MINUTE, Span, format_time

logger = logging.getLogger(__name__)


class WrongStart(Exception):
    """The checkpoint starts in the future, so a wrong clock set it. It has to begin again."""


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
    state.progress.begin(max(since, oldest), now)


def correct(state: State, log: Log, now: int) -> None:
    progress, future = state.progress, now + 5 * MINUTE
    if progress.origin > future or (progress.position > future and not state.counters.delivered):
        raise WrongStart
    held = Span(now - log.retention, now)
    gone = Span(progress.reached, held.start)
    # A start at the very edge of retention slips by a moment, and that is no outage.
    slack = MINUTE if progress.reached == progress.origin else 0
    progress.keep_within(held)
    if gone.length > slack:
        declare_lost(progress, gone, log, "while nothing collected them")


def declare_lost(progress: Progress, gone: Span, log: Log, why: str) -> None:
    logger.warning(
        "%s log: the events from %s are lost. They passed RSA's retention and were purged %s.",
        log.name,
        gone,
        why,
    )
    progress.lose(gone)
