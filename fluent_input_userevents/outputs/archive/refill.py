"""Which of a damaged file's events the archive lacks."""

from collections.abc import Iterable, Iterator
from itertools import islice

from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.ledger import Ledger
from ...rsa.events import Event
from ...rsa.logs import LOGS
from ...times import Span
from .files import Folder
from .ids import Ids, unknown_to
from .reading import read_events, salvage
from .record import Record
from .survey import BROKEN


class Loss:
    def __init__(self, folder: Folder, record: Record, name: str) -> None:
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
