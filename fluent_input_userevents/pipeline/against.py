"""`verify --against`: comparing RSA with a destination, and the two ways to mend it."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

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
from .verify import Scope


class Findings(NamedTuple):
    logs: dict[str, Comparison]
    ids: int  # in the destination

    @property
    def not_at_rsa(self) -> int:
        """Ids that RSA does not hold in the range."""
        totals = [(each.total, each.without_id_count) for each in self.logs.values()]
        return self.ids - sum(t.at_rsa - t.missing - without + t.repeated for t, without in totals)


class Audit:
    def __init__(self, session: Session, storage: Storage, scope: Scope) -> None:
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

    def compare(
        self, destination: Files | Index, progress: Output, on_ids: Callable[[int], None]
    ) -> tuple[int, Findings]:
        """Changes nothing. Returns the exit code of any failure, and the findings."""
        states = {log.name: self._state(log) for log in self._logs}
        for log in self._logs:
            resume(Source(self._session, log), states[log.name])
        now, saved_at = Source(self._session, self._logs[0]).now(), destination.saved_at
        spans = {log.name: self._span(log, states[log.name], now, saved_at) for log in self._logs}
        starts, ends = zip(*spans.values(), strict=True)
        ids = IdSet()
        for some in destination.ids(min(starts), now if self._scope.repair else max(ends)):
            self._session.lifetime.check()
            ids.add(some)
            on_ids(len(ids))
        ids.seal()

        runner = Runner(self._session, progress)
        logs = {
            name: Comparison(span, ids, self._adopts_until(span, states[name]))
            for name, span in spans.items()
        }
        code = runner.run(self._logs, lambda s: runner.pump(s.log, logs[s.log.name].batches(s)))
        for comparison in logs.values():
            comparison.refuse_rounded_ids()
        return code, Findings(logs, len(ids))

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

    def _span(self, log: Log, state: State, now: int, saved_at: int | None) -> Span:
        since, until = self._scope.since, self._scope.until
        start = (
            since.at(now) if since else state.progress.origin if state.progress.begun else now - DAY
        )
        saved = now if saved_at is None else saved_at + self._session.time.skew
        end = (
            until.at(now)
            if until
            else min(saved, state.progress.reached if state.progress.begun else now)
        )
        if end < start:
            why = "" if until else " That is when the file was saved, or the checkpoint's position."
            raise UsageError(
                f"The range ends ({format_time(end)}) before it starts ({format_time(start)})."
                f"{why} Give --since and --until."
            )
        oldest = now - log.retention
        return Span(max(start, oldest), max(min(end, now), min(start, now), oldest))

    def _path(self, log: Log) -> Path:
        return checkpoint_path(self._directory, log.name)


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
        # To the end of the second, since RSA may store a later time than it shows.
        times = [event.at for event in batch]
        yield Span(min(times) - 1, max(times) + 999), {event.key for event in batch}
