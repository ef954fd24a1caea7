"""Bringing a checkpoint into line with an archive, whatever was restored, lost or copied.

The folder's own manifest decides. What it never held is fetched from RSA, even if the ledger says
that it was delivered. What it held and then lost is damage, which is refilled only on request.

`adopt` runs before the files are read into the ledger, and `align` afterwards.
"""

import logging
from collections.abc import Iterator
from itertools import islice

from ...checkpoint.archived import Archived
from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.progress import Progress
from ...checkpoint.state import Counters
from ...rsa.events import span_of
from ...rsa.source import Source
from ...times import ALL_TIME, HOUR, Span
from .damage import quick_problem
from .day import Day
from .folder import Folder
from .ids import IdFile, add_ids, only_in
from .manifest import Manifest, days_ahead, is_copy_of, merge, read_copy
from .writer import Writer

logger = logging.getLogger(__name__)


def adopt(
    folder: Folder, manifest: Manifest, source: Source, checkpoint: Checkpoint
) -> dict[str, Day]:
    """Take from the checkpoint what is true of the folder. Return the days in its ledger."""
    copy, table = read_copy(checkpoint), Archived(checkpoint.db)
    if not is_copy_of(copy, manifest, folder):
        table.clear()
        if manifest.start is not None or folder.names():
            _start_over(checkpoint)
        return {}
    if manifest.id:
        _take_days_ahead(folder, manifest, copy, source)
    merge(manifest, copy)
    if any(day.sha256 != manifest.day(name).sha256 for name, day in copy.files.items()):
        table.set_ledger_checked(False)
    table.remove(copy.files.keys() - manifest.files.keys())
    return {name: day for name, day in copy.files.items() if name in manifest.files}


def _start_over(checkpoint: Checkpoint) -> None:
    """Empty another destination's checkpoint, so that it is rebuilt like one that was lost."""
    checkpoint.ledger.forget(ALL_TIME)
    checkpoint.excluded.forget(ALL_TIME)
    checkpoint.gaps.drop(ALL_TIME)
    checkpoint.differences.drop(ALL_TIME)
    checkpoint.resends.drop(ALL_TIME)
    checkpoint.second_readings.drop(ALL_TIME)
    state = checkpoint.state
    state.progress, state.counters, state.route.joined = Progress(), Counters(), None


def _take_days_ahead(folder: Folder, manifest: Manifest, copy: Manifest, source: Source) -> None:
    """Decide on the days that the checkpoint knows better than the folder's manifest.

    After a crash their files hold what the checkpoint says. After a restore they do not, and the
    days are dropped so that their events are fetched again, unless it is too late for that.
    """
    oldest = source.time.estimate() - source.log.retention
    reached = max([manifest.position, *(day.last or 0 for day in manifest.files.values())])
    to_accept = folder.having("accept")
    for name, day in days_ahead(copy, manifest).items():
        copies = folder.copies(name)
        if name in to_accept or (copies and not quick_problem(day, copies)):
            manifest.files[name] = day
        elif max(reached, day.first or 0) < oldest:
            manifest.files[name] = day  # It is reported as damage, since a backup may hold it.
            folder.ask(name, "refill")


def align(writer: Writer) -> None:
    """Make the checkpoint's ledger, position and losses those of the archive."""
    checkpoint, manifest = writer.checkpoint, writer.manifest
    progress, table = checkpoint.state.progress, Archived(checkpoint.db)
    if manifest.start is not None and not progress.begun:
        progress.inherit(manifest.start)
        progress.advance(Span(0, manifest.position))
    elif progress.begun:
        is_checked = table.is_ledger_checked()
        if not is_checked:
            _note_where_it_joined(writer)
            _forget_what_was_never_held(writer)
        if manifest.position > progress.reached or not is_checked:
            _catch_up(checkpoint, manifest)
    table.set_ledger_checked(True)
    progress.lost = _merged(
        [*(Span(*each) for each in manifest.lost), *_true_losses(progress.lost, manifest)]
    )
    checkpoint.save()


def _note_where_it_joined(writer: Writer) -> None:
    """Earlier releases did not note when an archive took over from another destination."""
    state, start = writer.checkpoint.state, writer.manifest.start
    if state.route.joined is not None or state.progress.position < state.progress.rewound_from:
        return
    if start is None and state.counters.delivered and not writer.folder.names():
        start = state.progress.position
    # An archive that began with all that RSA held starts a moment after its checkpoint.
    if start is not None and start > state.progress.origin + HOUR:
        state.route.joined = start


def _forget_what_was_never_held(writer: Writer) -> None:
    folder, manifest, checkpoint = writer.folder, writer.manifest, writer.checkpoint
    start = max(writer.start(), writer.now() - writer.source.log.retention)
    span, forgotten = Span(start, max(start, checkpoint.ledger.newest)), 0
    names = writer.check_ids(span)
    # Nobody can tell which events such a day held, so all of its time counts as held.
    unlisted = [
        manifest.span(name)
        for name in names
        if (day := manifest.files[name]).may_lack_events
        and not (day.sha256 and IdFile(folder, name).count() >= day.events)
    ]
    with scratch_checkpoint() as held:
        add_ids(held.ledger, folder, names)
        writer.add_damaged_files(held.ledger, names)
        never_held = (
            [event for event in events if not any(a < event.at <= b for a, b in unlisted)]
            for events in only_in(checkpoint.ledger, held.ledger, span)
        )
        hours = (
            (span_of(event.at for event in events), {event.key for event in events})
            for events in filter(None, never_held)
        )
        while some := list(islice(hours, 24)):  # Hours forgotten together are read as one range.
            forgotten += checkpoint.forget(some)
    if forgotten:
        logger.warning(
            "The archive %s lacks %d events of the %s log that the checkpoint counts as delivered, "
            "as it would after a restore. They are fetched again.",
            folder.directory,
            forgotten,
            folder.log,
        )


def _catch_up(checkpoint: Checkpoint, manifest: Manifest) -> None:
    """Move an older checkpoint to where the archive ends, so that it calls nothing there lost."""
    progress, reached = checkpoint.state.progress, max(manifest.position, checkpoint.ledger.newest)
    if manifest.start is not None and reached > progress.reached:
        progress.cover(Span(min(manifest.start, progress.position), reached))
        checkpoint.gaps.drop(ALL_TIME)  # The sweep finds again those that are still open.
        progress.sweep_soon()


def _true_losses(lost: list[Span], manifest: Manifest) -> Iterator[Span]:
    """Yield a checkpoint's losses, without what lies before the archive or is disproved by it."""
    days = [manifest.span(name) for name, day in manifest.files.items() if day.last]
    for span in lost:
        if manifest.start is None or span.end <= manifest.start:
            continue
        held = [day.end for day in days if span.start <= day.start and day.end <= span.end]
        if manifest.position < span.end:  # The archive ends before the loss does.
            yield Span(max(span.start, manifest.position, *held), span.end)
        elif not held:
            yield span


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged
