"""Finishing, compressing and deleting old days. When in doubt, a file stays."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...times import DAY, SECOND
from .damage import compare
from .day import GONE, DayState
from .folder import copy_mode, day_of, stamp_of
from .readback import UNREADABLE, read_blocks
from .writer import Writer

logger = logging.getLogger(__name__)


class Ages(NamedTuple):
    """When a file is compressed and when it is deleted, in seconds from the end of its day."""

    compress_after: float
    keep: float | None


class Retention:
    def __init__(self, writer: Writer, ages: Ages) -> None:
        self._writer, self._folder, self._manifest = writer, writer.folder, writer.manifest
        self._lifetime = writer.source.lifetime
        self._ages = ages
        self._warned: set[str] = set()

    def apply(self) -> None:
        """Do what is due for each day. Call it just after every day has been refreshed."""
        for name in sorted(self._manifest.files):
            try:
                self._apply_to(name)
            except UNREADABLE as error:
                if name not in self._warned:
                    self._warned.add(name)
                    reason = getattr(error, "strerror", None) or error
                    logger.warning("Cannot tidy %s: %s.", self._folder.directory / name, reason)
        horizon = self._writer.horizon()
        for name in self._folder.having("ids"):
            if name not in self._manifest.files or self._manifest.span(name).end < horizon:
                self._folder.beside(name, "ids").unlink()

    def _apply_to(self, name: str) -> None:
        day, copies = self._manifest.files[name], self._folder.copies(name)
        now = self._writer.checkpoint.state.progress.position
        age = (now - day_of(name) - DAY) / SECOND
        if copies and day.state is DayState.OPEN and age >= 0:
            day = self._manifest.files[name] = day.finish(now)
        is_dated = day.last is not None or not day.size  # Lines that are no events have no age.
        may_go = day.problem == GONE or (day.is_sound and is_dated and len(copies) == 1)
        if may_go and self._has_expired(name, now):
            self._delete(name, copies)
        elif day.state is DayState.FINISHED:
            is_due = len(copies) == 1 and age > self._ages.compress_after
            is_there_twice = len(copies) == 2 and not day.accepted
            if is_there_twice or (is_due and copies[0].suffix != ".gz"):
                self._compress(name, copies)

    def _has_expired(self, name: str, now: int) -> bool:
        """Say whether both the file's name and its events are past the limit, by both clocks."""
        now = min(now, self._lifetime.clock.now())
        end = max(day_of(name) + DAY, self._manifest.span(name).end)
        return self._ages.keep is not None and (now - end) / SECOND > self._ages.keep

    def _delete(self, name: str, copies: list[Path]) -> None:
        day = self._manifest.files[name]
        if stamp_of(copies) != day.stamp:
            return
        self._manifest.files[name] = day.expire(self._writer.now())
        self._writer.save()  # Otherwise a crash would make the deletion look like damage.
        for path in copies:
            path.unlink()

    def _compress(self, name: str, copies: list[Path]) -> None:
        """Compress a day. The plain file goes only once the compressed one has been read back."""
        files, plain, check = self._manifest.files, copies[0], self._lifetime.check
        day, compressed, before = files[name], Path(f"{plain}.gz"), stamp_of([plain])
        if plain.is_symlink():
            return  # The file is somewhere else, and is not ours to copy.
        if len(copies) == 2:
            self._lifetime.sleep(1)  # gzip or gunzip may be at work, and about to remove the other.
        problem, best, spare = compare(day, copies, check)
        if problem:
            files[name] = day.stamped("")
        if problem or not best or stamp_of(copies) != day.stamp:
            return
        if best.path == plain and (spare or len(copies) == 1):
            self._folder.compress(plain, self._blocks(plain))
        elif spare != plain:
            return
        if not compare(day, [compressed], check).problem and stamp_of([plain]) == before:
            copy_mode(plain, compressed)
            plain.unlink()
            files[name] = day.stamped(stamp_of([compressed]))

    def _blocks(self, path: Path) -> Iterator[bytes]:
        for block in read_blocks(path):
            self._lifetime.check()
            yield block
