"""`verify --against`: comparing RSA with a destination, and the two ways to mend it."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from ..audit.backlog import Backlog, count_backlog
from ..audit.comparison import Comparison
from ..audit.files import Files
from ..audit.id_set import IdSet
from ..audit.index import Index
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import checkpoint_path, read_checkpoint, refuse_if_in_use
from ..checkpoint.requests import Forget, submit
from ..checkpoint.state import State
from ..checkpoint.storage import Storage, kept_logs, logs_in, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..collector.identity import claim
from ..collector.poll import resend_forgotten
from ..collector.position import start_at
from ..errors import CheckpointError, UsageError
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import LOGS, Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, Span, format_time
from .following import resume
from .runner import Runner
from .verify import Scope, count_waiting, span_of

STRAYS_ASKED_FOR = 5000


class Beyond(NamedTuple):
    """What lies after a log's range."""

    waiting: Backlog  # for the collector
    newer: Backlog  # than the export, and not waiting
    is_all: bool  # the collector has not even reached the range's start


class Findings(NamedTuple):
    logs: dict[str, Comparison]
    beyond: dict[str, Beyond]
    ids: int  # in the destination

    @property
    def missing(self) -> int:
        return sum(comparison.total.missing for comparison in self.logs.values())

    @property
    def is_overdue(self) -> bool:
        return any(b.waiting.is_overdue or b.newer.is_overdue for b in self.beyond.values())

    @property
    def not_at_rsa(self) -> int:
        """Ids that RSA does not hold in the range."""
        totals = [(each.total, each.without_id_count) for each in self.logs.values()]
        return self.ids - sum(t.at_rsa - t.missing - without + t.repeated for t, without in totals)

    def missing_events(self) -> Iterator[Event]:
        return (event for each in self.logs.values() for batch in each.missing for event in batch)


class Audit:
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
            self._directory = storage.directory(self._tenant)
            kept = logs_in(self._directory)
        except CheckpointError:
            if scope.repair or scope.resend:  # comparing alone needs no checkpoint
                raise
        if kept:
            refuse_other_tenants(self._directory, self._tenant)
        if scope.resend:
            kept_logs(self._directory, scope.log)
        self._kept = kept
        self._logs = scope.log or [LOGS[name] for name in kept or ["user"]]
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
        spans = {log.name: self._span(log, states[log.name], now) for log in self._logs}
        starts, ends = zip(*spans.values(), strict=True)
        ids = IdSet()
        for some in destination.ids(min(starts), now if self._scope.repair else max(ends)):
            self._session.lifetime.check()
            ids.add(some)
            on_ids(len(ids))

        code, findings = self._match(ids, spans, states, progress)
        if (
            not code
            and isinstance(destination, Index)
            and (found := _strays(destination, findings))
        ):
            ids.add(found)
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
            findings.beyond[name] = self._beyond(source, states[name], spans[name])
            runner.pump(source.log, findings.logs[name].batches(source))

        code = runner.run(self._logs, match_log)
        for comparison in findings.logs.values():
            comparison.refuse_rounded_ids()
        return code, findings

    def _beyond(self, source: Source, state: State, span: Span) -> Beyond:
        scope, waiting = self._scope, Backlog()
        # With --until, what the collector has not reached by then is found missing.
        if state.progress.begun and (scope.max_lag or not scope.until):
            with read_checkpoint(self._path(source.log)) as checkpoint:
                waiting = count_waiting(source, checkpoint, scope)
        if scope.until:
            return Beyond(waiting, Backlog(), is_all=False)
        after = Span(span.end, state.progress.reached if state.progress.begun else source.now())
        is_snapshot = self._destination.saved_at is not None
        newer = count_backlog(source, after, scope.longest_wait) if is_snapshot else Backlog()
        return Beyond(
            waiting, newer, is_all=state.progress.begun and state.progress.reached < span.start
        )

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

    def _span(self, log: Log, state: State, now: int) -> Span:
        since, until, saved_at = self._scope.since, self._scope.until, self._destination.saved_at
        start = since.at(now) if since else self._usual_start(log, state, now)
        saved = now if saved_at is None else saved_at + self._session.time.skew
        end = until.at(now) if until else saved
        if end < start:
            why = "" if until or saved_at is None else " That is when the file was saved."
            raise UsageError(
                f"The range ends ({format_time(end)}) before it starts ({format_time(start)})."
                f"{why} Give --since and --until."
            )
        if state.progress.begun and not until:
            end = min(end, state.progress.reached)
        oldest = now - log.retention
        return Span(max(start, oldest), max(min(end, now), min(start, now), oldest))

    def _usual_start(self, log: Log, state: State, now: int) -> int:
        return state.progress.origin if state.progress.begun else now - DAY

    def _path(self, log: Log) -> Path:
        return checkpoint_path(self._directory, log.name)


def _strays(index: Index, findings: Findings) -> set[int]:
    """An event with an impossible date lies outside the range that the index was searched for."""
    ids = (event.key for event in findings.missing_events() if event.stray)
    asked = list(islice(ids, STRAYS_ASKED_FOR))
    return index.holds(asked) if asked else set()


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
