"""RSA's entries as events: the `raw` record, and the key and time that the ledger knows it by."""

import hashlib
import re
from collections import Counter, defaultdict
from typing import Any

import msgspec

from ..times import SECOND, Span, format_time, read_instant, read_usual
from .entries import UserEntry, decode_entry
from .logs import Log

Record = dict[str, Any]

LARGEST_KEY = 2**63 - 1
_is_id = re.compile("[0-9]{1,19}").fullmatch
_is_usual_date = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}(Z| UTC)", re.ASCII).fullmatch


class Event(msgspec.Struct, gc=False):
    key: int  # RSA's id; for an event without a usable one, a hash of its content
    at: int  # its time; for a stray, a neighbour's
    record: Record
    oddity: str = ""
    stray: bool = False  # its date is unreadable, or outside the range that RSA served it for
    claimed: int | None = None  # the date that a stray shows, if any
    timestamp: str = ""  # its time as text, where RSA's date gave that ready-made


def make_events(
    rows: list[Any], oddities: dict[int, str], log: Log, span: Span | None
) -> list[Event]:
    twins: Counter[bytes] = Counter()
    events = [_event(row, span, twins) for row in rows]
    if log.is_documented:
        _check_types(events)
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
        record["timestamp"] = event.timestamp or format_time(event.claimed or event.at)
    return events


def _event(row: Any, span: Span | None, twins: Counter[bytes]) -> Event:
    record = row if type(row) is dict else {"value": row}
    event = Event(0, 0, record)

    if type(id_ := record.get("eventId")) is int:
        id_ = record["eventId"] = str(id_)
    if type(id_) is str and _is_id(id_) and (key := int(id_)) <= LARGEST_KEY:
        event.key = key
    else:
        content = msgspec.json.encode(record, order="sorted")
        twins[content] += 1  # two identical entries are two events
        event.key = _hash(b"%d %b" % (twins[content], content))
        _note(event, "has no usable eventId")

    date = record.get("eventLogDate")
    if type(date) is str and _is_usual_date(date) and (at := read_usual(date[:23])) is not None:
        event.timestamp = date[:23] + "Z"
    else:
        at = read_instant(date) if type(date) is str else None
    # A second of slack, for a date that shows less precision than RSA stores.
    if at is not None and (span is None or span.start - SECOND < at <= span.end + SECOND):
        event.at = at
    else:
        event.stray, event.claimed = True, at
        _note(event, f"has an {'unreadable' if at is None else 'out-of-range'} eventLogDate")
    return event


def _check_types(events: list[Event]) -> None:
    try:
        msgspec.convert([event.record for event in events], list[UserEntry])
    except msgspec.ValidationError:
        for event in events:
            for name in decode_entry(event.record, UserEntry)[1]:
                _note(event, f"has a {name} of the wrong type")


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
