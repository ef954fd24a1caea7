"""Keeps the position within RSA's retention, and reports ranges that were purged unread."""

import logging

from ..checkpoint.progress import Progress
from ..checkpoint.state import State
from ..rsa.logs import Log
from ..times import DAY, MINUTE, Span, format_time

logger = logging.getLogger(__name__)


class WrongStart(Exception):
    """The checkpoint starts in the future, so a wrong clock set it and it must begin again."""


def start_at(state: State, log: Log, since: int, now: int) -> None:
    """Begin a new checkpoint at `since`, or at the oldest time that RSA still holds."""
    oldest = now - log.retention
    if 0 < since < oldest - MINUTE:  # Zero is `--since all`, which asks for whatever RSA has.
        logger.warning(
            "%s log: RSA's retention is %d days, so it starts at %s and not at %s.",
            log.name,
            log.retention // DAY,
            format_time(oldest),
            format_time(since),
        )
    state.progress.begin(max(since, oldest), now)


def correct(state: State, log: Log, now: int) -> None:
    """Move the checkpoint's times into RSA's retention, and report what that skips as lost."""
    progress, future = state.progress, now + 5 * MINUTE
    if progress.origin > future or (progress.position > future and not state.counters.delivered):
        raise WrongStart
    held = Span(now - log.retention, now)
    gone = Span(progress.reached, held.start)
    # A first poll that starts at the edge of retention is always a moment late. That is no loss.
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
