"""Tracks batches that were written to a shipper's pipe, but that it may not have stored yet.

Such a batch is provisional, and becomes final once the shipper has had time to store it. Each batch
gets a numbered row, which is committed together with its ids in the ledger. A small file beside the
checkpoint holds the number up to which batches are final. It is a file and not a row, so that any
thread can update it while the log's own thread waits for RSA. If the file is lost or torn, the only
effect is that more is sent again.
"""

import os
import sqlite3
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..disk import is_locked, lock, private
from ..rsa.events import Event, span_of
from ..times import Span

SCHEMA = """
CREATE TABLE provisional (
    number INTEGER PRIMARY KEY AUTOINCREMENT, boot TEXT, written REAL,
    start INTEGER, "end" INTEGER, ids BLOB
);
"""
_MARK = struct.Struct("<qq")  # The number is written twice, so that a torn write shows.


class Provisional:
    """The table of recent batches. Its times are seconds since the machine started."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, events: Sequence[Event], now: float) -> int:
        """Record a batch that was just written, and return its number."""
        span, ids = span_of(event.at for event in events), [event.key for event in events]
        row = boot_id(), now, *span, struct.pack(f"<{len(ids)}q", *ids)
        insert = "INSERT INTO provisional VALUES (NULL, ?, ?, ?, ?, ?)"
        return self._db.execute(insert, row).lastrowid or 0

    def take_unstored(self, final: int, now: float) -> list[tuple[Span, set[int]]]:
        """Remove and return the batches that are not final.

        After a reboot that is all of them, since the shipper's files may not have reached the disk.
        """
        where = "FROM provisional WHERE number > ? OR boot != ? OR written > ?"
        values = final, boot_id(), now
        rows = self._db.execute(f'SELECT start, "end", ids {where}', values).fetchall()
        self._db.execute(f"DELETE {where}", values)
        return [
            (Span(start, end), set(struct.unpack(f"<{len(ids) // 8}q", ids)))
            for start, end, ids in rows
        ]

    def last(self) -> int:
        query = "SELECT coalesce(max(number), 0) FROM provisional"
        return int(self._db.execute(query).fetchone()[0])

    def release(self, final: int, written_before: float) -> None:
        """Delete the rows of final batches that are old enough to have survived a power cut."""
        delete = "DELETE FROM provisional WHERE number <= ? AND written < ?"
        self._db.execute(delete, (final, written_before))


class FinalMark:
    """The file with the number of the last final batch. It is locked while an adapter runs."""

    def __init__(self, checkpoint: Path) -> None:
        self._path = checkpoint.with_suffix(".final")
        self._descriptor: int | None = None

    def read(self) -> int:
        with suppress(OSError, struct.error):
            number, again = _MARK.unpack(self._path.read_bytes())
            return int(number) if number == again else 0
        return 0

    def is_in_use(self) -> bool:
        return is_locked(self._path)

    def write(self, number: int) -> None:
        if self._descriptor is None:
            self._descriptor = private(self._path, os.O_RDWR | os.O_CREAT)
            lock(self._descriptor, wait=True)
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        os.write(self._descriptor, _MARK.pack(number, number))

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


@cache
def boot_id() -> str:
    """Return Linux's id of this boot. Elsewhere, a reboot shows only as a lower uptime."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
