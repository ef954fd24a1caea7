"""Writes events as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import msgspec

from ..rsa.entries import entry_type
from ..rsa.events import Record
from ..text import printable

_BEGINS_A_FORMULA = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # The last four are full-width.


class Spreadsheet:
    """Encodes one log's events. With `shown`, control characters are escaped for a terminal."""

    def __init__(self, log: str, *, shown: bool) -> None:
        self._columns = [field.encode_name for field in msgspec.structs.fields(entry_type(log))]
        self._shown = shown

    def header(self) -> bytes:
        # Without the byte-order mark, Excel reads the file in the system's code page.
        return "\ufeff".encode() + self._encode([[*self._columns, "other"]])

    def rows(self, records: Iterable[Record]) -> bytes:
        return self._encode(map(self._row, records))

    def _row(self, record: Record) -> list[str]:
        other = dict(record)
        del other["timestamp"]  # We added it, and eventLogDate already has a column.
        cells = [other.pop(name, None) for name in self._columns]
        return [self._cell(value) for value in (*cells, other or None)]

    def _cell(self, value: Any) -> str:
        if not isinstance(value, str):
            value = "" if value is None else msgspec.json.encode(value).decode()
        elif value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_BEGINS_A_FORMULA):
            value = f"'{value}"
        return printable(value) if self._shown else value.replace("\0", "\ufffd")

    def _encode(self, rows: Iterable[list[str]]) -> bytes:
        csv.writer(text := io.StringIO()).writerows(rows)
        return text.getvalue().encode()
