"""Running a job for each log, each in its own thread, into one output."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import open_checkpoint
from ..collector.delivery import Batches
from ..errors import Error, OutputError, ReceiverUnavailable, Stopped, unexpected
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from .destinations import follow_route
from .following import carry_over

logger = logging.getLogger(__name__)


class Runner:
    def __init__(self, session: Session, output: Output) -> None:
        self._session = session
        self._output = output
        self._writing = threading.Lock()

    @contextmanager
    def open_checkpoint(self, path: Path, source: Source) -> Iterator[Checkpoint]:
        """Open it for writing, and bring it into line with what the output really holds."""
        with open_checkpoint(path) as checkpoint:
            if count := checkpoint.forget_unstored(self._session.lifetime.clock.monotonic()):
                message = "%s log: sending %d events again that the shipper may not have stored."
                logger.info(message, source.log.name, count)
            carry_over(source, checkpoint)
            self._output.attach(source, checkpoint)
            if self._output.target:
                follow_route(checkpoint, source.log, self._output.target)
            yield checkpoint

    def pump(self, log: Log, batches: Batches) -> None:
        with closing(batches):
            for batch in batches:
                self.write(log, batch)

    def write(self, log: Log, batch: Sequence[Event]) -> None:
        while not self._writing.acquire(timeout=1):
            self._session.lifetime.show_life()
        try:
            self._output.write(log.name, batch)
        finally:
            self._writing.release()

    def run(self, logs: Sequence[Log], job: Callable[[Source], None]) -> int:
        """Run a job for each log, and return the exit code of the first failure.

        A log that fails does not hold up the others. A bug ends them all, so that a supervisor
        restarts the run and no log stays dead.
        """
        codes: list[int] = []
        cut_short = threading.Event()

        def fail(log: Log, error: Error) -> None:
            logger.error("%s%s", f"{log.name} log: " if len(logs) > 1 else "", error)
            codes.append(error.exit_code)

        def attempt(log: Log) -> None:
            try:
                job(Source(self._session, log))
            except Stopped:
                cut_short.set()
            except Error as error:
                fail(log, error)
                if isinstance(error, OutputError) and not isinstance(error, ReceiverUnavailable):
                    self._session.lifetime.stop()
            except Exception as error:
                logger.debug("Where it happened:", exc_info=True)
                fail(log, unexpected(error))
                self._session.lifetime.stop()

        threads = [threading.Thread(target=attempt, args=(log,), daemon=True) for log in logs[1:]]
        with closing(self._output):
            for thread in threads:
                thread.start()
            attempt(logs[0])
            for thread in threads:
                while thread.is_alive():
                    self._session.lifetime.show_life()
                    thread.join(1)
        if cut_short.is_set() and not codes:
            raise Stopped
        return codes[0] if codes else 0
