"""The Python API."""

import os
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

from .errors import UsageError
from .times import SECOND, Moment, epoch_ms, parse_moment, parse_since, warn_if_months_were_meant


def read_events(
    key_file: str | os.PathLike[str],
    *,
    since: str | date | timedelta = "24h",
    until: str | date | timedelta = "now",
    log: str = "user",
    client_id: str | None = None,
    issuer: str | None = None,
    url: str | None = None,
    key_id: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
) -> Iterator[dict[str, Any]]:
    """Iterate over the events after `since` and up to `until`, each once, as `raw` records.

    This is `userevents export`, and the arguments mean what its options mean. A time is text as
    on the command line, a datetime (UTC if naive), a date (its midnight in UTC), or a timedelta
    (so long ago). Warnings go to the logger `fluent_input_userevents`.

    Raises `UsageError`, `CredentialsError` or `ServiceError`, all kinds of `Error`.
    """
    # These are imported late, since the command line loads this module and must start quickly.
    from .auth.credentials import Access
    from .rsa.logs import find_log
    from .run.export import export_records

    ca_path = os.fspath(ca_file) if ca_file else None
    access = Access(os.fspath(key_file), client_id, issuer, url, key_id, ca_path)
    yield from export_records(
        access, find_log(log), _moment(since, "since"), _moment(until, "until")
    )


def _moment(value: object, name: str) -> Moment:
    if isinstance(value, str):
        moment = parse_since(value) if name == "since" else parse_moment(value)
        warn_if_months_were_meant(value, name)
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
    return Moment(epoch_ms(aware), relative=False)
