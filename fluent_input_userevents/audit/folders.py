"""Which files of a folder are read, and which of them are an archive's."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..times import DAY, format_time
from .archives import logs_archived_in
from .text_blocks import BLOCK

_ARCHIVE_NAME = re.compile(r"(?:user|admin|system)-(\d{4}-\d\d-\d\d)\.ndjson(?:\.gz)?")
# Hidden names include the archive's own record.
_NO_EXPORT = re.compile(
    r"\..*|lost\+found|\$RECYCLE\.BIN|System Volume Information|__MACOSX|desktop\.ini|Thumbs\.db"
    r"|README(?:\..*)?|.*\.(?:md|md5|sha256)|(?:MD5|SHA\d+)SUMS",
    re.IGNORECASE,
)


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Links are followed, since old days may have been moved to another disk."""
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if _NO_EXPORT.fullmatch(path.name):
            continue
        if os.path.isdir(path):
            yield from files_in(path, (*above, real))
        elif os.path.isfile(path) or not os.path.exists(path):  # a broken link must be reported
            yield path


def archive_in(folder: Path, files: list[Path]) -> Path | None:
    """The archive that a folder is, even if all its days are gone, or that it holds."""
    if logs_archived_in(folder):
        return folder
    homes = [path.parent for path in files if is_archived(path)]
    return min(homes, default=None)


def is_archived(path: Path) -> bool:
    return bool(_ARCHIVE_NAME.fullmatch(path.name))


def is_archived_before(path: Path, start: int, end: int) -> bool:
    """Whether an archive's file has nothing from this range, so that its ids need no memory.

    An old name is no proof: earlier releases named files by the host's clock.
    """
    name = _ARCHIVE_NAME.fullmatch(path.name)
    days = [format_time(at)[:10] for at in range(start - DAY, end + 2 * DAY, DAY)]
    if not name or name[1] >= days[0]:
        return False
    dates = re.compile("|".join(days).encode())
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            while block := file.read(BLOCK) + file.readline(BLOCK):
                if dates.search(block):
                    return False
    except (OSError, EOFError, zlib.error):
        return False  # reading it will say what is wrong
    return True
