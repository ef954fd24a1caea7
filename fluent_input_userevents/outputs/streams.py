"""Standard output, and what "confirmed" means for each thing that it can be."""

import math
import os
import select
import stat
import struct
import sys
import time
from contextlib import suppress

from ..clock import Lifetime
from ..errors import OutputError, Stopped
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
    """Confirmed when written: a terminal, or a pipe that cannot be looked into."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.is_terminal = os.isatty(descriptor)

    def write(self, lines: bytes) -> None:
        try:
            self._confirmed_write(lines)
        except (BrokenPipeError, ConnectionResetError):
            raise OutputError(
                "The reader closed standard output. Nothing unread was recorded as delivered."
            ) from None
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
    """Confirmed when on disk, so that a power cut cannot leave the ledger ahead of the file."""

    _prepared = False

    def _confirmed_write(self, lines: bytes) -> None:
        if not lines:
            return
        if not self._prepared:
            self._prepared = True
            lines = self._prepare() + lines
        size = os.fstat(self.descriptor).st_size
        try:
            super()._confirmed_write(lines)
        except OSError:
            self._take_back(size)
            raise
        getattr(os, "fdatasync", os.fsync)(self.descriptor)

    def _prepare(self) -> bytes:
        """Make the file's name durable. Returns a newline if a crash left half a line in it."""
        link = f"/proc/self/fd/{self.descriptor}"
        with suppress(OSError):
            directory = os.open(os.path.dirname(os.readlink(link)), os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)
        with suppress(OSError), open(link, "rb") as file:
            file.seek(-1, os.SEEK_END)
            return b"" if file.read() == b"\n" else b"\n"
        return b""

    def _take_back(self, size: int) -> None:
        """A full disk must not leave half a line."""
        with suppress(OSError):
            ours_to_the_end = os.lseek(self.descriptor, 0, os.SEEK_CUR)
            if ours_to_the_end == os.fstat(self.descriptor).st_size:
                os.ftruncate(self.descriptor, size)
                os.lseek(self.descriptor, size, os.SEEK_SET)


class PipeStream(Stream):
    """Confirmed when the reader has taken every byte."""

    def __init__(self, descriptor: int, lifetime: Lifetime, *, is_socket: bool) -> None:
        super().__init__(descriptor)
        self._lifetime = lifetime
        self._is_socket = is_socket
        self._capacity = 1 << 16
        if not is_socket:
            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, ROOMY_PIPE)
            self._capacity = fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ)
        self._hangup = select.poll()
        self._hangup.register(descriptor, 0)

    def _confirmed_write(self, lines: bytes) -> None:
        if self._hangup.poll(0):
            raise BrokenPipeError
        self._give_up_at = math.inf
        start = 0
        # Whole lines that fit the empty pipe: such a write never blocks, and no kill tears it.
        while start < len(lines):
            self._drain()
            end = lines.rfind(b"\n", start, start + self._capacity) + 1 or start + self._capacity
            super()._confirmed_write(lines[start:end])
            start = end
        self._drain()

    def _drain(self) -> None:
        pause = 0.0001
        while self._unread():
            if self._hangup.poll(0) and self._unread():
                raise BrokenPipeError
            if self._lifetime.over():
                self._give_up_at = min(self._give_up_at, time.monotonic() + GRACE)
                if time.monotonic() > self._give_up_at:
                    raise Stopped
            time.sleep(pause)
            pause = min(pause * 1.5, 0.02)
        # A socket's queue also empties when its reader resets it.
        if self._is_socket and any(flags & select.POLLERR for _, flags in self._hangup.poll(0)):
            raise BrokenPipeError

    def _unread(self) -> int:
        request = termios.TIOCOUTQ if self._is_socket else termios.FIONREAD
        return int(struct.unpack("i", fcntl.ioctl(self.descriptor, request, bytes(4)))[0])
