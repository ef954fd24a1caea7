"""The proof: the ledger against RSA, day by day."""

from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, Span, format_time
from .counts import Count
from .delivery import Batches
from .reconciler import Reconciler


class Day(NamedTuple):
    day: str
    at_rsa: int
    delivered: int
    missing: int
    unexplained: int  # counted by RSA, but not served by a full read


class Verification:
    """Finding a missing event delivers it. To only look, give this a copy of the checkpoint."""

    def __init__(
        self, source: Source, checkpoint: Checkpoint, within: Span = ALL_TIME, *, deep: bool = False
    ) -> None:
        state = checkpoint.state
        self.deep = deep
        self.days: list[Day] = []
        self.gaps: list[Span] = []
        self.overcounted: list[Span] = []
        self.lost = state.progress.lost
        # What came before the checkpoint was not asked for, and what is newer awaits a poll.
        asked = Span(
            max(state.progress.origin, within.start), min(state.progress.reached, within.end)
        )
        self.span = source.held(asked)
        self._checkpoint = checkpoint
        self._reconciler = Reconciler(source, checkpoint)

    @property
    def total(self) -> Day:
        return Day("total", *map(sum, zip((0, 0, 0, 0), *(d[1:] for d in self.days), strict=True)))

    def batches(self) -> Batches:
        for day in self.span.cut(*self.span.grid(DAY)):
            yield from self._verify(day)
        self.gaps = [gap.span for gap in self._checkpoint.gaps.overlapping(self.span)]
        self._checkpoint.save()

    def _verify(self, day: Span) -> Batches:
        counts: list[Count] = []
        missing = 0
        for batch in self._search(day, counts):
            missing += len(batch)
            yield batch

        ledger, differences = self._checkpoint.ledger, self._checkpoint.differences
        whole = [(count.span, n) for count in counts if (n := self._unserved(count)) > 0]
        small = [(d.span, d.unserved) for d in differences.overlapping(day) if d.unserved > 0]
        self.overcounted += [span for span, _ in small or whole]
        in_ledger = sum(ledger.count(count.unpurged) for count in counts)
        self.days.append(
            Day(
                day=format_time(day.end)[:10],
                at_rsa=sum(count.total for count in counts),
                delivered=max(in_ledger - missing, 0),
                missing=missing,
                unexplained=sum(number for _, number in whole or small),
            )
        )

    def _search(self, day: Span, counts: list[Count]) -> Batches:
        """Deliver what is missing, and add RSA's counts of the day's parts to `counts`."""
        checkpoint, reconciler = self._checkpoint, self._reconciler
        for gap in checkpoint.gaps.overlapping(day):
            yield from reconciler.read_small(gap.span)
        for difference in checkpoint.differences.overlapping(day):
            yield from reconciler.read_small(difference.span)
        if self.deep:
            yield from reconciler.read(day, trust_after=ALL_TIME.start)
        for window in reconciler.windows(day):
            counts += yield from reconciler.compare(window)
        for count in counts:
            if self._unserved(count) > 0:
                yield from reconciler.read(count.span)

    def _unserved(self, count: Count) -> int:
        """How many of the events that RSA counts it has not served.

        That can be less than the surplus: RSA may select an event by a time that is a little
        off the one it shows, and the ledger then has it in the range next door.
        """
        known = self._checkpoint.differences.overlapping(count.span)
        return count.unexpected(self._checkpoint) + sum(each.unserved for each in known)
