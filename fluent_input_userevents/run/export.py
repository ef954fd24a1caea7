"""Exports a range of events from RSA, without keeping a checkpoint."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from ..auth.credentials import Access
from ..checkpoint.files import scratch_checkpoint
from ..clock import Clock, Lifetime
from ..collector.delivery import Batches
from ..collector.position import start_at
from ..collector.reconciler import Reconciler
from ..errors import ServiceError
from ..outputs import Output
from ..rsa.events import Record
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..text import fold
from ..times import Moment, Span, span_between
from .runner import Runner


class Selection(NamedTuple):
    """The options that say which events to export."""

    log: list[Log]
    since: Moment
    until: Moment
    user: frozenset[str] | None = None  # normalised by `fold`
    code: frozenset[str] | None = None

    def includes(self, record: Record) -> bool:
        user = record.get("userId") or record.get("adminUserName")
        code = record.get("eventCode") or record.get("activityCode")
        has_user = not self.user or (user is not None and fold(str(user)) in self.user)
        return has_user and (not self.code or str(code) in self.code)


def read_range(source: Source, since: Moment, until: Moment) -> Batches:
    if since.relative == until.relative:
        # Their order does not depend on RSA's clock, so a mistake is reported without a request.
        span_between(since, until, source.clock.now())
    now = source.now()
    return export(source, *span_between(since, until, now), now)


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
            runner.write(source.log, [])  # A table without rows still needs its header.

    with session:
        return runner.run(selection.log, export_log)


def export_records(access: Access, log: Log, since: Moment, until: Moment) -> Iterator[Record]:
    with Session(access, Lifetime(Clock())) as session:
        for batch in read_range(Source(session, log), since, until):
            yield from (event.record for event in batch)


def export(source: Source, start: int, end: int, now: int) -> Batches:
    with scratch_checkpoint() as checkpoint:
        start_at(checkpoint.state, source.log, start, now)
        span = Span(checkpoint.state.progress.origin, min(end, now))
        yield from Reconciler(source, checkpoint).read(span)
        if gaps := checkpoint.gaps.overlapping(span):
            more = f", and {len(gaps) - 1} more such ranges" if len(gaps) > 1 else ""
            raise ServiceError(
                f"RSA failed to serve what it holds from {gaps[0].span}{more}. "
                "All other events were delivered. Try again later, or tell RSA's support."
            )
