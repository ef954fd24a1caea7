"""One log's work for one destination: open its checkpoint, yield batches, close."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..checkpoint.files import explained, open_checkpoint
from ..checkpoint.requests import apply_requests
from ..checkpoint.state import Target
from ..checkpoint.tenant import Tenant
from ..collector.delivery import Batches
from ..collector.poll import poll
from ..collector.position import WrongStart, declare_lost, start_at
from ..errors import CheckpointError, CredentialsError, Error, Stopped, UsageError, unexpected
from ..net.server_clock import TOLERATED_SKEW
from ..rsa.source import Source
from ..times import ALL_TIME, HOUR, MINUTE, Moment, Span, format_time
from .following import carry_over
from .identity import claim

logger = logging.getLogger(__name__)
start_logger = logger.getChild("start")  # says where a new checkpoint begins

Poll = Callable[[], Batches]


class LogCollector:
    """It has no thread and knows no output. The commands and the Python API both run on it."""

    def __init__(self, source: Source, path: Path, tenant: str | None = None) -> None:
        """Lock and open the checkpoint. `tenant` is the value of --tenant."""
        self.source = source
        self._tenant = tenant
        with ExitStack() as stack:
            self.checkpoint = checkpoint = stack.enter_context(open_checkpoint(path))
            if count := checkpoint.forget_unstored(source.clock.monotonic()):
                message = "%s log: sending %d events again that the shipper may not have stored."
                logger.info(message, source.log.name, count)
            carry_over(source, checkpoint)
            health, now = checkpoint.state.health, source.clock.now()
            source.time.has_warned |= health.has_said("clock", now)
            if not health.created:  # --since counts from now, however long the first poll fails.
                health.created = now
                checkpoint.save()
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    def note_run(self, target: Target, options: dict[str, str] | None) -> None:
        """Note where this run delivers to, and the options that shape its records."""
        route = self.checkpoint.state.route
        route.feeds, route.options, route.started = target, options or {}, self.source.clock.now()
        self.checkpoint.save()

    def claim(self) -> None:
        """Tie the checkpoint to the key's tenant, or refuse the key."""
        claim(self.checkpoint, Tenant.of(self.source.credentials, self._tenant), self.source)

    def poll(
        self,
        since: Moment,
        until: Moment | None = None,
        screen: Callable[[Poll], Batches] = lambda poll: poll(),
    ) -> Batches:
        """Yield the batches that the ledger lacks. Each is recorded when the next is asked for.

        `since` is where a new checkpoint starts. `screen` may hold back what a store has already.
        """
        source, checkpoint = self.source, self.checkpoint
        health = checkpoint.state.health
        last_success, failure = health.last_success, health.failure

        def attempt() -> Batches:
            checkpoint.check_present()
            self.claim()
            apply_requests(checkpoint)
            yield from screen(lambda: self._start_and_poll(since, until))
            checkpoint.check_present()

        with self.reporting():
            try:
                source.fetcher.use_current_key()
                yield from attempt()
            except CredentialsError:
                source.session.reload_key()  # It may have been replaced, and the old one revoked.
                if not source.fetcher.use_current_key():
                    raise
                yield from attempt()
            if abs(source.time.skew) > TOLERATED_SKEW:
                health.note_said("clock", source.clock.now())
            if last_success and health.last_success and health.last_success >= last_success:
                health.note_pause(Span(last_success, health.last_success), failure)
            checkpoint.save()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Store a failure where `status` finds it, or explain it if it is the checkpoint's own."""
        checkpoint = self.checkpoint
        with explained(checkpoint.path):
            try:
                yield
            except (CheckpointError, OSError, sqlite3.Error, Stopped):
                raise
            except Exception as error:
                if not isinstance(error, Error):
                    checkpoint.discard_unsaved()  # The bug may have left a change half made.
                failure = error if isinstance(error, Error) else unexpected(error)
                checkpoint.state.health.note_failure(failure, self.source.clock.now())
                checkpoint.save()
                raise

    def _start_and_poll(self, since: Moment, until: Moment | None) -> Batches:
        if not self.checkpoint.state.progress.begun:
            self._begin(since)
        try:
            yield from poll(self.source, self.checkpoint, until)
        except WrongStart:
            message = "%s log: the checkpoint's start was set by a wrong clock."
            start_logger.warning(message, self.source.log.name)
            self._begin(since)
            yield from poll(self.source, self.checkpoint, until)

    def _begin(self, since: Moment) -> None:
        source, checkpoint = self.source, self.checkpoint
        state, progress, log = checkpoint.state, checkpoint.state.progress, source.log
        waited = max(source.clock.now() - state.health.created, 0)
        now = source.now()
        start = since.at(now - waited)
        if start > now + HOUR:
            message = f"--since {format_time(start)} is in the future. Give an earlier time."
            raise UsageError(message)
        taken_over = checkpoint.ledger.extent(ALL_TIME)
        if progress.begun or not (taken_over.length or progress.origin):
            start_at(state, log, min(start, now), now)
            has_all = progress.origin <= now - log.retention + MINUTE
            further = "For earlier events, run: userevents rewind --to TIME"
            start_logger.info(
                "%s log: starting a new checkpoint at %s, from %s (--since). %s",
                log.name,
                checkpoint.path,
                format_time(progress.origin),
                "That is all RSA has." if has_all else further,
            )
        else:  # An archive has said where it starts, or filled the ledger: carry on where it ends.
            origin = min(progress.origin or min(start, taken_over.start), now)
            had_position = progress.position > 0  # An earlier release's archive does not say.
            reached = max(origin, progress.position, taken_over.end if taken_over.length else 0)
            start_at(state, log, max(origin, now - log.retention), now)
            if had_position and reached < progress.origin - HOUR:
                gone = Span(reached, progress.origin)
                declare_lost(progress, gone, log, "while nothing collected them")
            progress.advance(Span(progress.origin, min(reached, now)))
            progress.sweep_soon()
            start_logger.info(
                "%s log: rebuilt the checkpoint %s from the archive.", log.name, checkpoint.path
            )
        checkpoint.save()
