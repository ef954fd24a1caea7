"""Reading one log of an archive without changing it. This works beside a running collector."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from ...errors import OutputError
from ...rsa.events import Event
from ...rsa.logs import LOGS
from ...times import DAY, Span
from .folder import Folder, day_of
from .manifest import Manifest, load_manifest
from .readback import UNREADABLE, read_blocks, read_verbatim


def read_ids(
    directory: Path, log: str, span: Span, on_unreadable: Callable[[Path, Exception], None]
) -> Iterator[list[int]]:
    """Yield the ids of one log's events in a span, and perhaps of events near it.

    An event that was written twice comes twice. `on_unreadable` is told of each file that cannot
    be read to its end. Raises OSError if the folder cannot be listed.
    """
    folder = Folder(directory, log)
    try:
        manifest = load_manifest(folder) or Manifest()
    except (OutputError, OSError):
        manifest = Manifest()  # Without it every file is read. `damage_in` reports the cause.
    for name in folder.names():
        # An old name proves nothing, because earlier releases named files by the host's clock.
        is_old = day_of(name) + 2 * DAY <= span.start
        if is_old and not may_hold(manifest, name, folder.copies(name), span):
            continue
        for events in _events_of_day(folder, name, on_unreadable):
            if not is_old or any(span.start < event.at <= span.end for event in events):
                yield [event.key for event in events if _has_id(event)]


def may_hold(manifest: Manifest, name: str, copies: list[Path], span: Span) -> bool:
    """Say whether a day may hold events of a span. Only a file as recorded can be ruled out."""
    if not (entry := manifest.files.get(name)):
        return True
    is_as_recorded = entry.finished or [path.stat().st_size for path in copies] == [entry.size]
    if copies and not (entry.sha256 and is_as_recorded and len(copies) == 1):
        return True
    held = manifest.span(name)
    return held.start < span.end and held.end > span.start


def _events_of_day(
    folder: Folder, name: str, on_unreadable: Callable[[Path, Exception], None]
) -> Iterator[list[Event]]:
    """Read the plain file, and then whatever more the compressed one holds.

    A day has both after a crash or a restore, and while it is being compressed.
    """
    plain, compressed = folder.directory / name, folder.directory / f"{name}.gz"
    in_plain: Counter[int] = Counter()
    # The second file is looked for only after the first was read, in case it has just appeared.
    for path in filter(os.path.lexists, (plain, compressed)):
        try:
            for events in read_verbatim(read_blocks(path), LOGS[folder.log], lambda _: None):
                if path == plain:
                    in_plain.update(event.key for event in events)
                    yield events
                else:
                    yield [event for event in events if not _take(in_plain, event.key)]
        except UNREADABLE as error:
            if os.path.lexists(path):
                on_unreadable(path, error)


def _take(counts: Counter[int], key: int) -> bool:
    if not counts[key]:
        return False
    counts[key] -= 1
    return True


def _has_id(event: Event) -> bool:
    """An event without a usable id has a hash of its content as its key."""
    return not event.oddity or str(event.record.get("eventId")).lstrip("0") == str(event.key)
