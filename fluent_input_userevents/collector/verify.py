"""The proof: the ledger against RSA, day by day."""

from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, Span, format_time
from .delivery import Batches
from .reconciler import Count, Reconciler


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
        self.lost = state.lost
        # What came before the checkpoint was not asked for, and what is newer awaits a poll.
        asked = Span(max(state.origin, within.start), min(state.reached, within.end))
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
        checkpoint, reconciler = self._checkpoint, self._reconciler
        before = reconciler.delivery.found
        for doubt in checkpoint.gaps.overlapping(day) + checkpoint.differences.overlapping(day):
            yield from reconciler.read_small(doubt.span)
        if self.deep:
            yield from reconciler.read(day, counted_later=True)
        counts: list[Count] = []
        for piece in reconciler.pieces(day, reconciler.window_events):
            counts += yield from reconciler.compare(piece)
        for count in counts:
            if reconciler.surplus(count) > 0:
                yield from reconciler.read(count.span)

        higher = [(count.span, n) for count in counts if (n := reconciler.surplus(count)) > 0]
        small = [(d.span, d.value) for d in checkpoint.differences.overlapping(day) if d.value > 0]
        self.overcounted += [span for span, _ in small or higher]
        missing = reconciler.delivery.found - before
        in_ledger = sum(checkpoint.ledger.count(count.unpurged) for count in counts)
        self.days.append(
            Day(
                day=format_time(day.end)[:10],
                at_rsa=sum(count.total for count in counts),
                delivered=max(in_ledger - missing, 0),
                missing=missing,
                unexplained=sum(surplus for _, surplus in higher or small),
            )
        )
