"""The Python API.

Most imports are late, since the command line loads this module and must start quickly.
"""

import math
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, suppress
from datetime import date, datetime, time, timedelta, timezone
from typing import TYPE_CHECKING, Any

from . import times
from .clock import Clock, Lifetime
from .errors import Stopped, UsageError
from .text import holds_a_key
from .times import HOUR, SECOND, Moment, format_time

if TYPE_CHECKING:
    from .rsa.events import Event
    from .rsa.session import Session

_Path = str | os.PathLike[str]
_Time = str | date | timedelta
_Records = list[dict[str, Any]]

_FORMATS = "raw", "ecs", "ocsf"


def read_events(
    key_file: _Path | None = None,
    *,
    key: str | bytes | None = None,
    since: _Time = "24h",
    until: _Time = "now",
    log: str = "user",
    format: str = "raw",
    client_id: str | None = None,
    issuer: str | None = None,
    url: str | None = None,
    key_id: str | None = None,
    ca_file: _Path | None = None,
) -> Iterator[dict[str, Any]]:
    """Iterate over the events after `since` and up to `until`, each once. It keeps no checkpoint.

    This is `userevents export`, and the arguments mean what its options mean. `key` is the key
    file's text, in place of its path. A time is text as on the command line, a datetime (UTC if
    naive), a date (its midnight in UTC), or a timedelta (so long ago). Warnings go to the logger
    `fluent_input_userevents`.

    Raises `UsageError`, `CredentialsError` or `ServiceError`, all kinds of `Error`.
    """
    from .rsa.logs import find_log
    from .rsa.source import Source
    from .run.export import read_range

    found, range_ = find_log(_text(log, "log")), (_moment(since, "since"), _moment(until, "until"))
    records = _converter(format, found.name)
    times.warn_if_empty(*range_)
    with _session(key_file, key, ca_file, client_id, issuer, url, key_id) as session:
        for batch in read_range(Source(session, found), *range_):
            yield from records(batch)


class Collector:
    """Gives each event of one log once, over any number of runs, by keeping a checkpoint.

    The arguments are those of `read_events`, but `since` only says where a new checkpoint starts.
    The checkpoint is locked until `close`, or until the end of a `with` block.

    Raises `UsageError` for a wrong argument, and `CheckpointError` if the checkpoint is in use,
    unwritable, damaged or another tenant's.
    """

    def __init__(
        self,
        key_file: _Path | None = None,
        *,
        checkpoint_dir: _Path | None = None,
        key: str | bytes | None = None,
        since: _Time = "24h",
        until: _Time = "now",
        log: str = "user",
        format: str = "raw",
        client_id: str | None = None,
        issuer: str | None = None,
        url: str | None = None,
        key_id: str | None = None,
        ca_file: _Path | None = None,
    ) -> None:
        from .checkpoint.state import Target
        from .checkpoint.storage import Storage, refuse_other_tenants
        from .checkpoint.tenant import Tenant
        from .outputs import Output
        from .rsa.logs import find_log
        from .rsa.source import Source
        from .run.choosing import choose_checkpoint
        from .run.log_collector import LogCollector

        found = find_log(_text(log, "log"))
        storage = Storage(_path(checkpoint_dir, "checkpoint_dir"))
        self._since, self._until = _moment(since, "since"), _moment(until, "until")
        self._records = _converter(format, found.name)
        if (start := self._since.at(now := Clock().now())) > now + HOUR:
            raise UsageError(f"since is in the future: {format_time(start)}. Give an earlier time.")
        if self._until.at(now) < now:
            times.span_between(self._since, self._until, now)  # It checks their order.
        program = Output()
        program.target = Target("python")
        with ExitStack() as stack:
            session = _session(key_file, key, ca_file, client_id, issuer, url, key_id)
            source = Source(stack.enter_context(session), found)
            tenant = Tenant.of(session.credentials, None)
            refuse_other_tenants(directory := storage.directory(tenant), tenant)
            path = choose_checkpoint(directory, source, [program])
            self._collector = stack.enter_context(closing(LogCollector(source, path)))
            with self._collector.reporting():
                self._collector.note_run(program.target, {"format": format})
            self._open: ExitStack | None = stack.pop_all()
        self._polling: Generator[_Records, None, None] | None = None

    def __enter__(self) -> "Collector":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def poll(self, time_limit: float | str | timedelta | None = None) -> Iterator[_Records]:
        """Iterate over the events that this checkpoint has not given yet, in lists of records.

        A batch counts as delivered when the next is asked for. So it comes again after an
        exception or a `break`, and `list(collector.poll())` records all before any is handled.
        After `time_limit` (seconds, text such as "5m", or a timedelta), the poll ends early, and
        the next one goes on from there.

        Iterating raises `CredentialsError`, `ServiceError`, `CheckpointError` or `UsageError`.
        """
        if self._open is None:
            raise UsageError("This Collector is closed. Make a new one.")
        seconds = _seconds(time_limit)
        if self._polling:
            self._polling.close()
        self._polling = self._batches(seconds)
        return self._polling

    def close(self) -> None:
        """Unlock the checkpoint and end the connections. A batch in hand is not recorded."""
        stack, self._open = self._open, None
        with stack or ExitStack():
            if self._polling:
                self._polling.close()

    def _batches(self, seconds: float) -> Generator[_Records, None, None]:
        collector, source = self._collector, self._collector.source
        source.lifetime.limit(seconds)
        source.has_caught_up = False
        with suppress(Stopped), closing(collector.poll(self._since, self._until)) as batches:
            for batch in batches:
                yield self._records(batch)
        with collector.reporting():
            collector.checkpoint.sync()


