"""Creates private files and folders, syncs them to disk, and locks them.

Operators run commands with sudo in folders that belong to a service. So what root creates goes to
the folder's owner, and root does not write through a link that the service could have made.
"""

import errno
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path


def is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


def private(path: str | Path, flags: int, mode: int = 0o600, *, may_be_link: bool = False) -> int:
    """Open a file for writing, as `os.open` does. It is also an opener for `open`.

    A new file gets exactly `mode`, whatever the umask. Root follows a link in place of the file
    only with `may_be_link`, and only a harmless one.
    """
    if is_root():
        refuse_planted_links(path)
        flags |= 0 if may_be_link else os.O_NOFOLLOW
    if flags & os.O_CREAT:
        try:
            descriptor = os.open(path, flags | os.O_EXCL, mode)
        except FileExistsError:
            if flags & os.O_EXCL:
                raise
        else:
            _set_owner_and_mode(descriptor, Path(path).parent, mode)
            return descriptor
    return os.open(path, flags, mode)


def make_directory(directory: Path, mode: int = 0o700) -> None:
    """Create a folder and any missing parents, each with exactly `mode`. Raises OSError."""
    refuse_planted_links(directory)
    for each in reversed([directory, *directory.parents]):
        if each.is_dir():
            continue
        each.mkdir(mode, exist_ok=True)
        if sys.platform != "win32":
            descriptor = os.open(each, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            inherited = os.fstat(descriptor).st_mode & stat.S_ISGID
            _set_owner_and_mode(descriptor, each.parent, mode | inherited)
            os.close(descriptor)
        sync_directory(each.parent)


def _set_owner_and_mode(descriptor: int, parent: Path, mode: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):  # Some containers and file systems allow neither change.
            os.fchmod(descriptor, mode)
            if is_root() and (owner := parent.stat()).st_uid != 0:
                os.fchown(descriptor, owner.st_uid, owner.st_gid)


def refuse_planted_links(path: str | Path) -> None:
    """As root, raise OSError if the path leads through a link that another user could have made.

    Such a link is harmless if it leads to that user's own file or folder.
    """
    if is_root() and (link := _planted_link(Path(path).absolute())):
        raise PermissionError(
            errno.EPERM,
            f"{link} is a link that another user could have made, so root does not write through "
            "it. Remove the link, or give the real path",
            os.fspath(path),
        )


def _planted_link(path: Path, depth: int = 0) -> Path | None:
    for each in reversed([path, *path.parents[:-1]]):
        try:
            entry, folder = each.lstat(), each.parent.stat()
        except OSError:
            return None
        is_symbolic = stat.S_ISLNK(entry.st_mode)
        if not (is_symbolic or (stat.S_ISREG(entry.st_mode) and entry.st_nlink > 1)):
            continue
        maker = (entry.st_uid if is_symbolic else 0) or folder.st_uid
        is_shared = folder.st_mode & 0o022 and not folder.st_mode & stat.S_ISVTX
        if (maker or is_shared) and not (maker and each.exists() and each.stat().st_uid == maker):
            return each
        # The system itself refuses a chain of more than 40 links.
        leads_on = is_symbolic and depth < 40
        if leads_on and (link := _planted_link(each.parent / each.readlink(), depth + 1)):
            return link
    return None


class WatchedFiles:
    """Notices when files are rewritten or replaced, as certificates and keys are on renewal."""

    def __init__(self, *paths: str | None) -> None:
        self._paths = [path for path in paths if path]
        self._stamps = list(map(_stamp, self._paths))

    def have_changed(self) -> bool:
        """Say whether any has changed since the last call. A pipe never counts as changed."""
        earlier, self._stamps = self._stamps, list(map(_stamp, self._paths))
        return earlier != self._stamps


def _stamp(path: str) -> tuple[int, ...] | None:
    with suppress(OSError):
        if stat.S_ISREG((found := os.stat(path)).st_mode):
            return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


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


def try_lock(descriptor: int) -> bool:
    """Return False if another process has the lock. Raise OSError if the file system has none."""
    try:
        lock(descriptor)
    except (BlockingIOError, PermissionError):  # Windows raises the second.
        return False
    return True


def is_locked(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return not try_lock(file.fileno())
    return False
