"""The Python API."""

import os
from collections.abc import Iterator
from datetime import datetime, timezone
from typing import Any

from .times import Moment, epoch_ms, parse_moment


def read_events(
    key_file: str | os.PathLike[str],
    *,
    since: str | datetime = "24h",
    until: str | datetime = "now",
    log: str = "user",
    client_id: str | None = None,
    issuer: str | None = None,
    url: str | None = None,
    key_id: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
) -> Iterator[dict[str, Any]]:
    """Iterate over the events after `since` and up to `until`, each once, as `raw` records.

    This is `userevents export`, and the arguments mean what its options mean. A time is text as
    on the command line, or a datetime (UTC if naive). Warnings go to the logger
    `fluent_input_userevents`.

    Raises `UsageError`, `CredentialsError` or `ServiceError`, all kinds of `Error`.
    """
    # These are imported late, since the command line loads this module and must start quickly.
    from .auth.credentials import Access
    from .rsa.logs import find_log
    from .run.export import export_records

    ca_path = os.fspath(ca_file) if ca_file else None
    access = Access(os.fspath(key_file), client_id, issuer, url, key_id, ca_path)
    yield from export_records(access, find_log(log), _moment(since), _moment(until))


def _moment(time: str | datetime) -> Moment:
    if isinstance(time, str):
        return parse_moment(time)
    aware = time if time.tzinfo else time.replace(tzinfo=timezone.utc)
    return Moment(epoch_ms(aware), relative=False)
