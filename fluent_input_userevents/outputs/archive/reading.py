"""Reading an archive's file back: as blocks of lines, and as the events that they were."""

import codecs
import gzip
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median_low

import msgspec

from ...formats import raw_record
from ...rsa.events import Event, Record, make_events
from ...rsa.logs import Log
from ...times import DAY, read_instant

BLOCK = 256 << 10  # bytes
LONGEST_LINE = 128 << 20  # far more than RSA's largest reply, so what is longer is no event

CORRUPT = EOFError, zlib.error, gzip.BadGzipFile
UNREADABLE = (OSError, *CORRUPT)

_decoder = msgspec.json.Decoder(dict)


def read_blocks(path: Path, offset: int = 0) -> Iterator[bytes]:
    """The file's content. A last event that lacks only its newline is given one."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(offset)
        pending = bytearray()
        while more := file.read1(BLOCK):  # unlike `read`, it gives all that comes before a flaw
            end = len(more) if len(pending) > LONGEST_LINE else more.rfind(b"\n") + 1
            if end:
                yield bytes(pending) + more[:end]
                pending.clear()
            pending += more[end:]
    if rest := bytes(pending):
        yield rest + b"\n" if is_event(rest) else rest


def salvage(path: Path, offset: int = 0) -> Iterator[bytes]:
    """As much of the content as can be read."""
    try:
        yield from read_blocks(path, offset)
    except UNREADABLE:
        return  # saying so is the survey's job


def is_event(line: bytes) -> bool:
    return bool(_rows(line))


def read_events(blocks: Iterable[bytes], log: Log) -> Iterator[list[Event]]:
    """Lines that are no events are left out."""
    rows: list[Record] = []
    for block in blocks:
        rows += _rows(block)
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


def _events(rows: list[Record], log: Log) -> list[Event]:
    # Back to what RSA sent, since an event without an id is known by a hash of that.
    stamps = [row["timestamp"] for row in rows]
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
    neighbour, reach = median_low(event.at for event in events), log.retention + 30 * DAY
    for event in events:
        if abs(event.at - neighbour) > reach:
            event.stray, event.claimed, event.at = True, event.at, neighbour
        neighbour = event.at
    return events
