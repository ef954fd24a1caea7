"""A short cut for exporting `raw` lines as `raw` lines, which need not be decoded in between."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import cast

import msgspec

from ...rsa.events import Event, Record
from ...rsa.logs import Log
from .reading import read_events, usual_events


class _Head(msgspec.Struct, gc=False):
    """Only `raw` has all three at the top."""

    id: str = msgspec.field(name="eventId")
    date: str = msgspec.field(name="eventLogDate")
    timestamp: str
    truncated: None = None  # an event that was cut takes the long way


_decoder = msgspec.json.Decoder(_Head)


def read_verbatim(
    blocks: Iterable[bytes], log: Log, on_others: Callable[[int], None]
) -> Iterator[list[Event]]:
    """Like `read_events`, but a record may be undecoded JSON, good only for being encoded."""
    tried = ((block, _events(block, log)) for block in blocks)
    for is_usual, run in groupby(tried, lambda pair: bool(pair[1])):
        if is_usual:
            yield from (events for _, events in run)
        else:
            yield from read_events((block for block, _ in run), log, on_others)


def _events(block: bytes, log: Log) -> list[Event]:
    lines = block.splitlines()
    try:
        block.decode()  # the members that are skipped must be UTF-8 too
        heads = list(map(_decoder.decode, lines))
    except (ValueError, msgspec.DecodeError, RecursionError):
        return []
    ids, dates = [head.id for head in heads], [head.date for head in heads]
    records = cast(list[Record], list(map(msgspec.Raw, lines)))
    return usual_events(ids, dates, [head.timestamp for head in heads], records, log)
