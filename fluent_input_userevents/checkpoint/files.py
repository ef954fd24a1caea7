"""A checkpoint as a file: created whole, locked, and refused by name when it cannot be trusted."""

import logging
import os
import re
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from .. import disk
from ..disk import is_locked, private, refuse_planted_links, sync_directory, try_lock
from ..errors import CheckpointError
from . import schema
from .checkpoint import ROOM, Checkpoint, FileGuard, free_bytes
from .schema import APPLICATION_ID, FORMAT_VERSION

logger = logging.getLogger(__name__)

SUFFIX = ".sqlite"
CHECKED_ON_OPENING = 1 << 20  # bytes; a larger file waits for the hourly sweep
# Cached pages lie scattered among the replies' buffers, and keep several times their size in use.
_SMALL_CACHE = "PRAGMA cache_size = -200"  # KiB
_START_AGAIN = (
    "run its collector with --since all, which repeats events but skips none. An archive needs "
    "no --since, and repeats nothing."
)
_BUSY_OR_LOCKED = 5, 6  # SQLite's result codes


class InUse(CheckpointError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"Another collector is already running on {path} and holds its lock, so this command "
            "leaves. Wait for it or stop it. `status`, `rewind` and `verify` without --repair work "
            "beside it."
        )


class Unwritable(CheckpointError):
    """The fault is the disk's or the permissions', and the checkpoint itself may be sound."""


def is_in_use(path: Path) -> bool:
    return is_locked(path.with_suffix(".lock"))


def refuse_if_in_use(path: Path) -> None:
    if is_in_use(path):
        raise InUse(path)


def checkpoint_path(directory: Path, name: str) -> Path:
    """A log's first destination has the file with the log's own name."""
    return directory / f"{name}{SUFFIX}"


def log_of(path: Path) -> str:
    return path.stem.partition("-")[0]


def checkpoint_paths(
    directory: Path, log: str, *, also: Iterable[str] = (), with_removed: bool = False
) -> list[Path]:
    """Return the log's checkpoint files, and those that `also` or a leftover lock file names."""
    ending = "sqlite|lock" if with_removed else "sqlite"
    pattern = rf"({log}(?:-(?:archive|pipeline|python|stdout)(?:-[0-9]+)?)?)\.(?:{ending})"
    names = [*also]
    with suppress(OSError):
        names += os.listdir(directory)
    stems = {match[1] for name in names if (match := re.fullmatch(pattern, name))}
    return [checkpoint_path(directory, stem) for stem in sorted(stems, key=lambda s: (len(s), s))]


@contextmanager
def open_checkpoint(path: Path) -> Iterator[Checkpoint]:
    """Lock a checkpoint and open it for writing. Create the file if there is none."""
    make_directory(path.parent)
    with explained(path), _locked(path):
        if not path.exists():
            with scratch_checkpoint() as empty:
                write_copy(empty, path)
        elif not os.access(path, os.W_OK):  # SQLite would leave read-only side files behind.
            raise unwritable(path, "Permission denied")
        with closing(_connect(path, "mode=rw")) as db:
            # A commit survives SIGKILL without a sync. A power cut may undo the last few, which
            # leaves the ledger behind the output and never ahead of it.
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA wal_autocheckpoint = 256")
            db.execute(_SMALL_CACHE)
            if schema.version_of(db) < FORMAT_VERSION:
                _migrate(db, path)
            checkpoint = Checkpoint(db, path)
            if path.stat().st_size <= CHECKED_ON_OPENING:
                checkpoint.check_integrity()
            # This is a real write, so that an unwritable file is found before anything is sent.
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            checkpoint.guard = FileGuard(path)
            yield checkpoint


@contextmanager
def read_checkpoint(path: Path) -> Iterator[Checkpoint]:
    """Open a checkpoint for reading. This works beside a running collector."""
    with explained(path), closing(_connect_to_read(path)) as db:
        if schema.version_of(db) == FORMAT_VERSION:
            yield Checkpoint(db, path)
            return
    with scratch_checkpoint(path) as upgraded:  # Only the writer may upgrade the file itself.
        yield upgraded


@contextmanager
def scratch_checkpoint(copy_of: Path | None = None) -> Iterator[Checkpoint]:
    """Open an empty checkpoint, or a copy of one, that is thrown away afterwards."""
    try:
        with closing(sqlite3.connect("", check_same_thread=False)) as db:
            db.execute(_SMALL_CACHE)
            if copy_of is None:
                db.executescript(schema.NEW)
                yield Checkpoint(db, Path())
                return
            with explained(copy_of), closing(_connect_to_read(copy_of)) as original:
                _copy(original, db)
                schema.upgrade(db)
                copy = Checkpoint(db, copy_of)
                copy.check_integrity()
            yield copy
    except sqlite3.Error as error:
        raise CheckpointError(
            f"Cannot keep a temporary ledger: {error}. Point TMPDIR at a directory with room."
        ) from None


