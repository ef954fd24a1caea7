"""Polling one log, once or for good, and keeping what went wrong where `status` finds it."""

import logging
from collections.abc import Callable
from contextlib import suppress

from .. import errors
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import Failure
from ..errors import CheckpointError, Error, OutputError, Stopped
from ..net.replies import LONGEST_WAIT
from ..rsa.source import Source
from ..text import printable
from ..times import SECOND

logger = logging.getLogger(__name__)


def keep_waits(source: Source, checkpoint: Checkpoint) -> None:
    """Carry a Retry-After from run to run: shippers relaunch within seconds."""
    state = checkpoint.state

    def remember(seconds: float) -> None:
        until = source.clock.now() + round(seconds * SECOND)
        if abs(until - state.wait_until) > SECOND / 2:
            state.wait_until = until
            checkpoint.save()

    source.fetcher.on_wait = remember
    if not source.time.skew:  # spares each run the requests that confirm a wrong clock
        source.time.skew = state.skew
    left = min((state.wait_until - source.clock.now()) / SECOND, LONGEST_WAIT)
    source.session.throttle.pause(left, source.log.name)


def poll_once(poll: Callable[[], None], source: Source, checkpoint: Checkpoint) -> None:
    try:
        poll()
    except CheckpointError:
        raise
    except Error as error:
        checkpoint.state.last_error = Failure(source.clock.now(), printable(str(error)))
        checkpoint.save()
        raise


def follow(
    poll: Callable[[], None], source: Source, interval: float, refused: dict[str, bool]
) -> None:
    """Poll until stopped, through any outage.

    `refused` is shared by the logs of a run. One that RSA refuses keeps trying, until all are.
    """
    lifetime, log = source.lifetime, source.log.name
    failure: Error | None = None
    with suppress(Stopped):
        while True:
            try:
                poll()
                failure, refused[log] = None, False
            except Error as error:
                # A 404 or a strange certificate is a mistake at first, and later an outage.
                passing = source.fetcher.has_worked and isinstance(error, errors.UsageError)
                if not (
                    passing or isinstance(error, errors.ServiceError | errors.ReceiverUnavailable)
                ):
                    refused[log] = True
                    if all(refused.values()) or isinstance(error, OutputError | CheckpointError):
                        raise
                failure = error
                logger.error("%s log: %s", log, error)
            lifetime.sleep(max(interval, source.fetcher.paused_for()))
    if failure and not lifetime.stopped():
        raise failure
