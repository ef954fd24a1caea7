"""Files that only their owner may read."""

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
