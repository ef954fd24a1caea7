"""One poll of one log. docs/delivery.md explains each step."""

import math

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ranges import Difference, Gap, SecondReading
from ..rsa.source import Source, Stalled
from ..times import ALL_TIME, DAY, MINUTE, SECOND, Span
from . import position
from .delivery import Batches
from .reconciler import Reconciler
from .windows import LONGEST_WINDOW, whole_second

BUDGET = 200  # requests in a row that find nothing, before a step leaves the rest to the next poll
SECOND_READING_BUDGET = 20  # it is in no hurry
EARLY_RETRIES = 5  # polls in which a new gap or difference is read again, before only sweeps do
DIFFERENCES_PER_SWEEP = 4
LONGEST_OVERLAP, SHORTEST_OVERLAP = 4 * MINUTE, 30 * SECOND
_RECENT_STEP = 2**12 * SECOND  # about an hour


def poll(source: Source, checkpoint: Checkpoint) -> Batches:
    state, steps = checkpoint.state, _Steps(source, checkpoint)

    stall = None
    try:
        yield from steps.resend(BUDGET)
        yield from steps.compare_recent()  # early, because its reply also tells RSA's time
    except Stalled as error:
        stall = error  # new events do not wait behind it
    now = source.now()
    position.correct(state, source.log, now)
    steps.plan_second_reading(now)
    yield from steps.read_new(now)
    if stall:
        raise stall
    state.health.last_success = source.clock.now()
    state.service.skew = source.time.skew
    if not checkpoint.resends.first():
        state.counters.owed = 0  # whatever has not come by now, RSA no longer holds
    checkpoint.save()

    if state.progress.is_sweep_due(now):
        yield from steps.sweep(now)
    else:
        yield from steps.retry_early()
    yield from steps.read_again(now)
    state.service.count_limit.end_poll()
    checkpoint.save()


def resend_forgotten(source: Source, checkpoint: Checkpoint) -> Batches:
    """Only the first step of a poll."""
    return _Steps(source, checkpoint).resend(math.inf)


