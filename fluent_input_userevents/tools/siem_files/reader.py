"""Ids from a file, a folder or standard input. The kind of file is told from its content."""

import csv
import gzip
import os
import re
import stat
import zlib
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path

from ...errors import UsageError
from ...times import DAY, format_time
from ..archive.manifest import logs_archived_in
from .caveats import Caveats, Pages
from .event_ids import Ids, IdSet, refuse_if_mostly_rounded
from .id_finder import IdFinder
from .json_exports import JsonExport
from .json_stream import JsonStream
from .line_exports import from_lines, starts_with_a_json_line
from .table_exports import csv_problem, find_header, from_table
from .text_blocks import BLOCK, Unreadable, utf8_blocks

# Where ES|QL, an index, Sentinel, Splunk and Log Analytics stop by default, and may not say so.
USUAL_LIMITS = 1000, 10_000, 30_000, 50_000, 500_000

_JSON_VALUE = re.compile(rb'\{\s*["}]|\[\s*[{\["0-9\]]')
_BRACKETED_PREFIX = re.compile(rb'\[\d+(?:[-/:.][^\]{"\r\n]*)?\] +\S')  # such as [0] or a time

_ARCHIVE_NAME = re.compile(r"(?:user|admin|system)-(\d{4}-\d\d-\d\d)\.ndjson(?:\.gz)?")
# Hidden names include the archive's own record.
_NO_EXPORT = re.compile(
    r"\..*|lost\+found|\$RECYCLE\.BIN|System Volume Information|__MACOSX|desktop\.ini|Thumbs\.db"
    r"|README(?:\..*)?|.*\.(?:md|md5|sha256)|(?:MD5|SHA\d+)SUMS",
    re.IGNORECASE,
)


