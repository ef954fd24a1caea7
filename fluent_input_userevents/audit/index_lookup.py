"""Asking an index for given ids, which works whatever its dates are and whatever else it holds."""

from ..times import DAY
from .fields import IdFinder
from .index_client import HITS_PER_PAGE, IndexClient, Json, buckets_of, hits_of
from .index_fields import Fields

# A deleted index holds nothing. And these answers are of no use to the server's cache.
PARAMETERS = "ignore_unavailable=true&request_cache=false"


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
