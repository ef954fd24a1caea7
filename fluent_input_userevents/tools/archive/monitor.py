"""Noticing damage while collecting, reporting it once, and refilling or accepting it on request."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.ledger import Ledger
from ...rsa.events import Event, span_of
from ...rsa.logs import LOGS
from ...times import ALL_TIME, DAY, Span
from .damage import Damage, remedy
from .day import BROKEN_GZIP, CHANGED, GONE, LINE_TOO_LONG, SHRUNK, DayState
from .folder import Folder, day_of, repair_last_line, stamp_of
from .ids import IdFile, add_ids, only_in, unknown_to
from .manifest import Manifest
from .readback import read_events, salvage
from .writer import Writer

logger = logging.getLogger(__name__)

READ_AGAIN_AFTER = 30 * DAY  # A disk's own faults leave no trace in a file's times.
LISTED = 5  # A warning names this many damaged files. `verify --offline` names them all.
REFILLABLE = GONE, SHRUNK, CHANGED, BROKEN_GZIP, LINE_TOO_LONG


class DamageMonitor:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._folder, self._manifest = writer, writer.folder, writer.manifest
        self._reported: dict[str, str] = {}  # The problem that was last reported for each file.
        self._to_read: set[str] = set()  # These days have just become UNREAD.
        self._new_files: dict[str, str] = {}  # The stamps of files that are not in the manifest.

    def review(self, *, is_start: bool) -> None:
        """Refresh every day, serve the requests to accept or refill, and report new damage."""
        writer, folder, files = self._writer, self._folder, self._manifest.files
        to_accept, to_refill = folder.having("accept"), folder.having("refill")
        self._refresh_all({*to_accept, *to_refill}, is_start)
        for name, day in list(files.items()):
            is_news = self._reported.get(name) != day.problem
            if self._may_be_refilled(name) and (is_news or name in to_refill):
                writer.check_ids(self._manifest.span(name))
                Loss(folder, self._manifest, name).recall(writer.checkpoint.ledger, writer.now())
                if name in to_refill and name not in to_accept:
                    self._refill(name)
                self._close_if_refilled(name)
        self.close_refilled()
        for name in to_accept:
            self._accept(name)
        if accepts_losses := folder.beside(folder.losses, "accept").exists():
            self._manifest.lost_accepted = max((end for _, end in self._manifest.lost), default=0)
        while self._to_read:
            writer.refresh(self._to_read.pop())
        writer.save()
        writer.save_copy()
        if to_refill:
            writer.checkpoint.sync()
        for name in [*to_accept, folder.losses] if accepts_losses else to_accept:
            folder.beside(name, "accept").unlink(missing_ok=True)
        for name in to_refill:
            folder.beside(name, "refill").unlink(missing_ok=True)
        self._report()

    def close_refilled(self) -> None:
        """End the report of each day whose events have been written again, for whatever reason."""
        earliest, self._writer.earliest_added = self._writer.earliest_added, ALL_TIME.end
        for name in self._reported:
            if self._may_be_refilled(name) and self._manifest.span(name).end > earliest:
                self._close_if_refilled(name)

    def _refresh_all(self, requested: set[str], is_start: bool) -> None:
        writer, files = self._writer, self._manifest.files
        long_ago = writer.now() - READ_AGAIN_AFTER
        due = [name for name, day in files.items() if day.stamp and day.looked < long_ago]
        forced = requested if is_start else {*requested, *due[:1]}
        seen_before, self._new_files = self._new_files, {}
        # The newest comes first, since its events tell which of the others RSA may still hold.
        for name in sorted({*files, *self._folder.names()}, reverse=True):
            day, stamp = self._manifest.day(name), stamp_of(self._folder.copies(name))
            if not (is_start or day.sha256 or stamp in (day.stamp, seen_before.get(name))):
                self._new_files[name] = stamp  # Somebody may still be copying it in.
            elif writer.refresh(name, force=name in forced).size and not day.sha256:
                writer.source.lifetime.check()

    def _may_be_refilled(self, name: str) -> bool:
        is_recent = self._manifest.span(name).end > self._writer.horizon()
        return is_recent and self._manifest.files[name].problem in REFILLABLE

    def _refill(self, name: str) -> None:
        """Take a day's missing events out of the ledger, so that the next poll fetches them."""
        writer, loss = self._writer, Loss(self._folder, self._manifest, name)
        oldest = writer.now() - writer.source.log.retention
        asked = purged = 0
        for events in loss.missing(from_whole_archive=True):
            if held := [event for event in events if event.at > oldest]:
                span = span_of(event.at for event in held)
                writer.checkpoint.forget([(span, {event.key for event in held})])
            asked, purged = asked + len(held), purged + len(events) - len(held)
        if asked or loss.lacks_ids():
            self._reported[name] = self._manifest.files[name].problem
        too_old = f" RSA has purged {purged} more." if purged else ""
        logger.info("Refilling %s: asking RSA for %d events again.%s", name, asked, too_old)

    def _close_if_refilled(self, name: str) -> None:
        day, loss = self._manifest.files[name], Loss(self._folder, self._manifest, name)
        if day.problem == LINE_TOO_LONG:
            return  # Nobody knows what the line holds, so a person must remove or accept it.
        if not (self._is_accounted_for(name, loss) and loss.is_made_good()):
            return
        for path in self._folder.copies(name):
            if day.problem == BROKEN_GZIP and len(self._folder.copies(name)) == 1:
                path.unlink()
            elif path.suffix != ".gz":
                with suppress(OSError):
                    repair_last_line(path)
        self._manifest.files[name] = day.start_over(self._writer.now())
        self._to_read.add(name)
        logger.info("%s %s, but the other files hold what it lacks.", name, day.problem)

    def _is_accounted_for(self, name: str, loss: "Loss") -> bool:
        """Say whether each event that a day held is either known by its id, or being fetched."""
        writer, day = self._writer, self._manifest.files[name]
        oldest = writer.now() - writer.source.log.retention
        if not day.sha256:
            # The file was never read. Only the ledger knows its ids, and only until RSA purges.
            return day.problem != BROKEN_GZIP and (day.first or day_of(name)) > oldest
        if not loss.lacks_ids():
            return True
        # The other ids are not in the ledger either, so they are fetched if RSA still has them.
        covered_from = max(oldest, writer.checkpoint.state.progress.origin)
        return name in self._reported and loss.span.start >= covered_from

    def _accept(self, name: str) -> None:
        if (day := self._manifest.day(name)).state is DayState.DAMAGED:
            day = self._manifest.files[name] = day.accept(self._writer.now())
            if day.state is DayState.UNREAD:
                self._to_read.add(name)

    def _report(self) -> None:
        manifest, directory = self._manifest, self._folder.directory
        problems = {name: d.problem for name, d in sorted(manifest.files.items()) if d.problem}
        news = [
            Damage.of(manifest, name, problem)
            for name, problem in problems.items()
            if self._reported.get(name) != problem
        ]
        self._reported = problems
        if news:
            more = f" And {len(news) - LISTED} more files." if len(news) > LISTED else ""
            listed = " ".join(map(str, news[:LISTED]))
            message = "The archive %s is damaged: %s%s Collection goes on. %s"
            logger.warning(message, directory, listed, more, remedy(directory, news))


