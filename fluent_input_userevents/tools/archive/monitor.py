"""Noticing damage while collecting, reporting it once, and refilling or accepting it on request."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.ledger import Ledger
from ...rsa.events import Event
from ...rsa.logs import LOGS
from ...times import ALL_TIME, DAY, SECOND, Span
from .damage import BROKEN, CHANGED, GONE, SHRUNK, Damage, remedy
from .folder import Folder, day_of, mend_end, stamp_of
from .ids import Ids, unknown_to
from .manifest import DayEntry, Manifest
from .readback import read_events, salvage
from .writer import Writer

logger = logging.getLogger(__name__)

READ_AGAIN_AFTER = 30 * DAY  # a disk's own faults leave no trace in a file's times
LISTED = 5  # damaged files in the log; `verify --offline` has them all
REFILLABLE = GONE, SHRUNK, CHANGED, BROKEN


class DamageMonitor:
    def __init__(self, keeper: Writer) -> None:
        self._keeper, self._folder, self._record = keeper, keeper.folder, keeper.record
        self._reported: dict[str, str] = {}  # the problem of each file
        self._begun_anew: set[str] = set()
        self._unrecorded: dict[str, str] = {}  # the stamp of each file at the last look

    def review(self, *, is_start: bool) -> None:
        keeper, folder = self._keeper, self._folder
        accepted, refilled = folder.having("accept"), folder.having("refill")
        self._look_at_all({*accepted, *refilled}, is_start)
        for name, entry in list(self._record.files.items()):
            is_news = self._reported.get(name) != entry.problem
            if self._may_be_refilled(name) and (is_news or name in refilled):
                Loss(folder, self._record, name).recall(keeper.checkpoint.ledger)
                if name in refilled and name not in accepted:
                    self._refill(name)
                self._close_if_made_good(name)
        self.close_refilled()
        for name in accepted:
            self._accept(name)
        while self._begun_anew:
            keeper.look(self._begun_anew.pop())
        keeper.save()
        keeper.copy_all()
        if refilled:
            keeper.checkpoint.sync()
        for name in accepted:
            folder.beside(name, "accept").unlink(missing_ok=True)
        for name in refilled:
            folder.beside(name, "refill").unlink(missing_ok=True)
        self._report()

    def close_refilled(self) -> None:
        """However the events came back. This needs no checkpoint."""
        earliest, self._keeper.earliest_added = self._keeper.earliest_added, ALL_TIME.end
        for name in self._reported:
            if self._may_be_refilled(name) and self._record.span(name).end > earliest:
                self._close_if_made_good(name)

    def _look_at_all(self, asked_about: set[str], is_start: bool) -> None:
        keeper, files = self._keeper, self._record.files
        long_ago = keeper.now() - READ_AGAIN_AFTER
        due = [name for name, entry in files.items() if entry.stamp and entry.looked < long_ago]
        afresh = asked_about if is_start else {*asked_about, *due[:1]}
        earlier, self._unrecorded = self._unrecorded, {}
        # The newest first, since its events tell which of the others RSA may still hold.
        for name in sorted({*files, *self._folder.names()}, reverse=True):
            entry, stamp = files.get(name, DayEntry()), stamp_of(self._folder.copies(name))
            if not (is_start or entry.sha256 or stamp in (entry.stamp, earlier.get(name))):
                self._unrecorded[name] = stamp  # it may be half copied
                continue
            had_been_read = bool(entry.sha256)
            if keeper.look(name, afresh=name in afresh).size and not had_been_read:
                keeper.source.lifetime.check()

    def _may_be_refilled(self, name: str) -> bool:
        is_recent = self._record.span(name).end > self._keeper.horizon()
        return is_recent and self._record.files[name].problem in REFILLABLE

    def _refill(self, name: str) -> None:
        """Taking events out of the ledger is all there is to it."""
        keeper, entry = self._keeper, self._record.files[name]
        loss, asked, purged = Loss(self._folder, self._record, name), 0, 0
        oldest = keeper.now() - keeper.source.log.retention
        for events in loss.missing(elsewhere_too=True):
            if held := [event for event in events if event.at > oldest]:
                # To the end of the second, since RSA may store a later time than it shows.
                span = Span(held[0].at - 1, held[-1].at + SECOND - 1)
                keeper.checkpoint.forget([(span, {event.key for event in held})])
            asked, purged = asked + len(held), purged + len(events) - len(held)
        if asked or loss.lacks_ids():
            self._reported[name] = entry.problem
        too_old = f" RSA has purged {purged} more." if purged else ""
        logger.info("Refilling %s: asking RSA for %d events again.%s", name, asked, too_old)

    def _close_if_made_good(self, name: str) -> None:
        keeper, entry = self._keeper, self._record.files[name]
        loss, oldest = (
            Loss(self._folder, self._record, name),
            keeper.now() - keeper.source.log.retention,
        )
        if entry.sha256 and not loss.lacks_ids():
            is_accounted_for = True
        elif entry.sha256:
            # The rest is not in the ledger either. So it is being collected, if RSA still holds it.
            covered_from = max(oldest, keeper.checkpoint.state.progress.origin)
            is_accounted_for = name in self._reported and loss.span.start >= covered_from
        else:  # it was never read, so only the ledger can tell, which forgets what RSA purges
            is_accounted_for = entry.problem != BROKEN and (entry.first or day_of(name)) > oldest
        if not (is_accounted_for and loss.is_made_good()):
            return
        for path in self._folder.copies(name):
            if entry.problem == BROKEN and len(self._folder.copies(name)) == 1:
                path.unlink()
            elif path.suffix != ".gz":
                with suppress(OSError):
                    mend_end(path)
        self._begin_anew(name, DayEntry())
        logger.info("%s %s, but the other files hold what it lacks.", name, entry.problem)

    def _accept(self, name: str) -> None:
        entry = self._record.files.get(name, DayEntry())
        if entry.problem == GONE:
            entry.absent, entry.finished, entry.problem = "moved", True, ""
            entry.revise(self._keeper.now())
        elif entry.problem:
            self._begin_anew(
                name, DayEntry(0, entry.first, entry.last, finished=True, accepted=True)
            )

    def _begin_anew(self, name: str, entry: DayEntry) -> None:
        """The next look records the file as it then is."""
        entry.revised = self._record.files[name].revised
        entry.revise(self._keeper.now())
        self._record.files[name] = entry
        self._begun_anew.add(name)

    def _report(self) -> None:
        record, directory = self._record, self._folder.directory
        problems = {name: e.problem for name, e in sorted(record.files.items()) if e.problem}
        news = [Damage.of(record, n, p) for n, p in problems.items() if self._reported.get(n) != p]
        self._reported = problems
        if news:
            more = f" And {len(news) - LISTED} more files." if len(news) > LISTED else ""
            listed = " ".join(map(str, news[:LISTED]))
            message = "The archive %s is damaged: %s%s Collection goes on. %s"
            logger.warning(message, directory, listed, more, remedy(directory, news))


class Loss:
    def __init__(self, folder: Folder, record: Manifest, name: str) -> None:
        self.span = record.span(name)
        self.ids = Ids(folder, name)
        self._folder = folder
        self._record = record
        self._name = name

    def recall(self, ledger: Ledger) -> None:
        """Complete the file's ids from the ledger: a restored backup lacks the later ones too."""
        entry = self._record.files[self._name]
        start = max(self.span.start, self._record.start or 0)
        with scratch_checkpoint() as scratch:
            for name in self._neighbours():
                _fill(scratch.ledger, Ids(self._folder, name).batches())
            delivered = ledger.entries(Span(start, self.span.end))
            while events := [Event(key, at, {}) for at, key in islice(delivered, 500)]:
                for fresh in unknown_to(scratch.ledger, events):
                    self.ids.add(fresh)
                    if not entry.sha256:  # this is all that is known of it
                        entry.add(fresh)
        self.ids.sync()

    def missing(self, *, elsewhere_too: bool) -> Iterator[list[Event]]:
        """The events that the file no longer holds; if asked, only those that no other holds."""
        folder, files = self._folder, self._record.files
        with scratch_checkpoint() as scratch:
            # What a broken file still gives does not count, so that it can go once it is refilled.
            for path in folder.copies(self._name) if files[self._name].problem != BROKEN else ():
                _fill(scratch.ledger, read_events(salvage(path), LOGS[folder.log]))
            for name in self._neighbours() if elsewhere_too else ():
                if not (files[name].problem or files[name].absent):
                    _fill(scratch.ledger, Ids(folder, name).batches())
            for events in self.ids.batches():
                yield from unknown_to(scratch.ledger, events)

    def lacks_ids(self) -> bool:
        return self.ids.count() < self._record.files[self._name].events

    def is_made_good(self) -> bool:
        """Whether events left the file, and all are in others. An edit within one is not that."""
        if any(self.missing(elsewhere_too=True)):
            return False
        is_gone = not self._folder.copies(self._name)
        return is_gone or self.lacks_ids() or any(self.missing(elsewhere_too=False))

    def _neighbours(self) -> list[str]:
        spans = {name: self._record.span(name) for name in self._record.files}
        return [n for n, s in spans.items() if s.start < self.span.end and s.end > self.span.start]


def _fill(ledger: Ledger, batches: Iterable[list[Event]]) -> None:
    for events in batches:
        for fresh in unknown_to(ledger, events):
            ledger.add(fresh)
