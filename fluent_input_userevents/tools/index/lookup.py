"""Asking an index for given ids: the fields to search, and the indices that a search leaves out."""

import re
from contextlib import suppress
from typing import NamedTuple

from ...errors import Error, UsageError
from ...text import printable
from ...times import DAY, read_instant
from ..siem_files.id_finder import IdFinder
from .client import HITS_PER_PAGE, ClosedIndex, IndexClient, Json, NoIndex, buckets_of, hits_of

_TIME_FIELDS = ("eventLogDate", "time_dt", "timestamp", "@timestamp")  # the surest first

# A deleted index holds nothing. And these answers are of no use to the server's cache.
PARAMETERS = "ignore_unavailable=true&request_cache=false"

_CLOSED_TOO = "expand_wildcards=open,closed"
_DAY_IN_NAME = re.compile(r"(\d{4})[.-](\d\d)[.-](\d\d)$")


class Fields(NamedTuple):
    """Each index may have different ones, as after a migration."""

    ids: tuple[str, ...] = ()  # that hold an id, and can be searched
    exact: tuple[str, ...] = ()  # those of them whose values the index can list, unrounded
    texts: tuple[str, ...] = ()  # that may hold a whole record as text
    times: tuple[str, ...] = ()  # dates: the event's own, or that of its arrival
    own_times: tuple[str, ...] = ()  # RSA's eventLogDate, of any type

    @property
    def has_an_id(self) -> list[Json]:
        """A document matches one of these queries if it has one of the `ids`."""
        return [{"exists": {"field": name}} for name in self.ids]

    def after(self, start: int) -> Json:
        """A query for the events after a time, which lets too much through.

        An index's date may be in a wrong time zone, or be that of arrival, which is any time later.
        """
        if not self.times:
            return {"match_all": {}}
        dated = {"range": {self.times[0]: {"gt": start - DAY, "format": "epoch_millis"}}}
        undated = {"bool": {"must_not": {"exists": {"field": self.times[0]}}}}
        return {"bool": {"should": [dated, undated]}}


def read_fields(client: IndexClient, id_field: str | None) -> Fields:
    path = f"{client.address.path}/_field_caps?fields=*&ignore_unavailable=true"
    mapped: dict[str, Json] = client.ask(path, None, expected="fields")["fields"]
    searchable = [name for name, types in mapped.items() if _all(types, "searchable")]
    finder = IdFinder(id_field)
    candidates = [
        name
        for name in searchable
        if name != "_id" and finder.may_hold_the_id(name.removesuffix(".keyword"))
    ]
    ids = [name for name in candidates if _holds_only_the_id(name, id_field)]
    return Fields(
        ids=tuple(ids),
        exact=tuple(name for name in ids if _is_exact(mapped[name])),
        texts=tuple(name for name in candidates if name not in ids),
        times=tuple(name for name in _TIME_FIELDS if _is_date(mapped.get(name, {}))),
        own_times=tuple(name for name in mapped if name.endswith("eventLogDate")),
    )


def _holds_only_the_id(name: str, id_field: str | None) -> bool:
    return IdFinder(id_field).find_all({name.removesuffix(".keyword"): "1"}) == [1]


def _all(types: Json, ability: str) -> bool:
    return all(each.get(ability) for each in types.values())


def _is_exact(types: Json) -> bool:
    return set(types) in ({"keyword"}, {"long"}) and _all(types, "aggregatable")


def _is_date(types: Json) -> bool:
    is_usable = _all(types, "searchable") and _all(types, "aggregatable")
    return bool(types) and set(types) <= {"date", "date_nanos"} and is_usable


def find_absent(
    client: IndexClient, fields: Fields, finder: IdFinder, ids: set[int], since: int
) -> set[int]:
    """Those of some ids that no document has. `since` is only a hint at where to look first."""
    absent = set(ids)
    for field in fields.exact:
        if absent:
            absent -= _listed(client, fields, field, absent, since)
    while absent:
        found, has_more = _in_documents(client, fields, finder, absent)
        absent -= found
        if not has_more:
            break
    return absent


def _listed(client: IndexClient, fields: Fields, field: str, ids: set[int], since: int) -> set[int]:
    """The quick way, which reads no document and lets the server pass over older indices."""
    filters: list[Json] = [{"terms": {field: list(map(str, ids))}}]
    if fields.times:
        filters.append({"range": {fields.times[0]: {"gt": since - DAY, "format": "epoch_millis"}}})
    values = {"terms": {"field": field, "size": len(ids), "execution_hint": "map"}}
    body = {"size": 0, "query": {"bool": {"filter": filters}}, "aggs": {"ids": values}}
    keys = {str(bucket["key"]) for bucket in buckets_of(client.search(body, PARAMETERS), "ids")}
    return {id_ for id_ in ids if str(id_) in keys}


def _in_documents(
    client: IndexClient, fields: Fields, finder: IdFinder, ids: set[int]
) -> tuple[set[int], bool]:
    """The sure way. Also says whether to ask again, as when repeats have filled the page."""
    names, texts = [*fields.ids, *fields.texts], list(map(str, ids))
    query = {"bool": {"should": [{"terms": {name: texts}} for name in (*names, "_id")]}}
    body = {"query": query, "_source": names or False}
    answer = client.search({**body, "size": len(ids), "track_total_hits": True}, PARAMETERS)
    hits = hits_of(answer)
    found = ids & {id_ for hit in hits for id_ in finder.find_all(hit)}
    if len(hits) >= answer["hits"]["total"]["value"]:
        return found, False
    if found:
        return found, True
    # A whole page of documents that only mention these ids. What is wanted may lie behind them.
    pages = client.scroll({**body, "size": HITS_PER_PAGE})
    held = (id_ for page in pages for hit in page for id_ in finder.find_all(hit))
    return ids.intersection(held), False


def refuse_blind_spots(client: IndexClient, since: int) -> None:
    """To be asked before an event after `since` is called missing."""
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
        names = error.names  # only the first that the server met
    path = f"_resolve/index/{client.address.path}?{_CLOSED_TOO}"
    indices = client.ask(path, None, expected="indices")["indices"]
    return sorted({*names, *(each["name"] for each in indices if "closed" in each["attributes"])})


def _ends_before(name: str, since: int) -> bool:
    """Whether it is the index of an earlier day, in any time zone. Old ones are often closed."""
    match = _DAY_IN_NAME.search(name)
    day = read_instant("-".join(match.groups())) if match else None
    return day is not None and day + 2 * DAY < since


def _unreadable(client: IndexClient) -> list[str]:
    """Elasticsearch narrows a wildcard to what the user may read. OpenSearch refuses it."""
    # Neither exclusions nor another cluster's indices can be asked about.
    parts = client.address.pattern.split(",")
    names = [name for name in parts if not name.startswith("-") and ":" not in name]
    question = {"index": [{"names": names, "privileges": ["read"]}]}
    try:
        answer = client.ask(
            "_security/user/_has_privileges", question, expected="index", method="GET", tries=2
        )
    except Error:  # OpenSearch answers 400, and a server without security may answer 500
        return []
    return [name for name, granted in answer["index"].items() if not granted["read"]]
