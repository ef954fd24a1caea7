"""Reading a series of JSON values of any size and layout, without holding a large one whole.

The standard parser does the work, on all that fits in a block. Only what is larger is taken apart.
ijson is no quicker, and refuses legacy code pages and control characters, which exports do have.
"""

import codecs
import json
import re
import tempfile
from collections.abc import Generator, Iterator
from typing import IO, Any

from . import text_blocks
from .text_blocks import TooLong, Unreadable

ITEMS_IN_A_PIECE = 500
# A table in JSON has a list of columns and a list of rows, under one of these names each.
COLUMNS = "columns", "Columns", "fields", "schema"
ROWS = "rows", "Rows", "values", "datarows", "data"
_SPACE = re.compile(r"[\s,\ufeff\x1a]*")
_JSON = json.JSONDecoder(strict=False)
_LARGE = object()


class Piece(dict[str, Any]):
    """An object with a part of its large list. The last part comes with all the other fields."""


class DamagedJson(Unreadable):
    def __init__(self) -> None:
        super().__init__("Its JSON is cut short, damaged or not Unicode. Export it again.")


class JsonStream:
    """Yields each value. A large one comes as several of the same shape, each with some items."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = codecs.iterdecode(blocks, "utf-8", "replace")
        self._text = ""
        self._at = 0

    def __iter__(self) -> Iterator[Any]:
        while self._peek():
            if (value := self._small_value()) is _LARGE:
                value = yield from self._large_value()
            yield value

    def _small_value(self) -> Any:
        """Parse the next value, or return `_LARGE` if it is a list or object beyond a block."""
        opening = self._peek()
        is_container = opening in ("[", "{")
        while True:
            try:
                value, end = _JSON.raw_decode(self._text, self._at)
            except ValueError:
                is_long = self._unread() > text_blocks.BLOCK
                if is_long and is_container:
                    return _LARGE
                if (is_long and opening != '"') or not self._read_more():
                    raise DamagedJson from None
                continue
            # A number may go on in the next block, even after "1." or "1e+".
            length = end - self._at
            if is_container or self._unread() > length + 2 or not self._read_more():
                self._at += length
                return value

    def _large_value(self) -> Generator[Any, None, Any]:
        """Yield all but the last piece of a large list or object, and return the last."""
        opening = self._peek()
        self._at += 1
        return self._large_list() if opening == "[" else self._large_object()

    def _large_list(self) -> Generator[list[Any], None, list[Any]]:
        items: list[Any] = []
        while not self._skip("]"):
            if len(items) >= ITEMS_IN_A_PIECE:
                yield items
                items = []
            if (item := self._small_value()) is _LARGE:
                item = yield from _each_in_a_list(self._large_value())
            items.append(item)
        return items

    def _large_object(self) -> Generator[Piece, None, dict[str, Any]]:
        fields: dict[str, Any] = {}
        # Rows that come before their columns, as after `jq -S`, wait in a temporary file.
        with tempfile.SpooledTemporaryFile(text_blocks.BLOCK) as early_rows:
            while not self._skip("}"):
                name = self._small_value()
                if not (isinstance(name, str) and self._skip(":")):
                    raise DamagedJson
                if (value := self._small_value()) is _LARGE:
                    value = yield from self._large_field(fields, name, early_rows)
                fields[name] = value
            early_rows.seek(0)
            for line in iter(early_rows.readline, b""):
                yield _piece(fields, *json.loads(line))
        return fields

    def _large_field(
        self, fields: dict[str, Any], name: str, early_rows: IO[bytes]
    ) -> Generator[Piece, None, Any]:
        lacks_columns = name in ROWS and not fields.keys() & COLUMNS
        parts = self._large_value()
        while True:
            try:
                part = next(parts)
            except StopIteration as last:
                return last.value
            if lacks_columns and isinstance(part, list) and isinstance(part[0], list):
                early_rows.write(json.dumps([name, part]).encode() + b"\n")
            else:
                yield _piece(fields, name, part)

    def _skip(self, mark: str) -> bool:
        if self._peek() != mark:
            return False
        self._at += 1
        return True

    def _peek(self) -> str:
        """Skip spaces and commas, and return the next character. At the end it is empty."""
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._unread() or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _unread(self) -> int:
        return len(self._text) - self._at

    def _read_more(self) -> bool:
        if self._unread() > text_blocks.LONGEST_RECORD:
            raise TooLong
        block = next(self._blocks, "")
        self._text, self._at = self._text[self._at :] + block, 0
        return bool(block)


def _piece(fields: dict[str, Any], name: str, part: Any) -> Piece:
    """Wrap a part of a large field with the other fields that are needed to understand it."""
    context = {key: fields[key] for key in ("preview", *COLUMNS) if key in fields}
    return Piece({**context, name: part})


def _each_in_a_list(pieces: Generator[Any, None, Any]) -> Generator[list[Any], None, Any]:
    while True:
        try:
            yield [next(pieces)]
        except StopIteration as last:
            return last.value
