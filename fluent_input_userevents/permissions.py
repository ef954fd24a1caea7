"""Files that only their owner may read."""

import os
from pathlib import Path


def private(path: str | Path, flags: int) -> int:
    """Like `os.open`, and so also an opener for `open`."""
    return os.open(path, flags, 0o600)
