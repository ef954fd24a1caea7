"""Collecting: each log is polled against its checkpoint, once or until the run is stopped."""

import logging
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

from ..checkpoint.files import checkpoint_path
from ..checkpoint.requests import apply_requests
from ..checkpoint.storage import Storage, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..errors import CheckpointError, Error, Stopped
from ..healing import Watch
from ..healing.healer import healer_for
from ..outputs import Output
from ..outputs.address import Address
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import DAY, Moment
from .claiming import claim
from .following import follow, poll_once
from .runner import Runner
from .starting import start_and_poll

logger = logging.getLogger(__name__)


class Schedule(NamedTuple):
    """What to poll, and when."""

    log: list[Log]
    since: Moment = Moment(DAY, relative=True)
    follow: bool = False
    interval: float = 30
    metrics: Address | None = None


def collect(
    session: Session,
    storage: Storage,
    schedule: Schedule,
    output: Output,
    watch: Watch | None = None,
) -> int:
    """Returns the exit code."""
    runner = Runner(session, output)
    tenant = Tenant.of(session.credentials, storage.tenant)
    directory = storage.directory(tenant)
    refuse_other_tenants(directory, tenant)
    refused = {log.name: False for log in schedule.log}
    opened: set[str] = set()

    def collect_log(source: Source) -> None:
        log = source.log
        path = checkpoint_path(directory, log.name)
        with suppress(Stopped), runner.open_checkpoint(path, source) as checkpoint:
            opened.add(log.name)

            def deliver_new() -> None:
                runner.write(log, [])  # notices a reader that left while the tenant was quiet
                checkpoint.check_present()
                claim(checkpoint, Tenant.of(source.credentials, storage.tenant), source)
                apply_requests(checkpoint)
                runner.pump(log, start_and_poll(source, checkpoint, schedule.since))
                checkpoint.check_present()
                output.after_poll(log)

            one_poll = partial(poll_once, deliver_new, source, checkpoint)
            with healer_for(watch, checkpoint, log, session.lifetime) as healer:
                if schedule.follow:
                    meanwhile = healer.work if healer else None
                    follow(one_poll, source, schedule.interval, refused, meanwhile)
                else:
                    one_poll()
                    if healer:
                        healer.work_once(schedule.interval)

    def follow_log(source: Source) -> None:
        """No log stays dead beside others: it is opened again, or the whole run ends."""
        name = source.log.name
        while True:
            try:
                return collect_log(source)
            except Error as error:
                refused[name] = True
                can_wait = isinstance(error, CheckpointError) and name not in opened
                if not can_wait or all(refused.values()):
                    session.lifetime.stop()
                    raise
                logger.error("%s log: %s The other logs go on, and it is tried again.", name, error)
                with suppress(Stopped):
                    session.lifetime.sleep(schedule.interval)
                if session.lifetime.over():
                    raise

    with session, ExitStack() as stack:
        if schedule.metrics:
            from .monitoring import serve  # and prometheus_client, which is slow to import

            stack.enter_context(serve(schedule.metrics, directory, schedule.log, session.lifetime))
        return runner.run(schedule.log, follow_log if schedule.follow else collect_log)
