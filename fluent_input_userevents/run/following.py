"""Polling one log, once or for good, and keeping what went wrong where `status` finds it."""

import logging
import sqlite3
from collections.abc import Callable
from contextlib import suppress

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import Failure, State
from ..errors import (
    CheckpointError,
    CredentialsError,
    Error,
    OutputError,
    ReceiverUnavailable,
    ServiceError,
    Stopped,
    UsageError,
    unexpected,
)
from ..net.replies import LONGEST_WAIT
from ..rsa.source import Source
from ..text import printable
from ..times import SECOND, Span

logger = logging.getLogger(__name__)

REFUSALS_TOLERATED_FOR = 5 * 60  # seconds, once the key has worked


def carry_over(source: Source, checkpoint: Checkpoint) -> None:
    """Keep RSA's clock and its requested waits in the checkpoint, for the next run."""
    state = checkpoint.state

    def remember(seconds: float) -> None:
        until = source.clock.now() + round(seconds * SECOND)
        if abs(until - state.service.wait_until) > SECOND / 2:
            state.service.wait_until = until
            checkpoint.save()

    source.fetcher.on_wait, source.fetcher.traffic = remember, state.health.traffic
    resume(source, state)


def resume(source: Source, state: State) -> None:
    """Start with RSA's clock as it was last seen, and with any wait that it asked for."""
    source.time.skew = source.time.skew or state.service.skew
    left = min((state.service.wait_until - source.clock.now()) / SECOND, LONGEST_WAIT)
    source.session.throttle.pause(left, source.log.name)


def poll_once(poll: Callable[[], None], source: Source, checkpoint: Checkpoint) -> None:
    """Poll, trying a replaced key if RSA refuses this one. Store any failure for `status`."""
    health = checkpoint.state.health
    last_success, failure = health.last_success, health.failure
    try:
        try:
            source.fetcher.use_current_key()
            poll()
        except CredentialsError:
            source.session.reload_key()  # it may have been replaced, and the old one revoked
            if not source.fetcher.use_current_key():
                raise
            poll()
    except (CheckpointError, OSError, sqlite3.Error):  # The checkpoint cannot store these.
        raise
    except Stopped:
        raise
    except Error as error:
        _keep(error, source, checkpoint)
        raise
    except Exception as error:
        checkpoint.discard_unsaved()  # the bug may have left a change half made
        _keep(unexpected(error), source, checkpoint)
        raise
    if last_success and health.last_success and health.last_success >= last_success:
        health.note_pause(Span(last_success, health.last_success), failure)
        checkpoint.save()


def _keep(error: Error, source: Source, checkpoint: Checkpoint) -> None:
    health, now = checkpoint.state.health, source.clock.now()
    health.last_error = Failure(now, printable(str(error)), error.exit_code)
    if health.last_success:  # A clock that was fast must not make this look recovered.
        health.last_success = min(health.last_success, now)
    checkpoint.save()


def follow(
    poll: Callable[[], None],
    source: Source,
    interval: float,
    refused: dict[str, bool],
    name: str,
    meanwhile: Callable[[float], None] | None = None,
) -> None:
    """Poll until stopped, through any outage.

    `refused` is shared by the jobs of a run, by name. A refused one tries on until all are.
    `meanwhile` is told how many seconds of the pause it may use, which is 0 after a failure.
    """
    lifetime = source.lifetime
    failure: Error | None = None
    refused_since: float | None = None
    hangups, has_caught_up = lifetime.hangups, False
    with suppress(Stopped):
        while True:
            pause = interval
            try:
                poll()
                if failure:
                    logger.info("%s: recovered from the error, and caught up.", name)
                elif not has_caught_up:
                    logger.info("%s: caught up. New events are fetched every %gs.", name, interval)
                has_caught_up = True
                failure, refused_since, refused[name] = None, None, False
            except Error as error:
                failure, now = error, source.clock.monotonic()
                if isinstance(error, CredentialsError) and source.fetcher.has_worked:
                    refused_since = now if refused_since is None else refused_since
                    pause = min(max(now - refused_since, 1), 60)  # doubles with each try
                    refused[name] = now - refused_since > REFUSALS_TOLERATED_FOR
                else:
                    refused[name] = not _is_outage(error, source)
                is_ours = isinstance(error, OutputError | CheckpointError)
                if refused[name] and (is_ours or all(refused.values())):
                    raise
                logger.error("%s: %s", name, error)
            if meanwhile:
                started = source.clock.monotonic()
                meanwhile(0 if failure else pause)
                pause -= source.clock.monotonic() - started
            lifetime.sleep(max(pause, 0, source.fetcher.paused_for()), hangups)
            if lifetime.hangups > hangups:
                hangups = lifetime.hangups
                logger.info("%s: SIGHUP, so the key file is read again.", name)
                source.session.reload_key()
    if failure and not lifetime.stopped():
        raise failure


def _is_outage(error: Error, source: Source) -> bool:
    # A 404 or a strange certificate is a mistake at first, and an outage once the URL has worked.
    worked = source.fetcher.has_worked and isinstance(error, UsageError)
    return worked or isinstance(error, ServiceError | ReceiverUnavailable)