def recent_start(end: int) -> int:
    """At least 24 hours before `end`. It moves only hourly, so that polls ask the same question."""
    return ((end - DAY) // _RECENT_STEP - 1) * _RECENT_STEP - 1


class _Steps:
    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._progress = checkpoint.state.progress
        self._reconciler = Reconciler(source, checkpoint)

    def resend(self, budget: float) -> Batches:
        """Read the ranges in which deliveries were forgotten."""
        self._source.budget.renew()
        resends, reconciler = self._checkpoint.resends, self._reconciler
        while self._source.budget.fruitless < budget and (resend := resends.first()):
            window = next(reconciler.windows(resend.span))
            yield from self._retry(list(self._checkpoint.gaps.overlapping(window)))
            yield from reconciler.read(self._source.held(window))
            resends.subtract(window)
            self._checkpoint.save()

    def compare_recent(self) -> Batches:
        """Find late events of the last day. The overlap is left out, since it is read anyway."""
        self._source.budget.renew()
        progress = self._progress
        span = Span(max(recent_start(progress.position), progress.origin), self._overlap_start())
        # Cutting through a range with a known difference would mean reading it again.
        for known in self._checkpoint.differences.overlapping(span):
            wider = Span(min(span.start, known.span.start), max(span.end, known.span.end))
            if wider.length <= LONGEST_WINDOW:
                span = wider
        yield from self._reconciler.resume(span, progress.recent, BUDGET)

    def plan_second_reading(self, now: int) -> None:
        """Queue what has become a day old. Counts miss a deletion that cancels an arrival."""
        for aged in self._progress.take_aged(now):
            is_backlog = aged.end > self._progress.position  # its first reading is about to come
            due = now + DAY if is_backlog else now
            self._checkpoint.second_readings.add(SecondReading(aged, due))

    def read_new(self, now: int) -> Batches:
        self._source.budget.renew()
        span = Span(max(self._overlap_start(), now - self._source.log.retention), now)
        return self._reconciler.read(span, trust_after=recent_start(now))

    def sweep(self, now: int) -> Batches:
        """Compare all of retention, and then try the doubts again."""
        self._source.budget.renew()
        progress, retention = self._progress, self._source.log.retention
        if progress.sweep.at is None:
            self._tidy(now - retention, min(progress.swept, now) - retention)
        span = Span(max(now - retention, progress.origin), recent_start(progress.position))
        is_done = yield from self._reconciler.resume(span, progress.sweep, BUDGET)
        if is_done:
            progress.end_sweep(now)
            doubts = self._doubts()
            gaps = [doubt for doubt in doubts if isinstance(doubt, Gap)]
            differences = [doubt for doubt in doubts if isinstance(doubt, Difference)]
            yield from self._retry([*gaps, *differences[:DIFFERENCES_PER_SWEEP]])

    def retry_early(self) -> Batches:
        """Try one new doubt that costs only a page. A lagging replica soon catches up."""
        for doubt in self._doubts():
            rows = self._checkpoint.ledger.count(doubt.span)
            if isinstance(doubt, Difference):
                rows += doubt.surplus
            if doubt.tries < EARLY_RETRIES and rows < self._source.log.page_size:
                yield from self._retry([doubt])
                return

    def read_again(self, now: int) -> Batches:
        """Do a share of the second reading."""
        self._source.budget.renew()
        queue, reconciler = self._checkpoint.second_readings, self._reconciler
        while self._source.budget.fruitless < SECOND_READING_BUDGET:
            due = [each.span for each in queue.overlapping(ALL_TIME) if each.due <= now]
            if not due:
                return
            window = next(reconciler.windows(due[0]))
            yield from reconciler.read(self._source.held(window), trust_after=ALL_TIME.start)
            later = [each for each in queue.overlapping(window) if each.due > now]
            queue.subtract(window)
            for each in later:  # a rewind has queued the same range for another day
                shared = Span(max(each.span.start, window.start), min(each.span.end, window.end))
                queue.add(SecondReading(shared, each.due))
            self._checkpoint.save()

    def _doubts(self) -> list[Gap | Difference]:
        """Gaps, and ranges where RSA counts more than it served. The least tried come first."""
        doubts: list[Gap | Difference] = list(self._checkpoint.gaps.overlapping(ALL_TIME))
        differences = self._checkpoint.differences.overlapping(ALL_TIME)
        doubts += [each for each in differences if each.unserved > 0]
        return sorted(doubts, key=lambda each: (each.tries, -each.span.end))

    def _retry(self, doubts: list[Gap | Difference]) -> Batches:
        checkpoint, reconciler = self._checkpoint, self._reconciler
        for doubt in doubts:
            table = checkpoint.gaps if isinstance(doubt, Gap) else checkpoint.differences
            table.note_try(doubt.span)
            checkpoint.save()
            yield from reconciler.read_small(doubt.span)
            if self._source.budget.fruitless >= BUDGET:
                return

    def _tidy(self, oldest: int, oldest_at_last_sweep: int) -> None:
        checkpoint = self._checkpoint
        checkpoint.check_integrity()
        # By the last sweep's time, so that a clock must be wrong twice to empty the ledger.
        checkpoint.prune(oldest_at_last_sweep - DAY)
        purged = Span(ALL_TIME.start, oldest)
        checkpoint.differences.drop(purged)
        for gap in checkpoint.gaps.overlapping(purged):
            gone = Span(gap.span.start, min(gap.span.end, oldest))
            why = "before RSA could serve them"
            position.declare_lost(self._progress, gone, self._source.log, why)
        checkpoint.gaps.subtract(purged)

    def _overlap_start(self) -> int:
        """A little before the position: events often show some seconds after their time."""
        end, overlap = self._progress.position, LONGEST_OVERLAP
        ledger, half_a_page = self._checkpoint.ledger, self._source.log.page_size // 2
        while overlap > SHORTEST_OVERLAP and ledger.count(Span(end - overlap, end)) > half_a_page:
            overlap //= 2
        return max(whole_second(end - overlap), self._progress.origin)
