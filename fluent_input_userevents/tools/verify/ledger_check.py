"""Comparing each log's ledger with RSA, day by day."""

import math
from typing import NamedTuple

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.files import checkpoint_path, scratch_checkpoint
from ...checkpoint.provisional import FinalMark
from ...checkpoint.requests import Forget, submit
from ...checkpoint.storage import Storage, kept_logs
from ...checkpoint.tenant import Tenant
from ...collector.counts import Count
from ...collector.delivery import Batches
from ...collector.reconciler import Reconciler
from ...errors import CheckpointError, UsageError
from ...outputs import Output
from ...rsa.events import Event
from ...rsa.logs import Log
from ...rsa.session import Session
from ...rsa.source import Source
from ...run.following import carry_over
from ...run.identity import claim
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, SECOND, Moment, Span, format_time
from .backlog import Backlog, count_backlog

USUAL_MAX_LAG = 2 * DAY  # a weekend's outage shows on Monday, with weeks left to mend it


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


class Scope(NamedTuple):
    """What to verify, and how."""

    log: list[Log] | None = None
    since: Moment | None = None
    until: Moment | None = None
    deep: bool = False
    repair: bool = False
    resend: bool = False
    max_lag: float | None = None  # seconds

    @property
    def longest_wait(self) -> float:
        """How old an event beyond the range may be. Whoever gives an end means to omit them."""
        if self.max_lag:
            return self.max_lag * SECOND
        return math.inf if self.until else USUAL_MAX_LAG


class Result(NamedTuple):
    verification: Verification
    waiting: Backlog


def verify(
    session: Session, storage: Storage, scope: Scope, output: Output
) -> tuple[int, dict[str, Result]]:
    """Returns the exit code of any failure, and the result for each log that had none."""
    runner, tenant = Runner(session, output), Tenant.of(session.credentials, storage.tenant)
    directory = storage.directory(tenant) if scope.repair else storage.existing_directory(tenant)
    logs, results = kept_logs(directory, scope.log), {}

    def verify_log(source: Source) -> None:
        path = checkpoint_path(directory, source.log.name)
        opened = runner.open_checkpoint(path, source) if scope.repair else scratch_checkpoint(path)
        with opened as checkpoint:
            if not (scope.repair or FinalMark(path).is_in_use()):  # no adapter will make them final
                checkpoint.forget_unstored(source.clock.monotonic())
            if not checkpoint.state.progress.begun:
                raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
            carry_over(source, checkpoint)
            claim(checkpoint, tenant, source)
            span = _span(scope, source)
            # First, since a running collector moves on while this copy of its ledger does not.
            waiting = count_waiting(source, checkpoint, scope)
            verification = Verification(source, checkpoint, span, deep=scope.deep)
            if not scope.resend:
                runner.pump(source.log, verification.batches())
            elif ranges := [span_of(batch) for batch in verification.batches() if batch]:
                # The ledger lacks them already, so reading their ranges again is enough. Naming
                # their ids would repeat those that the collector has found meanwhile.
                submit(path, [Forget(*each) for each in ranges])
            results[source.log.name] = Result(verification, waiting)

    with session:
        code = runner.run(logs, verify_log)
    return code, {log.name: results[log.name] for log in logs if log.name in results}


def count_waiting(source: Source, checkpoint: Checkpoint, scope: Scope) -> Backlog:
    """The events that the collector has not reached."""
    now = source.now()
    end = scope.until.at(now) if scope.until and not scope.max_lag else now
    unread = Span(checkpoint.state.progress.reached, min(end, now))
    return count_backlog(source, unread, scope.longest_wait, checkpoint.ledger)


def span_of(events: list[Event]) -> Span:
    """To the end of the second, since RSA may store a later time than it shows."""
    times = [event.at for event in events]
    return Span(min(times) - 1, max(times) + 999)


def _span(scope: Scope, source: Source) -> Span:
    start = scope.since.at(source.now()) if scope.since else ALL_TIME.start
    end = scope.until.at(source.now()) if scope.until else ALL_TIME.end
    if end < start:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")
    return Span(start, end)
