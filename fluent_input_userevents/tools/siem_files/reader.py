"""Reading the ids in a file, a folder or standard input. The content tells the kind of file."""

import csv
import os
import re
import stat
import zlib
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain, filterfalse, islice, product
from pathlib import Path

from ...errors import UsageError
from ...times import Span
from ..archive.manifest import logs_archived_in
from ..archive.reader import read_ids
from .caveats import Caveats, SearchPages
from .event_ids import refuse_if_mostly_rounded
from .id_finder import FoundId, FoundIds, IdFinder, Place
from .json_exports import JsonExport
from .json_stream import JsonStream
from .line_exports import from_lines, starts_with_a_json_line
from .table_exports import find_header, from_table
from .text_blocks import Unreadable, utf8_blocks

# The default limits of logcli, ES|QL, Loki, an index, Sentinel, Splunk and Log Analytics. None of
# them need say that it has stopped there.
USUAL_LIMITS = 30, 1000, 5000, 10_000, 30_000, 50_000, 500_000

_JSON_VALUE = re.compile(rb'\{\s*["}]|\[\s*[{\["0-9\]]')
_BRACKETED_PREFIX = re.compile(rb'\[\d+(?:[-/:.][^\]{"\r\n]*)?\] +\S')  # Such as [0] or a time.

_ARCHIVE_NAME = re.compile(r"(?:user|admin|system)-\d{4}-\d\d-\d\d\.ndjson(?:\.gz)?")
# These files are skipped. The hidden ones include an archive's manifest.
_NO_EXPORT = re.compile(
    r"\..*|lost\+found|\$RECYCLE\.BIN|System Volume Information|__MACOSX|desktop\.ini|Thumbs\.db"
    r"|README(?:\..*)?|.*\.(?:md|md5|sha256)|(?:MD5|SHA\d+)SUMS",
    re.IGNORECASE,
)


