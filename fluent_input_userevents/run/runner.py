"""Running a job for each log, each in its own thread, into one output."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.destinations import choose_checkpoints, note_run
from ..checkpoint.files import open_checkpoint
from ..clock import Lifetime
from ..collector.delivery import Batches
from ..errors import Error, OutputError, ReaderLeft, ReceiverUnavailable, Stopped, unexpected
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from .following import carry_over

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
        return bool(self._beside) and self.output.target.kind in ("archive", "receiver")

    def name(self, log: Log) -> str:
        """Return what messages call this log's job."""
        where = f" ({self.output.target.destination})" if self._beside else ""
        return f"{log.name} log{where}"

    @contextmanager
    def open_checkpoint(
        self, directory: Path, source: Source, *, is_collector: bool = False
    ) -> Iterator[Checkpoint]:
        """Open the output's checkpoint, and bring it into line with what the output holds."""
        log, output = source.log.name, self.output
        paths = choose_checkpoints(directory, log, [output, *self._beside])
        with open_checkpoint(paths[0]) as checkpoint:
            if count := checkpoint.forget_unstored(source.clock.monotonic()):
                message = "%s log: sending %d events again that the shipper may not have stored."
                logger.info(message, log, count)
            carry_over(source, checkpoint)
            if self._beside and not checkpoint.state.health.created:
                # --since counts from now, even if this output fails for days while others work.
                checkpoint.state.health.created = source.clock.now()
                checkpoint.save()
            output.attach(source, checkpoint)
            if is_collector:
                note_run(checkpoint, log, output.target, paths, source.clock.now())
            yield checkpoint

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
