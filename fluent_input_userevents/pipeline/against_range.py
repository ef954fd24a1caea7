"""The range that `verify --against` compares, and what lies beyond it."""

from pathlib import Path

from ..audit.archives import archived_from
from ..audit.backlog import Backlog, count_backlog
from ..audit.files import Files
from ..audit.findings import Beyond
from ..audit.index import Index
from ..checkpoint.files import read_checkpoint
from ..checkpoint.progress import Progress
from ..errors import UsageError
from ..rsa.source import Source
from ..times import DAY, Span, format_time
from .verify import Scope, count_waiting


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
