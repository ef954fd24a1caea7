"""Turns RSA's rows into events: the `raw` record, plus the key and time that the ledger uses."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from io import BytesIO
from typing import Any
from zlib import crc32

import msgspec

from ..times import ALL_TIME, SECOND, Span, format_time, read_instant
from .entries import UserEntry, decode_entry
from .logs import Log

_USUAL = re.compile(r"(?:2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\n)+", re.ASCII)

_encoder = msgspec.json.Encoder()

LARGEST_KEY = 2**63 - 1
# Fluent Bit drops an event whose time in seconds does not fit 32 unsigned bits.
END_OF_SHIPPERS_TIME = 2**32 * SECOND


def read_instants(dates: list[Any]) -> tuple[list[int | None], list[str] | None]:
    """Return the time of each date, with None for one that cannot be read.

    The second result is the dates as RFC 3339 text, or None unless all have RSA's usual spelling.
    """
    with suppress(TypeError, msgspec.ValidationError):
        text = "\n".join(dates).replace(" UTC", "Z")
        if _USUAL.fullmatch(text + "\n") and len(texts := text.split("\n")) == len(dates):
            moments = msgspec.convert(texts, list[datetime])
            return [round(moment.timestamp() * SECOND) for moment in moments], texts
    return [read_instant(date) if type(date) is str else None for date in dates], None


Record = dict[str, Any]


class Event(msgspec.Struct, gc=False):
    """One event. It is a stray if its date is unreadable or outside the range that was asked for.

    Two different events with the same id and time are twins.
    """

    key: int  # RSA's id, or a hash of the content if the id is not usable
    at: int  # the event's time; a stray takes the time of the event next to it
    # A `Record`, or a struct with its fields. Read `record`, unless it is only encoded.
    row: Any = msgspec.field(name="record")  # Request files store it under that name.
    oddity: str = ""  # It says what is wrong with the event, in words for a warning.
    stray: bool = False
    claimed: int | None = None  # the date that a stray shows, if it is readable
    twin: int = 0  # for a twin, a hash of its content
    checksum: int = 0  # the CRC-32 of the record's JSON, once `encode_raw` has made that
    excluded: bool = False  # It was left out on purpose, and is recorded all the same.

    @property
    def record(self) -> Record:
        if isinstance(self.row, msgspec.Struct):
            self.row = msgspec.to_builtins(self.row)
        record: Record = self.row
        return record

    @property
    def code(self) -> str:
        """Its event code, or "" if it has none."""
        return str(self.get("eventCode") or self.get("activityCode") or "").strip()

    def get(self, name: str) -> Any:
        """Return one field of the record, or None, without building a dictionary."""
        if isinstance(self.row, msgspec.Struct):
            return None if (value := getattr(self.row, name, None)) is msgspec.UNSET else value
        return self.row.get(name)


def encode_raw(events: Sequence[Event]) -> bytes:
    """Return the records as JSON lines, and set each event's checksum.

    The ledger needs the checksums, and encoding a second time would take a tenth of a run.
    """
    lines = _encoder.encode_lines([event.row for event in events])
    # `readlines` finds the line ends several times faster than `split`.
    for event, line in zip(events, BytesIO(lines).readlines(), strict=True):
        event.checksum = crc32(line[:-1])
    return lines


def span_of(times: Iterable[int]) -> Span:
    """Return the range to ask RSA for, to get the events with these times again.

    It ends a second after the last one, because RSA may store a finer time than it shows.
    """
    ordered = sorted(times)
    return Span(ordered[0] - 1, ordered[-1] + SECOND - 1)


def likely_dates(span: Span | None) -> Span:
    """Return the dates that the events of a requested span may show.

    The bounds are a second wider, since a date may show less precision than RSA stores.
    """
    return Span(span.start - SECOND, span.end + SECOND) if span else ALL_TIME


def make_events(
    rows: list[Any], oddities: dict[int, str], log: Log, span: Span | None
) -> list[Event]:
    """Turn the rows of a page into events. `oddities` says what was repaired, by row number.

    Each step takes the whole page, which is much quicker than a function call for each row.
    """
    events = [Event(0, 0, row if type(row) is dict else {"value": row}) for row in rows]
    _read_ids(events)
    timestamps = _read_dates(events, span)
    if log.is_documented:
        _check_types(events)
    for index, oddity in oddities.items():
        _note(events[index], oddity)
    _tell_apart(events)
    for event, timestamp in zip(events, timestamps, strict=True):
        if "timestamp" in (record := event.row):
            record["original_timestamp"] = record["timestamp"]
        record["timestamp"] = timestamp
    return events


def _read_ids(events: list[Event]) -> None:
    twins: Counter[bytes] = Counter()
    for event in events:
        if type(id_ := event.row.get("eventId")) is int:
            event.row["eventId"] = str(id_)
        elif type(id_) is str and re.fullmatch("[0-9]{1,19}", id_):
            id_ = int(id_)
        if type(id_) is int and 0 <= id_ <= LARGEST_KEY:
            event.key = id_
        else:
            content = msgspec.json.encode(event.row, order="sorted")
            twins[content] += 1  # Two identical rows are still two events.
            event.key = _hash(b"%d %b" % (twins[content], content))
            _note(event, "has no usable eventId")


def _read_dates(events: list[Event], span: Span | None) -> list[str]:
    """Set each event's time, and return the times as text."""
    times, texts = read_instants([event.row.get("eventLogDate") for event in events])
    start, end = likely_dates(span)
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
        msgspec.convert([event.row for event in events], list[UserEntry])
    except msgspec.ValidationError:
        for event in events:
            for name in decode_entry(event.row, UserEntry)[1]:
                _note(event, f"has a {name} of the wrong type")


def _tell_apart(events: list[Event]) -> None:
    """Give twins a hash of their content, since their id and time cannot tell them apart."""
    if len({event.key for event in events}) == len(events):
        return
    contents = [msgspec.json.encode(event.row, order="sorted") for event in events]
    versions = defaultdict(set)
    for event, content in zip(events, contents, strict=True):
        versions[event.key, event.at].add(content)
    for event, content in zip(events, contents, strict=True):
        if len(versions[event.key, event.at]) > 1:
            event.twin = _hash(content)
            if event.stray:  # The ledger knows a stray by its key alone.
                event.key = event.twin
            _note(event, "shares its eventId and time with another")


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "big", signed=True)


def _note(event: Event, oddity: str) -> None:
    event.oddity = f"{event.oddity} and {oddity}" if event.oddity else oddity
