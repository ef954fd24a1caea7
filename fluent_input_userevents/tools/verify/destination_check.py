"""`verify --against`: comparing RSA with a destination, and the two ways to repair it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain, islice
from pathlib import Path

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.destinations import Destination, destinations_of
from ...checkpoint.files import read_checkpoint, refuse_if_in_use
from ...checkpoint.requests import Forget, submit
from ...checkpoint.state import State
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
from ...run.identity import claim
from ...run.runner import Runner
from ...times import ALL_TIME, DAY, Moment, Span, format_time, span_between
from ..archive.damage import damage_in, remedy
from ..archive.manifest import archived_from, logs_archived_in, place_of
from ..index.scroll import Index
from ..siem_files.id_finder import Place
from ..siem_files.reader import Files
from .checkpoints import feeding_archive, feeding_siem
from .comparison import Comparison
from .held_ids import HeldIds
from .report import Extras, LogResult, Report
from .scope import Backlog, Scope, count_backlog, count_waiting

STRAYS_ASKED_FOR = 5000


class DestinationCheck:
    """Compares the ids that RSA holds with those in an export, an archive or an index."""

    def __init__(
        self,
        session: Session,
        storage: Storage,
        scope: Scope,
        destination: Files | Index,
        output: Output,
    ) -> None:
        """A repair writes the missing events to `output`."""
        self.archive = destination.archive if isinstance(destination, Files) else None
        self._destination = destination
        self._session = session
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
        self._feeders = {log: feeder for log in asked if (feeder := self._find_feeder(log))}
        self._logs = scope.log or [LOGS[name] for name in self._usual_logs() or ["user"]]
        if scope.resend and not self.has_checkpoints:
            raise CheckpointError(
                f"No checkpoint in {self._directory} feeds {self.archive}, so no collector can be "
                "asked to refill it. Give its --checkpoint-dir, or use --repair with --archive."
            )
        if scope.repair:
            self._refuse_another_output()
        self._ids = HeldIds()
        self._comparisons: dict[str, Comparison] = {}

    @property
    def has_checkpoints(self) -> bool:
        return all(log.name in self._feeders for log in self._logs)

    def run(self, progress: ProgressBar) -> Report:
        """Compare, and then resend or repair if asked."""
        scope, destination = self._scope, self._destination
        code = self._compare(progress)
        if not code and scope.repair:
            code = self._repair()
        if code:
            return Report(scope, [], code)
        results = [comparison.result for comparison in self._comparisons.values()]
        if self.archive and not scope.repair:
            for result in results:
                self._note_damage(self.archive, result)
        if scope.resend:
            self._resend()
        matched = sum(comparison.matched for comparison in self._comparisons.values())
        warnings = destination.caveats.warnings if isinstance(destination, Files) else []
        extras = Extras(len(self._ids) - matched, destination.without_id, warnings)
        return Report(scope, results, extras=extras)

    def _find_feeder(self, log: str) -> Destination | None:
        """Return the checkpoint whose events should have reached what is compared."""
        known = destinations_of(self._directory, log)
        feeder = feeding_archive(self.archive, log, known) if self.archive else feeding_siem(known)
        if self._scope.repair and feeder and feeder.kind in ("", self._output.target.destination):
            refuse_if_in_use(feeder.path)  # The repair would fail only after the long comparison.
        return feeder

    def _refuse_another_output(self) -> None:
        """Refuse to repair one destination by what another holds, which could skip events."""
        target = self._output.target
        if self.archive and target.destination != "stdout":
            is_same = target.kind == "archive" and place_of(Path(target.place)) == place_of(
                self.archive
            )
        else:
            is_piped = any(feeder.kind == "pipeline" for feeder in self._feeders.values())
            is_same = not (is_piped and target.kind == "archive")
        if not is_same:
            raise UsageError(
                f"--repair would deliver to {target}, which is not what --against compares. Give "
                "the output that feeds it, or have the collector send the events with --resend."
            )

    def _usual_logs(self) -> list[str]:
        """Return the logs that should be there. Some may go to the archive and not to a SIEM."""
        if self.archive:
            return [log for log in LOGS if log in {*self._feeders, *logs_archived_in(self.archive)}]
        piped = [log for log, feeder in self._feeders.items() if feeder.kind != "archive"]
        return piped or list(self._feeders)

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
        spans = {source.log.name: self._choose_range(source, now) for source in sources}
        starts, ends = zip(*spans.values(), strict=True)
        self._read_destination(
            Span(min(starts), now if self._scope.repair else max(ends)), progress
        )
        # An archive is the full record, whatever the pipeline beside it leaves out.
        excluded_codes = () if self.archive else self._scope.exclude_code or ()
        for name, span in spans.items():
            until = self._adopts_until(name, span)
            self._comparisons[name] = Comparison(name, span, self._ids, until, excluded_codes)
        runner = Runner(self._session, progress)
        if not (code := runner.run(self._logs, partial(self._read_rsa, runner))):
            self._match()
        return code

    def _choose_range(self, source: Source, now: int) -> Span:
        """Return the range that was asked for, or that the destination should hold by now."""
        scope, saved_at = self._scope, self._destination.saved_at
        progress = self._state(source.log.name).progress
        since = scope.since or Moment(self._usual_start(source.log, now), relative=False)
        start, end = span_between(since, scope.until, now)
        if not scope.until:
            end = now if saved_at is None else saved_at + source.time.skew
            if end < start:
                why = "" if saved_at is None else " That is when the file was saved."
                raise UsageError(
                    f"The range ends ({format_time(end)}) before it starts ({format_time(start)})."
                    f"{why} Give --since and --until."
                )
            end = min(end, progress.reached) if progress.begun else end
        oldest = now - source.log.retention
        return Span(max(start, oldest), max(min(end, now), min(start, now), oldest))

    def _usual_start(self, log: Log, now: int) -> int:
        progress = self._state(log.name).progress
        starts = [progress.origin] if progress.begun else []
        if self.archive and (archived := archived_from(self.archive, log.name)) is not None:
            starts.append(min(archived, now))
        return max(starts, default=now - DAY)

    def _read_destination(self, span: Span, progress: ProgressBar) -> None:
        if isinstance(self._destination, Files):
            batches = self._destination.ids([log.name for log in self._logs], span)
        else:
            batches = self._destination.ids(*span)
        count = 0
        for found in batches:
            self._session.lifetime.check()
            self._ids.add(found)
            progress.say(f"{(count := count + len(found)):,} ids")

    def _read_rsa(self, runner: Runner, source: Source) -> None:
        comparison = self._comparisons[source.log.name]
        result, state = comparison.result, self._state(source.log.name)
        result.route, position = state.route, state.progress
        result.waiting, result.newer_than_source = self._count_newer(source, comparison.span)
        if position.begun and not self._scope.until:
            result.is_unreached = position.reached < comparison.span.start
        runner.pump(source.log, comparison.read(source))

    def _match(self) -> None:
        """Find what is missing, and raise an error if the destination cannot prove that it is."""
        destination, comparisons = self._destination, self._comparisons.values()
        labels = {label for each in comparisons for label in each.labels}
        at_rsa = (event.key for each in comparisons for event in each.at_rsa)
        self._ids.settle(at_rsa, labels, list(self._comparisons))
        if isinstance(destination, Index) and (strays := self._strays_not_found()):
            # The index was searched by date, and these events show an impossible one.
            self._ids.add((Place(), id_) for id_ in destination.holds(strays))
            self._ids.settle((), labels, list(self._comparisons))
        for name, comparison in self._comparisons.items():
            with self._checkpoint(name) as checkpoint:
                comparison.match(checkpoint.excluded if checkpoint and not self.archive else None)
        if not any(each.missing.count for each in comparisons):
            return
        for comparison in comparisons:
            comparison.refuse_rounded_ids()
        if isinstance(destination, Index):
            destination.refuse_if_partly_hidden()
        else:
            missing = (event.key for each in comparisons for event in each.missing)
            destination.caveats.before_calling_missing(missing)
        is_our_archive = self.archive and self._feeders
        if len(self._ids) and not (is_our_archive or any(each.matched for each in comparisons)):
            raise self._ids.none_matches()

    def _strays_not_found(self) -> list[int]:
        strays = (
            event.key
            for each in self._comparisons.values()
            for event in each.at_rsa
            if event.stray and not each.holds(event.key, event.label)
        )
        return list(islice(strays, STRAYS_ASKED_FOR))

    def _count_newer(self, source: Source, span: Span) -> tuple[Backlog, Backlog]:
        """Count the events that wait for the collector, and the others newer than an export."""
        scope, progress = self._scope, self._state(source.log.name).progress
        waiting, newer = Backlog(), Backlog()
        # With --until, what the collector has not reached by then is found missing instead.
        if progress.begun and (scope.max_lag or not scope.until):
            with read_checkpoint(self._feeders[source.log.name].path) as checkpoint:
                waiting = count_waiting(source, checkpoint, scope)
        if self._destination.saved_at is not None and not scope.until:
            after = Span(span.end, progress.reached if progress.begun else source.now())
            newer = count_backlog(source, after, scope.longest_wait)
        return waiting, newer

    def _note_damage(self, archive: Path, result: LogResult) -> None:
        with self._checkpoint(result.log) as checkpoint:
            result.damages = damage_in(archive, result.log, checkpoint)
        if result.damages and not result.total.missing:  # Otherwise the report says how to refill.
            directory = self._directory if checkpoint else None
            result.damage_remedy = remedy(archive, result.damages, directory)

    def _resend(self) -> None:
        """Leave a request that has the collector send the missing events."""
        for log in self._logs:
            if (comparison := self._comparisons[log.name]).missing.count:
                ranges = _by_range(comparison.missing.for_ledger())
                missing = (Forget(*span, ids) for span, ids in ranges)
                known = chain(comparison.held.for_ledger(), comparison.excluded.for_ledger())
                submit(self._feeders[log.name].path, chain(known, missing))

    def _repair(self) -> int:
        """Make the ledger say what the destination holds, and let the collector's core send."""
        runner = Runner(self._session, self._output)

        def repair_log(source: Source) -> None:
            comparison = self._comparisons[source.log.name]
            result = comparison.result
            with runner.open_checkpoint(self._directory, source) as checkpoint:
                claim(checkpoint, self._tenant, source)
                _adopt(comparison, checkpoint, source)
                runner.pump(source.log, resend_forgotten(source, checkpoint))
                still_missing = map(checkpoint.ledger.unknown, comparison.missing.for_ledger())
                result.is_repaired, result.unrepaired = True, sum(map(len, still_missing))
                result.gaps = [gap.span for gap in checkpoint.gaps.overlapping(comparison.span)]

        return runner.run(self._logs, repair_log)

    def _adopts_until(self, log: str, span: Span) -> int:
        """Return the time up to which the ledger must learn what the destination holds."""
        if self._scope.repair:
            return ALL_TIME.end
        origin = self._state(log).progress.origin
        return min(origin, span.end) if self._scope.resend else ALL_TIME.start


def _adopt(comparison: Comparison, checkpoint: Checkpoint, source: Source) -> None:
    """Add the events that the destination holds to the ledger, and take the others out."""
    state, span = checkpoint.state, comparison.span
    for batch in comparison.held.for_ledger():
        checkpoint.ledger.add(fresh := checkpoint.ledger.unknown(batch))
        state.counters.delivered += len(fresh)
    for batch in comparison.excluded.for_ledger():
        checkpoint.ledger.add(fresh := checkpoint.ledger.unknown(batch))
        checkpoint.excluded.add(fresh)
        state.counters.excluded += len(fresh)
    if not state.progress.begun:
        state.health.created = state.health.created or source.clock.now()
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