class Files:
    """A file, a folder or standard input (`-`), as the source of `verify --against`."""

    def __init__(self, source: str, id_field: str | None) -> None:
        self.caveats = Caveats()
        self.without_id = 0  # No id was found in this many records.
        self._source = source
        self._id_field = id_field
        self._pages = SearchPages()
        self._is_folder = source != "-" and os.path.isdir(source)
        try:
            paths = list(_files_in(Path(source))) if self._is_folder else []
            if self._is_folder:
                statuses = [path.stat() for path in paths if os.path.exists(path)]
            else:
                statuses = [os.stat(0 if source == "-" else source)]
        except OSError as error:
            raise _unreadable(error.filename or source, error) from None
        self.archive = _archive_in(Path(source), paths) if self._is_folder else None
        # An archive is no snapshot. If its files are old, that is because newer ones are gone.
        times = [each.st_mtime_ns // 10**6 for each in statuses if stat.S_ISREG(each.st_mode)]
        self.saved_at = None if self.archive else max(times, default=None)

    def ids(self, logs: list[str], span: Span) -> Iterator[list[FoundId]]:
        """Yield every id. Of an archive, only the given logs and about the given span are read."""
        if self._is_folder:
            yield from self._in_folder(logs, span)
        elif self._source != "-":
            yield from self._read(Path(self._source))
        elif os.isatty(0):
            raise UsageError("--against - reads standard input. Pipe an export into it.")
        else:
            yield from self._read(None)
        name = "Standard input" if self._source == "-" else self._source
        self._pages.check_whole(name, self.caveats)

    def _in_folder(self, logs: list[str], span: Span) -> Iterator[list[FoundId]]:
        def doubt(path: Path, error: Exception) -> None:
            advice = "If it cannot be repaired, move it out of the folder."
            self.caveats.doubt(f"{_unreadable(str(path), error)} {advice}")

        try:
            # The folder is listed again, since a collector may have added a file.
            paths = list(_files_in(Path(self._source)))
            for folder, log in product(_archive_folders(paths), logs):
                place = Place(log)
                for archived in read_ids(folder, log, span, doubt):
                    yield [(place, id_) for id_ in archived]
        except OSError as error:
            raise _unreadable(error.filename or self._source, error) from None
        problems, found = [], 0
        for path in filterfalse(_is_archived, paths):
            try:
                for ids in self._read(path):
                    found += len(ids)
                    yield ids
            except Unreadable as problem:
                problems.append(problem)
        if not (found or self.archive):
            raise problems[0] if problems else Unreadable(f"{self._source} holds no events.")
        for each in problems:
            self.caveats.doubt(f"{each} If it is no export, move it out of the folder.")

    def _read(self, path: Path | None) -> Iterator[list[FoundId]]:
        name = self.caveats.file = str(path or "Standard input")
        export = JsonExport(IdFinder(self._id_field), self.caveats, self._pages)
        found, without = 0, 0
        try:
            with open(path or 0, "rb", closefd=bool(path)) as file:
                for some in _ids_in_file(file, export):
                    ids = list(filter(None, some))
                    if not found:
                        refuse_if_mostly_rounded([id_ for at, id_ in ids if not at.rivals])
                    found += sum(not at.rivals or at.fields == at.rivals[0] for at, _ in ids)
                    without += len(some) - len(ids)
                    yield ids
        except (OSError, EOFError, zlib.error) as error:
            raise _unreadable(name, error) from None
        except csv.Error as error:
            raise Unreadable(f"{name} cannot be read as CSV: {error}. Export it again.") from None
        except RecursionError:
            raise Unreadable(f"{name} is nested too deeply to be an export of events.") from None
        except Unreadable as error:
            raise Unreadable(f"{name}: {error}") from None
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None

        if not found:
            if without or not self._is_folder:
                raise no_ids(name, export.finder)
            if not export.is_understood:  # It may be a rotated log, or a failed download.
                self.caveats.hint(f"{name} is empty. Check that it should be.")
        export.finish()
        self.without_id += without
        if without:
            self.caveats.warn(f"{name}: {without} of its records have no id, and are left out.")
        if found + without in USUAL_LIMITS:
            self.caveats.hint(
                f"{name} has exactly {found + without:,} records, which is where many searches "
                "stop by default. Check that it is whole. With logcli, give --limit 0."
            )


def no_ids(name: str, finder: IdFinder) -> Unreadable:
    """Return the error for a source in which no record has an id."""
    fields = f" Its fields are: {', '.join(finder.names)[:600]}." if finder.names else ""
    return Unreadable(
        f"{name} holds no event id that could be found.{fields} Export it with eventId, event.id "
        "or metadata.uid, or name the field with --id-field."
    )


def _ids_in_file(file: BufferedReader, export: JsonExport) -> Iterator[FoundIds]:
    """Choose the reader by the start of the file: lines, a JSON document or a table."""
    blocks = utf8_blocks(file)
    first = next(blocks)
    blocks, top = chain([first], blocks), first.lstrip()
    if starts_with_a_json_line(top):
        return from_lines(blocks, export)
    if _JSON_VALUE.match(top) and not _BRACKETED_PREFIX.match(top):
        return _in_batches(id_ for value in JsonStream(blocks) for id_ in export.ids_in(value))
    if header := find_header(first, export.finder):
        export.is_understood = True
        return _in_batches(from_table(blocks, header, export.finder, export.caveats))
    return from_lines(blocks, export)


def _in_batches(ids: Iterator[FoundId | None]) -> Iterator[FoundIds]:
    while some := list(islice(ids, 5000)):
        yield some


def _unreadable(name: str, error: Exception) -> Unreadable:
    reason = getattr(error, "strerror", None) or error
    return Unreadable(f"Cannot read {name}: {reason}. Check the path, and that the file is whole.")


def _files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files under a folder.

    Links are followed, since old days may have been moved to another disk.
    """
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if _NO_EXPORT.fullmatch(path.name):
            continue
        if os.path.isdir(path):
            yield from _files_in(path, (*above, real))
        elif os.path.isfile(path) or not os.path.exists(path):  # A broken link must be reported.
            yield path


def _archive_in(folder: Path, files: list[Path]) -> Path | None:
    """Return the folder if it is an archive, even an emptied one, or else an archive inside it."""
    return folder if logs_archived_in(folder) else min(_archive_folders(files), default=None)


def _archive_folders(files: list[Path]) -> list[Path]:
    return sorted({path.parent for path in files if _is_archived(path)})


def _is_archived(path: Path) -> bool:
    return bool(_ARCHIVE_NAME.fullmatch(path.name))
