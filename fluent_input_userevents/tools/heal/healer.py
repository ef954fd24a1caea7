"""When to check the index, and how a check stays out of the way of collection.

The log's own thread works on the check only between polls. Each query runs on another thread, so a
slow answer is picked up after the next poll.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import HealState
from ...checkpoint.state import Failure
from ...clock import TICK, Lifetime
from ...collector.delivery import Batches
from ...errors import Error, ServiceError, Stopped, UsageError
from ...net.workers import BackgroundCall
from ...rsa.logs import Log
from ...rsa.source import Source
from ...text import printable
from ...times import DAY, SECOND, Moment
from ..index.access import IndexAddress
from .checker import Checker, Query, Steps

logger = logging.getLogger(__name__)

if TYPE_CHECKING:
    from ..index.lookup import IndexLookup

# In seconds:
LONGEST_RETRY = 5 * 60
SPARED = 0.5  # This much of a time limit is left for ending the run.
TIMEOUT_IF_FOLLOWING = 120
TIMEOUT_IN_ONE_RUN = 10  # The next poll cannot start before this run ends.


class HealOptions(NamedTuple):
    """Which index to check, and how, as the options say it."""

    heal: IndexAddress
    heal_interval: float = 3600
    heal_since: Moment = Moment(7 * DAY, relative=True)
    id_field: str | None = None
    against_credentials_file: str | None = None
    ca_file: str | None = None

    def connect(self, lifetime: Lifetime, timeout: float) -> "IndexLookup":
        # These are imported late because most polls have no check to do.
        from ..index.client import IndexClient
        from ..index.lookup import IndexLookup

        credentials = self.against_credentials_file
        client = IndexClient(self.heal, credentials, self.ca_file, lifetime, timeout)
        return IndexLookup(client, self.id_field)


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
        # These are set while a check is under way in this process.
        self._index: IndexLookup | None = None
        self._steps: Steps | None = None
        self._query: BackgroundCall[Any] | None = None
        checkpoint.healing.turn_to(str(options.heal), options.heal_since)
        if not checkpoint.healing.record.is_on:
            checkpoint.healing.record.is_on = True
            checkpoint.healing.store()
            checkpoint.save()

    def poll(self, source: Source, polling: Callable[[], Batches]) -> Batches:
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
        self.work(seconds, TIMEOUT_IN_ONE_RUN)
        waited = self._clock.monotonic() - started
        if self._query and not self._answers and waited > TIMEOUT_IN_ONE_RUN:
            self._fail(ServiceError("It answers too slowly for one run. Raise --time-limit."))

    def close(self) -> None:
        if self._query:
            self._query.abandon()
        if self._index:
            self._index.client.close()
        self._index = self._steps = self._query = None

    @property
    def _record(self) -> HealState:
        return self._checkpoint.healing.record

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
        record, interval = self._record, self._options.heal_interval
        if record.failure:
            return self._has_passed(min(interval, LONGEST_RETRY), record.failure.at)
        return bool(record.check) or self._has_passed(interval, record.checked_at)

    def _has_passed(self, seconds: float, since: int) -> bool:
        return abs(self._clock.now() - since) >= seconds * SECOND  # The clock may be set back.

    def _start(self, timeout: float) -> None:
        """Begin a check, or resume the one that the checkpoint holds."""
        options = self._options
        lifetime = Lifetime(self._clock, self._lifetime.remaining(), patience=timeout / 2)
        # The connection is made anew for each check, so that a changed password is taken up.
        self._index, self._stop_query = options.connect(lifetime, timeout), lifetime.stop
        self._steps = Checker(self._checkpoint, self._log, options.heal_since, self._clock).steps()
        self._advance(None)

    def _advance(self, answer: Any) -> None:
        """Give the check its answer, and send its next query if it has one."""
        assert self._steps and self._index
        try:
            query = self._steps.send(answer)
        except StopIteration:
            self.close()
        else:
            self._query = BackgroundCall(partial(_put, query, self._index), self._stop_query)

    def _fail(self, error: Error) -> None:
        self.close()
        message = printable(str(error))
        logger.warning("%s log: cannot check %s. %s", self._log.name, self._options.heal, message)
        self._record.failure = Failure(self._clock.now(), message, error.exit_code)
        self._checkpoint.healing.store()
        self._checkpoint.save()


def _put(query: Query, index: "IndexLookup") -> Any:
    try:
        return query(index)
    except (Error, Stopped):
        raise
    except Exception as error:  # Collection must go on, whatever a server sends.
        logger.debug("Where it happened:", exc_info=True)
        raise ServiceError(f"Its answer cannot be used: {error!r}. Check the URL.") from None
