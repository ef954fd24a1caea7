"""One log's files in an archive: appending to today's, and compressing or deleting old ones."""

import gzip
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...checkpoint.durability import sync, sync_directory
from ...checkpoint.locks import lock
from ...clock import Lifetime
from ...errors import OutputError
from ...times import DAY, format_time, read_instant

FILE_MODE, DIRECTORY_MODE = 0o640, 0o750


class DayFile(NamedTuple):
    day: int  # its first millisecond
    path: Path

    @property
    def is_compressed(self) -> bool:
        return self.path.suffix == ".gz"


class LogFiles:
    def __init__(self, directory: Path, log: str) -> None:
        self._directory = directory
        self._log = log
        make_archive_directory(directory)
        # This file is the lock, and holds the time from which the archive is complete.
        self._note = os.open(directory / f".{log}.start", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            lock(self._note)
        except OSError:
            os.close(self._note)
            raise OutputError(
                f"Another collector is writing the {log} log to the archive {directory}. "
                "Stop it, or give each tenant its own --archive."
            ) from None
        self.start = read_instant(os.read(self._note, 100).decode(errors="replace"))

    def close(self) -> None:
        os.close(self._note)

    def set_start(self, start: int) -> None:
        os.lseek(self._note, 0, os.SEEK_SET)
        os.write(self._note, f"{format_time(start)}\n".encode())
        sync(self._note)
        self.start = start

    def list(self) -> list[DayFile]:
        """Oldest first. A plain file comes before a compressed one of the same day."""
        name = re.compile(rf"{self._log}-(\d{{4}}-\d\d-\d\d)\.ndjson(\.gz)?")
        return sorted(
            DayFile(day, path)
            for path in self._directory.iterdir()
            if (match := name.fullmatch(path.name)) and (day := read_instant(match[1])) is not None
        )

    def append(self, lines: bytes, now: int) -> Path:
        # If the clock has gone back to a day that is already compressed, the next day will do.
        while Path(f"{(path := self._path(now))}.gz").exists():
            now += DAY
        is_new = not path.exists()
        descriptor = _create(path, os.O_APPEND)
        try:
            if is_new:
                sync_directory(self._directory)
            rest = memoryview(lines)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
            sync(descriptor)
        except OSError:
            with suppress(OSError):
                drop_half_line(path)
            raise
        finally:
            os.close(descriptor)
        return path

    def compress(self, plain: Path, lifetime: Lifetime) -> Path:
        """The plain file goes last, so a crash at any point leaves every event on disk."""
        draft, compressed = self._directory / f".{self._log}.compressing", Path(f"{plain}.gz")
        try:
            with open(_create(draft, os.O_TRUNC), "wb") as file, plain.open("rb") as source:
                with gzip.GzipFile(plain.name, "wb", 6, file) as packer:
                    while block := source.read(1 << 20):
                        lifetime.check()
                        packer.write(block)
                file.flush()
                sync(file.fileno())
            draft.replace(compressed)
        finally:
            draft.unlink(missing_ok=True)
        sync_directory(self._directory)
        plain.unlink()
        return compressed

    def _path(self, at: int) -> Path:
        return self._directory / f"{self._log}-{format_time(at)[:10]}.ndjson"


def make_archive_directory(directory: Path) -> None:
    if not directory.is_dir():
        directory.mkdir(parents=True, exist_ok=True)
        directory.chmod(directory.stat().st_mode & 0o7000 | DIRECTORY_MODE)  # keeps a setgid bit
        sync_directory(directory.absolute().parent)


def drop_half_line(path: Path) -> None:
    """Whole lines always stay, since a shipper may have read them."""
    with path.open("r+b") as file:
        end = size = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - 65536, 0))
            newline = file.read(end - start).rfind(b"\n")
            end = start + newline + 1
            if newline >= 0:
                break
        if end < size:
            file.truncate(end)
        sync(file.fileno())


def _create(path: Path, flag: int) -> int:
    is_new = not path.exists()
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | flag | getattr(os, "O_BINARY", 0), 0o600)
    if is_new:
        path.chmod(FILE_MODE)  # whatever the umask, so that a shipper in the group can read it
    return descriptor
