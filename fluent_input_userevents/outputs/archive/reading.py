"""Reading an archive's file back as events, so that the ledger can learn what it holds."""

import gzip
import logging
import zlib
from collections.abc import Iterator
from itertools import islice

import msgspec

from ...errors import OutputError
from ...formats import raw_record
from ...rsa.events import Event, make_events
from ...rsa.logs import Log
from ...times import DAY, read_instant
from .files import DayFile

logger = logging.getLogger(__name__)


def read_back(file: DayFile, offset: int, log: Log) -> Iterator[list[Event]]:
    damaged = 0
    try:
        with gzip.open(file.path) if file.is_compressed else file.path.open("rb") as lines:
            lines.seek(offset)
            while page := list(islice(lines, log.page_size)):
                events = _events(page, file, log)
                damaged += len(page) - len(events)
                yield events
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise OutputError(
            f"The archive's file {file.path} is damaged: {error}. Restore it, or move it aside; "
            "events that the checkpoint does not know are then collected again."
        ) from None
    if damaged:
        logger.warning("%s has %d lines that are not events. They are ignored.", file.path, damaged)


def _events(lines: list[bytes], file: DayFile, log: Log) -> list[Event]:
    rows, stamps = [], []
    for line in lines:
        try:
            row = raw_record(msgspec.json.decode(line, type=dict))
        except (msgspec.DecodeError, ValueError, RecursionError):
            continue
        # Back to what RSA sent, since an event without an id is known by a hash of that.
        if isinstance(stamp := row.pop("timestamp", None), str):
            if "original_timestamp" in row:
                row["timestamp"] = row.pop("original_timestamp")
            rows.append(row)
            stamps.append(stamp)
    events, neighbour = make_events(rows, {}, log, None), file.day
    for event, stamp in zip(events, stamps, strict=True):
        if event.stray:
            event.at = read_instant(stamp) or neighbour
        if not file.day - log.retention - 30 * DAY < event.at < file.day + 30 * DAY:
            event.stray, event.claimed, event.at = True, event.at, neighbour
        neighbour = event.at
    return events
