"""Decodes the pages of a backlog into structs, which take half the time of dictionaries.

The structs have the fields of an earlier page, in its order. A page that has other fields,
another order or anything odd is left to `decode_page`, and both give the same events.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, cast

import msgspec

from ..times import Span
from .entries import UserEntry
from .events import LARGEST_KEY, Event, likely_dates, read_instants
from .logs import Log
from .pages import LARGE_EVENT, Page, PageCounts, decode_page

MOST_MISSES = 3  # pages in a row with another order or layout, after which no more are tried


class PageDecoder:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._decoder: msgspec.json.Decoder[Any] | None = None
        self._misses = 0

    def decode(self, body: bytes, span: Span | None) -> Page:
        if self._decoder and len(body) <= LARGE_EVENT and self._misses < MOST_MISSES:
            with suppress(msgspec.DecodeError, ValueError, RecursionError):
                envelope = self._decoder.decode(body)
                self._misses = 0 if _is_as_sent(envelope.rows, body) else self._misses + 1
                if not self._misses and (events := _usual_events(envelope.rows, span)):
                    return cast(PageCounts, envelope).page(events)
        page = decode_page(body, self._log, span)
        if page.pages > 1 and len(page.events) > 1 and self._log.arrays:
            fullest = max((event.record for event in page.events), key=len)
            self._decoder = _decoder_for(tuple(fullest), self._log)
        return page


@lru_cache(maxsize=8)
def _decoder_for(names: tuple[str, ...], log: Log) -> "msgspec.json.Decoder[Any] | None":
    """Return a decoder that takes only rows with these fields, each of its usual type."""
    if not all(name.isidentifier() and not name.startswith("_") for name in names):
        return None
    documented = msgspec.structs.fields(UserEntry) if log.is_documented else ()
    types = {field.encode_name: field.type for field in documented}
    fields: dict[str, Any] = {
        name: (name, types.get(name, str | int | bool | None), msgspec.UNSET) for name in names
    }
    fields["eventId"] = "eventId", Annotated[int, msgspec.Meta(ge=0, le=LARGEST_KEY)]
    fields["eventLogDate"] = "eventLogDate", str
    fields["timestamp"] = "timestamp", msgspec.UnsetType, msgspec.UNSET  # We add this one.
    row: Any = msgspec.defstruct(
        "Row", fields.values(), kw_only=True, forbid_unknown_fields=True, gc=False
    )
    rows = "rows", list[row], msgspec.field(name=log.arrays[0])
    envelope = msgspec.defstruct("Envelope", [rows], bases=(PageCounts,), kw_only=True)
    return msgspec.json.Decoder(envelope)


def _is_as_sent(rows: list[Any], body: bytes) -> bool:
    """Say whether the structs give back RSA's bytes. An event's checksum depends on its order."""
    encoded = msgspec.json.encode(rows)
    return body.startswith(encoded, body.find(encoded[:16]))


def _usual_events(rows: list[Any], span: Span | None) -> list[Event]:
    """Return no events unless each row has an id of its own, and a usual date within the span."""
    keys = [row.eventId for row in rows]
    instants, timestamps = read_instants([row.eventLogDate for row in rows])
    if not timestamps or len(set(keys)) < len(keys):
        return []
    times = cast(list[int], instants)
    start, end = likely_dates(span)
    if min(times) <= start or max(times) > end:
        return []
    for row, key, timestamp in zip(rows, keys, timestamps, strict=True):
        row.eventId, row.timestamp = str(key), timestamp
    return list(map(Event, keys, times, rows))
