"""Exporting a range, which keeps no checkpoint."""

from collections.abc import Iterator

from ..auth.credentials import Access
from ..clock import Clock, Lifetime
from ..collector.export import export
from ..outputs import Output
from ..rsa.events import Record
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import Moment
from .runner import Runner


def export_logs(session: Session, logs: list[Log], since: Moment, until: Moment, to: Output) -> int:
    runner = Runner(session, to)
    with session:
        return runner.run(logs, lambda each: runner.pump(each.log, export(each, since, until)))


def export_records(access: Access, log: Log, since: Moment, until: Moment) -> Iterator[Record]:
    with Session(access, Lifetime(Clock())) as session:
        for batch in export(Source(session, log), since, until):
            yield from (event.record for event in batch)
