"""The events of a range of time, out of an archive: each once, in the order of their delivery."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from ...checkpoint.files import scratch_checkpoint
from ...cli.arguments import Arguments
from ...cli.options import SINCE, UNTIL
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...errors import OutputError, UsageError
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.events import Event
from ...rsa.logs import Log
from ...run.export import Selection
from ...times import YEAR_9999, Moment, Span, format_time
from .damage import Damage, Tick, compare
from .folder import Folder
from .ids import unknown_to
from .manifest import DayEntry, Manifest, load_manifest, new_manifest
from .readback import read_events, read_verbatim, salvage

logger = logging.getLogger(__name__)

BLOCKS_IN_A_BATCH = 8  # several, since an output syncs or waits for a receipt after each batch


def export_archive(
    directory: Path,
    selection: Selection,
    output: Output,
    lifetime: Lifetime,
    on_idle: Callable[[str], None],
    *,
    verbatim: bool,
) -> bool:
    """Says whether every file was sound. `on_idle` is told of a file that gives nothing so far.

    `verbatim` says that the output only encodes each record, and never looks inside.
    """

    now = lifetime.clock.now()
    span = Span(selection.since.at(now), selection.until.at(now))
    if span.length < 0:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")

    def is_wanted(event: Event) -> bool:
        return selection.includes(event.record)

    with closing(output):
        histories = {log.name: History(directory, log, span) for log in selection.log}
        wanted = is_wanted if selection.user or selection.code else None
        for log, history in histories.items():
            output.write(log, [])  # so that a table without rows still gets its header
            for name, batch in history.batches(wanted, lifetime.check, verbatim=verbatim):
                output.write(log, batch)
                if not batch:
                    on_idle(name)
    return not any(history.is_damaged for history in histories.values())


def run_export(
    directory: Path, arguments: Arguments, output: ProgressBar, lifetime: Lifetime
) -> int:
    # An answer that silently left out all but the last day would mislead an auditor.
    selection = arguments.read(Selection)
    if SINCE not in arguments.given:
        selection = selection._replace(since=Moment(0, relative=False))
    if UNTIL not in arguments.given:
        selection = selection._replace(until=Moment(YEAR_9999, relative=False))

    def show_file(name: str) -> None:
        output.say(f"searching {name}, {output.count:,} events so far")

    route = arguments.read(Route)
    verbatim = route.format == "raw" and route.is_stdout() and not route.line_limit
    is_sound = export_archive(directory, selection, output, lifetime, show_file, verbatim=verbatim)
    return 0 if is_sound else INCOMPLETE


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

    def _load(self) -> Manifest:
        try:
            return load_manifest(self._folder) or new_manifest(self._folder)
        except (OutputError, OSError) as error:
            logger.warning("Every file is read, and none is checked: %s", error)
            self.is_damaged = True
            return Manifest()

    def _files(self, tick: Tick) -> Iterator[tuple[str, Path]]:
        folder, record, elsewhere = self._folder, self._record, []
        accepted = folder.having("accept")
        for name in sorted({*record.files, *folder.names()}):
            entry, copies = record.files.setdefault(name, DayEntry()), folder.copies(name)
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
