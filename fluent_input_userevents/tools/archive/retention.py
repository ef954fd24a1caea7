"""Finishing, compressing and deleting old days. When in doubt, a file stays."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...times import DAY, SECOND
from .damage import GONE, compare
from .folder import day_of, stamp_of
from .manifest import DayEntry
from .readback import UNREADABLE, read_blocks
from .writer import Writer

logger = logging.getLogger(__name__)


class Ages(NamedTuple):
    """In seconds, counted from the end of a file's day."""

    compress_after: float
    keep: float | None


class Retention:
    def __init__(self, keeper: Writer, ages: Ages) -> None:
        self._keeper, self._folder, self._record = keeper, keeper.folder, keeper.record
        self._lifetime = keeper.source.lifetime
        self._ages = ages
        self._warned: set[str] = set()

    def tidy(self) -> None:
        """It relies on every file having just been looked at."""
        for name, entry in sorted(self._record.files.items()):
            try:
                self._tidy(name, entry)
            except UNREADABLE as error:
                if name not in self._warned:
                    self._warned.add(name)
                    reason = getattr(error, "strerror", None) or error
                    logger.warning("Cannot tidy %s: %s.", self._folder.directory / name, reason)
        horizon = self._keeper.horizon()
        for name in self._folder.having("ids"):
            if name not in self._record.files or self._record.span(name).end < horizon:
                self._folder.beside(name, "ids").unlink()

    def _tidy(self, name: str, entry: DayEntry) -> None:
        copies, now = self._folder.copies(name), self._keeper.checkpoint.state.progress.position
        age = (now - day_of(name) - DAY) / SECOND
        is_sound = bool(copies and entry.sha256) and not entry.problem
        if is_sound and age >= 0 and not entry.finished:
            entry.finished = True
            entry.revise(now)
        # A file whose lines are no events could be of any age.
        is_dated = entry.last is not None or not entry.size
        may_go = entry.problem == GONE or (is_sound and is_dated and len(copies) == 1)
        if may_go and self._has_expired(name, now):
            self._delete(entry, copies)
        elif is_sound and entry.finished:
            is_due = len(copies) == 1 and age > self._ages.compress_after
            is_there_twice = len(copies) == 2 and not entry.accepted
            if is_there_twice or (is_due and copies[0].suffix != ".gz"):
                self._compress(entry, copies)

    def _has_expired(self, name: str, now: int) -> bool:
        """Both clocks must say so, and so must both the file's name and its events."""
        now = min(now, self._lifetime.clock.now())
        end = max(day_of(name) + DAY, self._record.span(name).end)
        return self._ages.keep is not None and (now - end) / SECOND > self._ages.keep

    def _delete(self, entry: DayEntry, copies: list[Path]) -> None:
        if stamp_of(copies) != entry.stamp:
            return
        entry.absent, entry.finished, entry.problem = "expired", True, ""
        entry.revise(self._keeper.now())
        self._keeper.save()  # first, or a crash would make it look like damage
        for path in copies:
            path.unlink()

    def _compress(self, entry: DayEntry, copies: list[Path]) -> None:
        """The plain file goes only once the compressed one has been read back."""
        plain, check = copies[0], self._lifetime.check
        compressed, before = Path(f"{plain}.gz"), stamp_of([plain])
        if len(copies) == 2:
            self._lifetime.sleep(1)  # gzip or gunzip may be at work, and about to remove the other
        problem, best, spare = compare(entry, copies, check)
        if problem:
            entry.stamp = ""  # so that the next look finds it
        if problem or not best or stamp_of(copies) != entry.stamp:
            return
        if best.path == plain and (spare or len(copies) == 1):
            self._folder.compress(plain, self._blocks(plain))
        elif spare != plain:
            return
        if not compare(entry, [compressed], check).problem and stamp_of([plain]) == before:
            with suppress(OSError):  # not every file system has modes
                shutil.copymode(plain, compressed)
            plain.unlink()
            entry.stamp = stamp_of([compressed])

    def _blocks(self, path: Path) -> Iterator[bytes]:
        for block in read_blocks(path):
            self._lifetime.check()
            yield block
