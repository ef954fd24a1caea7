"""Reading an archive's file back: as blocks of lines, and as the events that they were."""

import codecs
import errno
import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import msgspec

from ...formats import raw_record
from ...rsa.events import LARGEST_KEY, Event, Record, make_events, read_instants
from ...rsa.logs import Log
from ...times import DAY, read_instant

BLOCK = 256 << 10  # bytes
LONGEST_LINE = 128 << 20  # twice the largest reply that is taken from RSA
SLACK = 30 * DAY  # Neighbours in a file may be this much further apart than the retention.


class LineTooLong(OSError):
    def __init__(self, path: Path) -> None:
        super().__init__(errno.EFBIG, f"it has a line of over {LONGEST_LINE >> 20} MiB", str(path))


CORRUPT = EOFError, zlib.error, gzip.BadGzipFile
UNREADABLE = (OSError, *CORRUPT)

_IDS = re.compile("[0-9]{1,19}(?:,[0-9]{1,19})*")
_decoder = msgspec.json.Decoder(dict)


def read_blocks(path: Path, offset: int = 0) -> Iterator[bytes]:
    """Yield a file's content in whole lines. A last event that lacks its newline gets one."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(offset)
        pending = bytearray()
        while more := file.read1(BLOCK):  # Unlike `read`, it gives all that precedes a flaw.
            if len(pending) > LONGEST_LINE:
                raise LineTooLong(path)
            if end := more.rfind(b"\n") + 1:
                yield bytes(pending) + more[:end]
                pending.clear()
            pending += more[end:]
    if rest := bytes(pending):
        yield rest + b"\n" if is_event(rest) else rest


def salvage(path: Path, offset: int = 0) -> Iterator[bytes]:
    """Yield as much of a file's content as can be read."""
    try:
        yield from read_blocks(path, offset)
    except UNREADABLE:
        return  # `damage.compare` is what reports this.


def is_event(line: bytes) -> bool:
    return bool(_rows(line))


def read_events(
    blocks: Iterable[bytes], log: Log, on_others: Callable[[int], None] | None = None
) -> Iterator[list[Event]]:
    """Yield the events in these lines, whatever format they were stored in.

    At the end, `on_others` is told how many lines were no events, if any.
    Half a line at the very end is not counted, since a collector may be writing it.
    """
    rows: list[Record] = []
    others = 0
    for block in blocks:
        found = _rows(block)
        if on_others and len(found) < block.count(b"\n"):
            others += sum(1 for line in block.split(b"\n") if line.strip()) - len(found)
        rows += found
        # Events that share an id and a time are told apart only if they are seen together.
        end = len(rows)
        while end and rows[end - 1]["timestamp"] == rows[-1]["timestamp"]:
            end -= 1
        if end or len(rows) > 10 * log.page_size:
            end = end or len(rows)
            yield _events(rows[:end], log)
            del rows[:end]
    if rows:
        yield _events(rows, log)
    if on_others and others:
        on_others(others)


def _rows(block: bytes) -> list[Record]:
    try:
        documents = _decoder.decode_lines(block)
    except (ValueError, msgspec.DecodeError, RecursionError):
        documents = list(map(_document, block.splitlines()))
    return [row for row in map(raw_record, documents) if type(row.get("timestamp")) is str]


def _document(line: bytes) -> Record:
    try:
        return _decoder.decode(line.removeprefix(codecs.BOM_UTF8))
    except (ValueError, msgspec.DecodeError, RecursionError):
        return {}


def _usual_events(
    ids: list[Any], dates: list[Any], stamps: list[str], records: list[Record], log: Log
) -> list[Event]:
    """Make the events quickly. Return none unless each has its own id and a usual, likely date."""
    instants, texts = read_instants(dates)
    if texts != stamps or set(map(type, ids)) != {str}:
        return []
    if not (_IDS.fullmatch(",".join(ids)) and all(map(str.isdigit, ids))):
        return []
    keys, times = list(map(int, ids)), cast(list[int], instants)
    is_usual = len(set(keys)) == len(keys) and max(keys) <= LARGEST_KEY
    is_likely = max(times) - min(times) <= log.retention + SLACK
    return list(map(Event, keys, times, records)) if is_usual and is_likely else []


def _events(rows: list[Record], log: Log) -> list[Event]:
    ids, dates = [row.get("eventId") for row in rows], [row.get("eventLogDate") for row in rows]
    stamps = [row["timestamp"] for row in rows]
    return _usual_events(ids, dates, stamps, rows, log) or _odd_events(rows, stamps, log)


def _odd_events(rows: list[Record], stamps: list[str], log: Log) -> list[Event]:
    # Restore what RSA sent, since an event without an id is known by a hash of that.
    for row in rows:
        if "original_timestamp" in row:
            row["timestamp"] = row.pop("original_timestamp")
        else:
            del row["timestamp"]
    events = make_events(rows, {}, log, None)
    for event, stamp in zip(events, stamps, strict=True):
        if event.record["timestamp"] != stamp and (shown := read_instant(stamp)) is not None:
            event.stray, event.claimed, event.at = True, event.claimed or event.at or None, shown
            event.record["timestamp"] = stamp
    # The file's name cannot tell which dates are impossible: a wrong clock may have given it.
    neighbour = sorted(event.at for event in events)[(len(events) - 1) // 2]
    for event in events:
        if abs(event.at - neighbour) > log.retention + SLACK:
            event.stray, event.claimed, event.at = True, event.at, neighbour
        neighbour = event.at
    return events


class _RawHeader(msgspec.Struct, gc=False):
    """The fields that identify an event. Only the `raw` format has all three at the top level."""

    id: str = msgspec.field(name="eventId")
    date: str = msgspec.field(name="eventLogDate")
    timestamp: str
    truncated: None = None  # An event that was cut fails here, and is decoded in full.


_head_decoder = msgspec.json.Decoder(_RawHeader)


def read_verbatim(
    blocks: Iterable[bytes], log: Log, on_others: Callable[[int], None]
) -> Iterator[list[Event]]:
    """Like `read_events`, but a record may be undecoded JSON, good only for being encoded."""
    tried = ((block, _undecoded_events(block, log)) for block in blocks)
    for is_usual, run in groupby(tried, lambda pair: bool(pair[1])):
        if is_usual:
            yield from (events for _, events in run)
        else:
            yield from read_events((block for block, _ in run), log, on_others)


def _undecoded_events(block: bytes, log: Log) -> list[Event]:
    lines = block.splitlines()
    try:
        block.decode()  # The fields that are skipped must be UTF-8 too.
        heads = list(map(_head_decoder.decode, lines))
    except (ValueError, msgspec.DecodeError, RecursionError):
        return []
    ids, dates = [head.id for head in heads], [head.date for head in heads]
    records = cast(list[Record], list(map(msgspec.Raw, lines)))
    return _usual_events(ids, dates, [head.timestamp for head in heads], records, log)
