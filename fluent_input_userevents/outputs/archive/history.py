"""The events of a range of time, out of an archive: each once, in the order of their delivery."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ...checkpoint.files import scratch_checkpoint
from ...errors import OutputError, UsageError
from ...rsa.events import Event
from ...rsa.logs import Log
from ...times import Span, format_time
from .files import Folder
from .ids import unknown_to
from .reading import read_events, salvage
from .record import Entry, Record, load_record, new_record
from .survey import Damage, Tick, compare
from .verbatim import read_verbatim

logger = logging.getLogger(__name__)

BLOCKS_IN_A_BATCH = 8  # several, since an output syncs or waits for a receipt after each batch


class History:
    def __init__(self, directory: Path, log: Log, span: Span) -> None:
        self.is_damaged = False
        self._folder = Folder(directory, log.name)
        self._log = log
        self._span = span
        try:
            is_empty = not (self._folder.names() or self._folder.record.exists())
        except OSError as error:
            raise UsageError(
                f"Cannot read the archive {directory}: {error.strerror}. Check the path, and that "
                "this user may read it."
            ) from None
        if is_empty:
            raise UsageError(
                f"{directory} holds no archive of the {log.name} log. Give the folder of "
                "collect's --archive, and its --log."
            )
        self._record = self._load()

    def batches(
        self, is_wanted: Callable[[Event], bool] | None, tick: Tick, *, verbatim: bool
    ) -> Iterator[tuple[str, list[Event]]]:
        """Each with its file's name. A batch is empty where nothing was wanted."""
        read = read_verbatim if verbatim and not is_wanted else read_events
        start, end = self._span
        with scratch_checkpoint() as given:
            for name, path in self._files(tick):
                batch: list[Event] = []
                blocks = read(salvage(path), self._log, partial(self._warn, name))
                for number, events in enumerate(blocks, 1):
                    tick()
                    wanted = [
                        event for event in filter(is_wanted, events) if start < event.at <= end
                    ]
                    for fresh in unknown_to(given.ledger, wanted, by_content=True):
                        given.ledger.add(fresh)
                        batch += fresh
                    if number % BLOCKS_IN_A_BATCH == 0:
                        yield name, batch
                        batch = []
                yield name, batch

    def _warn(self, name: str, lines: int) -> None:
        self.is_damaged = self.is_damaged or not self._record.files[name].accepted
        logger.warning("%s has lines that are not events in UTF-8. %d are left out.", name, lines)

    def _load(self) -> Record:
        try:
            return load_record(self._folder) or new_record(self._folder)
        except (OutputError, OSError) as error:
            logger.warning("Every file is read, and none is checked: %s", error)
            self.is_damaged = True
            return Record()

    def _files(self, tick: Tick) -> Iterator[tuple[str, Path]]:
        folder, record, elsewhere = self._folder, self._record, []
        accepted = folder.having("accept")
        for name in sorted({*record.files, *folder.names()}):
            entry, copies = record.files.setdefault(name, Entry()), folder.copies(name)
            if not self._may_hold(name, copies):
                continue
            problem, _, spare = compare(entry, copies, tick)
            if not copies and (entry.absent == "moved" or name in accepted):
                elsewhere.append(name)
            elif problem and name not in accepted:
                self.is_damaged = True
                logger.warning("Events may be missing: %s", Damage.of(record, name, problem))
            yield from ((name, path) for path in copies if path != spare)
        if elsewhere:
            message = "Days that were moved elsewhere are left out: %d, from %s to %s."
            logger.warning(message, len(elsewhere), elsewhere[0], elsewhere[-1])
        if 0 < self._span.start < (start := record.complete_from or 0):
            message = "%s log: the archive is complete only from %s."
            logger.warning(message, self._log.name, format_time(start))

    def _may_hold(self, name: str, copies: list[Path]) -> bool:
        """Only the record can rule a file out, and only one that cannot have grown since."""
        entry, span = self._record.files[name], self._record.span(name)
        is_as_recorded = entry.finished or [path.stat().st_size for path in copies] == [entry.size]
        if copies and not (entry.sha256 and is_as_recorded and len(copies) == 1):
            return True
        return span.start < self._span.end and span.end > self._span.start
