"""Verifying each log's checkpoint against RSA."""

from typing import NamedTuple

from ..checkpoint.files import checkpoint_path, scratch_checkpoint
from ..checkpoint.provisional import FinalMark
from ..checkpoint.storage import Storage, kept_logs
from ..checkpoint.tenant import Tenant
from ..collector.identity import claim
from ..collector.verify import Verification
from ..errors import CheckpointError, UsageError
from ..outputs import Output
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import ALL_TIME, Moment, Span
from .following import carry_over
from .runner import Runner


class Scope(NamedTuple):
    """What to verify, and how."""

    log: list[Log] | None = None
    since: Moment | None = None
    until: Moment | None = None
    deep: bool = False
    repair: bool = False
    resend: bool = False


def verify(
    session: Session, storage: Storage, scope: Scope, output: Output
) -> tuple[int, dict[str, Verification]]:
    """Returns the exit code of any failure, and the result for each log that had none."""
    runner, tenant = Runner(session, output), Tenant.of(session.credentials, storage.tenant)
    directory = storage.directory(tenant)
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
            verification = Verification(source, checkpoint, _span(scope, source), deep=scope.deep)
            runner.pump(source.log, verification.batches())
            results[source.log.name] = verification

    with session:
        code = runner.run(logs, verify_log)
    return code, {log.name: results[log.name] for log in logs if log.name in results}


def _span(scope: Scope, source: Source) -> Span:
    start = scope.since.at(source.now()) if scope.since else ALL_TIME.start
    end = scope.until.at(source.now()) if scope.until else ALL_TIME.end
    if end < start:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")
    return Span(start, end)
