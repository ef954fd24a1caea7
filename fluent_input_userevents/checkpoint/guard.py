"""Noticing that a checkpoint's file could not record a delivery, before the delivery is made."""

import os
import time
from pathlib import Path

from ..errors import CheckpointError
from ..permissions import private

LOOK_EVERY = 0.05  # seconds; for every page, it would slow a fast catch-up
ROOM = 256 << 10  # bytes; one commit adds up to a dozen pages of 16 KiB to SQLite's log


class FileGuard:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode = path.stat().st_ino
        self._has_tried = False
        self._next_look = 0.0

    def check_present(self) -> None:
        """SQLite would go on writing to a file that has no name, and the next run start over."""
        try:
            if self._path.stat().st_ino == self._inode:
                return
        except FileNotFoundError:
            pass
        raise CheckpointError(
            f"The checkpoint {self._path} was removed or replaced while this collector ran. Put it "
            "back, or start again with --since set to the last event that you hold. Keep the "
            "--checkpoint-dir away from anything that cleans up temporary files."
        )

    def check_room(self) -> None:
        """Otherwise a supervisor would restart us to send the same page again and again."""
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + LOOK_EVERY
        self.check_present()
        if self._has_tried and not self._is_nearly_full():
            return
        # A real write, since a quota or a limit on file sizes does not show as free space.
        log, trial = Path(f"{self._path}-wal"), self._path.with_suffix(".room")
        try:
            with open(trial, "wb", opener=private) as file:
                file.seek(log.stat().st_size if log.exists() else 0)
                file.write(bytes(ROOM))
        finally:
            trial.unlink(missing_ok=True)
        self._has_tried = True

    def _is_nearly_full(self) -> bool:
        if not hasattr(os, "statvfs"):
            return False
        disk = os.statvfs(self._path)
        return disk.f_bavail * disk.f_frsize < 2 * ROOM
