"""What an archive says that it should hold. Its files alone say what it does hold."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import OutputError
from ..outputs.archive.files import Folder
from ..outputs.archive.record import load_record, new_record
from ..rsa.logs import LOGS


def logs_archived_in(directory: Path) -> list[str]:
    folders = [Folder(directory, log) for log in LOGS]
    return [folder.log for folder in folders if os.path.exists(folder.lock) or folder.names()]


def archived_from(directory: Path, log: str) -> int | None:
    """Its start, or the end of the oldest days if those were deleted or moved on purpose."""
    folder = Folder(directory, log)
    with suppress(OutputError, OSError):
        record = load_record(folder) or new_record(folder)
        start, accepted = record.complete_from, folder.having("accept")
        for name, entry in sorted(record.files.items()):
            if start is None or folder.copies(name) or not (entry.absent or name in accepted):
                break
            start = max(start, record.span(name).end)
        return start
    return None
