"""Newline JSON."""

import codecs
import json
import re
from collections.abc import Sequence

import msgspec

from ..formats import Convert
from ..rsa.events import Event, Record
from .cutting import fit
from .streams import Stream

_ESCAPE = "userevents-json-escape"
# Controls that JSON leaves alone but terminals obey, and the marks that reorder text.
_STEERS_TERMINALS = "[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]"


class LineOutput:
    def __init__(
        self, stream: Stream, convert: Convert, *, ascii_only: bool, limit: int | None
    ) -> None:
        """`limit` is in bytes, and includes the newline."""
        self._stream = stream
        self._convert = convert
        self._ascii_only = ascii_only
        self._limit = limit
        self._encoder = msgspec.json.Encoder()

    def write(self, log: str, events: Sequence[Event]) -> None:
        data = self._encode(log, [event.record for event in events])
        if self._limit and len(data) > self._limit:
            limit = self._limit
            data = b"".join(
                line
                if len(line) <= limit
                else fit(event.record, lambda record: self._encode(log, [record]), limit)
                for event, line in zip(events, data.splitlines(keepends=True), strict=True)
            )
        self._stream.write(data)

    def close(self) -> None:
        """Leaves stdout open: Vector kills a child that closes it."""

    def _encode(self, log: str, records: list[Record]) -> bytes:
        data = self._encoder.encode_lines([self._convert(record, log) for record in records])
        if self._stream.is_terminal:
            data = re.sub(
                _STEERS_TERMINALS, lambda m: f"\\u{ord(m[0]):04x}", data.decode()
            ).encode()
        if self._ascii_only and not data.isascii():
            data = data.decode().encode("ascii", _ESCAPE)
        return data


def _escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


codecs.register_error(_ESCAPE, _escape)
