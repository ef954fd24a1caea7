"""The steps of one poll of one log. docs/internals/delivery.md gives the reasons for each."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.ranges import Difference, Gap, SecondReading
from ..checkpoint.state import State
from ..rsa.source import Source, Stalled
from ..times import ALL_TIME, DAY, MINUTE, SECOND, Moment, Span, format_time
from . import position
from .delivery import Batches
from .reading import Resume
from .reconciler import Reconciler
from .windows import LONGEST_WINDOW, whole_second

logger = logging.getLogger(__name__)

# After this many requests in a row without a new event, a step leaves the rest to the next poll.
BUDGET = 200
SECOND_READING_BUDGET = 20  # The second reading is not urgent, so it takes less of each poll.
EARLY_RETRIES = 5  # This many polls retry a new gap or difference. After that, only sweeps do.
DIFFERENCES_PER_SWEEP = 4
LONGEST_OVERLAP, SHORTEST_OVERLAP = 4 * MINUTE, 30 * SECOND
_RECENT_STEP = 2**12 * SECOND  # about an hour


def poll(source: Source, checkpoint: Checkpoint, until: Moment | None = None) -> Batches:
    """Yield every event that RSA holds and the ledger lacks, as far as one poll looks for them.

    The position does not move past `until`.
    """
    state, steps = checkpoint.state, _Steps(source, checkpoint)

    with _noting_unfinished_work(source, state):
        stall = None
        try:
            yield from steps.resend(BUDGET)
            yield from steps.compare_recent()  # It comes early, since its reply gives RSA's time.
        except Stalled as error:
            stall = error  # It is raised below, so that new events do not wait behind it.
        now = source.now()
        position.correct(state, source.log, now)
        end = min(until.at(now), now) if until else now
        steps.plan_second_reading(now, end)
        yield from steps.read_new(now, end)
        if stall:
            raise stall
    state.health.last_success = source.clock.now()
    state.service.skew = source.time.skew
    if not checkpoint.resends.first():
        state.counters.owed = 0  # RSA no longer holds whatever has not been resent by now.
    checkpoint.save()

    if state.progress.is_sweep_due(now):
        yield from steps.sweep(now)
    else:
        yield from steps.retry_early()
    yield from steps.read_again(now)
    state.service.count_limit.end_poll()
    checkpoint.save()


def resend_forgotten(source: Source, checkpoint: Checkpoint) -> Batches:
    """Yield only the events that were removed from the ledger in order to be sent again."""
    return _Steps(source, checkpoint).resend(math.inf)


def recent_start(end: int) -> int:
    """Return the start of the recent range, which every poll counts.

    It is at least 24 hours before `end`. It moves only hourly, so that polls ask the same question.
    """
    return ((end - DAY) // _RECENT_STEP - 1) * _RECENT_STEP - 1


@contextmanager
def _noting_unfinished_work(source: Source, state: State) -> Iterator[None]:
    """If the run ends before it has caught up, note that a backlog is left, or that it is stuck."""
    counters, lifetime = state.counters, source.lifetime

    def recorded() -> int:
        return counters.delivered + counters.resent + counters.excluded

    before, started_at = recorded(), state.progress.position
    try:
        yield
        source.has_caught_up = True
    finally:
        has_moved = state.progress.position > started_at + MINUTE
        is_behind, is_out_of_time = not source.has_caught_up, lifetime.remaining() <= 0
        if is_behind and (recorded() > before or (has_moved and is_out_of_time)):
            lifetime.is_backlog_left = True
        elif is_behind and is_out_of_time:
            logger.warning(
                "%s log: the time limit ended this run with no progress, so any events after %s "
                "are still waiting. If that repeats, RSA or the output is too slow for the limit: "
                "raise --time-limit.",
                source.log.name,
                format_time(state.progress.position),
            )


class _Steps:
    def __init__(self, source: Source, checkpoint: Checkpoint) -> None:
        self._source = source
        self._checkpoint = checkpoint
        self._progress = checkpoint.state.progress
        self._service = checkpoint.state.service
        self._reconciler = Reconciler(source, checkpoint)

    def resend(self, budget: float) -> Batches:
        """Read the ranges whose events were removed from the ledger."""
        self._source.budget.renew()
        resends, reconciler = self._checkpoint.resends, self._reconciler
        while self._source.budget.since_delivery < budget and (resend := resends.first()):
            window = next(reconciler.windows(resend.span))
            yield from self._retry(list(self._checkpoint.gaps.overlapping(window)))
            yield from self._read_queued(window, resends.subtract)

    def compare_recent(self) -> Batches:
        """Find late events of the last day, except in the overlap, which `read_new` reads."""
        self._source.budget.renew()
        progress = self._progress
        span = Span(max(recent_start(progress.position), progress.origin), self._overlap_start())
        # Cutting through a range with a known difference would mean reading it again.
        for known in self._checkpoint.differences.overlapping(span):
            wider = Span(min(span.start, known.span.start), max(span.end, known.span.end))
            if wider.length <= LONGEST_WINDOW:
                span = wider
        yield from self._reconciler.compare_from(span, progress.recent, BUDGET)

    def plan_second_reading(self, now: int, end: int) -> None:
        """Queue the ranges that have become a day old for their second reading."""
        for aged in self._progress.take_aged(min(now, end + DAY)):
            # A backlog has yet to be read for the first time, so its second reading waits a day.
            is_backlog = aged.end > self._progress.position
            due = now + DAY if is_backlog else now
            self._checkpoint.second_readings.add(SecondReading(aged, due))

    def read_new(self, now: int, end: int) -> Batches:
        """Read from a little before the position up to `end`."""
        self._source.budget.renew()
        span = Span(max(self._overlap_start(), now - self._source.log.retention), end)
        unfinished = self._service.unfinished_window
        resume = Resume(self._note_unfinished, unfinished.length if unfinished else LONGEST_WINDOW)
        yield from self._reconciler.read(span, trust_after=recent_start(now), resume=resume)
        self._service.unfinished_window = None

    def sweep(self, now: int) -> Batches:
        """Compare the counts of all that is older than the recent range, then retry what failed."""
        self._source.budget.renew()
        progress, retention = self._progress, self._source.log.retention
        if progress.sweep.at is None:
            self._prune(now - retention, min(progress.swept, now) - retention)
        span = Span(max(now - retention, progress.origin), recent_start(progress.position))
        is_done = yield from self._reconciler.compare_from(span, progress.sweep, BUDGET)
        if is_done:
            progress.end_sweep(now)
            ranges = self._unresolved()
            gaps = [item for item in ranges if isinstance(item, Gap)]
            differences = [item for item in ranges if isinstance(item, Difference)]
            yield from self._retry([*gaps, *differences[:DIFFERENCES_PER_SWEEP]])

    def retry_early(self) -> Batches:
        """Retry one new gap or difference that fits on a page, in case a replica only lagged."""
        for item in self._unresolved():
            rows = self._checkpoint.ledger.count(item.span)
            if isinstance(item, Difference):
                rows += item.surplus
            if item.tries < EARLY_RETRIES and rows < self._source.log.page_size:
                yield from self._retry([item])
                return

    def read_again(self, now: int) -> Batches:
        """Do this poll's share of the second reading."""
        self._source.budget.renew()
        queue = self._checkpoint.second_readings

        def mark_done(done: Span) -> None:
            later = [each for each in queue.overlapping(done) if each.due > now]
            queue.subtract(done)
            for each in later:  # A rewind may have queued the same range for another day.
                shared = Span(max(each.span.start, done.start), min(each.span.end, done.end))
                queue.add(SecondReading(shared, each.due))

        while self._source.budget.since_delivery < SECOND_READING_BUDGET:
            due = [each.span for each in queue.overlapping(ALL_TIME) if each.due <= now]
            if not due:
                return
            window = next(self._reconciler.windows(due[0]))
            yield from self._read_queued(window, mark_done, trust_after=ALL_TIME.start)

    def _read_queued(
        self, span: Span, mark_done: Callable[[Span], None], trust_after: int | None = None
    ) -> Batches:
        """Read a span from a queue, and take it off page by page, in case the run ends first."""
        resume = Resume(lambda rest: mark_done(Span(span.start, rest.start)))
        held = self._source.held(span)
        yield from self._reconciler.read(held, trust_after=trust_after, resume=resume)
        mark_done(span)
        self._checkpoint.save()

    def _unresolved(self) -> list[Gap | Difference]:
        """Return the gaps, and the differences with unserved events, the least tried first."""
        ranges: list[Gap | Difference] = list(self._checkpoint.gaps.overlapping(ALL_TIME))
        differences = self._checkpoint.differences.overlapping(ALL_TIME)
        ranges += [each for each in differences if each.unserved > 0]
        return sorted(ranges, key=lambda each: (each.tries, -each.span.end))

    def _retry(self, ranges: list[Gap | Difference]) -> Batches:
        checkpoint, reconciler = self._checkpoint, self._reconciler
        for item in ranges:
            table = checkpoint.gaps if isinstance(item, Gap) else checkpoint.differences
            table.note_try(item.span)
            checkpoint.save()
            yield from reconciler.read_small(item.span)
            if self._source.budget.since_delivery >= BUDGET:
                return

    def _prune(self, oldest: int, oldest_at_last_sweep: int) -> None:
        """Check the checkpoint, and drop from it the ranges that RSA has purged."""
        checkpoint = self._checkpoint
        checkpoint.check_integrity()
        # The last sweep's time is used, so that a clock must be wrong twice to empty the ledger.
        checkpoint.prune(oldest_at_last_sweep - DAY)
        purged = Span(ALL_TIME.start, oldest)
        checkpoint.differences.drop(purged)
        for gap in checkpoint.gaps.overlapping(purged):
            gone = Span(gap.span.start, min(gap.span.end, oldest))
            why = "before RSA could serve them"
            position.declare_lost(self._progress, gone, self._source.log, why)
        checkpoint.gaps.subtract(purged)

    def _note_unfinished(self, window: Span) -> None:
        """Keep the window that is being read, so that the next run need not find its size again."""
        self._service.unfinished_window = window

    def _overlap_start(self) -> int:
        """Return a time a little before the position, since events often appear seconds late.

        The overlap shrinks on a busy tenant, so that reading it again takes about half a page.
        There is none in the middle of a backlog, where it could cost many pages in every run.
        """
        if self._service.unfinished_window:
            return self._progress.position
        end, overlap = self._progress.position, LONGEST_OVERLAP
        ledger, half_a_page = self._checkpoint.ledger, self._source.log.page_size // 2
        while overlap > SHORTEST_OVERLAP and ledger.count(Span(end - overlap, end)) > half_a_page:
            overlap //= 2
        return max(whole_second(end - overlap), self._progress.origin)
