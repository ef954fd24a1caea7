"""`verify --against`: comparing RSA with a destination, and the two ways to repair it."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.files import checkpoint_path, read_checkpoint, refuse_if_in_use
from ...checkpoint.progress import Progress
from ...checkpoint.requests import Forget, submit
from ...checkpoint.state import State
from ...checkpoint.storage import Storage, kept_logs, logs_in, refuse_other_tenants
from ...checkpoint.tenant import Tenant
from ...collector.poll import resend_forgotten
from ...collector.position import start_at
from ...errors import CheckpointError, UsageError
from ...outputs import Output
from ...rsa.events import Event
from ...rsa.logs import LOGS, Log
from ...rsa.session import Session
from ...rsa.source import Source
from ...run.following import resume
from ...run.identity import claim
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, Span, format_time
from ..archive.damage import Damage, damage_in
from ..archive.manifest import archived_from, logs_archived_in
from ..index.scroll import Index
from ..siem_files.event_ids import IdSet
from ..siem_files.reader import Files
from .backlog import Backlog, count_backlog
from .comparison import Beyond, Comparison, Findings
from .ledger_check import Scope, count_waiting, span_of

STRAYS_ASKED_FOR = 5000


class DestinationCheck:
    def __init__(
        self, session: Session, storage: Storage, scope: Scope, destination: Files | Index
    ) -> None:
        self._destination = destination
        self._session = session
        self._scope = scope
        self._tenant = Tenant.of(session.credentials, storage.tenant)
        self._directory = Path()
        kept: list[str] = []
        try:
            find = storage.directory if scope.repair else storage.existing_directory
            self._directory = find(self._tenant)
            kept = logs_in(self._directory)
        except CheckpointError:
            if scope.repair or scope.resend:  # comparing alone needs no checkpoint
                raise
        if kept:
            refuse_other_tenants(self._directory, self._tenant)
        if scope.resend:
            kept_logs(self._directory, scope.log)
        self._kept = kept
        self.archive = archive_of(destination)
        archived = logs_archived_in(self.archive) if self.archive else []
        self._logs = scope.log or [LOGS[name] for name in kept or archived or ["user"]]
        for log in self._logs if scope.repair else ():
            refuse_if_in_use(self._path(log))

    def compare(self, progress: Output, on_ids: Callable[[int], None]) -> tuple[int, Findings]:
        """Changes nothing. Returns the exit code of any failure, and the findings."""
        destination = self._destination
        states = {log.name: self._state(log) for log in self._logs}
        sources = {log.name: Source(self._session, log) for log in self._logs}
        for name, source in sources.items():
            resume(source, states[name])
        now = sources[self._logs[0].name].now()
        spans = {
            name: choose_range(source, states[name].progress, self._scope, destination, now)
            for name, source in sources.items()
        }
        starts, ends = zip(*spans.values(), strict=True)
        ids = IdSet()
        for some in destination.ids(min(starts), now if self._scope.repair else max(ends)):
            self._session.lifetime.check()
            ids.add(some)
            on_ids(len(ids))

        code, findings = self._match(ids, spans, states, progress)
        if not code and (strays := _strays_held(destination, findings)):
            ids.add(strays)
            code, findings = self._match(ids, spans, states, progress)
        if findings.missing and not code:
            _refuse_a_false_missing(destination, findings)
        return code, findings

    def _match(
        self, ids: IdSet, spans: dict[str, Span], states: dict[str, State], progress: Output
    ) -> tuple[int, Findings]:
        ids.seal()
        runner, findings = Runner(self._session, progress), Findings({}, {}, len(ids))
        for name, span in spans.items():
            findings.logs[name] = Comparison(span, ids, self._adopts_until(span, states[name]))

        def match_log(source: Source) -> None:
            name = source.log.name
            findings.beyond[name] = look_beyond(
                spans[name],
                source,
                states[name].progress,
                self._path(source.log),
                self._scope,
                is_snapshot=self._destination.saved_at is not None,
            )
            runner.pump(source.log, findings.logs[name].batches(source))

        code = runner.run(self._logs, match_log)
        for comparison in findings.logs.values():
            comparison.refuse_rounded_ids()
        return code, findings

    @property
    def has_checkpoints(self) -> bool:
        return all(log.name in self._kept for log in self._logs)

    def damaged_files(self) -> list[Damage]:
        """Of an archive, by its record. That may explain why events are missing."""
        damages: list[Damage] = []
        for log in self._logs:
            if self.archive and log.name in self._kept:
                with read_checkpoint(self._path(log)) as checkpoint:
                    damages += damage_in(self.archive, log.name, checkpoint)
            elif self.archive:
                damages += damage_in(self.archive, log.name)
        return damages

    def resend(self, findings: Findings) -> None:
        for log in self._logs:
            if (comparison := findings.logs[log.name]).total.missing:
                missing = (Forget(*span, ids) for span, ids in _by_range(iter(comparison.missing)))
                submit(self._path(log), chain(comparison.held, missing))

    def repair(self, findings: Findings, output: Output) -> int:
        """Make the ledger say what the destination holds. The collector's core does the rest."""
        runner = Runner(self._session, output)

        def repair_log(source: Source) -> None:
            comparison = findings.logs[source.log.name]
            with runner.open_checkpoint(self._path(source.log), source) as checkpoint:
                claim(checkpoint, self._tenant, source)
                _adopt(comparison, checkpoint, source)
                runner.pump(source.log, resend_forgotten(source, checkpoint))
                still_missing = map(checkpoint.ledger.unknown, comparison.missing)
                comparison.unrepaired = sum(map(len, still_missing))
                comparison.gaps = [gap.span for gap in checkpoint.gaps.overlapping(comparison.span)]

        return runner.run(self._logs, repair_log)

    def _adopts_until(self, span: Span, state: State) -> int:
        """Up to when the ledger must learn what the destination holds."""
        if self._scope.repair:
            return ALL_TIME.end
        return min(state.progress.origin, span.end) if self._scope.resend else ALL_TIME.start

    def _state(self, log: Log) -> State:
        if log.name not in self._kept:
            return State()
        with read_checkpoint(self._path(log)) as checkpoint:
            return checkpoint.state

    def _path(self, log: Log) -> Path:
        return checkpoint_path(self._directory, log.name)


