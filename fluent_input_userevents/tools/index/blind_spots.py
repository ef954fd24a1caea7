"""The indices that a search leaves out in silence: closed ones, and those a user may not read."""

import re
from contextlib import suppress

from ...errors import Error, UsageError
from ...text import printable
from ...times import DAY, read_instant
from .client import ClosedIndex, IndexClient, NoIndex

_CLOSED_TOO = "expand_wildcards=open,closed"
_DAY_IN_NAME = re.compile(r"(\d{4})[.-](\d\d)[.-](\d\d)$")


def refuse_blind_spots(client: IndexClient, since: int) -> None:
    """Raise if a search would leave out an index that may hold events after `since`."""
    if closed := [name for name in _closed(client) if not _ends_before(name, since)]:
        raise ClosedIndex(closed)
    if unreadable := _unreadable(client):
        raise UsageError(
            f"{client.address.server} says that this user lacks the privilege `read` on "
            f"{printable(', '.join(unreadable))}, so a search leaves indices out and nothing can "
            "be called missing. Grant it, or narrow the URL to the pattern that the user may read."
        )


def _closed(client: IndexClient) -> list[str]:
    try:
        with suppress(NoIndex):
            client.search({"size": 0, "query": {"match_none": {}}}, _CLOSED_TOO)
        return []
    except ClosedIndex as error:
        names = error.names  # The server names only the first that it meets.
    path = f"_resolve/index/{client.address.path}?{_CLOSED_TOO}"
    indices = client.ask(path, None, expected="indices")["indices"]
    return sorted({*names, *(each["name"] for each in indices if "closed" in each["attributes"])})


def _ends_before(name: str, since: int) -> bool:
    """Say whether an index is named for a day that is before `since` in every time zone."""
    match = _DAY_IN_NAME.search(name)
    day = read_instant("-".join(match.groups())) if match else None
    return day is not None and day + 2 * DAY < since


def _unreadable(client: IndexClient) -> list[str]:
    """Return the parts of the pattern that Elasticsearch narrows to what the user may read."""
    # Neither exclusions nor another cluster's indices can be asked about.
    parts = client.address.pattern.split(",")
    names = [name for name in parts if not name.startswith("-") and ":" not in name]
    question = {"index": [{"names": names, "privileges": ["read"]}]}
    try:
        answer = client.ask(
            "_security/user/_has_privileges", question, expected="index", method="GET", tries=2
        )
    except Error:  # OpenSearch answers 400, and a server without security may answer 500.
        return []
    return [name for name, granted in answer["index"].items() if not granted["read"]]
