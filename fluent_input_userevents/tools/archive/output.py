"""The archive as an output. A batch is confirmed when it is written and synced."""

import errno
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from ...checkpoint.archived import Archived
from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.state import Target
from ...checkpoint.tenant import Tenant
from ...disk import lock, private
from ...errors import OutputError
from ...outputs import Output
from ...outputs.lines import LineEncoder
from ...rsa.events import Event
from ...rsa.logs import Log
from ...rsa.source import Source
from ...times import Span
from .folder import Folder, make_archive_directory
from .manifest import (
    DamagedManifest,
    Manifest,
    is_copy_of,
    load_manifest,
    place_of,
    read_copy,
)
from .monitor import DamageMonitor
from .owner import owner_by_events, refuse_newcomer
from .retention import Ages, Retention
from .writer import Writer

logger = logging.getLogger(__name__)


class OpenArchive:
    """One log's archive, while a collector writes it."""

    def __init__(self, writer: Writer, ages: Ages) -> None:
        self.writer = writer
        self._monitor = DamageMonitor(writer)
        self._retention = Retention(writer, ages)

    def start(self) -> None:
        """Read what the ledger lacks. A new checkpoint carries on where the archive ends."""
        self._monitor.review(is_start=True)
        manifest, progress = self.writer.manifest, self.writer.checkpoint.state.progress
        if not progress.begun and manifest.start is not None:
            progress.inherit(manifest.start)
            progress.advance(Span(0, manifest.position))
        self.writer.checkpoint.save()

    def after_poll(self) -> None:
        self.writer.note_progress()
        self._monitor.review(is_start=False)
        self._retention.apply()
        self.writer.save()
        self.writer.save_copy()

    def close(self) -> None:
        self._monitor.close_refilled()
        self.writer.save()


class ArchiveOutput(Output):
    def __init__(
        self, directory: Path, encoder: LineEncoder, ages: Ages, tenant: str | None
    ) -> None:
        """`tenant` is the value of --tenant."""
        self.target = Target("archive", os.path.realpath(directory))
        self._directory = directory
        self._encoder = encoder
        self._ages = ages
        self._tenant = tenant
        self._locks = ExitStack()
        self._logs: dict[str, OpenArchive] = {}

    def attach(self, source: Source, checkpoint: Checkpoint) -> None:
        folder = Folder(self._directory, source.log.name)
        with self._explained():
            make_archive_directory(self._directory)
            self._lock(folder)
            archive = OpenArchive(self._open(folder, source, checkpoint), self._ages)
            self._logs[folder.log] = archive
            archive.start()

    def write(self, log: str, events: Sequence[Event]) -> None:
        if events:
            with self._explained():
                self._logs[log].writer.append(events, self._encoder.encode(log, events))

    def after_poll(self, log: Log) -> None:
        try:
            self._logs[log.name].after_poll()
        except OSError as error:
            path = error.filename or self._directory
            logger.warning("Cannot look after the archive: %s: %s.", path, error.strerror)

    def close(self) -> None:
        with self._locks:
            for archive in self._logs.values():
                with suppress(OSError):  # The next start catches up.
                    archive.close()

    def _lock(self, folder: Folder) -> None:
        descriptor = private(folder.lock, os.O_RDWR | os.O_CREAT)
        self._locks.callback(os.close, descriptor)
        try:
            lock(descriptor)
        except OSError:
            raise OutputError(
                f"Another collector is writing the {folder.log} log to the archive "
                f"{folder.directory}. Stop it, or give each tenant its own --archive."
            ) from None

    def _open(self, folder: Folder, source: Source, checkpoint: Checkpoint) -> Writer:
        copy = read_copy(checkpoint)
        try:
            manifest = load_manifest(folder, copy)
        except DamagedManifest as error:
            logger.warning("%s It is made anew, from the checkpoint and the files.", error)
            folder.manifest.replace(f"{folder.manifest}.damaged")
            manifest = load_manifest(folder, copy)
        is_known = is_copy_of(copy, manifest, folder)
        manifest.tenant = manifest.tenant or owner_by_events(folder, source.log)
        tenant, state = Tenant.of(source.credentials, self._tenant), checkpoint.state
        # A checkpoint that has been feeding the archive checks the key by itself.
        if not (is_known and copy.tenant and state.progress.begun):
            refuse_newcomer(folder, manifest, tenant, source, checkpoint)
        if manifest.tenant and not state.progress.begun:
            state.tenant = replace(tenant, id=manifest.tenant.id)
        if not is_known:
            Archived(checkpoint.db).clear()
            copy = Manifest()
        manifest.id = manifest.id or os.urandom(16).hex()
        manifest.directory = place_of(folder.directory)
        return Writer(folder, manifest, copy.files, source, checkpoint)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "Free some space or fix the permissions"
            if error.errno == errno.EROFS:
                remedy = "Mount it for writing, or under systemd add it to ReadWritePaths="
            raise OutputError(
                f"Cannot write to the archive at {error.filename or self._directory}: "
                f"{error.strerror}. {remedy}, and run again. Nothing is lost or repeated."
            ) from None
