"""Reading one log of an archive without changing it. This works beside a running collector."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from ...checkpoint.files import scratch_checkpoint
from ...errors import OutputError, UsageError
from ...rsa.events import Event
from ...rsa.logs import LOGS, Log
from ...times import DAY, Span
from .coverage import Coverage
from .damage import Damage, Tick, compare
from .folder import Folder, day_of
from .ids import unknown_to
from .manifest import Manifest, load_manifest
from .readback import UNREADABLE, read_blocks, read_events, read_verbatim, salvage

logger = logging.getLogger(__name__)

BLOCKS_IN_A_BATCH = 8  # An output syncs or waits for a receipt after each batch, so it takes many.


class EventReader:
    """Reads the events of a span, each once and in the order of delivery. It warns of damage."""

    def __init__(self, directory: Path, log: Log, span: Span) -> None:
        self.damages: list[Damage] = []  # complete once `batches` has ended
        self._folder = Folder(directory, log.name)
        self._log = log
        self._span = span
        try:
            is_empty = not (self._folder.names() or self._folder.manifest.exists())
        except OSError as error:
            raise unreadable(directory, error) from None
        if is_empty:
            raise UsageError(
                f"{directory} holds no archive of the {log.name} log. Give the folder of "
                "collect's --archive, and its --log."
            )
        try:
            self.manifest = load_manifest(self._folder)
        except (OutputError, OSError) as error:
            logger.warning("Every file is read, and none is checked: %s", error)
            self.damages.append(Damage(self._folder.manifest.name, "cannot be used"))
            self.manifest = Manifest()
        self.coverage = Coverage(self._folder, self.manifest)

    def batches(
        self, is_wanted: Callable[[Event], bool] | None, tick: Tick, *, verbatim: bool
    ) -> Iterator[tuple[str, list[Event]]]:
        """Yield each batch with its file's name. A batch is empty where nothing was wanted."""
        read = read_verbatim if verbatim and not is_wanted else read_events
        files = (
            (name, read(salvage(path), self._log, partial(self._note_lines, name)))
            for name, path in self._files(tick)
        )
        return distinct_events(files, self._span, is_wanted, tick)

    def _note_lines(self, name: str, lines: int) -> None:
        logger.warning("%s has lines that are not events in UTF-8. %d are left out.", name, lines)
        if not self.manifest.day(name).accepted:
            self.damages.append(Damage.of(self.manifest, name, "has lines that are not events"))

    def _files(self, tick: Tick) -> Iterator[tuple[str, Path]]:
        folder, manifest = self._folder, self.manifest
        accepted = folder.having("accept")
        for name in days_for(folder, manifest, self._span):
            copies = folder.copies(name)
            problem, _, spare = compare(manifest.day(name), copies, tick)
            if problem and name not in accepted:
                self.damages.append(Damage.of(manifest, name, problem))
                logger.warning("Events may be missing: %s", self.damages[-1])
            yield from ((name, path) for path in copies if path != spare)


def unreadable(directory: Path, error: OSError) -> UsageError:
    return UsageError(
        f"Cannot read the archive at {error.filename or directory}: {error.strerror}. "
        "Check the path, and that this user may read it."
    )


def days_for(folder: Folder, manifest: Manifest, span: Span) -> list[str]:
    """Return the days that may hold events of a span, whether or not their files are there."""
    names = sorted({*manifest.files, *folder.names()})
    return [name for name in names if _may_hold(manifest, name, folder.copies(name), span)]


def distinct_events(
    files: Iterable[tuple[str, Iterator[list[Event]]]],
    span: Span,
    is_wanted: Callable[[Event], bool] | None,
    tick: Tick,
) -> Iterator[tuple[str, list[Event]]]:
    """Yield the wanted events of a span from each named file, in batches and without repeats."""
    start, end = span
    with scratch_checkpoint() as given:
        for name, blocks in files:
            batch: list[Event] = []
            for number, events in enumerate(blocks, 1):
                tick()
                in_range = (event for event in events if start < event.at <= end)
                wanted = list(filter(is_wanted, in_range))
                for fresh in unknown_to(given.ledger, wanted, by_content=True):
                    given.ledger.add(fresh)
                    batch += fresh
                if number % BLOCKS_IN_A_BATCH == 0:
                    yield name, batch
                    batch = []
            yield name, batch


def read_ids(
    directory: Path, log: str, span: Span, on_unreadable: Callable[[Path, Exception], None]
) -> Iterator[list[int]]:
    """Yield the ids of one log's events in a span, and perhaps of events near it.

    An event that was written twice comes twice. `on_unreadable` is told of each file that cannot
    be read to its end. Raises OSError if the folder cannot be listed.
    """
    folder = Folder(directory, log)
    try:
        manifest = load_manifest(folder)
    except (OutputError, OSError):
        manifest = Manifest()  # Without it every file is read. `damage_in` reports the cause.
    for name in folder.names():
        # An old name proves nothing, because earlier releases named files by the host's clock.
        is_old = day_of(name) + 2 * DAY <= span.start
        if is_old and not _may_hold(manifest, name, folder.copies(name), span):
            continue
        for events in _events_of_day(folder, name, on_unreadable):
            if not is_old or any(span.start < event.at <= span.end for event in events):
                yield [event.key for event in events if _has_id(event)]


def _may_hold(manifest: Manifest, name: str, copies: list[Path], span: Span) -> bool:
    """Say whether a day may hold events of a span. Only a file as recorded can be ruled out."""
    if not (day := manifest.files.get(name)):
        return True
    is_as_recorded = day.finished or [path.stat().st_size for path in copies] == [day.size]
    if copies and not (day.sha256 and is_as_recorded and len(copies) == 1):
        return True
    held = manifest.span(name)
    return held.start < span.end and held.end > span.start


def _events_of_day(
    folder: Folder, name: str, on_unreadable: Callable[[Path, Exception], None]
) -> Iterator[list[Event]]:
    """Read the plain file, and then whatever more the compressed one holds.

    A day has both after a crash or a restore, and while it is being compressed.
    """
    plain, compressed = folder.directory / name, folder.directory / f"{name}.gz"
    has_both = len(folder.copies(name)) == 2
    in_plain: set[int] = set()
    for path in filter(os.path.lexists, (plain, compressed)):
        try:
            for events in read_verbatim(read_blocks(path), LOGS[folder.log], lambda _: None):
                if path == compressed:
                    yield [event for event in events if event.key not in in_plain]
                else:
                    in_plain.update([event.key for event in events] if has_both else ())
                    yield events
            if not has_both:
                return
        except UNREADABLE as error:
            if os.path.lexists(path):  # Otherwise a collector has just compressed it.
                on_unreadable(path, error)


def _has_id(event: Event) -> bool:
    """An event without a usable id has a hash of its content as its key."""
    return not event.oddity or str(event.record.get("eventId")).lstrip("0") == str(event.key)
