"""Finding the ids in CSV, as SIEMs and spreadsheets save it."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ...errors import UsageError
from .caveats import Caveats
from .id_finder import FoundId, IdFinder
from .text_blocks import Unreadable, whole_lines
from .text_records import RECORD_START

HEADER_WITHIN = 50  # Lines such as a title, `#TYPE` or `sep=;` may stand above the header.
LONGEST_ROW = 4 << 20  # A row of short cells takes thirty times its length in memory.
_DELIMITERS = "\t,;|"  # On a tie the first wins, and a tab leaves 4,360,826 in one piece.
_LINES_THAT_PROVE_A_STRAY_QUOTE = 100


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def find_header(first_block: bytes, finder: IdFinder) -> Header | None:
    """Return the candidate header that fits the rows below it best.

    There can be several candidates, because a title may also end in "event ID".
    """
    top = list(_lines([b"".join(first_block.splitlines(keepends=True)[: HEADER_WITHIN + 10])]))
    best, most, has_records = None, 0, False
    for number, line in enumerate(top[:HEADER_WITHIN]):
        if has_records := bool(RECORD_START.search(line)):
            break
        header = Header(number, *cells_of(line))
        if any(map(finder.may_hold_the_id, header.names)):
            if (score := _score(header, top, finder.chosen)) >= most:
                best, most = header, score
        elif len(header.names) > max(len(finder.names), 1):
            finder.names = dict.fromkeys(header.names[:30])
    return None if has_records and not most else best


def cells_of(line: str) -> tuple[str, list[str]]:
    """Return a line's likeliest delimiter, and its cells."""
    line = line[:65536].replace("\0", "")
    rows = {each: next(_reader([line], each), []) for each in _DELIMITERS}
    delimiter = max(rows, key=lambda each: len(rows[each]))
    return delimiter, _names(rows[delimiter])


def _names(row: list[str]) -> list[str]:
    return [cell.strip().strip("\"'\ufeff") for cell in row]


def from_table(
    blocks: Iterator[bytes], header: Header, finder: IdFinder, caveats: Caveats
) -> Iterator[FoundId | None]:
    finder.names = dict.fromkeys(header.names[:30])
    lines = islice(_lines(whole_lines(blocks)), header.line + 1, None)
    columns, last_row = _id_columns(header, finder), header.names
    for row in _RowReader(lines, header, caveats):
        if not any(map(str.strip, row)):
            continue
        last_row = row
        if ids := finder.find(_record(row, columns)):
            yield from ids
        elif sorted(names := _names(row)) == sorted(header.names):  # Two files were joined here.
            header = header._replace(names=names)
            columns = _id_columns(header, finder)
        else:
            caveats.note_numbers(dict(zip(header.names, row, strict=False)))
            caveats.note_numbers(row[len(header.names) :])
            yield None
    if len(last_row) < len(header.names):
        caveats.warn(f"{caveats.file} may be cut off: its last row is shorter than its header.")


class _RowReader:
    """Yields a table's rows, whether or not its writer escaped the quotation marks in values.

    If it did not, a value that begins with `"` seems to open a cell that swallows the next lines.
    Such lines are recognised because each has exactly as many cells as the header.
    """

    def __init__(self, lines: Iterator[str], header: Header, caveats: Caveats) -> None:
        self._lines = lines
        self._delimiter = header.delimiter
        self._width = len(header.names)
        self._caveats = caveats
        self._taken: list[str] = []  # The lines of the row that is being read.
        self._has_ended = False  # A row that ends only now has an unclosed quotation mark.

    def __iter__(self) -> Iterator[list[str]]:
        while not self._has_ended:
            for row in _reader(self._feed(), self._delimiter):
                if len(self._taken) == 1 and len(row) == self._width and not self._has_ended:
                    yield row
                else:
                    yield from self._odd_rows(row)
                self._taken.clear()

    def _feed(self) -> Iterator[str]:
        """Yield lines to the CSV reader, but stop once a row has clearly swallowed others."""
        size = 0
        for line in self._lines:
            check_row_length(size := size + len(line) if self._taken else len(line))
            self._taken.append(line)
            yield line
            if len(self._taken) == _LINES_THAT_PROVE_A_STRAY_QUOTE and self._has_a_stray_quote():
                return
        self._has_ended = True

    def _odd_rows(self, row: list[str]) -> list[list[str]]:
        """Return what a row really is, if it has several lines or the wrong number of cells."""
        if self._has_a_stray_quote():
            return list(map(self._split, self._taken))
        for swallowed in self._taken[1:]:  # If these were rows after all, none is missing.
            self._caveats.note_numbers(self._split(swallowed))
        if self._has_ended:
            problem = "ends inside quotation marks: it is cut off. Export it again."
            self._caveats.doubt(f"{self._caveats.file} {problem}")
        return [row]

    def _has_a_stray_quote(self) -> bool:
        lines = [line for line in self._taken if line.strip()]
        if not all(line.count(self._delimiter) == self._width - 1 for line in lines):
            return False
        if self._delimiter == "\t":  # Values hardly ever hold tabs, so these are all delimiters.
            return True
        try:
            next(_reader(self._taken, self._delimiter, strict=True))
        except csv.Error:
            return len(lines) > 1 or not self._has_ended  # A last line may just be cut off.
        return False

    def _split(self, line: str) -> list[str]:
        return line.rstrip("\r\n").split(self._delimiter)


def check_row_length(length: int) -> None:
    if length > LONGEST_ROW:
        raise Unreadable(
            f"A row is longer than the limit of {LONGEST_ROW >> 20} MiB. Check that its quotation "
            "marks are closed, or export only the id's column."
        )


def _score(header: Header, top: list[str], id_field: str | None) -> int:
    """Add up the lengths of the ids under a header, so that times or row numbers score less."""
    finder, score = IdFinder(id_field), 0
    columns = _id_columns(header, finder)
    for row in _reader(top[header.line + 1 :], header.delimiter):
        try:
            score += sum(id_.bit_length() for id_ in finder.find_all(_record(row, columns)))
        except UsageError:  # The id is rounded. Reading the table will report that.
            score += 63
    return score


def _id_columns(header: Header, finder: IdFinder) -> list[tuple[int, str]]:
    return [(at, name) for at, name in enumerate(header.names) if finder.is_of_use(name)]


def _record(row: list[str], columns: list[tuple[int, str]]) -> dict[str, str]:
    return {name: row[at] for at, name in columns if at < len(row)}


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    csv.field_size_limit(LONGEST_ROW)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    for block in blocks:
        for line in block.splitlines(keepends=True):
            check_row_length(len(line))
            yield line.decode(errors="replace").replace("\0", "")
