"""The proof: the ledger against the service, day by day."""

from typing import NamedTuple

from ..api.source import Source
from ..checkpoint.checkpoint import Checkpoint
from ..times import DAY, Span, format_time
from .delivery import Batches
from .reconciler import Reconciler


class Day(NamedTuple):
    day: str
    at_rsa: int
    delivered: int
    missing: int

    @property
    def miscounted(self) -> bool:
        return self.at_rsa != self.delivered + self.missing


class Verification:
    """Finding a missing event delivers it. To only look, give this a copy of the checkpoint."""

    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self.days: list[Day] = []
        self._source = source
        self._checkpoint = checkpoint
        # What came before the checkpoint was not asked for, and what is newer awaits a poll.
        self.span = source.held(Span(checkpoint.state.origin, checkpoint.state.reached))

    @property
    def total(self) -> Day:
        counts = [(day.at_rsa, day.delivered, day.missing) for day in self.days]
        return Day("total", *map(sum, zip((0, 0, 0), *counts, strict=True)))

    def batches(self) -> Batches:
        state, ledger = self._checkpoint.state, self._checkpoint.ledger
        reconciler = Reconciler(self._source, self._checkpoint)
        for day in self.span.cut(*self.span.grid(DAY)):
            before = state.delivered
            yield from reconciler.recheck(day)
            tallies = yield from reconciler.compare(day)
            missing = state.delivered - before
            at_rsa = sum(tally.total for tally in tallies)
            delivered = max(sum(ledger.count(tally.unpurged) for tally in tallies) - missing, 0)
            self.days.append(Day(format_time(day.end)[:10], at_rsa, delivered, missing))
        self._checkpoint.save()