class Loss:
    """The events that a damaged day has lost."""

    def __init__(self, folder: Folder, manifest: Manifest, name: str) -> None:
        self.span = manifest.span(name)
        self._ids = IdFile(folder, name)
        self._folder = folder
        self._manifest = manifest
        self._name = name

    def recall(self, ledger: Ledger, now: int) -> None:
        """Complete the day's .ids file from the ledger, if it was lost or never written."""
        files, name = self._manifest.files, self._name
        if files[name].sha256 and not self.lacks_ids():
            return
        span = Span(max(self.span.start, self._manifest.start or 0), self.span.end)
        with scratch_checkpoint() as listed, self._ids.adding() as add:
            add_ids(listed.ledger, self._folder, self._manifest.overlapping(self.span))
            for events in only_in(ledger, listed.ledger, span):
                add(events)
                if not files[name].sha256:  # Nothing else is known of a file that was never read.
                    files[name] = files[name].counting(events, now)
        self._ids.sync()

    def missing(self, *, from_whole_archive: bool) -> Iterator[list[Event]]:
        """Yield the events that the day's file lacks, or only those that every file lacks."""
        folder, files = self._folder, self._manifest.files
        with scratch_checkpoint() as scratch:
            # What a broken file still gives does not count, so that it can go once it is refilled.
            if files[self._name].problem != BROKEN_GZIP:
                for path in folder.copies(self._name):
                    for events in read_events(salvage(path), LOGS[folder.log]):
                        scratch.ledger.add(events)
            others = self._manifest.overlapping(self.span) if from_whole_archive else []
            add_ids(scratch.ledger, folder, [name for name in others if files[name].is_sound])
            for events in self._ids.batches():
                yield from unknown_to(scratch.ledger, events)

    def lacks_ids(self) -> bool:
        return self._ids.count() < self._manifest.files[self._name].events

    def is_made_good(self) -> bool:
        """Say whether events left the file, and are all in other files now.

        An edit inside an event takes nothing out, so no refill makes that good.
        """
        if any(self.missing(from_whole_archive=True)):
            return False
        is_gone = not self._folder.copies(self._name)
        return is_gone or self.lacks_ids() or any(self.missing(from_whole_archive=False))
