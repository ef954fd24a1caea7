"""The indices that a search leaves out in silence: closed ones, and those a user may not read."""

import re
from contextlib import suppress
from urllib.parse import quote

import msgspec

from ...errors import Error, UsageError
from ...text import printable
from ...times import DAY, read_instant
from .client import ClosedIndex, Forbidden, IndexClient, Json, NoIndex

_CLOSED_TOO = "expand_wildcards=open,closed"
_DAY_IN_NAME = re.compile(r"(\d{4})[.-](\d\d)[.-](\d\d)$")
_NAMES_AT_ONCE = 30  # A server refuses a URL of more than 4 KB.
_VALIDATE = "indices:admin/validate/query"


class _Resolved(msgspec.Struct):
    name: str
    attributes: list[str] = []
    indices: list[str] = []  # An alias has these.
    backing_indices: list[str] = []  # A data stream has these.


class _Resolution(msgspec.Struct):
    indices: list[_Resolved]
    aliases: list[_Resolved] = []
    data_streams: list[_Resolved] = []


class _Privileges(msgspec.Struct):
    index: dict[str, dict[str, bool]]


def refuse_blind_spots(client: IndexClient, since: int) -> None:
    """Raise if a search would leave out an index that may hold events after `since`."""
    if closed := _closed(client, since):
        raise ClosedIndex(closed)
    if unreadable := _unreadable_in_elasticsearch(client):
        raise UsageError(
            f"{client.address.server} says that this user lacks the privilege `read` on "
            f"{printable(', '.join(unreadable))}, so a search leaves indices out and nothing can "
            "be called missing. Grant it, or narrow the URL to the pattern that the user may read."
        )
    if _may_be_unreadable_in_opensearch(client):
        raise UsageError(
            f"{client.address.server} has do_not_fail_on_forbidden on, so a search leaves out the "
            "indices that this user may not read, and nothing can be called missing. Grant `read` "
            f"and `{_VALIDATE}` on all of {printable(client.address.pattern)}, or narrow the URL."
        )


def _closed(client: IndexClient, since: int) -> list[str]:
    """Return the closed indices that may hold events after `since`."""
    try:
        with suppress(NoIndex):
            client.search({"size": 0, "query": {"match_none": {}}}, _CLOSED_TOO)
        return []
    except ClosedIndex as error:
        closed = set(error.names)  # The server names only the first that it meets.

    def resolve(path: str) -> _Resolution:
        return client.ask(f"_resolve/index/{path}?{_CLOSED_TOO}", None, _Resolution)

    found = resolve(client.address.path)
    # The indices behind an alias or a data stream are listed without their state.
    groups = [each.indices + each.backing_indices for each in found.aliases + found.data_streams]
    behind = [quote(name) for group in groups for name in group if not _ends_before(name, since)]
    for start in range(0, len(behind), _NAMES_AT_ONCE):
        found.indices += resolve(",".join(behind[start : start + _NAMES_AT_ONCE])).indices
    closed.update(each.name for each in found.indices if "closed" in each.attributes)
    return sorted(name for name in closed if not _ends_before(name, since))


def _ends_before(name: str, since: int) -> bool:
    """Say whether an index is named for a day that is before `since` in every time zone."""
    match = _DAY_IN_NAME.search(name)
    day = read_instant("-".join(match.groups())) if match else None
    return day is not None and day + 2 * DAY < since


def _unreadable_in_elasticsearch(client: IndexClient) -> list[str]:
    """Return the parts of the pattern that Elasticsearch narrows to what the user may read."""
    # Neither exclusions nor another cluster's indices can be asked about.
    parts = client.address.pattern.split(",")
    names = [name for name in parts if not name.startswith("-") and ":" not in name]
    question = {"index": [{"names": names, "privileges": ["read"]}]}
    try:
        answer = client.ask(
            "_security/user/_has_privileges", question, _Privileges, method="GET", tries=2
        )
    except Error:  # OpenSearch answers 400, and a server without security may answer 500.
        return []
    return [name for name, granted in answer.index.items() if not granted.get("read")]


def _may_be_unreadable_in_opensearch(client: IndexClient) -> bool:
    """Say whether OpenSearch narrows searches to what the user may read, and may do so here."""
    try:
        settings = client.ask("_plugins/_security/dashboardsinfo", None, Json, tries=2)
    except Error:  # The server has no security plugin.
        return False
    if not settings.get("not_fail_on_forbidden_enabled"):
        return False
    try:
        # Unlike a search, this request is still refused if any index of the pattern is forbidden.
        client.ask(f"{client.address.path}/_validate/query?ignore_unavailable=true", None, Json)
    except Forbidden:
        return True
    return False
