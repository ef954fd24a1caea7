"""One poll of one log. docs/delivery.md explains each step."""

import math
from itertools import islice

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ranges import Range
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, HOUR, MINUTE, SECOND, Moment, Span
from . import position
from .delivery import Batches
from .reconciler import Reconciler
from .windows import LONGEST_WINDOW, allowed_ranges, whole_second

BUDGET = 200  # requests in a row that find nothing, for each step of a poll
REREAD_BUDGET = 20  # the same for the second reading, which is in no hurry
EARLY_RETRIES = 5  # polls in which a new gap or difference is read again, before only sweeps do
DIFFERENCES_PER_SWEEP = 4
LONGEST_OVERLAP, SHORTEST_OVERLAP = 4 * MINUTE, 30 * SECOND
_RECENT_STEP = 2**12 * SECOND  # about an hour


def poll(source: Source, checkpoint: Checkpoint, since: Moment) -> Batches:
    state = checkpoint.state
    if not state.begun:
        position.begin(source, checkpoint, since)
    steps = _Steps(source, checkpoint)

    yield from steps.reread(due=0, budget=BUDGET)  # deliveries that were forgotten
    yield from steps.compare_recent()  # early, because its reply also tells RSA's time
    now = source.now()
    position.correct(source, checkpoint, since, now)
    steps.plan_second_reading(now)
    yield from steps.read_new(now)
    state.last_success, state.skew = source.clock.now(), source.time.skew
    state.owed = 0  # whatever has not come by now, RSA no longer holds
    checkpoint.save()

    if abs(now - state.swept) >= HOUR:
        yield from steps.sweep(now)
    else:
        yield from steps.retry_early()
    yield from steps.reread(due=now, budget=REREAD_BUDGET)
    checkpoint.save()


def resend_forgotten(source: Source, checkpoint: Checkpoint) -> Batches:
    """Only the first step of a poll."""
    return _Steps(source, checkpoint).reread(due=0, budget=math.inf)


def recent_start(end: int) -> int:
    """At least 24 hours before `end`. It moves only hourly, so that polls ask the same question."""
    return ((end - DAY) // _RECENT_STEP - 1) * _RECENT_STEP - 1


class _Steps:
    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._state = checkpoint.state

    def compare_recent(self) -> Batches:
        """Find late events of the last day. The overlap is left out, since it is read anyway."""
        state, reconciler = self._state, self._reconciler()
        span = Span(recent_start(state.checked), self._overlap_start())
        # Cutting through a range with a known difference would mean reading it again.
        for known in self._checkpoint.differences.overlapping(span):
            wider = Span(min(span.start, known.span.start), max(span.end, known.span.end))
            span = wider if wider.length <= LONGEST_WINDOW else span
        yield from reconciler.compare(span)
        if not reconciler.gave_up:
            state.checked = state.position

    def read_new(self, now: int) -> Batches:
        start = max(self._overlap_start(), now - self._source.log.retention)
        yield from self._reconciler().read(Span(start, now), counted_later=True)

    def plan_second_reading(self, now: int) -> None:
        """Queue what has become a day old. Counts miss a deletion that cancels an arrival."""
        state = self._state
        aged = Span(max(state.reread_to, state.origin), now - DAY)
        if aged.length >= HOUR:
            for part in aged.cut(state.position):
                is_backlog = part.end > state.position  # its first reading is only about to come
                self._checkpoint.rereads.add(part, now + DAY if is_backlog else now)
            state.reread_to = aged.end

    def reread(self, due: int, budget: float) -> Batches:
        """Read the queued ranges that are due, until `budget` requests in a row find nothing."""
        rereads, reconciler = self._checkpoint.rereads, self._reconciler()
        while reconciler.delivery.fruitless < budget and (queued := rereads.earliest(due)):
            piece = next(reconciler.pieces(queued.span, reconciler.window_events))
            is_second_reading = queued.value > 0  # of a range that the sweeps count
            yield from reconciler.read(self._source.held(piece), counted_later=is_second_reading)
            rereads.subtract(piece, most_value=due)
            self._checkpoint.save()

    def sweep(self, now: int) -> Batches:
        """Compare all of retention. If that takes too long, the next poll goes on with it."""
        state, reconciler = self._state, self._reconciler()
        oldest = now - self._source.log.retention
        if state.sweeping_from is None:
            self._tidy(oldest, min(state.swept, now) - self._source.log.retention)
        rest = Span(max(state.sweeping_from or 0, oldest), recent_start(state.position))
        for allowed in allowed_ranges(rest):
            for piece in reconciler.pieces(allowed, state.count_limit or math.inf):
                state.sweeping_from = piece.start
                self._checkpoint.save()
                yield from reconciler.compare(piece)
                if reconciler.gave_up:
                    return
        state.swept, state.sweeping_from = now, None
        doubts = self.doubts()
        gaps, differences = [d for d in doubts if not d.value], [d for d in doubts if d.value]
        yield from self.retry(gaps + differences[:DIFFERENCES_PER_SWEEP])

    def doubts(self) -> list[Range]:
        """Gaps, and ranges where RSA counts more than it served. The least tried come first."""
        gaps = self._checkpoint.gaps.overlapping(ALL_TIME)
        differences = self._checkpoint.differences.overlapping(ALL_TIME)
        doubts = gaps + [each for each in differences if each.value > 0]
        return sorted(doubts, key=lambda each: (each.reads, -each.span.end))

    def retry_early(self) -> Batches:
        """Try one new doubt that costs only a page. A lagging replica soon catches up."""
        ledger, page_size = self._checkpoint.ledger, self._source.log.page_size
        new = (doubt for doubt in self.doubts() if doubt.reads < EARLY_RETRIES)
        cheap = (doubt for doubt in new if doubt.value + ledger.count(doubt.span) < page_size)
        yield from self.retry(list(islice(cheap, 1)))

    def retry(self, doubts: list[Range]) -> Batches:
        reconciler = self._reconciler()
        for doubt in doubts:
            table = self._checkpoint.differences if doubt.value else self._checkpoint.gaps
            table.count_read(doubt.span)
            self._checkpoint.save()
            yield from reconciler.read_small(doubt.span)
            if reconciler.gave_up:
                return

    def _tidy(self, oldest: int, oldest_at_last_sweep: int) -> None:
        checkpoint, state = self._checkpoint, self._state
        checkpoint.audit()
        # By the last sweep's time, so that a clock must be wrong twice to empty the ledger.
        checkpoint.ledger.prune(oldest_at_last_sweep - DAY)
        purged = Span(ALL_TIME.start, oldest)
        checkpoint.differences.drop(purged)
        for gap in checkpoint.gaps.overlapping(purged):
            gone = Span(gap.span.start, min(gap.span.end, oldest))
            position.declare_lost(state, gone, self._source.log, "before RSA could serve them")
        checkpoint.gaps.subtract(purged)
        if state.count_limit:  # try larger ranges again
            fits_all = state.count_limit > checkpoint.ledger.count(ALL_TIME)
            state.count_limit = None if fits_all else 2 * state.count_limit

    def _overlap_start(self) -> int:
        """A little before the position: events often show some seconds after their time."""
        end, overlap = self._state.position, LONGEST_OVERLAP
        ledger, half_a_page = self._checkpoint.ledger, self._source.log.page_size // 2
        while overlap > SHORTEST_OVERLAP and ledger.count(Span(end - overlap, end)) > half_a_page:
            overlap //= 2
        return max(whole_second(end - overlap), self._state.origin)

    def _reconciler(self) -> Reconciler:
        return Reconciler(self._source, self._checkpoint, BUDGET)
