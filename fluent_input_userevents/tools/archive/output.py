"""The archive as an output. A batch is confirmed when it is written and synced."""

import errno
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.ledger import Ledger
from ...checkpoint.state import Target
from ...checkpoint.tenant import Tenant
from ...disk import lock, make_directory, private
from ...errors import OutputError
from ...outputs import Output
from ...outputs.lines import LineEncoder
from ...rsa.events import Event, span_of
from ...rsa.logs import Log
from ...rsa.source import Source
from .day import BROKEN_GZIP
from .folder import DIRECTORY_MODE, Folder
from .ids import add_ids
from .manifest import DamagedManifest, has_fed, load_manifest, place_of
from .monitor import DamageMonitor
from .owner import admit
from .recovery import adopt, align
from .retention import Ages, Retention
from .writer import Writer

logger = logging.getLogger(__name__)


class OpenArchive:
    """One log's archive, while a collector writes it."""

    def __init__(self, writer: Writer, ages: Ages) -> None:
        self.writer = writer
        self.repeats = RepeatFilter(writer)
        self._monitor = DamageMonitor(writer)
        self._retention = Retention(writer, ages)

    def start(self) -> None:
        self._monitor.review(is_start=True)
        align(self.writer)

    def after_poll(self) -> None:
        self.writer.note_progress()
        self._monitor.review(is_start=False)
        self._retention.apply()
        self.writer.save()
        self.writer.save_copy()

    def release(self) -> None:
        self.repeats.reset()
        self.writer.close_files()

    def close(self) -> None:
        self.release()
        self._monitor.close_refilled()
        self.writer.save()


class RepeatFilter:
    """Keeps a rewind or a resend from writing an event twice, unless its request says so."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._stack = ExitStack()
        self._held: Ledger | None = None
        self._loaded: set[str] = set()  # The ids of these days are in `_held`.

    def new_among(self, events: Sequence[Event]) -> Sequence[Event]:
        writer, checkpoint = self._writer, self._writer.checkpoint
        if checkpoint.state.route.repeats:
            return events
        span = span_of(event.at for event in events)
        if span.start >= checkpoint.state.progress.rewound_from and not checkpoint.resends.first():
            return events
        self._held = self._held or self._stack.enter_context(scratch_checkpoint()).ledger
        if not self._loaded.issuperset(writer.manifest.overlapping(span)):
            names = set(writer.check_ids(span)) - self._loaded
            whole = [name for name in names if not writer.manifest.files[name].problem]
            add_ids(self._held, writer.folder, whole)
            # A broken .gz is deleted once all its events are elsewhere, so they must be written.
            kept = [name for name in names if writer.manifest.files[name].problem != BROKEN_GZIP]
            writer.add_damaged_files(self._held, kept)
            self._loaded |= names
        return self._held.unknown(events)

    def reset(self) -> None:
        """Call this between polls, since files may change and more may be forgotten."""
        self._stack.close()
        self._held, self._loaded = None, set()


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
        self._locks: dict[str, int] = {}
        self._logs: dict[str, OpenArchive] = {}

    def is_fed_by(self, log: str, checkpoint: Checkpoint) -> bool:
        """An archive is known by the id in its manifest, so it can be moved."""
        with self._explained():
            return has_fed(checkpoint, Folder(self._directory, log))

    def attach(self, source: Source, checkpoint: Checkpoint) -> None:
        """This is called again after a restore, and after a failure beside a pipeline."""
        folder = Folder(self._directory, source.log.name)
        if earlier := self._logs.pop(folder.log, None):
            earlier.release()
        with self._explained():
            make_directory(self._directory, DIRECTORY_MODE)
            self._lock(folder)
            archive = OpenArchive(self._open(folder, source, checkpoint), self._ages)
            self._logs[folder.log] = archive
            archive.start()

    def begin(self, log: str) -> None:
        self._current(log).repeats.reset()

    def write(self, log: str, events: Sequence[Event]) -> None:
        archive = self._logs[log]
        with self._explained():
            if events := archive.repeats.new_among(events):
                archive.writer.append(events, self._encoder.encode(log, events))

    def after_poll(self, log: Log) -> None:
        try:
            self._current(log.name).after_poll()
        except OSError as error:
            path = error.filename or self._directory
            logger.warning("Cannot look after the archive: %s: %s.", path, error.strerror)

    def close(self) -> None:
        try:
            for archive in self._logs.values():
                with suppress(OSError):  # The next start catches up.
                    archive.close()
        finally:
            while self._locks:
                os.close(self._locks.popitem()[1])

    def _current(self, log: str) -> OpenArchive:
        """Return a log's archive, which is opened anew if a backup was restored over it."""
        archive = self._logs[log]
        if archive.writer.was_restored():
            self.attach(archive.writer.source, archive.writer.checkpoint)
        return self._logs[log]

    def _lock(self, folder: Folder) -> None:
        if folder.log in self._locks:  # A restore may have replaced the file that we locked.
            os.close(self._locks.pop(folder.log))
        self._locks[folder.log] = private(folder.lock, os.O_RDWR | os.O_CREAT)
        try:
            lock(self._locks[folder.log])
        except OSError:
            raise OutputError(
                f"Another collector is writing the {folder.log} log to the archive "
                f"{folder.directory}. Stop it, or give each tenant its own --archive."
            ) from None

    def _open(self, folder: Folder, source: Source, checkpoint: Checkpoint) -> Writer:
        try:
            manifest = load_manifest(folder)
        except DamagedManifest as error:
            logger.warning("%s It is made anew, from the checkpoint and the files.", error)
            folder.manifest.replace(f"{folder.manifest}.damaged")
            manifest = load_manifest(folder)
        tenant, state = Tenant.of(source.credentials, self._tenant), checkpoint.state
        admit(folder, manifest, tenant, source, checkpoint)
        in_ledger = adopt(folder, manifest, source, checkpoint)
        if manifest.tenant and not state.progress.begun:
            state.tenant = replace(tenant, id=manifest.tenant.id)
        manifest.id = manifest.id or os.urandom(16).hex()
        manifest.directory = place_of(folder.directory)
        return Writer(folder, manifest, in_ledger, source, checkpoint)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = ". Free some space or fix the permissions"
            if error.errno == errno.EROFS:
                remedy = ". Mount it for writing, or under systemd add it to ReadWritePaths="
            elif "Remove the link" in str(error.strerror):
                remedy = ""
            raise OutputError(
                f"Cannot write to the archive at {error.filename or self._directory}: "
                f"{error.strerror}{remedy}, and run again. Nothing is lost or repeated."
            ) from None
