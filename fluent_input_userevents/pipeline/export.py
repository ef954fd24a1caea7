"""Exporting a range, from RSA or from an archive. It keeps no checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ..auth.credentials import Access
from ..clock import Clock, Lifetime
from ..collector.delivery import Batches
from ..collector.export import export
from ..errors import UsageError
from ..outputs import Output
from ..rsa.events import Event, Record
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..text import fold
from ..times import Moment, Span, format_time
from .runner import Runner


class Selection(NamedTuple):
    """What to export."""

    log: list[Log]
    since: Moment
    until: Moment
    user: frozenset[str] | None = None  # folded
    code: frozenset[str] | None = None

    def includes(self, record: Record) -> bool:
        user = record.get("userId") or record.get("adminUserName")
        code = record.get("eventCode") or record.get("activityCode")
        has_user = not self.user or (user is not None and fold(str(user)) in self.user)
        return has_user and (not self.code or str(code) in self.code)


def read_range(source: Source, since: Moment, until: Moment) -> Batches:
    # Which of a fixed time and an age comes first can depend on the service's clock.
    now = source.clock.now() if since.relative == until.relative else source.now()
    if until.at(now) < since.at(now):
        raise UsageError(
            f"The range ends ({format_time(until.at(now))}) before it starts "
            f"({format_time(since.at(now))}). Make --since the earlier time."
        )
    now = source.now()
    return export(source, since.at(now), until.at(now), now)


def export_logs(session: Session, selection: Selection, output: Output) -> int:
    runner = Runner(session, output)

    def export_log(source: Source) -> None:
        wrote = False
        with closing(read_range(source, selection.since, selection.until)) as batches:
            for batch in batches:
                if selection.user or selection.code:
                    batch = [event for event in batch if selection.includes(event.record)]
                runner.write(source.log, batch)
                wrote = True
        if not wrote:
            runner.write(source.log, [])  # so that a table without rows still gets its header

    with session:
        return runner.run(selection.log, export_log)


def export_archive(
    directory: Path,
    selection: Selection,
    output: Output,
    lifetime: Lifetime,
    on_idle: Callable[[str], None],
    *,
    verbatim: bool,
) -> bool:
    """Says whether every file was sound. `on_idle` is told of a file that gives nothing so far.

    `verbatim` says that the output only encodes each record, and never looks inside.
    """
    from ..outputs.archive.history import History  # which an export from RSA never needs

    now = lifetime.clock.now()
    span = Span(selection.since.at(now), selection.until.at(now))
    if span.length < 0:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")

    def is_wanted(event: Event) -> bool:
        return selection.includes(event.record)

    with closing(output):
        histories = {log.name: History(directory, log, span) for log in selection.log}
        wanted = is_wanted if selection.user or selection.code else None
        for log, history in histories.items():
            output.write(log, [])  # so that a table without rows still gets its header
            for name, batch in history.batches(wanted, lifetime.check, verbatim=verbatim):
                output.write(log, batch)
                if not batch:
                    on_idle(name)
    return not any(history.is_damaged for history in histories.values())


def export_records(access: Access, log: Log, since: Moment, until: Moment) -> Iterator[Record]:
    with Session(access, Lifetime(Clock())) as session:
        for batch in read_range(Source(session, log), since, until):
            yield from (event.record for event in batch)