def _session(key_file: object, key: object, ca_file: object, *oauth: object) -> "Session":
    from .auth.credentials import Access
    from .auth.keyfile import parse_key_file
    from .rsa.session import Session

    path, file = _path(key_file, "key_file"), None
    if (path is None) == (key is None):
        raise UsageError("Give either key_file, the key's path, or key, its text.")
    if path and holds_a_key(path) and not os.path.exists(path):
        raise UsageError("key_file takes a path. Pass the key's own text as key=.")
    if key is not None:
        text = key.decode(errors="replace") if isinstance(key, bytes) else _text(key, "key")
        file = parse_key_file(text, "The text of key=")
    client_id, issuer, url, key_id = (
        None if value is None else _text(value, name)
        for value, name in zip(oauth, ("client_id", "issuer", "url", "key_id"), strict=True)
    )
    access = Access(path, client_id, issuer, url, key_id, _path(ca_file or None, "ca_file"))
    return Session(access, Lifetime(Clock()), file)


def _converter(format: object, log: str) -> Callable[[list["Event"]], _Records]:
    """Return what makes records of events. They are copies, so the caller may change them."""
    import msgspec

    from .formats import converter

    if format not in _FORMATS:
        raise UsageError(f"format cannot be {format!r}. Choose from {', '.join(_FORMATS)}.")
    convert = converter(str(format))

    def records(events: list["Event"]) -> _Records:
        text = msgspec.json.encode([convert(event.record, log) for event in events])
        return msgspec.json.decode(text, type=_Records)

    return records


def _text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise UsageError(f"{name} must be text, and not {type(value).__name__}.")
    return value


def _path(value: object, name: str) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str | bytes | os.PathLike) or not os.fspath(value):
        raise UsageError(f"{name} must be a path that is not empty.")
    return os.path.expanduser(os.fsdecode(value))


def _seconds(limit: object) -> float:
    if isinstance(limit, str):
        return times.parse_duration(limit)
    seconds = limit.total_seconds() if isinstance(limit, timedelta) else limit
    if seconds is None or (isinstance(seconds, int | float) and seconds > 0):
        return seconds or math.inf
    raise UsageError('time_limit must be above zero: seconds, a timedelta, or text such as "5m".')


def _moment(value: object, name: str) -> Moment:
    if isinstance(value, str):
        moment = times.parse_since(value) if name == "since" else times.parse_moment(value)
        times.warn_if_months_were_meant(value, name)
        return moment
    if isinstance(value, timedelta):
        if value < timedelta(0):
            raise UsageError(f"{name} is negative. A timedelta says how long ago, as in days=7.")
        return Moment(round(value.total_seconds() * SECOND), relative=True)
    if not isinstance(value, date):
        kind = type(value).__name__
        raise UsageError(f"{name} must be text, a datetime, a date or a timedelta, and not {kind}.")
    instant = value if isinstance(value, datetime) else datetime.combine(value, time())
    aware = instant if instant.tzinfo else instant.replace(tzinfo=timezone.utc)
    return Moment(times.epoch_ms(aware), relative=False)
