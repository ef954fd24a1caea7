"""Joining a tenant's logs to one output, each log in its own thread."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing

from ..api.events import Event
from ..api.logs import Log
from ..api.service import Service
from ..clock import Lifetime
from ..collector.delivery import Batches
from ..errors import Error, OutputError, ReceiverUnavailable
from ..outputs import Output
from .destination import open_output
from .places import credentials_of
from .progress import Progress
from .settings import Settings

logger = logging.getLogger(__name__)


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        lifetime: Lifetime,
        output: Output | None = None,
        end: int | None = None,
    ) -> None:
        # The output first: were stdout closed, the next file opened would take its place.
        self._output = output or open_output(settings, lifetime)
        self.service = Service(
            credentials_of(settings), lifetime, settings.concurrency, settings.ca_file
        )
        clock = lifetime.clock
        self.progress = Progress(clock, end or clock.now(), events_on_stdout=not settings.forward)
        self._lifetime = lifetime
        self._writing = threading.Lock()

    def pump(self, log: Log, batches: Batches) -> None:
        with closing(batches):
            for batch in batches:
                self.write(log, batch)

    def write(self, log: Log, batch: Sequence[Event]) -> None:
        with self._writing:
            self._output.write(log.name, batch)
            self.progress.advance(log.name, batch)

    def run(self, logs: Sequence[Log], job: Callable[[Log], None]) -> int:
        """A log that fails does not hold up the others. The first failure gives the exit code."""
        codes: list[int] = []
        unexpected: list[Exception] = []

        def attempt(log: Log) -> None:
            try:
                job(log)
            except Error as error:
                logger.error("%s%s", f"{log.name} log: " * (len(logs) > 1), error)
                codes.append(error.exit_code)
                if isinstance(error, OutputError) and not isinstance(error, ReceiverUnavailable):
                    self._lifetime.stop()
            except Exception as error:
                unexpected.append(error)

        with self.service, closing(self._output):
            _in_parallel(attempt, logs)
        self.progress.clear()
        if codes:
            return codes[0]
        if unexpected:
            raise unexpected[0]
        return 0


def _in_parallel(job: Callable[[Log], None], logs: Iterable[Log]) -> None:
    first, *others = logs
    threads = [threading.Thread(target=job, args=(log,), daemon=True) for log in others]
    for thread in threads:
        thread.start()
    job(first)
    for thread in threads:
        thread.join()
