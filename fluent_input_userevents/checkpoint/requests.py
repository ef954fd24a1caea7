"""Asking a checkpoint's writer to forget deliveries, which works while it runs.

A request is a file beside the checkpoint, of JSON lines. The writer applies it before its next
poll and only then deletes it, so it survives a crash of either side.
"""

import logging
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

import msgspec

from ..disk import is_root, private, sync, sync_directory
from ..rsa.events import LARGEST_KEY, Event
from ..times import DAY, YEAR_9999, Span
from .checkpoint import Checkpoint
from .files import InUse, open_checkpoint, unwritable

logger = logging.getLogger(__name__)


class Forget(msgspec.Struct):
    after: int
    up_to: int | None = None  # with None, everything after is forgotten: a rewind
    ids: set[int] = set()
    # An archive holds each event once, unless a shipper that tails it must get these again.
    repeats: bool = False


# The other kind of line has events that the destination got from elsewhere. They enter the ledger,
# so that they are not sent along with the forgotten ones around them.
Line = Forget | list[Event]


def submit(path: Path, request: Iterable[Line]) -> int | None:
    """Leave a request. Return how many ids it took out, or None if a collector will apply it."""
    final = path.with_suffix(f".{time.time_ns()}-{os.getpid()}.request")
    draft = final.with_suffix(".draft")
    try:
        with open(draft, "xb", opener=private) as file:
            if is_root():  # Otherwise the collector could not read it.
                os.fchown(file.fileno(), path.stat().st_uid, path.stat().st_gid)
            file.writelines(msgspec.json.encode(each) + b"\n" for each in request)
            file.flush()
            sync(file.fileno())
        draft.replace(final)
        sync_directory(path.parent)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise unwritable(path, error.strerror) from None
    with suppress(InUse), open_checkpoint(path) as checkpoint:
        return apply_requests(checkpoint)
    return None


def apply_requests(checkpoint: Checkpoint) -> int:
    forgotten = 0
    for path in sorted(checkpoint.path.parent.glob(f"{checkpoint.path.stem}.*.request")):
        try:
            with path.open("rb") as lines:
                while some := list(map(_decode, islice(lines, 200))):
                    forgotten += _apply(some, checkpoint)
        except OSError as error:
            message = "Cannot read the request %s: %s. It waits until this user may read it."
            logger.warning(message, path, error.strerror)
            continue
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            aside = path.replace(f"{path}.damaged")
            message = "The request %s is damaged (%s), and is now named %s. Make it again."
            logger.warning(message, path, error, aside.name)
        checkpoint.sync()
        path.unlink(missing_ok=True)
    return forgotten


def _decode(text: bytes) -> Line:
    """Raise ValueError for a line that is malformed, or whose numbers cannot be stored."""
    line: Line = msgspec.json.decode(text, type=Line)
    if isinstance(line, list):
        times, ids = [at for e in line for at in (e.at, e.claimed or 0)], {e.key for e in line}
    else:
        times, ids = [line.after, line.up_to or 0], line.ids
    if not all(-2 * DAY <= at <= YEAR_9999 + DAY for at in times):
        raise ValueError("a time is out of range")
    if not all(-LARGEST_KEY - 1 <= id_ <= LARGEST_KEY for id_ in ids):
        raise ValueError("an id is out of range")
    return line


def _apply(lines: list[Line], checkpoint: Checkpoint) -> int:
    ranges, forgotten = [], 0
    for line in lines:
        if isinstance(line, list):
            checkpoint.adopt(line)
        elif line.up_to is None:
            forgotten += checkpoint.rewind(line.after, repeats=line.repeats)
        else:
            ranges.append((Span(line.after, line.up_to), line.ids))
            checkpoint.state.route.repeats = line.repeats
    return forgotten + checkpoint.forget(ranges)
