"""The archive as an output. A batch is confirmed when it is written and synced.

The checkpoint notes how much of each file its ledger covers. After a crash the files may hold
more, and after the checkpoint is lost they hold everything, so the rest is read into the ledger.
"""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...checkpoint.archived import Archived
from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.state import Target
from ...checkpoint.tenant import Tenant, tenant_id
from ...clock import Lifetime
from ...errors import OutputError, Stopped
from ...rsa.events import Event
from ...rsa.logs import Log
from ...rsa.source import Source
from ...times import DAY, SECOND
from .. import Output
from ..lines import LineEncoder
from .files import DayFile, LogFiles, drop_half_line
from .reading import read_back

logger = logging.getLogger(__name__)


class ArchiveOutput(Output):
    def __init__(
        self,
        directory: Path,
        encoder: LineEncoder,
        lifetime: Lifetime,
        compress_after: float,
        keep: float | None,
    ) -> None:
        """The last two are in seconds, counted from the end of a file's day."""
        self.target = Target("archive", os.path.realpath(directory))
        self._directory = directory
        self._encoder = encoder
        self._lifetime = lifetime
        self._compress_after = compress_after
        self._keep = keep
        self._logs: dict[str, tuple[LogFiles, Checkpoint]] = {}

    def attach(self, source: Source, checkpoint: Checkpoint) -> None:
        log = source.log
        with self._explained():
            files, state = LogFiles(self._directory, log.name), checkpoint.state
            self._logs[log.name] = files, checkpoint
            listed = files.list()
            # Older files hold only events that RSA has purged, and so cannot send again.
            oldest = min(self._lifetime.clock.now(), listed[-1].day if listed else 0)
            recent = [file for file in listed if file.day > oldest - log.retention - 2 * DAY]
            for file in recent:
                self._take_in(file, log, checkpoint)
            archived = Archived(checkpoint.db)
            for name in archived.names() - {file.path.name for file in recent}:
                archived.remove(name)
            if not state.progress.begun and listed and files.start is not None:
                state.progress.inherit(files.start)
            checkpoint.save()

    def write(self, log: str, events: Sequence[Event]) -> None:
        if not events:
            return
        files, checkpoint = self._logs[log]
        state = checkpoint.state
        with self._explained():
            if files.start is None:
                went_elsewhere = state.counters.delivered and not Archived(checkpoint.db).names()
                files.set_start(
                    state.progress.position if went_elsewhere else state.progress.origin
                )
            path = files.append(self._encoder.encode(log, events), self._lifetime.clock.now())
            Archived(checkpoint.db).set(path.name, *_extent(path))

    def after_poll(self, log: Log) -> None:
        files, checkpoint = self._logs[log.name]
        # RSA's clock must agree that a file is old, so that a wrong host clock deletes nothing.
        now = min(self._lifetime.clock.now(), checkpoint.state.progress.position)
        try:
            for file in files.list():
                age = (now - file.day - DAY) / SECOND
                if self._keep and age > self._keep:
                    files.set_start(max(files.start or 0, file.day + DAY))
                    file.path.unlink()
                elif age > self._compress_after and not file.is_compressed:
                    compressed = files.compress(file.path, self._lifetime)
                    if (archived := Archived(checkpoint.db)).get(file.path.name):
                        archived.remove(file.path.name)
                        archived.set(compressed.name, *_extent(compressed))
                        checkpoint.save()
        except OSError as error:
            logger.warning("Cannot tidy the archive %s: %s.", self._directory, error.strerror)

    def close(self) -> None:
        for files, _ in self._logs.values():
            files.close()

    def _take_in(self, file: DayFile, log: Log, checkpoint: Checkpoint) -> None:
        seen, (inode, size) = Archived(checkpoint.db).get(file.path.name), _extent(file.path)
        if seen == (inode, size):
            return
        offset = 0
        if not file.is_compressed:
            drop_half_line(file.path)
            offset = seen[1] if seen and seen[0] == inode and seen[1] < size else 0
        for events in read_back(file, offset, log):
            self._refuse_other_tenants(events, file, checkpoint)
            if fresh := checkpoint.ledger.unknown(events):
                checkpoint.record(fresh)
            self._lifetime.show_life()
            if self._lifetime.stopped():
                raise Stopped
        Archived(checkpoint.db).set(file.path.name, *_extent(file.path))
        checkpoint.save()
        self._lifetime.check()

    def _refuse_other_tenants(
        self, events: list[Event], file: DayFile, checkpoint: Checkpoint
    ) -> None:
        found = next((tenant_id(event.record) for event in events if not event.oddity), "")
        tenant = checkpoint.state.tenant = checkpoint.state.tenant or Tenant("", "")
        tenant.id = tenant.id or found
        if found and found != tenant.id:
            raise OutputError(
                f"{file.path} holds events of the tenant with the id {found}, and this checkpoint "
                f"is for {tenant.id}. Give each tenant its own --archive."
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"Cannot write to the archive {self._directory}: {error.strerror}. Free some space "
                "or fix the permissions, and run again. Nothing is lost or repeated."
            ) from None


def _extent(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_size
