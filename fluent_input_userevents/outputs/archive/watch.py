"""Noticing damage while collecting, saying so once, and doing what a person then asks for."""

import logging
from contextlib import suppress

from ...times import ALL_TIME, DAY, SECOND, Span
from .files import day_of, mend_end, stamp_of
from .keeper import Keeper
from .record import Entry
from .refill import Loss
from .survey import BROKEN, CHANGED, GONE, SHRUNK, Damage, remedy

logger = logging.getLogger(__name__)

READ_AGAIN_AFTER = 30 * DAY  # a disk's own faults leave no trace in a file's times
LISTED = 5  # damaged files in the log; `verify --offline` has them all
REFILLABLE = GONE, SHRUNK, CHANGED, BROKEN


class Watch:
    def __init__(self, keeper: Keeper) -> None:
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
            entry, stamp = files.get(name, Entry()), stamp_of(self._folder.copies(name))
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
        self._begin_anew(name, Entry())
        logger.info("%s %s, but the other files hold what it lacks.", name, entry.problem)

    def _accept(self, name: str) -> None:
        entry = self._record.files.get(name, Entry())
        if entry.problem == GONE:
            entry.absent, entry.finished, entry.problem = "moved", True, ""
            entry.revise(self._keeper.now())
        elif entry.problem:
            self._begin_anew(name, Entry(0, entry.first, entry.last, finished=True, accepted=True))

    def _begin_anew(self, name: str, entry: Entry) -> None:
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
