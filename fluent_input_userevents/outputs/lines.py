"""Writes events to standard output as JSON, one to a line."""

import codecs
import json
import re
from collections.abc import Sequence

import msgspec

from ..checkpoint.state import Target
from ..formats import Convert
from ..rsa.events import Event, Record, encode_raw
from . import Output
from .cutting import fit
from .streams import Stream

_ESCAPE = "userevents-json-escape"
# JSON does not escape these characters, but a terminal obeys them or reorders text by them.
_STEERS_TERMINALS = "[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]"


class LineEncoder:
    def __init__(
        self, convert: Convert, limit: int | None, *, ascii_only: bool = False, shown: bool = False
    ) -> None:
        """`limit` is a line's bytes with its newline. `shown` means that a terminal shows it."""
        self._convert = convert
        self._limit = limit
        self._ascii_only = ascii_only
        self._shown = shown
        self._encoder = msgspec.json.Encoder()

    def encode(self, log: str, events: Sequence[Event]) -> bytes:
        if events and self._convert(events[0].record, log) is events[0].record:
            data = self._escaped(encode_raw(events))
        else:
            data = self._lines(log, [event.record for event in events])
        limit = self._limit
        if not limit or len(data) <= limit:
            return data
        return b"".join(
            line
            if len(line) <= limit
            else fit(event.record, lambda record: self._lines(log, [record]), limit)
            for event, line in zip(events, data.splitlines(keepends=True), strict=True)
        )

    def _lines(self, log: str, records: list[Record]) -> bytes:
        converted = [self._convert(record, log) for record in records]
        return self._escaped(self._encoder.encode_lines(converted))

    def _escaped(self, data: bytes) -> bytes:
        if self._shown:
            text = re.sub(_STEERS_TERMINALS, lambda m: f"\\u{ord(m[0]):04x}", data.decode())
            data = text.encode()
        if self._ascii_only and not data.isascii():
            data = data.decode().encode("ascii", _ESCAPE)
        return data


class LineOutput(Output):
    """Writes lines to a stream. It never closes stdout, because Vector kills a child that does."""

    may_recover = False

    def __init__(self, stream: Stream, encoder: LineEncoder) -> None:
        self.target = Target("terminal" if stream.is_terminal else "stdout")
        self.stream = stream
        self.padding = b""  # These spaces end the last line of each batch. JSON ignores them.
        self._encoder = encoder

    def begin(self, log: str) -> None:
        self.stream.check()  # The reader may have left while the tenant was quiet.

    def write(self, log: str, events: Sequence[Event]) -> None:
        lines = self._encoder.encode(log, events)
        self.stream.write(lines[:-1] + self.padding + b"\n" if lines and self.padding else lines)


def _escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


codecs.register_error(_ESCAPE, _escape)
