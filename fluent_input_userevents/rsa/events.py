"""RSA's entries as events: the `raw` record, and the key and time that the ledger knows it by."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec

from ..times import ALL_TIME, SECOND, Span, epoch_ms, format_time, read_instant
from .entries import UserEntry, decode_entry
from .logs import Log

_USUAL = re.compile(r"(?:2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\n)+", re.ASCII)

LARGEST_KEY = 2**63 - 1
# Fluent Bit drops an event whose time in seconds does not fit 32 unsigned bits.
END_OF_SHIPPERS_TIME = 2**32 * SECOND


def read_instants(dates: list[Any]) -> tuple[list[int | None], list[str] | None]:
    """The time of each date, or None for one that cannot be read.

    If all are spelt as RSA usually spells them, they are also returned as RFC 3339 text.
    """
    with suppress(TypeError, msgspec.ValidationError):
        text = "\n".join(dates).replace(" UTC", "Z")
        if _USUAL.fullmatch(text + "\n") and len(texts := text.split("\n")) == len(dates):
            moments = msgspec.convert(texts, list[datetime])
            return list(map(epoch_ms, moments)), texts
    return [read_instant(date) if type(date) is str else None for date in dates], None


Record = dict[str, Any]


class Event(msgspec.Struct, gc=False):
    key: int  # RSA's id; for an event without a usable one, a hash of its content
    at: int  # its time; for a stray, a neighbour's
    record: Record
    oddity: str = ""
    stray: bool = False  # its date is unreadable, or outside the range that RSA served it for
    claimed: int | None = None  # the date that a stray shows, if any
    twin: int = 0  # a hash of its content, if another event has the same id and time


def span_of(times: Iterable[int]) -> Span:
    """Return the range to ask RSA for, to get the events with these times again.

    It ends a second after the last one, because RSA may store a finer time than it shows.
    """
    ordered = sorted(times)
    return Span(ordered[0] - 1, ordered[-1] + SECOND - 1)


def make_events(
    rows: list[Any], oddities: dict[int, str], log: Log, span: Span | None
) -> list[Event]:
    """Each step takes the whole page, which is much quicker than a function call for each row."""
    events = [Event(0, 0, row if type(row) is dict else {"value": row}) for row in rows]
    _read_ids(events)
    timestamps = _read_dates(events, span)
    if log.is_documented:
        _check_types(events)
    for index, oddity in oddities.items():
        _note(events[index], oddity)
    _tell_apart(events)
    for event, timestamp in zip(events, timestamps, strict=True):
        if "timestamp" in (record := event.record):
            record["original_timestamp"] = record["timestamp"]
        record["timestamp"] = timestamp
    return events


def _read_ids(events: list[Event]) -> None:
    twins: Counter[bytes] = Counter()
    for event in events:
        if type(id_ := event.record.get("eventId")) is int:
            event.record["eventId"] = str(id_)
        elif type(id_) is str and re.fullmatch("[0-9]{1,19}", id_):
            id_ = int(id_)
        if type(id_) is int and 0 <= id_ <= LARGEST_KEY:
            event.key = id_
        else:
            content = msgspec.json.encode(event.record, order="sorted")
            twins[content] += 1  # two identical entries are two events
            event.key = _hash(b"%d %b" % (twins[content], content))
            _note(event, "has no usable eventId")


def _read_dates(events: list[Event], span: Span | None) -> list[str]:
    """Set each event's time, and return it as text."""
    times, texts = read_instants([event.record.get("eventLogDate") for event in events])
    # A second of slack, for a date that shows less precision than RSA stores.
    start, end = (span.start - SECOND, span.end + SECOND) if span else ALL_TIME
    has_strays = False
    for event, at in zip(events, times, strict=True):
        if at is not None and start < at <= end:
            event.at = at
        else:
            has_strays, event.stray, event.claimed = True, True, at
            _note(event, f"has an {'unreadable' if at is None else 'out-of-range'} eventLogDate")
    if not has_strays:
        return texts or [format_time(event.at) for event in events]
    # Pages are in time order, so a neighbour's time is the best guess at a stray's.
    neighbour = next((event.at for event in events if not event.stray), span.end if span else 0)
    for event in events:
        neighbour = event.at = neighbour if event.stray else event.at
    return [format_time(_time_to_show(event)) for event in events]


def _time_to_show(event: Event) -> int:
    return event.claimed if event.claimed and 0 < event.claimed < END_OF_SHIPPERS_TIME else event.at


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
            event.twin = _hash(content)
            if event.stray:  # the ledger knows those by their key alone
                event.key = event.twin
            _note(event, "shares its eventId and time with another")


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "big", signed=True)


def _note(event: Event, oddity: str) -> None:
    event.oddity = f"{event.oddity} and {oddity}" if event.oddity else oddity
