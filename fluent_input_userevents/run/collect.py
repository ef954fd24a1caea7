"""Collecting: each log is polled against its checkpoint, once or until the run is stopped."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.requests import apply_requests
from ..checkpoint.storage import Storage, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..collector.delivery import Batches
from ..collector.poll import poll
from ..collector.position import WrongStart, declare_lost, start_at
from ..errors import CheckpointError, Error, OutputError, Stopped, UsageError
from ..outputs import Output
from ..outputs.address import Address
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..times import ALL_TIME, DAY, HOUR, MINUTE, Moment, Span, format_time
from .following import follow, poll_once
from .identity import claim
from .runner import Runner, in_parallel

if TYPE_CHECKING:
    from ..tools.heal.connection import HealOptions
    from ..tools.heal.healer import Healer

logger = logging.getLogger(__name__)
start_logger = logger.getChild("start")  # says where a new checkpoint begins

SHORTEST_HEALING = 30  # seconds that a single poll may spend on a check, if its time limit allows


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

    `has_since` says that --since was given. With `explains_since`, a person typed it, and is told
    if the checkpoint is already past that time.
    """
    tenant = Tenant.of(session.credentials, storage.tenant)
    directory, lifetime = storage.directory(tenant), session.lifetime
    refuse_other_tenants(directory, tenant)
    runners = [Runner(session, each, [o for o in outputs if o is not each]) for each in outputs]
    refused = {runner.name(log): False for runner in runners for log in schedule.log}
    opened: set[str] = set()

    def collect_log(runner: Runner, source: Source) -> None:
        log, name = source.log, runner.name(source.log)
        is_archive = runner.output.target.kind == "archive"
        opening = runner.open_checkpoint(directory, source, is_collector=True)
        with suppress(Stopped), opening as checkpoint:
            now = source.time.estimate()
            since = max(schedule.since.at(now), now - log.retention)
            # An archive that is added beside a pipeline can reach back, and repeats nothing.
            may_reach_back = has_since and is_archive and len(outputs) > 1
            if may_reach_back and since < (checkpoint.state.route.joined or 0):
                checkpoint.rewind(since)
                start_logger.info("%s: filling it from %s (--since).", name, format_time(since))
            elif name not in opened:
                _explain_start(
                    checkpoint, name, since if explains_since and not may_reach_back else None
                )
            opened.add(name)

            def deliver_new() -> None:
                runner.output.begin(log.name)
                checkpoint.check_present()
                claim(checkpoint, Tenant.of(source.credentials, storage.tenant), source)
                apply_requests(checkpoint)
                polling = partial(start_and_poll, source, checkpoint, schedule.since)
                runner.pump(log, healer.poll(source, polling) if healer else polling())
                checkpoint.check_present()
                runner.output.after_poll(log)

            def use_pause(seconds: float) -> None:
                if healer:
                    healer.work(seconds)
                checkpoint.sync()  # A copy of the file alone is then a whole backup.

            one_poll = partial(poll_once, deliver_new, source, checkpoint)
            with _healer(None if is_archive else heal, checkpoint, source) as healer:
                if schedule.follow:
                    follow(one_poll, source, schedule.interval, refused, name, use_pause)
                else:
                    one_poll()
                    if healer:
                        healer.work_once(max(schedule.interval, SHORTEST_HEALING))

    def follow_log(runner: Runner, source: Source) -> None:
        """Keep a job from staying dead beside others: it starts again, or the whole run ends."""
        name = runner.name(source.log)
        while True:
            try:
                return collect_log(runner, source)
            except Error as error:
                refused[name] = True
                can_wait = isinstance(error, CheckpointError) and name not in opened
                can_wait |= isinstance(error, OutputError) and runner.may_fail_alone
                if not can_wait or all(refused.values()):
                    lifetime.stop()
                    raise
                logger.error("%s: %s The others go on, and it is tried again.", name, error)
                with suppress(Stopped):
                    lifetime.sleep(schedule.interval)
                if lifetime.over():
                    raise

    job = follow_log if schedule.follow else collect_log
    with session, ExitStack() as stack:
        if schedule.metrics:
            from ..tools.status.metrics import serve

            stack.enter_context(serve(schedule.metrics, directory, schedule.log, lifetime))
        runs = [partial(runner.run, schedule.log, partial(job, runner)) for runner in runners]
        return in_parallel(runs, lifetime)


