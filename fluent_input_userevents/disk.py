"""Creates private files, syncs them to disk, and locks them."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def private(path: str | Path, flags: int) -> int:
    """Like `os.open`, and so also an opener for `open`.

    What root creates goes to the directory's owner, or a service that runs as that user could
    not open it afterwards.
    """
    if sys.platform == "win32" or os.geteuid() != 0 or not flags & os.O_CREAT:
        return os.open(path, flags, 0o600)
    try:
        # Only a file that is new is given away, and so never one that a link points to.
        descriptor = os.open(path, flags | os.O_EXCL, 0o600)
    except FileExistsError:
        return os.open(path, flags, 0o600)
    with suppress(OSError):  # some containers and file systems allow root no such thing
        directory = Path(path).parent.stat()
        if directory.st_uid != 0:
            os.fchown(descriptor, directory.st_uid, directory.st_gid)
    return descriptor


def sync(descriptor: int) -> None:
    getattr(os, "fdatasync", os.fsync)(descriptor)


def sync_directory(path: Path) -> None:
    """Make the directory's entries survive a power cut, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def lock(descriptor: int, *, wait: bool = False) -> None:
    """Lock an open file, or raise OSError if another process has locked it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def is_locked(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        lock(descriptor)
    except OSError:
        return True
    finally:
        os.close(descriptor)
    return False
