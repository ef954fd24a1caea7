"""Exports a range of events from RSA, without keeping a checkpoint."""

import logging
import re
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.files import scratch_checkpoint
from ..collector.delivery import Batches
from ..collector.position import start_at
from ..collector.reconciler import Reconciler
from ..errors import ServiceError
from ..net.ip_addresses import Network, has_address_in
from ..outputs import Output
from ..rsa.events import Event, Record
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..text import fold
from ..times import Moment, Span, span_between
from .runner import Runner

logger = logging.getLogger(__name__)

_ADMIN_USER_FIELDS = "adminUserName", "userId", "targetObject1Name", "targetObject2Name"
_WORDS_OF_MESSAGES = "admin", "user", "system"  # as in "System locked admin NAME account"


class Selection(NamedTuple):
    """The options that say which events to export."""

    log: list[Log]
    since: Moment
    until: Moment
    user: frozenset[str] | None = None  # normalised by `fold`
    source_ip: tuple[Network, ...] | None = None
    code: tuple[range, ...] | None = None
    outcome: str | None = None
    exclude_code: tuple[range, ...] | None = None

    @property
    def filters(self) -> list[str]:
        """The options that were given to narrow the events, as flags."""
        given = [name for name in self._field_defaults if getattr(self, name)]
        return [f"--{name.replace('_', '-')}" for name in given]


class Matcher:
    """Picks the events that a selection asks for, and counts those that it rejects."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._rejected = {log.name: 0 for log in selection.log}  # Each log has its own thread.

    def test_for(self, log: str) -> Callable[[Event], bool] | None:
        """Return the test for a log's events, or None if all of them are wanted."""
        wanted = self._selection
        if not wanted.filters:
            return None
        from ..formats.facts import outcome_of
        from ..outputs.filtering import has_code_in

        def matches(event: Event) -> bool:
            address = event.record.get("sourceIPAddress")
            is_match = (
                (not wanted.user or _concerns(event.record, log, wanted.user))
                and (not wanted.source_ip or has_address_in(str(address), wanted.source_ip))
                and (not wanted.code or has_code_in(event, wanted.code))
                and not (wanted.exclude_code and has_code_in(event, wanted.exclude_code))
                and (not wanted.outcome or outcome_of(event.record, log) == wanted.outcome)
            )
            self._rejected[log] += not is_match
            return is_match

        return matches

    def explain_empty_export(self) -> None:
        if read := sum(self._rejected.values()):
            events = f"{read:,} event{'s' * (read != 1)}"
            logger.info(
                "Read %s, and none matched %s.", events, " with ".join(self._selection.filters)
            )
        else:
            logger.info("Read 0 events, so none matched. For a longer range, use --since.")


def _concerns(record: Record, log: str, users: frozenset[str]) -> bool:
    """Say whether an event is one of these users' own or, in the admin log, was done to one."""
    fields = _ADMIN_USER_FIELDS if log == "admin" else ("userId", "adminUserName")
    if any(fold(str(record[name])) in users for name in fields if record.get(name) is not None):
        return True
    # RSA has been seen to leave the targets empty, and to name the user only in the message.
    message = fold(str(record.get("message") or "")) if log == "admin" else ""
    return any(
        re.search(rf"(?<![\w.@+-])(?<!\w'){re.escape(user)}(?![\w@+-]|\.\w)", message)
        for user in users
        if user in message and user not in _WORDS_OF_MESSAGES
    )


def read_range(source: Source, since: Moment, until: Moment) -> Batches:
    if since.relative == until.relative:
        # Their order does not depend on RSA's clock, so a mistake is reported without a request.
        span_between(since, until, source.clock.now())
    now = source.now()
    return _read_whole(source, span_between(since, until, now), now)


def export_logs(session: Session, selection: Selection, output: Output) -> int:
    """Write each log's selected events to the output, and return the exit code."""
    runner, matcher = Runner(session, output), Matcher(selection)
    written = {log.name: 0 for log in selection.log}

    def export_log(source: Source) -> None:
        log, matches = source.log, matcher.test_for(source.log.name)
        with closing(read_range(source, selection.since, selection.until)) as batches:
            output.begin(log.name)
            for batch in batches:
                selected = list(filter(matches, batch)) if matches else batch
                runner.write(log, selected)
                written[log.name] += len(selected)

    with session:
        code = runner.run(selection.log, export_log)
    if not (code or any(written.values())):
        matcher.explain_empty_export()
    return code


def read_span(source: Source, scratch: Checkpoint, span: Span, now: int) -> Batches:
    """Yield what RSA still holds of a span. The temporary checkpoint is left with any gaps."""
    if not scratch.state.progress.begun:
        start_at(scratch.state, source.log, span.start, now)
    held = Span(max(span.start, scratch.state.progress.origin), min(span.end, now))
    yield from Reconciler(source, scratch).read(held)


def _read_whole(source: Source, span: Span, now: int) -> Batches:
    with scratch_checkpoint() as checkpoint:
        yield from read_span(source, checkpoint, span, now)
        if gaps := checkpoint.gaps.overlapping(span):
            more = f", and {len(gaps) - 1} more such ranges" if len(gaps) > 1 else ""
            raise ServiceError(
                f"RSA failed to serve what it holds from {gaps[0].span}{more}. "
                "All other events were delivered. Try again later, or tell RSA's support."
            )
