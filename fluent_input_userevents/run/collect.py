"""Collecting: each log's batches are pumped into each output, once or until the run is stopped."""

import logging
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..checkpoint.storage import Storage, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..errors import CheckpointError, Error, OutputError, Stopped
from ..outputs import Output
from ..outputs.address import Address
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import BEGINNING, DAY, Moment, format_time
from .following import follow
from .log_collector import LogCollector, start_logger
from .runner import Runner, in_parallel

if TYPE_CHECKING:
    from ..tools.heal.connection import HealOptions

logger = logging.getLogger(__name__)

_STAY_THE_SAME = "archive", "shipper"  # One may be moved, and the other fed by another route.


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
    *outputs: Output,
    heal: "HealOptions | None" = None,
    has_since: bool = False,
    explains_since: bool = False,
) -> int:
    """Run the core for each log and output, and return the exit code.

    `heal` is for the first output. `has_since` says that --since was given. With `explains_since`,
    a person typed it, and is told if the checkpoint is already past that time.
    """
    if heal:
        from ..tools.heal.output import HealingOutput

        outputs = HealingOutput(outputs[0], heal, is_following=schedule.follow), *outputs[1:]
    tenant = Tenant.of(session.credentials, storage.tenant)
    refuse_other_tenants(directory := storage.directory(tenant), tenant)
    runners = [Runner(session, each, [o for o in outputs if o is not each]) for each in outputs]
    is_failing = {runner.name(log): False for runner in runners for log in schedule.log}
    # An archive that is added beside a pipeline is filled from --since, and repeats nothing.
    fills, explains = has_since and len(outputs) > 1, explains_since and len(outputs) == 1
    run = _Run(directory, storage.tenant, schedule, bool(heal), fills, explains, is_failing, set())
    with session, ExitStack() as stack:
        if schedule.metrics:
            from ..tools.status.metrics import serve

            stack.enter_context(serve(schedule.metrics, directory, schedule.log, session.lifetime))
        job = run.follow_log if schedule.follow else run.collect_log
        jobs = [partial(runner.run, schedule.log, partial(job, runner)) for runner in runners]
        return in_parallel(jobs, session.lifetime)


class _Run(NamedTuple):
    """What the jobs of a run share. There is a job for each log and output."""

    directory: Path
    tenant: str | None
    schedule: Schedule
    heals: bool
    fills_archive: bool
    explains_since: bool
    is_failing: dict[str, bool]  # by the job's name
    opened: set[str]  # the jobs that have started at least once

    def collect_log(self, runner: Runner, source: Source) -> None:
        schedule, output, name = self.schedule, runner.output, runner.name(source.log)
        with suppress(Stopped), runner.open(self.directory, source, self.tenant) as collector:
            with collector.reporting():
                self._start(collector, output, name)

            def use_pause(seconds: float) -> None:
                with collector.reporting():
                    output.use_pause(source.log.name, seconds)
                    collector.checkpoint.sync()  # A copy of the file alone is then a whole backup.

            poll = partial(runner.deliver_new, collector, schedule.since)
            if schedule.follow:
                follow(poll, source, schedule.interval, self.is_failing, name, use_pause)
            else:
                poll()
                use_pause(schedule.interval)

    def follow_log(self, runner: Runner, source: Source) -> None:
        """Keep a job from staying dead beside others: it starts again, or the whole run ends."""
        name, lifetime = runner.name(source.log), source.lifetime
        while True:
            try:
                return self.collect_log(runner, source)
            except Error as error:
                self.is_failing[name] = True
                can_wait = isinstance(error, CheckpointError) and name not in self.opened
                can_wait |= isinstance(error, OutputError) and runner.may_fail_alone
                if not can_wait or all(self.is_failing.values()):
                    lifetime.stop()
                    raise
                logger.error("%s: %s The others go on, and it is tried again.", name, error)
                with suppress(Stopped):
                    lifetime.sleep(self.schedule.interval)
                if lifetime.over():
                    raise

    def _start(self, collector: LogCollector, output: Output, name: str) -> None:
        """Note the run, and say what a person may not expect of it."""
        checkpoint, source = collector.checkpoint, collector.source
        route, earlier = checkpoint.state.route, checkpoint.state.route.feeds
        has_changed = earlier and earlier != output.target and earlier.kind not in _STAY_THE_SAME
        if has_changed and output.target.kind not in _STAY_THE_SAME:
            logger.warning(
                "%s: events now go to %s, and last went to %s. Neither gets what the other got. "
                "If that is a mistake, `userevents rewind --to TIME` has events sent again.",
                *(name, output.target, earlier),
            )
        if checkpoint.healing.record.is_on and not self.heals:
            message = "%s: this run has no --heal, so %s is no longer checked."
            logger.warning(message, name, checkpoint.healing.record.url)
            checkpoint.healing.record.is_on = False
            checkpoint.healing.store()
        now = source.time.estimate()
        since = max(self.schedule.since.at(now), now - source.log.retention)
        is_added = output.target.kind == "archive" and route.joined_from != "archive"
        if self.fills_archive and is_added and since < (route.joined or 0):
            checkpoint.rewind(since)
            start_logger.info("%s: filling it from %s (--since).", name, format_time(since))
        elif name not in self.opened:
            self._explain_start(collector, name, since)
        self.opened.add(name)
        collector.note_run(output.target, output.options)

    def _explain_start(self, collector: LogCollector, name: str, since: int) -> None:
        """Say that earlier events will not come, to a new destination or to whoever asked."""
        state, typed = collector.checkpoint.state, self.schedule.since
        progress, now = state.progress, collector.source.clock.now()
        if state.route.joined == progress.position and not state.health.last_success:
            logger.warning(
                "%s: events now go to %s, from %s on, where the last destination stopped. That one "
                "is watched until `userevents retire`, and is sent what it missed if it runs "
                "again. For earlier events: userevents rewind --to TIME",
                *(name, state.route.feeds, format_time(progress.position)),
            )
            return
        is_past = self.explains_since and progress.begun and progress.position > since
        if is_past and not state.health.has_said(notice := f"--since {typed.value}", now):
            state.health.note_said(notice, now)
            rewind = (
                " If you want everything since then sent, even what was sent before: "
                f"userevents rewind --to {format_time(since)}"
            )
            has_all = typed == BEGINNING and progress.origin <= since and not state.route.joined
            start_logger.info(
                "%s: --since only starts a new checkpoint, and this one is already at %s.%s",
                *(name, format_time(progress.position), "" if has_all else rewind),
            )
