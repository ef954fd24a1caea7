"""`verify --against`: comparing RSA with a store, and the two ways to repair it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain, islice
from pathlib import Path

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.destinations import Destination, survey
from ...checkpoint.files import read_checkpoint
from ...checkpoint.requests import Forget, submit
from ...checkpoint.state import SHORTEST_OUTAGE, State
from ...checkpoint.storage import Storage, kept_logs, logs_in, refuse_other_tenants
from ...checkpoint.tenant import Tenant
from ...cli.progress_bar import ProgressBar
from ...collector.poll import resend_forgotten
from ...collector.position import start_at
from ...errors import CheckpointError, UsageError
from ...outputs import Output
from ...rsa.events import Event, span_of
from ...rsa.logs import LOGS, Log
from ...rsa.session import Session
from ...rsa.source import Source
from ...run.following import resume
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, SECOND, Moment, Span, span_between
from ..archive.damage import damage_in, remedy
from ..archive.manifest import archived_from, logs_archived_in, place_of
from ..index.scroll import Index
from ..siem_files.reader import Files
from .comparison import Comparison
from .feeders import feeding_archive, feeding_store, logs_to_repair, rank
from .matching import Matching, end_when_saved
from .report import LogResult, Report
from .scope import Scope, count_backlog, count_waiting


class StoreCheck:
    """Compares the ids that RSA holds with those in an export, an archive or an index."""

    def __init__(
        self,
        session: Session,
        storage: Storage,
        scope: Scope,
        store: Files | Index,
        output: Output,
    ) -> None:
        """A repair writes the missing events to `output`."""
        self.archive = store.archive if isinstance(store, Files) else None
        self._store = store
        self._session, self._storage = session, storage
        self._scope = scope
        self._output = output
        self._tenant = Tenant.of(session.credentials, storage.tenant)
        self._directory = Path()
        kept: list[str] = []
        try:
            find = storage.directory if scope.repair else storage.existing_directory
            self._directory = find(self._tenant)
            kept = logs_in(self._directory)
        except CheckpointError:
            if scope.repair or scope.resend:  # Comparing alone needs no checkpoint.
                raise
        if kept:
            refuse_other_tenants(self._directory, self._tenant)
        if scope.resend:
            kept_logs(self._directory, scope.log)
        asked = [log.name for log in scope.log or LOGS.values() if log.name in kept]
        self._known = {log: survey(self._directory, log) for log in asked}
        feeders = {log: feeder for log in asked if (feeder := self._find_feeder(log))}
        self._logs = scope.log or [LOGS[name] for name in self._usual_logs(feeders) or ["user"]]
        self._feeders = {log: each for log, each in feeders.items() if not each.error}
        if scope.resend and not self.has_checkpoints:
            unfed = CheckpointError(
                f"No checkpoint in {self._directory} feeds {self.archive or 'the store'}, so no "
                "collector can be asked. Give its --checkpoint-dir, or use --repair."
            )
            raise next((each.error for each in feeders.values() if each.error), unfed)
        if scope.repair:
            self._refuse_another_output(is_piped=any(not rank(each) for each in feeders.values()))
            for log in self._logs:
                logs_to_repair(self._directory, [log], output)
        self._matching = Matching(store, session.lifetime)
        self._comparisons = self._matching.comparisons

    @property
    def has_checkpoints(self) -> bool:
        return all(log.name in self._feeders for log in self._logs)

    def run(self, progress: ProgressBar) -> Report:
        """Compare, and then resend or repair if asked."""
        scope, tenant = self._scope, self._tenant.name
        code = self._compare(progress)
        if not code and scope.repair:
            code = self._repair()
        if code:
            return Report(scope, tenant, [], code)
        results = [comparison.result for comparison in self._comparisons.values()]
        if self.archive and not scope.repair:
            for result in results:
                self._note_damage(self.archive, result)
        if scope.resend:
            self._resend()
        others = [(log, d) for log in self._known for d in survey(self._directory, log) if d.error]
        return Report(scope, tenant, results, extras=self._matching.extras(), others=others)

    def _find_feeder(self, log: str) -> Destination | None:
        """Return the checkpoint whose events should have reached what is compared."""
        known = self._known[log]
        return feeding_archive(self.archive, log, known) if self.archive else feeding_store(known)

    def _leader(self, log: str) -> Destination | None:
        """Return the feeder or, if that has stopped, the destination that has read furthest.

        After a move, the store may be fed through that one.
        """
        feeder, reached = self._feeders.get(log), self._state(log).progress.reached
        if not feeder or self.archive or (feeder.is_running and not feeder.state.health.failure):
            return feeder
        watched = [each for each in self._known[log] if each.is_watched]
        leader = max(watched, key=lambda each: each.state.progress.reached)
        allowed = max(SHORTEST_OUTAGE, (self._scope.max_lag or 0) * SECOND)
        return leader if leader.state.progress.reached > reached + allowed else feeder

    def _refuse_another_output(self, *, is_piped: bool) -> None:
        """Refuse to repair one destination by what another holds, which could skip events."""
        target = self._output.target
        if self.archive and target.destination != "stdout":
            is_same = target.kind == "archive" and place_of(Path(target.place)) == place_of(
                self.archive
            )
        else:
            is_same = not (is_piped and target.kind == "archive")
        if not is_same:
            raise UsageError(
                f"--repair would deliver to {target}, which is not what --against compares. Give "
                "the output that feeds it, or have the collector send the events with --resend."
            )

    def _usual_logs(self, feeders: dict[str, Destination]) -> list[str]:
        """Return the logs that should be there. Some may go to the archive and not to a SIEM."""
        if self.archive:
            return [log for log in LOGS if log in {*feeders, *logs_archived_in(self.archive)}]
        best = min(map(rank, feeders.values()), default=0)
        return [log for log, feeder in feeders.items() if rank(feeder) == best]

    def _state(self, log: str) -> State:
        return self._feeders[log].state if log in self._feeders else State()

    def _checkpoint(self, log: str) -> AbstractContextManager[Checkpoint | None]:
        return read_checkpoint(self._feeders[log].path) if log in self._feeders else nullcontext()

    def _compare(self, progress: ProgressBar) -> int:
        """Compare each log without changing anything. Return the exit code of any failure."""
        sources = [Source(self._session, log) for log in self._logs]
        for source in sources:
            resume(source, self._state(source.log.name))
        now = sources[0].now()
        # An archive is the full copy, whatever the pipeline beside it leaves out.
        excluded_codes = () if self.archive else self._scope.exclude_code or ()
        for source in sources:
            result = self._choose_range(source, now)
            self._matching.add(result, excluded_codes, self._adopts_until(result))
        self._matching.read_store(progress, now if self._scope.repair else 0)
        runner = Runner(self._session, progress)
        if code := runner.run(self._logs, partial(self._read_rsa, runner)):
            return code
        self._matching.settle()
        for log, comparison in self._comparisons.items():
            with self._checkpoint(log) as checkpoint:
                comparison.match(checkpoint.excluded if checkpoint and not self.archive else None)
        self._matching.refuse_doubts("RSA", is_ours=bool(self.archive and self._feeders))
        return 0

    def _choose_range(self, source: Source, now: int) -> LogResult:
        """Begin a result with the range that was asked for, or that the store should hold."""
        scope, log, saved_at = self._scope, source.log, self._store.saved_at
        (start, end), omissions = scope.narrow(log, now)
        if not scope.since:
            start = max(start, self._usual_start(log, now))
        if saved_at is not None and not scope.until:
            end = end_when_saved(Span(start, end), saved_at + source.time.skew)
        span_between(Moment(start, relative=False), scope.until, now)  # It checks their order.
        progress = leader.state.progress if (leader := self._leader(log.name)) else State().progress
        position = progress.reached if progress.begun and not scope.until else end
        result = LogResult(log.name, now, Span(start, max(start, min(end, position))))
        result.omissions, result.route = omissions, self._state(log.name).route
        result.names_destination = len(self._known.get(log.name, ())) > 1
        result.is_unreached = position < start
        return result

    def _usual_start(self, log: Log, now: int) -> int:
        progress = self._state(log.name).progress
        starts = [progress.origin] if progress.begun else []
        if self.archive and (archived := archived_from(self.archive, log.name)) is not None:
            starts.append(min(archived, now))
        return max(starts, default=now - DAY)

    def _read_rsa(self, runner: Runner, source: Source) -> None:
        """Count the events after the range, and read those in it."""
        scope, log = self._scope, source.log.name
        comparison, feeder = self._comparisons[log], self._feeders.get(log)
        result, leader, reached = comparison.result, self._leader(log), source.now()
        is_fed = not (leader and (leader.is_left_behind or leader.is_retired))
        # With --until, what the collector has not reached by then is found missing instead.
        if leader and leader.state.progress.begun and (scope.max_lag or not scope.until):
            reached = leader.state.progress.reached
            with read_checkpoint(leader.path) as checkpoint:
                result.waiting = count_waiting(source, checkpoint, scope, is_fed=is_fed)
        if self._store.saved_at is not None and not scope.until:
            newer = Span(result.span.end, reached)
            result.newer_than_source = count_backlog(source, newer, scope.longest_wait)
        if result.waiting.is_overdue or leader is not feeder or not is_fed:
            result.stalled = feeder
        runner.pump(source.log, comparison.read(source))

    def _note_damage(self, archive: Path, result: LogResult) -> None:
        with self._checkpoint(result.log) as checkpoint:
            result.damages = damage_in(archive, result.log, checkpoint)
        if result.damages and not result.total.missing:  # Otherwise the report says how to refill.
            directory = self._directory if checkpoint else None
            result.damage_remedy = remedy(archive, result.damages, directory)

    def _resend(self) -> None:
        """Leave a request that has the collector send the missing events.

        An archive that feeds the store writes them again, for the shipper that tails it.
        """
        for log in self._logs:
            if (comparison := self._comparisons[log.name]).missing.count:
                ranges = _by_range(comparison.missing.for_ledger())
                missing = (Forget(*span, ids, repeats=not self.archive) for span, ids in ranges)
                submit(self._feeders[log.name].path, chain(comparison.to_adopt(), missing))

    def _repair(self) -> int:
        """Make the ledger say what the store holds, and let the collector's core send."""
        runner = Runner(self._session, self._output)

        def repair_log(source: Source) -> None:
            comparison = self._comparisons[source.log.name]
            result = comparison.result
            with runner.open(self._directory, source, self._storage.tenant) as collector:
                collector.claim()
                checkpoint = collector.checkpoint
                checkpoint.state.route.repeats = not self.archive
                _adopt(comparison, checkpoint, source)
                runner.pump(source.log, resend_forgotten(source, checkpoint))
                still_missing = map(checkpoint.ledger.unknown, comparison.missing.for_ledger())
                result.is_repaired, result.unrepaired = True, sum(map(len, still_missing))
                result.gaps = [gap.span for gap in checkpoint.gaps.overlapping(comparison.span)]

        return runner.run(self._logs, repair_log)

    def _adopts_until(self, result: LogResult) -> int:
        """Return the time up to which the ledger must learn what the store holds."""
        if self._scope.repair:
            return ALL_TIME.end
        origin = self._state(result.log).progress.origin
        return min(origin, result.span.end) if self._scope.resend else ALL_TIME.start


def _adopt(comparison: Comparison, checkpoint: Checkpoint, source: Source) -> None:
    """Add the events that the store holds to the ledger, and take the others out."""
    state, span = checkpoint.state, comparison.span
    for batch in comparison.to_adopt():
        checkpoint.adopt(batch)
    if not state.progress.begun:
        start_at(state, source.log, span.start, source.now())
    checkpoint.cover(span, list(comparison.result.gaps), source.now())
    # An event without an id cannot be shown to have arrived, so it is sent to be safe.
    unproven = map(checkpoint.ledger.unknown, comparison.without_id.for_ledger())
    ranges = _by_range(chain(comparison.missing.for_ledger(), unproven))
    while some := list(islice(ranges, 200)):
        checkpoint.forget(some)
    checkpoint.save()


def _by_range(batches: Iterator[list[Event]]) -> Iterator[tuple[Span, set[int]]]:
    for batch in filter(None, batches):
        yield span_of(event.at for event in batch), {event.key for event in batch}
