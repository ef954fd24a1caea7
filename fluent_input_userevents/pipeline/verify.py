"""Verifying each log's checkpoint against RSA."""

import math
from typing import NamedTuple

from ..audit.backlog import Backlog, count_backlog
from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import checkpoint_path, scratch_checkpoint
from ..checkpoint.provisional import FinalMark
from ..checkpoint.requests import Forget, submit
from ..checkpoint.storage import Storage, kept_logs
from ..checkpoint.tenant import Tenant
from ..collector.verify import Verification
from ..errors import CheckpointError, UsageError
from ..outputs import Output
from ..rsa.events import Event
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, SECOND, Moment, Span
from .claiming import claim
from .following import carry_over
from .runner import Runner

USUAL_MAX_LAG = 2 * DAY  # a weekend's outage shows on Monday, with weeks left to mend it


class Scope(NamedTuple):
    """What to verify, and how."""

    log: list[Log] | None = None
    since: Moment | None = None
    until: Moment | None = None
    deep: bool = False
    repair: bool = False
    resend: bool = False
    max_lag: float | None = None  # seconds

    @property
    def longest_wait(self) -> float:
        """How old an event beyond the range may be. Whoever gives an end means to omit them."""
        if self.max_lag:
            return self.max_lag * SECOND
        return math.inf if self.until else USUAL_MAX_LAG


class Result(NamedTuple):
    verification: Verification
    waiting: Backlog


def verify(
    session: Session, storage: Storage, scope: Scope, output: Output
) -> tuple[int, dict[str, Result]]:
    """Returns the exit code of any failure, and the result for each log that had none."""
    runner, tenant = Runner(session, output), Tenant.of(session.credentials, storage.tenant)
    directory = storage.directory(tenant) if scope.repair else storage.existing_directory(tenant)
    logs, results = kept_logs(directory, scope.log), {}

    def verify_log(source: Source) -> None:
        path = checkpoint_path(directory, source.log.name)
        opened = runner.open_checkpoint(path, source) if scope.repair else scratch_checkpoint(path)
        with opened as checkpoint:
            if not (scope.repair or FinalMark(path).is_in_use()):  # no adapter will make them final
                checkpoint.forget_unstored(source.clock.monotonic())
            if not checkpoint.state.progress.begun:
                raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
            carry_over(source, checkpoint)
            claim(checkpoint, tenant, source)
            span = _span(scope, source)
            # First, since a running collector moves on while this copy of its ledger does not.
            waiting = count_waiting(source, checkpoint, scope)
            verification = Verification(source, checkpoint, span, deep=scope.deep)
            if not scope.resend:
                runner.pump(source.log, verification.batches())
            elif ranges := [span_of(batch) for batch in verification.batches() if batch]:
                # The ledger lacks them already, so reading their ranges again is enough. Naming
                # their ids would repeat those that the collector has found meanwhile.
                submit(path, [Forget(*each) for each in ranges])
            results[source.log.name] = Result(verification, waiting)

    with session:
        code = runner.run(logs, verify_log)
    return code, {log.name: results[log.name] for log in logs if log.name in results}


def count_waiting(source: Source, checkpoint: Checkpoint, scope: Scope) -> Backlog:
    """The events that the collector has not reached."""
    now = source.now()
    end = scope.until.at(now) if scope.until and not scope.max_lag else now
    unread = Span(checkpoint.state.progress.reached, min(end, now))
    return count_backlog(source, unread, scope.longest_wait, checkpoint.ledger)


def span_of(events: list[Event]) -> Span:
    """To the end of the second, since RSA may store a later time than it shows."""
    times = [event.at for event in events]
    return Span(min(times) - 1, max(times) + 999)


def _span(scope: Scope, source: Source) -> Span:
    start = scope.since.at(source.now()) if scope.since else ALL_TIME.start
    end = scope.until.at(source.now()) if scope.until else ALL_TIME.end
    if end < start:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")
    return Span(start, end)