class Files:
    def __init__(self, source: str, id_field: str | None) -> None:
        self.caveats = Caveats()
        self.without_id = 0  # records in which none was found
        self._source = source
        self._id_field = id_field
        self._pages = Pages()
        self._is_folder = source != "-" and os.path.isdir(source)
        try:
            paths = list(files_in(Path(source))) if self._is_folder else []
            if self._is_folder:
                statuses = [path.stat() for path in paths if os.path.exists(path)]
            else:
                statuses = [os.stat(0 if source == "-" else source)]
        except OSError as error:
            raise _unreadable(error.filename or source, error) from None
        self.archive = archive_in(Path(source), paths) if self._is_folder else None
        # An archive is no snapshot. If its files are old, that is because newer ones are gone.
        times = [each.st_mtime_ns // 10**6 for each in statuses if stat.S_ISREG(each.st_mode)]
        self.saved_at = None if self.archive else max(times, default=None)

    def ids(self, start: int, end: int) -> Iterator[list[int]]:
        if self._is_folder:
            yield from self._in_folder(start, end)
        elif self._source != "-":
            yield from self._read(Path(self._source))
        elif os.isatty(0):
            raise UsageError("--against - reads standard input. Pipe an export into it.")
        else:
            yield from self._read(None)
        self._pages.judge("Standard input" if self._source == "-" else self._source, self.caveats)

    def _in_folder(self, start: int, end: int) -> Iterator[list[int]]:
        try:
            paths = set(files_in(Path(self._source)))  # again: a collector may have added one
        except OSError as error:
            raise _unreadable(error.filename or self._source, error) from None
        problems, found = [], 0
        for path in sorted(paths):
            try:
                if not is_archived(path):
                    batches = self._read(path)
                elif path.suffix == ".gz" and path.with_suffix("") in paths:
                    continue  # read along with the plain one
                else:
                    batches = self._archived_day(path, start, end)
                for ids in batches:
                    found += len(ids)
                    yield ids
            except Unreadable as problem:
                problems.append((path, problem))
        if not (found or self.archive):
            raise problems[0][1] if problems else Unreadable(f"{self._source} holds no events.")
        for path, each in problems:
            why = "If it cannot be mended" if is_archived(path) else "If it is no export"
            self.caveats.doubt(f"{each} {why}, move it out of the folder.")

    def _archived_day(self, path: Path, start: int, end: int) -> Iterator[list[int]]:
        """A day is both plain and compressed after a crash or a restore. Either may hold more."""
        compressed, plain_ids = Path(f"{path}.gz"), IdSet()
        has_both = compressed.exists()
        # A running collector may have compressed it since the folder was listed.
        if (os.path.lexists(path) or not has_both) and not is_archived_before(path, start, end):
            for ids in self._read(path):
                plain_ids.add(ids if has_both else ())
                yield ids
        if has_both and not is_archived_before(compressed, start, end):
            plain_ids.seal()
            for ids in self._read(compressed):
                yield [id_ for id_ in ids if plain_ids.claim(id_) is None]

    def _read(self, path: Path | None) -> Iterator[list[int]]:
        name = self.caveats.file = str(path or "Standard input")
        export = JsonExport(IdFinder(self._id_field), self.caveats, self._pages)
        is_archive = bool(self.archive and path and is_archived(path))
        found, without = 0, 0
        try:
            with open(path or 0, "rb", closefd=bool(path)) as file:
                for some in _ids_in_file(file, export, is_archive=is_archive):
                    ids = [id_ for id_ in some if id_ is not None]
                    if not found:
                        refuse_if_mostly_rounded(ids)
                    found, without = found + len(ids), without + len(some) - len(ids)
                    yield ids
        except (OSError, EOFError, zlib.error) as error:
            raise _unreadable(name, error) from None
        except csv.Error as error:
            raise Unreadable(f"{name}: {csv_problem(error)}") from None
        except RecursionError:
            raise Unreadable(f"{name} is nested too deeply to be an export of events.") from None
        except Unreadable as error:
            raise Unreadable(f"{name}: {error}") from None
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None

        if not (found or is_archive):
            if without or not self._is_folder:
                raise no_ids(name, export.finder)
            if not export.is_understood:  # a log that was just rotated, or a failed download
                self.caveats.hint(f"{name} is empty. Check that it should be.")
        export.finish()
        self.without_id += without
        if without:
            self.caveats.warn(f"{name}: {without} of its records have no id, and are left out.")
        if found + without in USUAL_LIMITS and not is_archive:
            self.caveats.hint(
                f"{name} has exactly {found + without:,} records, which is where many searches "
                "stop by default. Check that it is whole."
            )


def no_ids(name: str, finder: IdFinder) -> Unreadable:
    fields = f" Its fields are: {', '.join(finder.names)[:600]}." if finder.names else ""
    return Unreadable(
        f"{name} holds no event id that could be found.{fields} Export it with eventId, event.id "
        "or metadata.uid, or name the field with --id-field."
    )


def _ids_in_file(file: BufferedReader, export: JsonExport, *, is_archive: bool) -> Ids:
    blocks = utf8_blocks(file)
    first = next(blocks)
    blocks, top = chain([first], blocks), first.lstrip()
    if is_archive or starts_with_a_json_line(top):
        return from_lines(blocks, export, is_archive=is_archive)
    if _JSON_VALUE.match(top) and not _BRACKETED_PREFIX.match(top):
        return _in_batches(id_ for value in JsonStream(blocks) for id_ in export.ids_in(value))
    if header := find_header(first, export.finder):
        export.is_understood = True
        return _in_batches(from_table(blocks, header, export.finder, export.caveats))
    return from_lines(blocks, export)


def _in_batches(ids: Iterator[int | None]) -> Ids:
    while some := list(islice(ids, 5000)):
        yield some


def _unreadable(name: str, error: Exception) -> Unreadable:
    reason = getattr(error, "strerror", None) or error
    return Unreadable(f"Cannot read {name}: {reason}. Check the path, and that the file is whole.")


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Links are followed, since old days may have been moved to another disk."""
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if _NO_EXPORT.fullmatch(path.name):
            continue
        if os.path.isdir(path):
            yield from files_in(path, (*above, real))
        elif os.path.isfile(path) or not os.path.exists(path):  # a broken link must be reported
            yield path


def archive_in(folder: Path, files: list[Path]) -> Path | None:
    """The archive that a folder is, even if all its days are gone, or that it holds."""
    if logs_archived_in(folder):
        return folder
    homes = [path.parent for path in files if is_archived(path)]
    return min(homes, default=None)


def is_archived(path: Path) -> bool:
    return bool(_ARCHIVE_NAME.fullmatch(path.name))


def is_archived_before(path: Path, start: int, end: int) -> bool:
    """Whether an archive's file has nothing from this range, so that its ids need no memory.

    An old name is no proof: earlier releases named files by the host's clock.
    """
    name = _ARCHIVE_NAME.fullmatch(path.name)
    days = [format_time(at)[:10] for at in range(start - DAY, end + 2 * DAY, DAY)]
    if not name or name[1] >= days[0]:
        return False
    dates = re.compile("|".join(days).encode())
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            while block := file.read(BLOCK) + file.readline(BLOCK):
                if dates.search(block):
                    return False
    except (OSError, EOFError, zlib.error):
        return False  # reading it will say what is wrong
    return True
