"""RSA's entries as events: the `raw` record, and the key and time that the ledger knows it by."""

import hashlib
import re
from collections import Counter
from datetime import datetime
from functools import cache
from typing import Annotated, Any

import msgspec

from ..times import SECOND, Span, format_time, read_instant
from .logs import Log

Record = dict[str, Any]

_LARGEST_KEY = 2**63 - 1
_USUAL_TIMES = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\n)*", re.ASCII)


class Event(msgspec.Struct, gc=False):
    key: int  # RSA's id; for an event without a usable one, a hash of its content
    at: int  # its time; for a stray, a neighbour's
    record: Record
    oddity: str = ""
    stray: bool = False  # its date is unreadable, or outside the range that it came for
    claimed: int | None = None  # the date that a stray shows, if any


def make_events(
    rows: list[Any], oddities: dict[int, str], log: Log, span: Span | None
) -> list[Event]:
    events = _usual_events(rows, log, span) or _any_events(rows, log, span)
    for index, oddity in oddities.items():
        _note(events[index], oddity)
    return events


@cache
def _usual_shape(log: Log) -> Any:
    return msgspec.defstruct(
        "Entry",
        [
            ("eventId", Annotated[int, msgspec.Meta(ge=0, le=_LARGEST_KEY)]),
            ("eventLogDate", str),
            ("timestamp", msgspec.UnsetType, msgspec.UNSET),
            *_documented_types(log),
        ],
        gc=False,
    )


def _documented_types(log: Log) -> list[tuple[str, Any, None]]:
    return [("verboseFlag", bool | None, None), *((n, str | None, None) for n in log.text_members)]


def _usual_events(rows: list[Any], log: Log, span: Span | None) -> list[Event]:
    """A page without surprises, converted in bulk. Empty if it has one."""
    try:
        entries = msgspec.convert(rows, list[_usual_shape(log)])  # type: ignore[misc]
        text = "".join([entry.eventLogDate + "\n" for entry in entries]).replace(" UTC", "Z")
        stamps = text.split()
        moments = msgspec.convert(stamps, list[datetime])
    except msgspec.ValidationError:
        return []
    if not (rows and len(stamps) == len(rows) and _USUAL_TIMES.fullmatch(text)):
        return []
    times = [round(moment.timestamp() * SECOND) for moment in moments]
    if not (_belongs(min(times), span) and _belongs(max(times), span)):
        return []
    keys = [entry.eventId for entry in entries]
    for row, key, stamp in zip(rows, keys, stamps, strict=True):
        row["eventId"] = str(key)
        row["timestamp"] = stamp
    return list(map(Event, keys, times, rows))


def _belongs(at: int, span: Span | None) -> bool:
    # A second of slack, for a date that shows less precision than RSA stores.
    return span is None or span.start - SECOND < at <= span.end + SECOND


def _any_events(rows: list[Any], log: Log, span: Span | None) -> list[Event]:
    twins: Counter[bytes] = Counter()
    events = [_event(row, log, span, twins) for row in rows]
    # Pages are in time order, so a neighbour's time is the best guess at a stray's.
    neighbour = next((e.at for e in events if not e.stray), span.end if span else 0)
    for event in events:
        if event.stray:
            event.at = neighbour
        neighbour = event.at
        if "timestamp" in event.record:
            event.record["original_timestamp"] = event.record["timestamp"]
        event.record["timestamp"] = format_time(event.claimed or event.at)
    return events


def _event(row: Any, log: Log, span: Span | None, twins: Counter[bytes]) -> Event:
    event = Event(0, 0, row if isinstance(row, dict) else {"value": row})
    record = event.record

    if type(record.get("eventId")) is int:
        record["eventId"] = str(record["eventId"])
    id_ = record.get("eventId")
    if isinstance(id_, str) and re.fullmatch("[0-9]{1,19}", id_) and int(id_) <= _LARGEST_KEY:
        event.key = int(id_)
    else:
        content = msgspec.json.encode(record, order="sorted")
        twins[content] += 1  # two identical entries are two events
        digest = hashlib.blake2b(b"%d %b" % (twins[content], content), digest_size=8).digest()
        event.key = int.from_bytes(digest, "big", signed=True)
        _note(event, "has no usable eventId")

    date = record.get("eventLogDate")
    at = read_instant(date) if isinstance(date, str) else None
    if at is not None and _belongs(at, span):
        event.at = at
    else:
        event.stray, event.claimed = True, at
        _note(event, f"has an {'unreadable' if at is None else 'out-of-range'} eventLogDate")

    for name, kind, _ in _documented_types(log):
        if not isinstance(record.get(name), kind):
            _note(event, f"has a {name} of the wrong type")
    return event


def _note(event: Event, oddity: str) -> None:
    event.oddity = f"{event.oddity} and {oddity}" if event.oddity else oddity
