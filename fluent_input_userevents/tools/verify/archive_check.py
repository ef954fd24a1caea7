"""`verify --against --from-archive`: comparing a store with an archive in RSA's place."""

from contextlib import closing, suppress
from pathlib import Path

from ...cli.progress_bar import ProgressBar
from ...clock import Lifetime
from ...errors import UsageError
from ...rsa.logs import LOGS
from ...times import Span, span_between
from ..archive.damage import remedy
from ..archive.manifest import logs_archived_in
from ..archive.reader import EventReader
from ..index.scroll import Index
from ..siem_files.reader import Files
from .matching import Matching, end_when_saved
from .report import LogResult, Report
from .scope import Backlog, Omission, Scope, no_verdict


def compare_archive(
    directory: Path,
    logs: list[str],
    store: Files | Index,
    scope: Scope,
    progress: ProgressBar,
    lifetime: Lifetime,
) -> Report:
    now, matching = lifetime.clock.now(), Matching(store, lifetime)
    asked = span_between(scope.since, scope.until, now)
    with suppress(OSError):  # Opening a reader reports it.
        logs = logs or logs_archived_in(directory)
    readers = {log: EventReader(directory, LOGS[log], asked) for log in logs or LOGS}
    for log, reader in readers.items():
        result = _choose_range(log, reader, scope, now)
        if store.saved_at is not None and not scope.until:
            result.span = Span(result.span.start, end_when_saved(result.span, store.saved_at))
        matching.add(result, scope.exclude_code or ())
    with closing(progress):
        matching.read_store(progress)
        for log, reader in readers.items():
            comparison = matching.comparisons[log]
            result, (start, end) = comparison.result, comparison.span
            newer, first = 0, now
            for name, batch in reader.batches(None, lifetime.check, verbatim=False):
                progress.say(f"reading {name}")
                comparison.add([event for event in batch if start < event.at <= end])
                times = [event.at for event in batch if event.at > end]
                newer, first = newer + len(times), min([first, *times])
            if newer:
                is_overdue = now - first >= scope.longest_wait
                result.newer_than_source = Backlog(newer, first, now - first, is_overdue)
            result.damages, result.damage_remedy = reader.damages, remedy(directory, reader.damages)
    matching.settle()
    for comparison in matching.comparisons.values():
        comparison.match(None)
    matching.refuse_doubts("the archive")
    results = [comparison.result for comparison in matching.comparisons.values()]
    tenant = next(
        (each.manifest.tenant.name for each in readers.values() if each.manifest.tenant), None
    )
    return Report(scope, tenant, results, extras=matching.extras(), reference="the archive")


def _choose_range(log: str, reader: EventReader, scope: Scope, now: int) -> LogResult:
    """Begin a result with the part of the range that the archive covers, and name the rest."""
    since, until = (bound.at(now) if bound else None for bound in (scope.since, scope.until))
    holes = reader.coverage.holes(since, until)
    if not (covered := reader.coverage.span):
        raise UsageError(f"No verdict on the {log} log: {holes[0]}")
    # The manifest's position may be up to an hour behind the newest event.
    end = max([covered.end, *(day.last or 0 for day in reader.manifest.files.values())])
    span = Span(max(covered.start, since or 0), min(end, until or end))
    if span.length <= 0:
        raise no_verdict(log, "the archive holds none of that range.", covered)
    omissions = [Omission(hole.span, hole.reason, str(hole)) for hole in holes]
    return LogResult(log, now, span, omissions=omissions)
