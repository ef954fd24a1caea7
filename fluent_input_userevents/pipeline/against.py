"""`verify --against`: comparing RSA with a destination, and the two ways to mend it."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from ..audit.archives import logs_archived_in
from ..audit.comparison import Comparison
from ..audit.files import Files
from ..audit.findings import Findings
from ..audit.id_set import IdSet
from ..audit.index import Index
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import checkpoint_path, read_checkpoint, refuse_if_in_use
from ..checkpoint.requests import Forget, submit
from ..checkpoint.state import State
from ..checkpoint.storage import Storage, kept_logs, logs_in, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..collector.poll import resend_forgotten
from ..collector.position import start_at
from ..errors import CheckpointError
from ..outputs import Output
from ..outputs.archive.survey import Damage, damage_in
from ..rsa.events import Event
from ..rsa.logs import LOGS, Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import ALL_TIME, Span
from .against_range import archive_of, choose_range, look_beyond
from .claiming import claim
from .following import resume
from .runner import Runner
from .verify import Scope, span_of

STRAYS_ASKED_FOR = 5000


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
