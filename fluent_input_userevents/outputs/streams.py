"""Writes to standard output. When a write is confirmed depends on what stdout is."""

import math
import os
import select
import stat
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

from ..clock import Lifetime
from ..disk import sync, sync_directory
from ..errors import OutputError, ReaderLeft, Stopped
from . import GRACE

if sys.platform != "win32":
    with suppress(ImportError):
        import fcntl
        import termios

ROOMY_PIPE = 1 << 20


def open_stream(descriptor: int, lifetime: Lifetime) -> "Stream":
    try:
        mode = os.fstat(descriptor).st_mode
    except OSError:
        raise OutputError("Standard output is closed. Redirect it, or use --forward.") from None
    if stat.S_ISREG(mode):
        return FileStream(descriptor)
    if sys.platform == "linux" and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        return PipeStream(descriptor, lifetime, is_socket=stat.S_ISSOCK(mode))
    return Stream(descriptor)


class Stream:
    """A terminal, or a pipe that cannot be inspected. Lines are confirmed once written."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.is_terminal = os.isatty(descriptor)
        self.piece = ROOMY_PIPE  # bytes to have unread in a pipe at once, unless a line is longer
        mode = os.fstat(descriptor).st_mode
        self.is_pipe = stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)

    def check(self) -> None:
        """Raise if what is written would reach nobody."""

    def write(self, lines: bytes) -> None:
        try:
            self._confirmed_write(lines)
        except (BrokenPipeError, ConnectionResetError):
            raise ReaderLeft from None
        except OSError as error:
            raise OutputError(
                f"Cannot write events to standard output: {error.strerror}. They were not "
                "recorded as delivered; fix that and run again."
            ) from None

    def _confirmed_write(self, lines: bytes) -> None:
        rest = memoryview(lines)
        while rest:
            try:
                rest = rest[os.write(self.descriptor, rest) :]
            except BlockingIOError:
                select.select([], [self.descriptor], [], 1)


class FileStream(Stream):
    """A file. Lines are confirmed once synced, so that a power cut cannot lose recorded events."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor)
        self._link = Path(f"/proc/self/fd/{descriptor}")  # Linux only
        self._began_as = self._name() if os.fstat(descriptor).st_nlink else None
        self._prepared = False

    def check(self) -> None:
        # A file that had no name from the start is a caller's temporary one.
        if self._began_as is not None and self._name() != self._began_as:
            raise OutputError(
                f"The file that standard output was redirected to ({self._began_as}) has been "
                "deleted or moved, perhaps by logrotate. Nothing more was recorded as delivered. "
                "Run again, and use --archive DIR, which needs no rotation."
            )

    def _name(self) -> str | None:
        with suppress(OSError):
            return os.readlink(self._link)  # The link also changes when the file is deleted.
        return "its name is not known" if os.fstat(self.descriptor).st_nlink else None

    def _confirmed_write(self, lines: bytes) -> None:
        if not lines:
            self.check()
            return
        if not self._prepared:
            self._prepared = True
            lines = self._prepare() + lines
        size = os.lseek(self.descriptor, 0, os.SEEK_END)
        try:
            super()._confirmed_write(lines)
        except OSError:
            self._undo(size)
            raise
        sync(self.descriptor)
        self.check()

    def _prepare(self) -> bytes:
        """Make the file's name durable. Return a newline if a crash left half a line in it."""
        # After `>` and a truncation, writing at the old offset would fill the file with NULs.
        if sys.platform != "win32":
            flags = fcntl.fcntl(self.descriptor, fcntl.F_GETFL)
            fcntl.fcntl(self.descriptor, fcntl.F_SETFL, flags | os.O_APPEND)
        sync_directory(self._link.resolve().parent)
        with suppress(OSError), self._link.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return b"" if file.read() == b"\n" else b"\n"
        return b""

    def _undo(self, size: int) -> None:
        """Remove a failed write, so that a full disk does not leave half a line."""
        with suppress(OSError):
            ours_to_the_end = os.lseek(self.descriptor, 0, os.SEEK_CUR)
            if size < ours_to_the_end == os.fstat(self.descriptor).st_size:
                os.ftruncate(self.descriptor, size)


class PipeStream(Stream):
    """A pipe or socket. Lines are confirmed once the reader has taken every byte."""

    def __init__(self, descriptor: int, lifetime: Lifetime, *, is_socket: bool) -> None:
        super().__init__(descriptor)
        self._lifetime = lifetime
        self._is_socket = is_socket
        self._capacity = 1 << 16
        if not is_socket:
            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, ROOMY_PIPE)
            self._capacity = fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ)

    def check(self) -> None:
        if self._poll():
            raise ReaderLeft

    def _poll(self) -> int:
        """Return the pipe's error and hang-up flags, or 0. Any thread may call this."""
        hangup = select.poll()
        hangup.register(self.descriptor, 0)
        return sum(flags for _, flags in hangup.poll(0))

    def _confirmed_write(self, lines: bytes) -> None:
        self.check()
        self._give_up_at = math.inf
        start = 0
        # Each write is whole lines that fit the empty pipe, so it never blocks and cannot be torn.
        while start < len(lines):
            self._drain()
            end = lines.rfind(b"\n", start, start + min(self.piece, self._capacity)) + 1
            end = end or min(lines.find(b"\n", start) + 1 or len(lines), start + self._capacity)
            super()._confirmed_write(lines[start:end])
            start = end
        self._drain()

    def _drain(self) -> None:
        pause = 0.0001
        while self._unread():
            if self._poll() and self._unread():
                raise BrokenPipeError
            self._lifetime.show_life()
            if self._lifetime.over():
                self._give_up_at = min(self._give_up_at, time.monotonic() + GRACE)
                if time.monotonic() > self._give_up_at:
                    raise Stopped
            time.sleep(pause)
            pause = min(pause * 1.5, 0.02)
        # A socket's queue also empties when its reader resets it.
        if self._is_socket and self._poll() & select.POLLERR:
            raise BrokenPipeError

    def _unread(self) -> int:
        request = termios.TIOCOUTQ if self._is_socket else termios.FIONREAD
        return int(struct.unpack("i", fcntl.ioctl(self.descriptor, request, bytes(4)))[0])
