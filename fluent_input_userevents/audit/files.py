"""Ids from a file, a folder or standard input. The kind of file is told from its content."""

import logging
import os
import re
import stat
import zlib
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path

from ..errors import UsageError
from ..times import DAY, read_instant
from .fields import IdFinder
from .ids import refuse_if_mostly_rounded
from .json_exports import Ids, from_lines, from_values
from .table_exports import from_table
from .text_blocks import utf8_blocks

logger = logging.getLogger(__name__)

_ARCHIVE_NAME = re.compile(r"(?:user|admin|system)-(\d{4}-\d\d-\d\d)\.ndjson(?:\.gz)?")
_JSON_LINE = re.compile(rb"^[ \t]*\{.+\}[ \t\r]*$", re.MULTILINE)
_JSON_VALUE = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[{\["0-9\]])')


class NoIds(UsageError):
    pass


class Files:
    def __init__(self, source: str, id_field: str | None) -> None:
        self._source = source
        self._id_field = id_field
        try:
            self._paths = [] if source == "-" else _files_in(Path(source))
            statuses = [os.fstat(0)] if source == "-" else [path.stat() for path in self._paths]
        except OSError as error:
            raise _unreadable(error.filename or source, error) from None
        times = [each.st_mtime_ns // 10**6 for each in statuses if stat.S_ISREG(each.st_mode)]
        self.saved_at = max(times, default=None)

    def ids(self, start: int, end: int) -> Iterator[list[int]]:
        if self._source == "-":
            if os.isatty(0):
                raise UsageError("--against - reads standard input. Pipe an export into it.")
            yield from self._read(0, "Standard input")
            return
        if not os.path.isdir(self._source):
            yield from self._read(Path(self._source), self._source)
            return
        without_ids = []
        recent = [path for path in self._paths if not _is_archived_before(path, start - 2 * DAY)]
        for path in (paths := recent or self._paths[-1:]):
            try:
                yield from self._read(path, str(path))
            except NoIds as error:
                without_ids.append(error)
        if len(without_ids) == len(paths):
            raise without_ids[0] if paths else NoIds(f"The folder {self._source} has no files.")
        for problem in without_ids[:5]:
            logger.warning("Left out: %s", problem)

    def _read(self, file: Path | int, name: str) -> Iterator[list[int]]:
        finder, found, without = IdFinder(self._id_field), 0, 0
        try:
            with open(file, "rb", closefd=file != 0) as opened:
                for some in _ids_in_file(opened, finder):
                    ids = [id_ for id_ in some if id_ is not None]
                    if not found:
                        refuse_if_mostly_rounded(ids)
                    found, without = found + len(ids), without + len(some) - len(ids)
                    yield ids
        except (OSError, EOFError, zlib.error) as error:
            raise _unreadable(name, error) from None
        except RecursionError:
            raise UsageError(f"{name} is nested too deeply to be an export of events.") from None
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
        if not found:
            raise no_ids(name, finder)
        if without:
            logger.warning("%s: %d of its records have no id, and are left out.", name, without)


def no_ids(name: str, finder: IdFinder) -> NoIds:
    fields = f" Its fields are: {', '.join(finder.names)[:600]}." if finder.names else ""
    return NoIds(
        f"{name} holds no event id that could be found.{fields} Export it with eventId, event.id "
        "or metadata.uid, or name the field with --id-field."
    )


def _ids_in_file(file: BufferedReader, finder: IdFinder) -> Ids:
    blocks = utf8_blocks(file)
    first = next(blocks)
    blocks, top = chain([first], blocks), first.lstrip()[:65536]
    first_line = top.splitlines()[0] if top else b""
    if _JSON_VALUE.match(top):
        is_one_a_line = _JSON_LINE.match(first_line) or (top[:1] == b"{" and first_line == top)
        return (from_lines if is_one_a_line else from_values)(blocks, finder)
    # A title, or the rest of a line that was cut, may stand above JSON lines.
    is_json = any(_JSON_LINE.match(line) for line in top.splitlines()[:3])
    return (from_lines if is_json else from_table)(blocks, finder)


def _files_in(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]

    def refuse(error: OSError) -> None:
        raise error

    paths = []
    for folder, folders, names in os.walk(source, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        # For a moment, or after a crash, an archive has a file both plain and compressed.
        twice = {f"{name}.gz" for name in names if _ARCHIVE_NAME.fullmatch(name)}
        paths += [Path(folder, name) for name in names if name[0] != "." and name not in twice]
    return sorted(path for path in paths if path.is_file())


def _is_archived_before(path: Path, time: int) -> bool:
    match = _ARCHIVE_NAME.fullmatch(path.name)
    return match is not None and (read_instant(match[1]) or time) < time


def _unreadable(name: str, error: Exception) -> UsageError:
    reason = getattr(error, "strerror", None) or error
    return UsageError(f"Cannot read {name}: {reason}. Check the path, and that the file is whole.")
