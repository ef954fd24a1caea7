"""What lasts from poll to poll: RSA's clock and waits, and the loop that outlives an outage."""

import logging
from collections.abc import Callable
from contextlib import suppress

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import State
from ..errors import (
    CheckpointError,
    CredentialsError,
    Error,
    OutputError,
    ReceiverUnavailable,
    ServiceError,
    Stopped,
    UsageError,
)
from ..net.replies import LONGEST_WAIT
from ..rsa.source import Source
from ..times import SECOND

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


def follow(
    poll: Callable[[], None],
    source: Source,
    interval: float,
    is_failing: dict[str, bool],
    name: str,
    meanwhile: Callable[[float], None] = lambda seconds: None,
) -> None:
    """Poll until stopped, through any outage.

    `is_failing` says, for each job of the run by name, whether it has met more than an outage. Such
    a job tries on until all have.
    `meanwhile` is told how many seconds of the pause it may use, which is 0 after a failure.
    """
    lifetime, source.is_followed = source.lifetime, True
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
                failure, refused_since, is_failing[name] = None, None, False
            except Error as error:
                failure, now = error, source.clock.monotonic()
                if isinstance(error, CredentialsError) and source.fetcher.has_worked:
                    refused_since = now if refused_since is None else refused_since
                    pause = min(max(now - refused_since, 1), 60)  # doubles with each try
                    is_failing[name] = now - refused_since > REFUSALS_TOLERATED_FOR
                else:
                    is_failing[name] = not _is_outage(error, source)
                is_ours = isinstance(error, OutputError | CheckpointError)
                if is_failing[name] and (is_ours or all(is_failing.values())):
                    raise
                logger.error("%s: %s", name, error)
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
