"""When to check the index, and how a check stays out of the way of collection.

The log's own thread works on the check only between polls. Each query runs on another thread, so a
slow answer is picked up after the next poll.
"""

import logging
from collections.abc import Callable
from typing import Any

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import HealState, Rebuild
from ...checkpoint.state import Failure
from ...clock import TICK, Lifetime
from ...collector.delivery import Batches
from ...errors import Error, ServiceError, UsageError
from ...net.workers import BackgroundCall
from ...rsa.logs import Log
from ...rsa.source import Source
from ...text import printable
from ...times import BEGINNING, DAY, SECOND, Moment
from .checker import Checker, Steps
from .connection import TIMEOUT_IF_A_POLL_WAITS, TIMEOUT_IF_FOLLOWING, Connection, HealOptions
from .rebuild import Rebuilder

logger = logging.getLogger(__name__)

LONGEST_RETRY = 5 * 60  # seconds
SPARED = 0.5  # This many seconds of a time limit are left for ending the run.
FORMER_DEFAULT_SINCE = Moment(7 * DAY, relative=True)


class Healer:
    def __init__(
        self, options: HealOptions, checkpoint: Checkpoint, log: Log, lifetime: Lifetime
    ) -> None:
        self._options = options
        self._checkpoint = checkpoint
        self._log = log
        self._lifetime = lifetime
        self._clock = lifetime.clock
        self._answers = 0
        # Set while a check is under way in this process:
        self._connection: Connection | None = None
        self._steps: Steps | None = None
        self._query: BackgroundCall[Any] | None = None

        self._turn_to(str(options.heal), options.heal_since)
        record = self._record
        record.is_on = True
        if not checkpoint.state.progress.begun:
            record.rebuild = Rebuild()
        if record.excluding != (excluding := str(options.exclude_code)):
            # A lacking event is seen to be excluded only when it is read from RSA again.
            record.excluding, record.resends_all = excluding, bool(options.exclude_code)
        self._save()

    def poll(self, source: Source, polling: Callable[[], Batches]) -> Batches:
        """Yield a poll's batches. A new checkpoint leaves out what the index already holds."""
        rebuild = self._record.rebuild
        if rebuild and self._has_passed(self._retry_after, rebuild.failed_at):
            return Rebuilder(self._options, self._checkpoint, source, rebuild, self._fail).poll(
                polling
            )
        return polling()

    def work(self, seconds: float, timeout: float = TIMEOUT_IF_FOLLOWING) -> None:
        """Go on with a check, if one is due, for so many seconds at most."""
        lifetime, hangups = self._lifetime, self._lifetime.hangups
        until = self._clock.monotonic() + min(seconds, lifetime.remaining() - SPARED)
        while self._clock.monotonic() < until:
            lifetime.show_life()
            if lifetime.stopped() or lifetime.hangups != hangups:
                return
            try:
                self._step(timeout)
            except (ServiceError, UsageError) as error:
                self._fail(error)
            if self._query is None:  # No check is under way, and a poll comes next.
                return

    def work_once(self, seconds: float) -> None:
        """Work on the check in a run of one poll. The next run goes on from the last answer."""
        started = self._clock.monotonic()
        self.work(seconds, TIMEOUT_IF_A_POLL_WAITS)
        waited = self._clock.monotonic() - started
        if self._query and not self._answers and waited > TIMEOUT_IF_A_POLL_WAITS:
            self._fail(ServiceError("It answers too slowly for one run. Raise --time-limit."))

    def close(self) -> None:
        if self._query:
            self._query.abandon()
        if self._connection:
            self._connection.close()
        self._connection = self._steps = self._query = None

    @property
    def _record(self) -> HealState:
        return self._checkpoint.healing.record

    @property
    def _retry_after(self) -> float:
        return min(self._options.heal_interval, LONGEST_RETRY)

    def _turn_to(self, url: str, since: Moment) -> None:
        """Start afresh if the URL or --heal-since has changed."""
        healing, old = self._checkpoint.healing, self._record
        if (old.since, since) == (FORMER_DEFAULT_SINCE, BEGINNING):
            old.since = since
        if (old.url, old.since) != (url, since):
            healing.reset()
            new = healing.record = HealState(url, since, rebuild=old.rebuild, expired_to=0)
            if old.url == url:
                new.has_found, new.expired_to = old.has_found, old.expired_to or 0

    def _step(self, timeout: float) -> None:
        if self._query is None:
            if self._is_due():
                self._start(timeout)
        elif self._query.done.wait(TICK):
            answer = self._query.wait(self._lifetime)
            self._answers += 1
            self._record.failure = None
            self._advance(answer)

    def _is_due(self) -> bool:
        record = self._record
        if record.failure:
            return self._has_passed(self._retry_after, record.failure.at)
        interval = self._options.heal_interval
        return bool(record.check) or self._has_passed(interval, record.checked_at)

    def _has_passed(self, seconds: float, since: int) -> bool:
        return abs(self._clock.now() - since) >= seconds * SECOND  # The clock may be set back.

    def _start(self, timeout: float) -> None:
        """Begin a check, or resume the one that the checkpoint holds."""
        self._connection = Connection(self._options, self._log.name, self._lifetime, timeout)
        self._steps = Checker(self._checkpoint, self._log, self._options, self._clock).steps()
        self._advance(None)

    def _advance(self, answer: Any) -> None:
        """Give the check its answer, and send its next query if it has one."""
        assert self._steps and self._connection
        try:
            query = self._steps.send(answer)
        except StopIteration:
            self.close()
        else:
            self._query = self._connection.send(query)

    def _fail(self, error: Error) -> None:
        self.close()
        message = printable(str(error))
        logger.warning("%s log: cannot check %s. %s", self._log.name, self._options.heal, message)
        self._record.failure = Failure(self._clock.now(), message, error.exit_code)
        self._save()

    def _save(self) -> None:
        self._checkpoint.healing.store()
        self._checkpoint.save()