def _strays_held(destination: Files | Index, findings: Findings) -> set[int]:
    """An event with an impossible date lies outside the range that an index was searched for."""
    if not isinstance(destination, Index):
        return set()
    ids = (event.key for event in findings.missing_events() if event.stray)
    asked = list(islice(ids, STRAYS_ASKED_FOR))
    return destination.holds(asked) if asked else set()


def _refuse_a_false_missing(destination: Files | Index, findings: Findings) -> None:
    if isinstance(destination, Index):
        destination.refuse_if_partly_hidden()
    else:
        destination.caveats.before_calling_missing(e.key for e in findings.missing_events())


def _adopt(comparison: Comparison, checkpoint: Checkpoint, source: Source) -> None:
    state, span = checkpoint.state, comparison.span
    for batch in comparison.held:
        checkpoint.ledger.add(fresh := checkpoint.ledger.unknown(batch))
        state.counters.delivered += len(fresh)
    if not state.progress.begun:
        state.health.created = state.health.created or source.clock.now()
        start_at(state, source.log, span.start, source.now())
    checkpoint.cover(span, comparison.gaps, source.now())
    # An event without an id cannot be shown to have arrived, so it is sent to be safe.
    unproven = (checkpoint.ledger.unknown(batch) for batch in comparison.without_id)
    ranges = _by_range(chain(comparison.missing, unproven))
    while some := list(islice(ranges, 200)):
        checkpoint.forget(some)
    checkpoint.save()


def _by_range(batches: Iterator[list[Event]]) -> Iterator[tuple[Span, set[int]]]:
    for batch in filter(None, batches):
        yield span_of(batch), {event.key for event in batch}


def choose_range(
    source: Source, progress: Progress, scope: Scope, destination: Files | Index, now: int
) -> Span:
    saved_at = destination.saved_at
    start = scope.since.at(now) if scope.since else _usual_start(source, progress, destination, now)
    if scope.until:
        end, why = scope.until.at(now), ""
    elif saved_at is None:
        end, why = now, ""
    else:
        end, why = saved_at + source.time.skew, " That is when the file was saved."
    if end < start:
        raise UsageError(
            f"The range ends ({format_time(end)}) before it starts ({format_time(start)}).{why} "
            "Give --since and --until."
        )
    if progress.begun and not scope.until:
        end = min(end, progress.reached)
    oldest = now - source.log.retention
    return Span(max(start, oldest), max(min(end, now), min(start, now), oldest))


def look_beyond(
    span: Span, source: Source, progress: Progress, path: Path, scope: Scope, *, is_snapshot: bool
) -> Beyond:
    """`progress` is that of the checkpoint at `path`, as it was when the range was chosen."""
    waiting, newer = Backlog(), Backlog()
    # With --until, what the collector has not reached by then is found missing.
    if progress.begun and (scope.max_lag or not scope.until):
        with read_checkpoint(path) as checkpoint:
            waiting = count_waiting(source, checkpoint, scope)
    if is_snapshot and not scope.until:
        after = Span(span.end, progress.reached if progress.begun else source.now())
        newer = count_backlog(source, after, scope.longest_wait)
    is_unreached = progress.begun and progress.reached < span.start and not scope.until
    return Beyond(waiting, newer, is_unreached)


def archive_of(destination: Files | Index) -> Path | None:
    return destination.archive if isinstance(destination, Files) else None


def _usual_start(source: Source, progress: Progress, destination: Files | Index, now: int) -> int:
    starts = [progress.origin] if progress.begun else []
    archive = archive_of(destination)
    if archive and (archived := archived_from(archive, source.log.name)) is not None:
        starts.append(min(archived, now))
    return max(starts, default=now - DAY)
