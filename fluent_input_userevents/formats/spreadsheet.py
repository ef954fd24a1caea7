"""Writes events as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from ..rsa.entries import entry_type
from ..rsa.events import Record
from ..text import printable
from .facts import Facts

_SIGNS = "=+@\uff1d\uff0b\uff0d\uff20-"  # Each begins a formula, also in its full-width form.
_BEGINS_A_FORMULA = re.compile(rf"[\t\r\n]|\s*[{_SIGNS}]")
# A spreadsheet that expects semicolons or tabs between cells does not honour our quotes. To it, a
# new cell begins after any such character or line break inside a value.
_BEFORE_AN_INNER_FORMULA = re.compile(rf'[;\t\r\n](?:[^\S\t\r\n]|")*(?=[{_SIGNS}])')


class Spreadsheet:
    """Encodes one log's events. With `shown`, control characters are escaped for a terminal."""

    def __init__(self, log: str, *, shown: bool) -> None:
        self._columns = [field.encode_name for field in msgspec.structs.fields(entry_type(log))]
        self._log, self._shown = log, shown

    def header(self) -> bytes:
        # Without the byte-order mark, Excel reads the file in the system's code page.
        return "\ufeff".encode() + self._encode([[*self._columns, "other", "outcome", "action"]])

    def rows(self, records: Iterable[Record]) -> bytes:
        return self._encode(map(self._row, records))

    def _row(self, record: Record) -> list[str]:
        other = dict(record)
        del other["timestamp"]  # We added it, and eventLogDate already has a column.
        cells = [other.pop(name, None) for name in self._columns]
        _, outcome, action, _ = Facts(record, self._log).meaning
        return [self._cell(value) for value in (*cells, other or None, outcome, action)]

    def _cell(self, value: Any) -> str:
        """Return the value as text, with an apostrophe wherever a formula could begin."""
        if not isinstance(value, str):
            value = "" if value is None else msgspec.json.encode(value).decode()
        elif _BEGINS_A_FORMULA.match(value):
            value = f"'{value}"
        value = _BEFORE_AN_INNER_FORMULA.sub(lambda before: f"{before[0]}'", value)
        return printable(value) if self._shown else value.replace("\0", "\ufffd")

    def _encode(self, rows: Iterable[list[str]]) -> bytes:
        csv.writer(text := io.StringIO()).writerows(rows)
        return text.getvalue().encode()
