"""One log's files in an archive: their names, and changing them so that a power cut harms none."""

import gzip
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal

from ...disk import private, sync, sync_directory
from ...times import format_time, read_instant
from .readback import LONGEST_LINE, LineTooLong, is_event

FILE_MODE, DIRECTORY_MODE = 0o640, 0o750
NAME = r"[a-z]+-\d{4}-\d\d-\d\d\.ndjson"

# Only the collector writes the manifest, so a command asks it for a change with an empty file.
RequestKind = Literal["accept", "refill"]


class Folder:
    """A day is known by the name of its plain file, even when it is compressed."""

    def __init__(self, directory: Path, log: str) -> None:
        self.directory = directory
        self.log = log
        # The rest of what belongs to the log is hidden, so that nothing takes it for events.
        self.manifest = directory / f".{log}.record"
        self.lock = directory / f".{log}.start"  # Earlier releases also kept the start in it.
        self.losses = f"{log}-lost"  # A request about lost ranges uses this in place of a day.

    def name_at(self, time: int) -> str:
        return f"{self.log}-{format_time(time)[:10]}.ndjson"

    def names(self) -> list[str]:
        """Return the days that have a file, oldest first."""
        names = {name.removesuffix(".gz") for name in os.listdir(self.directory)}
        return sorted(filter(self.is_name, names))

    def is_name(self, name: str) -> bool:
        is_own = name.startswith(f"{self.log}-") and re.fullmatch(NAME, name, re.ASCII)
        return bool(is_own) and day_of(name) > 0

    def copies(self, name: str) -> list[Path]:
        """Return the day's plain file, its compressed one, both or neither."""
        paths = self.directory / name, self.directory / f"{name}.gz"
        return [path for path in paths if path.exists()]

    def beside(self, name: str, kind: RequestKind | Literal["ids"]) -> Path:
        """Return the path of one of a day's hidden files."""
        return self.directory / f".{name.removesuffix('.ndjson')}.{kind}"

    def having(self, kind: RequestKind | Literal["ids"]) -> list[str]:
        """Return the days that have this kind of hidden file."""
        paths = self.directory.glob(f".{self.log}-*.{kind}")
        return sorted(filter(self.is_name, (f"{path.stem[1:]}.ndjson" for path in paths)))

    def ask(self, name: str, request: RequestKind) -> None:
        if not (path := self.beside(name, request)).exists():
            os.close(create(path, 0))
            sync_directory(self.directory)

    def compress(self, plain: Path, blocks: Iterable[bytes]) -> None:
        """Write the compressed file, in place of any that there is. The plain one stays."""
        compressed = Path(f"{plain}.gz")
        with self.replacing(compressed) as file, gzip.GzipFile(plain.name, "wb", 6, file) as packer:
            for block in blocks:
                packer.write(block)

    @contextmanager
    def replacing(self, path: Path) -> Iterator[BinaryIO]:
        """Yield a draft, which replaces the file all at once if no error is raised."""
        draft = self.directory / f".{self.log}.draft"
        draft.unlink(missing_ok=True)
        try:
            with open(create(draft, os.O_TRUNC), "wb") as file:
                yield file
                file.flush()
                sync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_directory(self.directory)


class Appender:
    """A day's plain file, open for appending."""

    def __init__(self, path: Path) -> None:
        self.path = path
        is_new = not path.exists()
        if not is_new:
            repair_last_line(path)  # A full disk may have left no room for the last newline.
        self._descriptor = create(path, os.O_APPEND)
        if is_new:
            sync_directory(path.parent)

    def append(self, lines: bytes) -> os.stat_result:
        """Append and sync. If that fails, no half line stays."""
        try:
            rest = memoryview(lines)
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
            sync(self._descriptor)
            return os.fstat(self._descriptor)
        except OSError:
            with suppress(OSError):
                repair_last_line(self.path)
            raise

    def close(self) -> None:
        os.close(self._descriptor)


def day_of(name: str) -> int:
    """Return the first millisecond of a file's day, or 0 if there is no such date."""
    return read_instant(name.partition("-")[2][:10]) or 0


def stamp_of(paths: list[Path]) -> str:
    """Return a text that differs after any write to these files, and after a copy or restore."""
    try:
        return " ".join(stamp_from(path.stat()) for path in paths)
    except FileNotFoundError:
        return "just removed"


def stamp_from(status: os.stat_result) -> str:
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def repair_last_line(path: Path) -> bool:
    """End the last line if it is a whole event, or else remove it. Say whether it did either.

    Whole lines always stay, since a shipper may have read them.
    """
    with open(path, "r+b", opener=private) as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(end - 65536, 0))
            newline = file.read(end - start).rfind(b"\n")
            end = start + newline + 1
            if newline >= 0:
                break
        if file.seek(0, os.SEEK_END) - end > LONGEST_LINE:
            raise LineTooLong(path)
        file.seek(end)
        if not (rest := file.read()):
            return False
        if is_event(rest):
            file.write(b"\n")
        else:
            file.truncate(end)
        file.flush()
        sync(file.fileno())
    return True


def copy_mode(source: Path, target: Path) -> None:
    """Give a file another's mode, where the system has modes."""
    with suppress(OSError, AttributeError), open(target, "rb", opener=private) as file:
        os.fchmod(file.fileno(), source.stat().st_mode & 0o777)


def create(path: Path, flag: int) -> int:
    """Open a file for writing. A shipper in the group can read a new one, whatever the umask."""
    return private(path, os.O_WRONLY | os.O_CREAT | flag | getattr(os, "O_BINARY", 0), FILE_MODE)
