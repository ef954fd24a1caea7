"""Running a job for each log, each in its own thread, into one output."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from ..checkpoint.files import explained
from ..clock import Lifetime
from ..collector.delivery import Batches
from ..errors import Error, OutputError, ReaderLeft, ReceiverUnavailable, Stopped, unexpected
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import Moment
from .choosing import choose_checkpoint
from .log_collector import LogCollector

logger = logging.getLogger(__name__)


class Runner:
    def __init__(self, session: Session, output: Output, beside: Sequence[Output] = ()) -> None:
        """`beside` are the run's other outputs, each of which has a runner of its own."""
        self.output = output
        self._session = session
        self._beside = beside
        self._writing = threading.Lock()

    @property
    def may_fail_alone(self) -> bool:
        """Whether the other outputs go on if this one fails. A closed pipe ends the whole run."""
        return bool(self._beside) and self.output.may_recover

    def name(self, log: Log) -> str:
        """Return what messages call this log's job."""
        where = f" ({self.output.target.destination})" if self._beside else ""
        return f"{log.name} log{where}"

    @contextmanager
    def open(self, directory: Path, source: Source, tenant: str | None) -> Iterator[LogCollector]:
        """Open the output's checkpoint, and bring it into line with what the output holds."""
        path = choose_checkpoint(directory, source, [self.output, *self._beside])
        with closing(LogCollector(source, path, tenant)) as collector, explained(path):
            with collector.reporting():
                self.output.attach(source, collector.checkpoint)
            yield collector

    def deliver_new(self, collector: LogCollector, since: Moment) -> None:
        """Pump one poll into the output."""
        log, output = collector.source.log, self.output
        with collector.reporting():
            output.begin(log.name)
            self.pump(log, collector.poll(since, screen=partial(output.screen, log.name)))
            output.after_poll(log)

    def pump(self, log: Log, batches: Batches) -> None:
        with closing(batches):
            for batch in batches:
                self.write(log, batch)

    def write(self, log: Log, batch: Sequence[Event]) -> None:
        while not self._writing.acquire(timeout=1):
            self._session.lifetime.show_life()
        try:
            self.output.write(log.name, batch)
        finally:
            self._writing.release()

    def run(self, logs: Sequence[Log], job: Callable[[Source], None]) -> int:
        """Run a job for each log, and return the exit code of the first failure.

        A log that fails does not hold up the others. A bug ends them all, so that a supervisor
        restarts the run and no log stays dead.
        """
        lifetime = self._session.lifetime

        def attempt(log: Log) -> int:
            try:
                job(Source(self._session, log))
                return 0
            except Stopped:
                raise
            except Error as error:
                failure = error
                is_away = isinstance(error, ReceiverUnavailable)
                ends_run = isinstance(error, OutputError) and not (is_away or self.may_fail_alone)
            except Exception as error:
                logger.debug("Where it happened:", exc_info=True)
                failure, ends_run = unexpected(error), True
            name = f"{self.name(log)}: " if len(logs) > 1 or self._beside else ""
            if not (isinstance(failure, ReaderLeft) and self.output.is_for_looking):
                logger.error("%s%s", name, failure)
            if ends_run:
                lifetime.stop()
            return failure.exit_code

        with closing(self.output):
            return in_parallel([partial(attempt, log) for log in logs], lifetime)


def in_parallel(jobs: Sequence[Callable[[], int]], lifetime: Lifetime) -> int:
    """Run each job in a thread, the first in this one. Return the first exit code that is not 0."""
    codes: list[int] = []
    raised: list[Exception] = []

    def run(job: Callable[[], int]) -> None:
        try:
            codes.append(job())
        except Exception as error:
            raised.append(error)

    threads = [threading.Thread(target=run, args=(job,), daemon=True) for job in jobs[1:]]
    for thread in threads:
        thread.start()
    run(jobs[0])
    for thread in threads:
        while thread.is_alive():
            lifetime.show_life()
            thread.join(1)
    if raised and not any(codes):
        raise raised[0]
    return next(filter(None, codes), 0)