def make_directory(directory: Path) -> None:
    try:
        disk.make_directory(directory)
    except OSError as error:
        raise unwritable(directory, error.strerror) from None


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    if mode == "mode=rw":
        refuse_planted_links(path)
    # A Python program may open its collector in one thread, and poll in another.
    db = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)
    try:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise sqlite3.DatabaseError("it is empty, or another program's file")
        if (version := schema.version_of(db)) > FORMAT_VERSION:
            raise CheckpointError(
                f"The checkpoint {path} has the newer format {version}, and this release reads "
                f"format {FORMAT_VERSION}. It was left as it is. Upgrade fluent-input-userevents."
            )
    except BaseException:
        db.close()
        raise
    return db


def _connect_to_read(path: Path) -> sqlite3.Connection:
    if not os.path.lexists(path):
        raise CheckpointError(f"The checkpoint {path} is gone. Restore a backup, or {_START_AGAIN}")
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        mode = "mode=rw"  # This lets SQLite remove its side files afterwards.
    else:
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    db = _connect(path, mode)
    db.execute("PRAGMA query_only = ON")
    return db


def write_copy(checkpoint: Checkpoint, path: Path) -> None:
    with explained(path):
        _write_file(checkpoint.db, path)


def _write_file(source: sqlite3.Connection, path: Path) -> None:
    """Build the file under another name first, so that a partial one can only mean damage."""
    draft = Path(f"{path}.new")
    for leftover in (draft, f"{draft}-journal", f"{draft}-wal", f"{path}-wal", f"{path}-shm"):
        Path(leftover).unlink(missing_ok=True)
    os.close(private(draft, os.O_WRONLY | os.O_CREAT))
    try:
        with closing(sqlite3.connect(draft, timeout=1)) as db:
            _copy(source, db)
            db.execute("PRAGMA journal_mode = WAL")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_directory(path.parent)


def _copy(source: sqlite3.Connection, to: sqlite3.Connection) -> None:
    def give_up_if_locked(status: int, *_: int) -> None:
        if status in _BUSY_OR_LOCKED:  # Python would try again for ever, and obey no signal.
            raise sqlite3.OperationalError("database is locked")

    source.backup(to, progress=give_up_if_locked)


def _migrate(db: sqlite3.Connection, path: Path) -> None:
    with scratch_checkpoint(path):
        pass  # A copy is tried first, so that a damaged file is left as it is.
    kept = Path(f"{path}.format-{schema.version_of(db)}")
    _write_file(db, kept)
    schema.upgrade(db)
    logger.info(
        "Upgraded the checkpoint %s to format %d. To go back to the earlier release, stop the "
        "collector and put %s in its place. Otherwise that copy can be deleted.",
        path,
        FORMAT_VERSION,
        kept.name,
    )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    descriptor = private(path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT)
    try:
        for _ in range(5):  # A reader takes the lock for a moment, to see whether it is held.
            if try_lock(descriptor):
                break
            time.sleep(0.02)
        else:
            raise InUse(path)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error.strerror) from None
    except sqlite3.Error as error:
        if any(word in str(error) for word in ("disk is", "I/O", "readonly", "unable", "locked")):
            raise unwritable(path, str(error)) from None
        try:  # SQLite also calls a file malformed when its whole file system has failed.
            with suppress(FileNotFoundError, PermissionError):
                path.with_suffix(".lock").read_bytes()
        except OSError as failure:
            raise unwritable(path, failure.strerror) from None
        raise CheckpointError(
            f"The checkpoint {path} is damaged: {error}. It was left as it is. Restore a backup, "
            f"or move it aside and {_START_AGAIN}"
        ) from None


def unwritable(path: Path, reason: str | None) -> CheckpointError:
    if "lock" in str(reason).replace(str(path), "") or "not supported" in str(reason):
        remedy = "Its file system refuses a lock, as SMB and NFS may, or another program holds one"
    elif re.search("space|full|quota", str(reason)) or free_bytes(path) < ROOM:
        remedy = "Its disk is full, so free some space"
    else:
        remedy = "Free some space or fix the permissions"
    # An empty directory elsewhere would start from --since, and skip events.
    return Unwritable(
        f"Cannot write the checkpoint at {path}: {reason}. {remedy}. To use another local disk, "
        "stop the collector and move the whole checkpoint directory there."
    )
