"""Encodes events as frames of the Forward protocol, in its PackedForward mode."""

import base64
import json
import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
from fluent.sender import EventTime

from ..formats import Convert
from ..rsa.events import Record
from .cutting import fit

LARGEST_FRAME = 1_000_000  # bytes of events; receivers drop a frame that is over their limit
_STAMP_SIZE = 11  # bytes that an entry has beside its record
_MOST_GROWTH = 6  # One byte of msgpack becomes at most this many of JSON, as in \u0001.


class Frame(NamedTuple):
    tag: str
    data: bytes
    chunk: str  # the id that the receiver acknowledges

    def is_confirmed_by(self, reply: Any) -> bool:
        return isinstance(reply, dict) and reply.get(b"ack") == self.chunk.encode()


def make_frame(tag: str, records: Sequence[bytes] = (), nanoseconds: Sequence[int] = ()) -> Frame:
    """Return a frame of packed records, each with its time since the epoch."""
    stamps = [EventTime(*divmod(time, 10**9)) for time in nanoseconds]
    entries = b"".join(
        msgspec.msgpack.encode((msgspec.msgpack.Ext(stamp.code, stamp.data), msgspec.Raw(record)))
        for stamp, record in zip(stamps, records, strict=True)
    )
    chunk = base64.b64encode(os.urandom(16)).decode()
    options = {"chunk": chunk, "size": len(records)}
    return Frame(tag, msgspec.msgpack.encode((tag, entries, options)), chunk)


def count_fitting(records: Sequence[bytes], largest: int) -> int:
    """Return how many of the first records fit in a frame of `largest` bytes."""
    return bisect_right(list(accumulate(len(each) + _STAMP_SIZE for each in records)), largest)


def pack(record: Record, log: str, convert: Convert, line_limit: int | None) -> bytes:
    """Return a record as msgpack, cut to fit a frame and the line that a shipper makes of it."""

    def encode(record: Record) -> bytes:
        try:
            return msgspec.msgpack.encode(convert(record, log))
        except OverflowError:
            return msgspec.msgpack.encode(convert(_in_64_bits(record), log))

    packed, limit = encode(record), LARGEST_FRAME - _STAMP_SIZE
    if line_limit and line_limit < limit:
        is_short = len(packed) * _MOST_GROWTH < line_limit or _line_length(packed) <= line_limit
        return packed if is_short else fit(record, encode, line_limit, _line_length)
    return packed if len(packed) <= limit else fit(record, encode, limit)


def with_field(records: Sequence[bytes], name: str, value: str) -> list[bytes]:
    decoded = map(msgspec.msgpack.decode, records)
    return [msgspec.msgpack.encode({**record, name: value}) for record in decoded]


def _line_length(packed: bytes) -> int:
    """Return the most bytes that a record takes as a line. Fluent Bit escapes all but ASCII."""
    line = json.dumps(msgspec.msgpack.decode(packed), separators=(",", ":"))
    return max(len(line) + 1, len(packed))


def _in_64_bits(value: Any) -> Any:
    """Turn integers of more than 64 bits into text, since msgpack cannot hold them."""
    if isinstance(value, dict):
        return {name: _in_64_bits(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_in_64_bits(item) for item in value]
    return str(value) if isinstance(value, int) and not -(2**63) <= value < 2**64 else value
