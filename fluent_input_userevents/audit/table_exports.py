"""Ids from CSV as SIEMs and spreadsheets save it, or from a plain list."""

import csv
from collections.abc import Iterator
from itertools import chain, islice

from ..errors import UsageError
from .fields import IdFinder
from .ids import parse_id
from .json_exports import Ids
from .text_blocks import LONGEST_RECORD, TooLong, whole_lines

HEADER_WITHIN = 50  # lines; a title, `#TYPE` or `sep=;` may stand above it
_DELIMITERS = "\t,;|"  # on a tie the first wins, and a tab leaves 4,360,826 in one piece


def from_table(blocks: Iterator[bytes], finder: IdFinder) -> Ids:
    csv.field_size_limit(LONGEST_RECORD)
    lines: Iterator[str] = (
        line.decode(errors="replace").replace("\0", "")
        for block in whole_lines(blocks)
        for line in block.splitlines(keepends=True)
    )
    top = list(islice(lines, HEADER_WITHIN))
    try:
        for number, line in enumerate(top):
            delimiter = max(_DELIMITERS, key=lambda each: len(_cells(line, each)))
            names = _cells(line, delimiter)
            if any(map(finder.may_hold_the_id, names)):
                rest = chain(top[number + 1 :], lines)
                rows = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
                ids = _in_columns(rows, names, finder)
                break
            if len(names) > max(len(finder.names), 1):
                finder.names = dict.fromkeys(names[:30])
        else:
            ids = (parse_id(line) for line in chain(top, lines) if line.strip())
        while some := list(islice(ids, 5000)):
            yield some
    except csv.Error as error:
        if "limit" in str(error):
            raise TooLong from None
        raise UsageError(f"It cannot be read as CSV: {error}. Export it again.") from None


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("\"'\ufeff") for cell in cells]


def _in_columns(
    rows: Iterator[list[str]], names: list[str], finder: IdFinder
) -> Iterator[int | None]:
    finder.names = dict.fromkeys(names[:30])
    columns = [(at, name) for at, name in enumerate(names) if finder.may_hold_the_id(name)]
    for row in rows:
        cells = {name: row[at] for at, name in columns if at < len(row)}
        if (id_ := finder.find(cells)) is not None or any(map(str.strip, row)):
            yield id_
