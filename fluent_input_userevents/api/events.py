"""RSA's entries as events: the `raw` record, and the key and time that the ledger knows it by."""

import hashlib
import re
from collections import Counter, defaultdict
from functools import cache
from typing import Any

import msgspec

from ..times import SECOND, Span, format_time, read_instant
from .logs import Log

Record = dict[str, Any]

LARGEST_KEY = 2**63 - 1


class Event(msgspec.Struct, gc=False):
    key: int  # RSA's id; for an event without a usable one, a hash of its content
    at: int  # its time; for a stray, a neighbour's
    entry: Any  # the record, as a dict or as a struct that msgspec encodes alike
    oddity: str = ""
    stray: bool = False  # its date is unreadable, or outside the range that it came for
    claimed: int | None = None  # the date that a stray shows, if any

    @property
    def record(self) -> Record:
        return as_record(self.entry)


def as_record(entry: Any) -> Record:
    return entry if isinstance(entry, dict) else msgspec.to_builtins(entry)


def make_events(
    rows: list[Any], oddities: dict[int, str], log: Log, span: Span | None
) -> list[Event]:
    twins: Counter[bytes] = Counter()
    events = [_event(row, log, span, twins) for row in rows]
    for index, oddity in oddities.items():
        _note(events[index], oddity)
    _tell_apart(events)
    # Pages are in time order, so a neighbour's time is the best guess at a stray's.
    neighbour = next((e.at for e in events if not e.stray), span.end if span else 0)
    for event in events:
        if event.stray:
            event.at = neighbour
        neighbour, record = event.at, event.record
        if "timestamp" in record:
            record["original_timestamp"] = record["timestamp"]
        record["timestamp"] = format_time(event.claimed or event.at)
    return events


@cache
def documented_types(log: Log) -> dict[str, Any]:
    return {"verboseFlag": bool | None, **dict.fromkeys(log.text_members, str | None)}


def belongs(at: int, span: Span | None) -> bool:
    # A second of slack, for a date that shows less precision than RSA stores.
    return span is None or span.start - SECOND < at <= span.end + SECOND


def _event(row: Any, log: Log, span: Span | None, twins: Counter[bytes]) -> Event:
    event = Event(0, 0, row if isinstance(row, dict) else {"value": row})
    record = event.record

    if type(record.get("eventId")) is int:
        record["eventId"] = str(record["eventId"])
    id_ = record.get("eventId")
    if isinstance(id_, str) and re.fullmatch("[0-9]{1,19}", id_) and int(id_) <= LARGEST_KEY:
        event.key = int(id_)
    else:
        content = msgspec.json.encode(record, order="sorted")
        twins[content] += 1  # two identical entries are two events
        event.key = _hash(b"%d %b" % (twins[content], content))
        _note(event, "has no usable eventId")

    date = record.get("eventLogDate")
    at = read_instant(date) if isinstance(date, str) else None
    if at is not None and belongs(at, span):
        event.at = at
    else:
        event.stray, event.claimed = True, at
        _note(event, f"has an {'unreadable' if at is None else 'out-of-range'} eventLogDate")

    for name, kind in documented_types(log).items():
        if not isinstance(record.get(name), kind):
            _note(event, f"has a {name} of the wrong type")
    return event


def _tell_apart(events: list[Event]) -> None:
    """The ledger knows an event by its id and time. Different events that share both need more."""
    if len({event.key for event in events}) == len(events):
        return
    contents = [msgspec.json.encode(event.record, order="sorted") for event in events]
    versions = defaultdict(set)
    for event, content in zip(events, contents, strict=True):
        versions[event.key, event.at].add(content)
    for event, content in zip(events, contents, strict=True):
        if len(versions[event.key, event.at]) > 1:
            event.key = _hash(content)
            _note(event, "shares its eventId and time with another")


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "big", signed=True)


def _note(event: Event, oddity: str) -> None:
    event.oddity = f"{event.oddity} and {oddity}" if event.oddity else oddity
