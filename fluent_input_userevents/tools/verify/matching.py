"""The steps of `verify --against` that are the same for RSA and for an archive in its place."""

from collections.abc import Sequence
from itertools import islice

from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...errors import UsageError
from ...times import ALL_TIME, Span, format_time
from ..index.scroll import Index
from ..siem_files.id_finder import Place
from ..siem_files.reader import Files
from .comparison import Comparison
from .held_ids import HeldIds
from .report import Extras, LogResult

STRAYS_ASKED_FOR = 5000


class Matching:
    """Reads a store's ids, and decides whether they can prove that an event is missing."""

    def __init__(self, store: Files | Index, lifetime: Lifetime) -> None:
        self.comparisons: dict[str, Comparison] = {}  # by log
        self._store = store
        self._lifetime = lifetime
        self._ids = HeldIds()

    def add(
        self, result: LogResult, excluded: Sequence[range], keeps_held_until: int = ALL_TIME.start
    ) -> None:
        self.comparisons[result.log] = Comparison(result, self._ids, excluded, keeps_held_until)

    def read_store(self, progress: ProgressBar, at_least_to: int = 0) -> None:
        starts, ends = zip(*(each.span for each in self.comparisons.values()), strict=True)
        store, span, count = self._store, Span(min(starts), max(*ends, at_least_to)), 0
        logs = list(self.comparisons)
        for found in store.ids(logs, span) if isinstance(store, Files) else store.ids(*span):
            self._lifetime.check()
            self._ids.add(found)
            progress.say(f"{(count := count + len(found)):,} ids")

    def settle(self) -> None:
        """Choose the store's ids. Call this once each comparison has its events."""
        store, comparisons = self._store, self.comparisons.values()
        labels = {label for each in comparisons for label in each.labels}
        at_rsa = (event.key for each in comparisons for event in each.at_rsa)
        self._ids.settle(at_rsa, labels, list(self.comparisons))
        if isinstance(store, Index) and (strays := self._strays_not_found()):
            # The index was searched by date, and these events show an impossible one.
            self._ids.add((Place(), id_) for id_ in store.holds(strays))
            self._ids.settle((), labels, list(self.comparisons))

    def refuse_doubts(self, reference: str, *, is_ours: bool = False) -> None:
        """Raise an error if the store may hold the events that were not found in it.

        `is_ours` says that a checkpoint feeds it, so it is the right one even if no id matches.
        """
        store, comparisons = self._store, self.comparisons.values()
        if not any(each.missing.count for each in comparisons):
            return
        for comparison in comparisons:
            comparison.refuse_rounded_ids()
        if isinstance(store, Index):
            store.refuse_if_partly_hidden()
        else:
            store.caveats.before_calling_missing(e.key for c in comparisons for e in c.missing)
        if len(self._ids) and not (is_ours or any(each.matched for each in comparisons)):
            raise self._ids.none_matches(reference)

    def extras(self) -> Extras:
        matched = sum(comparison.matched for comparison in self.comparisons.values())
        warnings = self._store.caveats.warnings if isinstance(self._store, Files) else []
        return Extras(len(self._ids) - matched, self._store.without_id, warnings)

    def _strays_not_found(self) -> list[int]:
        strays = (
            event.key
            for each in self.comparisons.values()
            for event in each.at_rsa
            if event.stray and not each.holds(event.key, event.label)
        )
        return list(islice(strays, STRAYS_ASKED_FOR))


def end_when_saved(span: Span, saved_at: int) -> int:
    """Return the end of the part of a span that an export can hold."""
    if saved_at < span.start:
        raise UsageError(
            f"The range ends ({format_time(saved_at)}) before it starts ({format_time(span.start)})"
            ". That is when the file was saved. Give --since and --until."
        )
    return min(span.end, saved_at)
