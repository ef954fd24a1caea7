"""Comparing each log's ledger with RSA, day by day."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.destinations import Destination, survey
from ...checkpoint.files import scratch_checkpoint
from ...checkpoint.provisional import FinalMark
from ...checkpoint.requests import Forget, submit
from ...checkpoint.storage import Storage, kept_logs
from ...checkpoint.tenant import Tenant
from ...collector.counts import Count
from ...collector.delivery import Batches
from ...collector.reconciler import Reconciler
from ...errors import CheckpointError, UsageError
from ...outputs import Output
from ...rsa.events import span_of
from ...rsa.session import Session
from ...rsa.source import Source
from ...run.following import carry_over
from ...run.identity import claim
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, Span, format_time
from ..archive.damage import check_archive, remedy
from ..archive.manifest import logs_archived_in
from ..heal.findings import Findings
from .feeders import feeding_archive, logs_to_repair
from .report import LedgerDay, LogResult, Report
from .scope import Scope, count_earlier, count_waiting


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

    def result(self, log: str, now: int) -> LogResult:
        return LogResult(
            log,
            now,
            self.span,
            self.days,
            self.total,
            compared="ids" if self.deep else "counts",
            is_unreached=self.span.length < 0,
            gaps=self.gaps,
            unexplained=self.total.unexplained,
            route=self._checkpoint.state.route,
            excluded=self._checkpoint.excluded.count(self.span),
            not_in_index=Findings(self._checkpoint).count_resent_in_vain(self.span),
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


def compare_ledgers(session: Session, storage: Storage, scope: Scope, *outputs: Output) -> Report:
    """Compare the ledger of each log's watched destinations with RSA.

    With --repair, each of `outputs` is sent the events that its own ledger lacks.
    """
    with session:
        return _LedgerCheck(session, storage, scope).run(outputs if scope.repair else ())


class _LedgerCheck:
    def __init__(self, session: Session, storage: Storage, scope: Scope) -> None:
        self._session, self._storage, self._scope = session, storage, scope
        self._tenant = Tenant.of(session.credentials, storage.tenant)
        find = storage.directory if scope.repair else storage.existing_directory
        self._directory = find(self._tenant)
        self._logs = kept_logs(self._directory, scope.log)
        self._results: dict[Path, LogResult] = {}  # by checkpoint file
        self._others: dict[Path, tuple[str, Destination]] = {}
        self._given_archive = self._feeding_given_archive()

    def run(self, outputs: Sequence[Output]) -> Report:
        code, logs = 0, [logs_to_repair(self._directory, self._logs, each) for each in outputs]
        for output, its_logs in zip(outputs, logs, strict=True):
            runner = Runner(self._session, output)
            code = code or runner.run(its_logs, partial(self._repair, runner))
        code = code or Runner(self._session, Output()).run(self._logs, self._look)
        results = [
            result
            for log in self._logs
            for _, result in sorted(self._results.items())
            if result.log == log.name
        ]
        if not (results or code):
            raise UsageError("No verdict: all destinations are retired. To bring one back, run it.")
        others = [other for _, other in sorted(self._others.items())]
        return Report(self._scope, self._tenant.name, results, code, others=others)

    def _feeding_given_archive(self) -> set[Path]:
        """Return the checkpoints of the folder that --archive names. It must have some."""
        if not self._scope.archive or self._scope.repair:  # A repair's output finds its own.
            return set()
        archive, paths = Path(self._scope.archive), set()
        for log in (each.name for each in self._logs):
            if found := feeding_archive(archive, log, survey(self._directory, log)):
                paths.add(found.path)
            elif os.path.isdir(archive) and log in logs_archived_in(archive):
                raise UsageError(
                    f"No checkpoint in {self._directory} feeds the {log} log of {archive}. Give "
                    "its --checkpoint-dir, or compare the folder itself with RSA: use --against "
                    "in place of --archive."
                )
        if not paths:
            check_archive(archive, self._logs[0].name, None)  # This says what the folder lacks.
        return paths

    def _repair(self, runner: Runner, source: Source) -> None:
        with runner.open(self._directory, source, self._storage.tenant) as collector:
            checkpoint = collector.checkpoint
            if runner.output.target.kind == "archive":  # It may have moved since the last poll.
                self._given_archive.add(checkpoint.path)
            result = self._compare(source, checkpoint, partial(runner.pump, source.log))
            result.is_repaired = True

    def _look(self, source: Source) -> None:
        """Compare the watched destinations that were not repaired, on copies of their ledgers."""
        known = survey(self._directory, source.log.name)
        usable = {each.path for each in known if each.is_watched and each.state.progress.begun}
        for each in (each for each in known if each.path not in self._results):
            is_wanted = each.is_watched or each.path in self._given_archive
            if not is_wanted or (usable and not each.state.progress.begun):
                self._others[each.path] = source.log.name, each
                continue
            with ExitStack() as stack:
                try:
                    copy = stack.enter_context(scratch_checkpoint(each.path))
                except CheckpointError as error:  # Some damage shows only in a whole reading.
                    if not usable - {each.path}:
                        raise each.error or error from None
                    self._others[each.path] = source.log.name, each._replace(error=error)
                else:
                    self._look_at(source, each, copy)

    def _look_at(self, source: Source, destination: Destination, copy: Checkpoint) -> None:
        # With no adapter running, what a shipper may not have stored is missing.
        if not FinalMark(copy.path).is_in_use():
            copy.forget_unstored(source.clock.monotonic())
        is_fed = not (destination.is_left_behind or destination.is_retired)
        result = self._compare(source, copy, partial(self._resend_if_asked, copy.path), is_fed)
        result.stalled = destination if result.waiting.is_overdue or not is_fed else None

    def _resend_if_asked(self, path: Path, missing: Batches) -> None:
        ranges = [span_of(event.at for event in batch) for batch in missing if batch]
        if ranges and self._scope.resend:
            # The ledger lacks them already, so reading their ranges again is enough. Naming
            # their ids would repeat those that the collector has found meanwhile.
            submit(path, [Forget(*each) for each in ranges])

    def _compare(
        self,
        source: Source,
        checkpoint: Checkpoint,
        take_missing: Callable[[Batches], None],
        is_fed: bool = True,
    ) -> LogResult:
        scope, path, log = self._scope, checkpoint.path, source.log.name
        if not checkpoint.state.progress.begun:
            raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
        carry_over(source, checkpoint)
        claim(checkpoint, self._tenant, source)
        span, omissions = scope.narrow(source.log, now := source.now())
        # The counts come first, since a running collector moves on while this copy does not.
        waiting = count_waiting(source, checkpoint, scope, is_fed=is_fed)
        omissions += count_earlier(source, checkpoint, span)
        archive = self._archive_of(checkpoint)
        damages = check_archive(archive, log, checkpoint) if archive else []
        verification = Verification(source, checkpoint, span, deep=scope.deep)
        take_missing(verification.batches())
        result = self._results[path] = verification.result(log, now)
        result.waiting, result.omissions = waiting, omissions
        result.names_destination = len(survey(self._directory, log)) > 1
        if archive and damages:
            result.damages, result.damage_remedy = damages, remedy(archive, damages, path.parent)
        return result

    def _archive_of(self, checkpoint: Checkpoint) -> Path | None:
        if self._scope.archive and checkpoint.path in self._given_archive:
            return Path(self._scope.archive)
        target = checkpoint.state.route.feeds
        return Path(target.place) if target and target.kind == "archive" and target.place else None
