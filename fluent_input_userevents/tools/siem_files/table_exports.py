"""Finding the ids in CSV, as SIEMs and spreadsheets save it."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from ...errors import UsageError
from .caveats import Caveats
from .id_finder import RECORD_START, IdFinder
from .text_blocks import LONGEST_RECORD, TooLong, whole_lines

HEADER_WITHIN = 50  # Lines such as a title, `#TYPE` or `sep=;` may stand above the header.
_DELIMITERS = "\t,;|"  # On a tie the first wins, and a tab leaves 4,360,826 in one piece.
# This row is added at the end. If it does not come out, a quotation mark was never closed.
_END = "\x04"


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


def csv_problem(error: csv.Error) -> str:
    if "limit" in str(error):
        return str(TooLong())
    return f"It cannot be read as CSV: {error}. Export it again."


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
) -> Iterator[int | None]:
    finder.names = dict.fromkeys(header.names[:30])
    lines = chain(_lines(whole_lines(blocks)), [_END])
    columns, row, last_full = _id_columns(header, finder), [], header.names
    for row in _reader(islice(lines, header.line + 1, None), header.delimiter):
        if row == [_END] or not any(map(str.strip, row)):
            continue
        last_full = row
        if ids := finder.find_all(_record(row, columns)):
            yield from ids
        elif sorted(names := _names(row)) == sorted(header.names):  # Two files were joined here.
            header = header._replace(names=names)
            columns = _id_columns(header, finder)
        else:
            caveats.note_numbers(dict(zip(header.names, row, strict=False)))
            caveats.note_numbers(row[len(header.names) :])
            yield None
    if row != [_END]:
        caveats.doubt(
            f"{caveats.file} ends inside quotation marks: it is cut off. Export it again."
        )
    elif len(last_full) < len(header.names):
        caveats.warn(f"{caveats.file} may be cut off: its last row is shorter than its header.")


def _score(header: Header, top: list[str], id_field: str | None) -> int:
    """Add up the lengths of the ids under a header, so that times or row numbers score less."""
    finder, score = IdFinder(id_field), 0
    columns = _id_columns(header, finder)
    for row in _reader(top[header.line + 1 :], header.delimiter):
        try:
            score += sum(id_.bit_length() for id_ in finder.find_all(_record(row, columns)))
        except UsageError:  # The id is rounded or ambiguous. Reading the table will report that.
            score += 63
    return score


def _id_columns(header: Header, finder: IdFinder) -> list[tuple[int, str]]:
    return [(at, name) for at, name in enumerate(header.names) if finder.may_hold_the_id(name)]


def _record(row: list[str], columns: list[tuple[int, str]]) -> dict[str, str]:
    return {name: row[at] for at, name in columns if at < len(row)}


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(LONGEST_RECORD)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    for block in blocks:
        for line in block.splitlines(keepends=True):
            yield line.decode(errors="replace").replace("\0", "")