def _explain_start(checkpoint: Checkpoint, name: str, since: int | None) -> None:
    """Say that earlier events will not come, to a new destination or to whoever asked for them."""
    state, progress = checkpoint.state, checkpoint.state.progress
    if state.route.joined == progress.position and not state.health.last_success:
        logger.warning(
            "%s: events now go to %s, from %s on, where the last destination stopped. That one is "
            "sent what it missed if it runs again. For earlier events: userevents rewind --to TIME",
            name,
            state.route.feeds,
            format_time(progress.position),
        )
    elif since is not None and progress.begun and progress.position > since:
        start_logger.info(
            "%s: --since only starts a new checkpoint, and this one is already at %s. If you want "
            "everything since then sent, even what was sent before: userevents rewind --to %s",
            name,
            format_time(progress.position),
            format_time(since),
        )


@contextmanager
def _healer(
    heal: "HealOptions | None", checkpoint: Checkpoint, source: Source
) -> Iterator["Healer | None"]:
    """Yield the healer, or None without --heal. The checkpoint notes which, for `status`."""
    if heal:
        from ..tools.heal.healer import Healer

        with closing(Healer(heal, checkpoint, source.log, source.lifetime)) as healer:
            yield healer
        return
    if checkpoint.healing.record.is_on:
        message = "%s log: this run has no --heal, so %s is no longer checked."
        logger.warning(message, source.log.name, checkpoint.healing.record.url)
        checkpoint.healing.record.is_on = False
        checkpoint.healing.store()
        checkpoint.save()
    yield None


def start_and_poll(source: Source, checkpoint: Checkpoint, since: Moment) -> Batches:
    if not checkpoint.state.progress.begun:
        _begin(source, checkpoint, since)
    try:
        yield from poll(source, checkpoint)
    except WrongStart:
        start_logger.warning(
            "%s log: the checkpoint's start was set by a wrong clock.", source.log.name
        )
        _begin(source, checkpoint, since)
        yield from poll(source, checkpoint)


def _begin(source: Source, checkpoint: Checkpoint, since: Moment) -> None:
    state, log = checkpoint.state, source.log
    progress, health = state.progress, state.health
    # "24h" counts from the first try, however long the service then stayed away.
    if not health.created:
        health.created = source.clock.now()
        checkpoint.save()
    waited = max(source.clock.now() - health.created, 0)
    now = source.now()
    start = since.at(now - waited)
    if start > now + HOUR:
        raise UsageError(f"--since {format_time(start)} is in the future. Give an earlier time.")
    taken_over = checkpoint.ledger.extent(ALL_TIME)
    if progress.begun or not (taken_over.length or progress.origin):
        start_at(state, log, min(start, now), now)
        has_all = progress.origin <= now - log.retention + MINUTE
        further = "For earlier events, run: userevents rewind --to TIME"
        start_logger.info(
            "%s log: starting a new checkpoint at %s, from %s (--since). %s",
            log.name,
            checkpoint.path,
            format_time(progress.origin),
            "That is all RSA has." if has_all else further,
        )
    else:  # an archive has said where it starts, or filled the ledger: carry on where it ends
        origin = min(progress.origin or min(start, taken_over.start), now)
        had_position = progress.position > 0  # an earlier release's archive does not say
        reached = max(origin, progress.position, taken_over.end if taken_over.length else 0)
        start_at(state, log, max(origin, now - log.retention), now)
        if had_position and reached < progress.origin - HOUR:
            gone = Span(reached, progress.origin)
            declare_lost(progress, gone, log, "while nothing collected them")
        progress.advance(Span(progress.origin, min(reached, now)))
        progress.sweep_soon()
        start_logger.info(
            "%s log: rebuilt the checkpoint %s from the archive.", log.name, checkpoint.path
        )
    checkpoint.save()
