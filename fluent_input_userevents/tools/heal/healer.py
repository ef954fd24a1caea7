"""When to check the index, and how a check stays out of the way of collection.
The log's own thread works on the check only between polls. Each question is put by another thread,
so an answer that is slow to come is simply picked up after the next poll.
"""

import logging
import threading
from typing import TYPE_CHECKING, Any, NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import HealState
from ...checkpoint.state import Failure
from ...clock import TICK, Lifetime
from ...errors import Error, ServiceError
from ...net.workers import LONGEST_JOIN
from ...rsa.logs import Log
from ...text import printable
from ...times import DAY, SECOND, Moment
from ..index.access import IndexAddress
from .checker import Checker, Question, Steps

logger = logging.getLogger(__name__)

if TYPE_CHECKING:
    from .queries import Questions

# In seconds:
LONGEST_RETRY = 5 * 60
SPARED = 0.5  # of a time limit, to end in
TIMEOUT_IF_FOLLOWING = 120
TIMEOUT_IN_ONE_RUN = 10  # the next poll cannot start before this run ends


class HealOptions(NamedTuple):
    """Which index to check, and how, as the options say it."""

    heal: IndexAddress
    heal_interval: float = 3600
    heal_since: Moment = Moment(7 * DAY, relative=True)
    id_field: str | None = None
    against_credentials_file: str | None = None
    ca_file: str | None = None


class _Query(threading.Thread):
    def __init__(self, question: Question, index: "Questions") -> None:
        super().__init__(daemon=True)
        self.answer: Any = None
        self.error: Error | None = None
        self._question = question
        self._index = index

    def run(self) -> None:
        try:
            self.answer = self._question(self._index)
        except Error as error:
            self.error = error
        except Exception as error:  # whatever a server sends, collection must go on
            logger.debug("Where it happened:", exc_info=True)
            self.error = ServiceError(f"Its answer cannot be used: {error!r}. Check the URL.")


class Healer:
    def __init__(
        self, watch: HealOptions, checkpoint: Checkpoint, log: Log, lifetime: Lifetime
    ) -> None:
        self._watch = watch
        self._checkpoint = checkpoint
        self._log = log
        self._lifetime = lifetime
        self._clock = lifetime.clock
        self._answers = 0
        # While a check is under way in this process:
        self._index: Questions | None = None
        self._steps: Steps | None = None
        self._errand: _Query | None = None
        checkpoint.healing.turn_to(str(watch.heal), watch.heal_since)
        if not checkpoint.healing.record.is_on:
            checkpoint.healing.record.is_on = True
            checkpoint.healing.store()
            checkpoint.save()

    def work(self, seconds: float, timeout: float = TIMEOUT_IF_FOLLOWING) -> None:
        """Go on with a check, if one is due, for so many seconds at most."""
        lifetime, hangups = self._lifetime, self._lifetime.hangups
        until = self._clock.monotonic() + min(seconds, lifetime.remaining() - SPARED)
        while self._clock.monotonic() < until:
            lifetime.show_life()
            if lifetime.stopped() or lifetime.hangups != hangups:
                return
            if self._errand is None:
                if not self._is_due():
                    return
                self._resume(timeout)
            elif self._errand.is_alive():
                self._errand.join(TICK)
            elif self._errand.error:
                self._fail(self._errand.error)
            else:
                self._answers += 1
                self._record.failure = None
                self._advance(self._errand.answer)
            if self._errand is None:  # the check has ended or failed, and a poll comes next
                return

    def work_once(self, seconds: float) -> None:
        """For a run of one poll. The next run goes on from the last answer."""
        started = self._clock.monotonic()
        self.work(seconds, TIMEOUT_IN_ONE_RUN)
        waited = self._clock.monotonic() - started
        if self._errand and not self._answers and waited > TIMEOUT_IN_ONE_RUN:
            self._fail(ServiceError("It answers too slowly for one run. Raise --time-limit."))

    def close(self) -> None:
        if self._index:
            self._index.client.interrupt()
            if self._errand:
                self._errand.join(LONGEST_JOIN)
            self._index.client.close()
        self._index = self._steps = self._errand = None

    @property
    def _record(self) -> HealState:
        return self._checkpoint.healing.record

    def _is_due(self) -> bool:
        record, interval = self._record, self._watch.heal_interval
        if record.failure:
            return self._has_passed(min(interval, LONGEST_RETRY), record.failure.at)
        return bool(record.check) or self._has_passed(interval, record.checked_at)

    def _has_passed(self, seconds: float, since: int) -> bool:
        return abs(self._clock.now() - since) >= seconds * SECOND  # the clock may be set back

    def _resume(self, timeout: float) -> None:
        from ..index.client import IndexClient  # only now: most polls have no check to do
        from .queries import Questions

        watch, lifetime = self._watch, Lifetime(self._clock, patience=timeout / 2)
        try:  # anew for each check, so that a changed password is taken up
            client = IndexClient(
                watch.heal, watch.against_credentials_file, watch.ca_file, lifetime, timeout
            )
        except Error as error:
            self._fail(error)
            return
        self._index = Questions(client, watch.id_field)
        self._steps = Checker(self._checkpoint, self._log, watch.heal_since, self._clock).steps()
        self._advance(None)

    def _advance(self, answer: Any) -> None:
        assert self._steps and self._index
        try:
            self._errand = _Query(self._steps.send(answer), self._index)
        except StopIteration:
            self.close()
        else:
            self._errand.start()

    def _fail(self, error: Error) -> None:
        self.close()
        message = printable(str(error))
        logger.warning("%s log: cannot check %s. %s", self._log.name, self._watch.heal, message)
        self._record.failure = Failure(self._clock.now(), message, error.exit_code)
        self._checkpoint.healing.store()
        self._checkpoint.save()
