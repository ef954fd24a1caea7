"""Comparing each log's ledger with RSA, day by day."""

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.files import checkpoint_path, scratch_checkpoint
from ...checkpoint.provisional import FinalMark
from ...checkpoint.requests import Forget, submit
from ...checkpoint.storage import Storage, kept_logs
from ...checkpoint.tenant import Tenant
from ...collector.counts import Count
from ...collector.delivery import Batches
from ...collector.reconciler import Reconciler
from ...errors import CheckpointError
from ...outputs import Output
from ...rsa.events import span_of
from ...rsa.session import Session
from ...rsa.source import Source
from ...run.following import carry_over
from ...run.identity import claim
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, Span, format_time, span_between
from .report import LedgerDay, LogResult, Report
from .scope import Backlog, Scope, count_waiting


class Verification:
    """Compares one log's ledger with RSA, by counts or, if `deep`, by ids.

    It runs the collector's own search, so each missing event that it finds is yielded and enters
    the ledger. To only look, give it a copy of the checkpoint.
    """

    def __init__(
        self, source: Source, checkpoint: Checkpoint, within: Span = ALL_TIME, *, deep: bool = False
    ) -> None:
        state = checkpoint.state
        self.deep = deep
        self.days: list[LedgerDay] = []
        self.gaps: list[Span] = []
        self.overcounted: list[Span] = []
        self.lost = state.progress.lost
        # Events before the checkpoint's start were not asked for, and newer ones await a poll.
        asked = Span(
            max(state.progress.origin, within.start), min(state.progress.reached, within.end)
        )
        self.span = source.held(asked)
        self._checkpoint = checkpoint
        self._reconciler = Reconciler(source, checkpoint)

    @property
    def total(self) -> LedgerDay:
        columns = zip(*(day[1:] for day in self.days), strict=True)
        return LedgerDay("total", *map(sum, columns))

    def result(self, log: str, waiting: Backlog) -> LogResult:
        return LogResult(
            log,
            self.span,
            self.days,
            self.total,
            compared="ids" if self.deep else "counts",
            is_unreached=self.span.length < 0,
            gaps=self.gaps,
            unexplained=self.total.unexplained,
            waiting=waiting,
            lost=self.lost,
            overcounted=self.overcounted,
        )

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
            LedgerDay(
                day=format_time(day.end)[:10],
                at_rsa=sum(count.total for count in counts),
                delivered=max(in_ledger - missing, 0),
                missing=missing,
                unexplained=sum(number for _, number in whole or small),
            )
        )

    def _search(self, day: Span, counts: list[Count]) -> Batches:
        """Yield the missing events, and add RSA's counts of the day's parts to `counts`."""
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
        """Return how many of the events that RSA counts it has not served.

        That can be less than the surplus: RSA may select an event by a time that is a little
        off the one it shows, and the ledger then has it in the range next door.
        """
        known = self._checkpoint.differences.overlapping(count.span)
        return count.unexpected(self._checkpoint) + sum(each.unserved for each in known)


def compare_ledgers(session: Session, storage: Storage, scope: Scope, output: Output) -> Report:
    """Compare each log's ledger with RSA. With --repair, missing events go to `output`."""
    runner, tenant = Runner(session, output), Tenant.of(session.credentials, storage.tenant)
    directory = storage.directory(tenant) if scope.repair else storage.existing_directory(tenant)
    logs, results = kept_logs(directory, scope.log), {}

    def verify_log(source: Source) -> None:
        path = checkpoint_path(directory, source.log.name)
        opened = (
            runner.open_checkpoint(directory, source) if scope.repair else scratch_checkpoint(path)
        )
        with opened as checkpoint:
            # With no adapter running, events that a shipper may not have stored count as missing.
            if not (scope.repair or FinalMark(path).is_in_use()):
                checkpoint.forget_unstored(source.clock.monotonic())
            if not checkpoint.state.progress.begun:
                raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
            carry_over(source, checkpoint)
            claim(checkpoint, tenant, source)
            span = span_between(scope.since, scope.until, source.now())
            # This comes first, since a running collector moves on while this copy does not.
            waiting = count_waiting(source, checkpoint, scope)
            verification = Verification(source, checkpoint, span, deep=scope.deep)
            if not scope.resend:
                runner.pump(source.log, verification.batches())
            elif ranges := [span_of(e.at for e in each) for each in verification.batches() if each]:
                # The ledger lacks them already, so reading their ranges again is enough. Naming
                # their ids would repeat those that the collector has found meanwhile.
                submit(path, [Forget(*each) for each in ranges])
            results[source.log.name] = verification.result(source.log.name, waiting)

    with session:
        code = runner.run(logs, verify_log)
    return Report(scope, [results[log.name] for log in logs if log.name in results], code)
