"""The queries that `--heal` and `verify --against URL` put to an index."""

from collections import Counter

from ...errors import UsageError
from ...text import printable
from ...times import DAY, HOUR, Span
from ..siem_files.event_ids import refuse_if_mostly_rounded
from ..siem_files.id_finder import IdFinder
from ..siem_files.reader import no_ids
from .blind_spots import refuse_blind_spots
from .client import HITS_PER_PAGE, IndexClient, Json, buckets_of, hits_of
from .fields import Fields, dated_after, read_fields

SAMPLE = 20  # documents

# A deleted index is no error, since it holds nothing. No answer is worth the server's cache.
_PARAMETERS = "ignore_unavailable=true&request_cache=false"


class IndexLookup:
    """Nothing here touches a checkpoint, so any thread may use it."""

    def __init__(self, client: IndexClient, id_field: str | None) -> None:
        self.client = client
        self.finder = IdFinder(id_field)
        self._id_field = id_field
        self._known_fields: Fields | None = None

    @property
    def fields(self) -> Fields:
        if self._known_fields is None:
            self._known_fields = read_fields(self.client, self._id_field)
        return self._known_fields

    def sample(self) -> list[Json] | None:
        """Return a few of the documents, or None if the pattern matches no index."""
        answer = self.client.search({"size": SAMPLE}, _PARAMETERS)
        return None if answer.get("_shards", {}).get("total") == 0 else hits_of(answer)

    def ids_in(self, hits: list[Json]) -> list[int]:
        return [id_ for hit in hits for id_ in self.finder.find_all(hit)]

    def no_ids(self) -> UsageError:
        return no_ids(f"The index {printable(self.client.address.pattern)}", self.finder)

    def holds_events(self, since: int, *, must_match: bool) -> bool:
        """Say whether the URL names an index that is empty or holds events.

        A mistyped pattern and a deleted index look alike, so only the caller can tell them apart.
        This raises an error if the index holds events that a lookup would miss.
        """
        fields, sample = self.fields, self.sample()
        if sample is None:
            if must_match:
                refuse_blind_spots(self.client, since)
                raise self.client.no_index(" yet, and nothing is sent again until one does")
            return False
        ids = self.ids_in(sample)
        if sample and not (ids or fields.ids):
            if must_match:
                raise self.no_ids()
            return False
        refuse_if_mostly_rounded(ids)
        self._refuse_unsearchable_ids(since)
        return True

    def count_by_hour(self, span: Span) -> Counter[int]:
        """Count the documents of each hour, by the first date field that each of them has."""
        counts: Counter[int] = Counter()
        first, last = span.start - span.start % HOUR, span.end - span.end % HOUR
        bounds = {"gte": first, "lt": last + HOUR, "format": "epoch_millis"}
        counted: list[Json] = []
        for field in self.fields.times:
            query = {"bool": {"filter": {"range": {field: bounds}}, "must_not": counted}}
            hours = {"date_histogram": {"field": field, "fixed_interval": "1h"}}
            body = {"size": 0, "query": query, "aggs": {"hours": hours}}
            for bucket in buckets_of(self.client.search(body, _PARAMETERS), "hours"):
                counts[bucket["key"]] += bucket["doc_count"]
            counted.append({"exists": {"field": field}})
        return counts

    def prove_absent(self, ids: set[int], earliest: int, since: int) -> set[int]:
        """Return the ids that the index lacks, or raise if it hides anything after `since`."""
        absent = self.not_found(ids, earliest)
        if absent:
            refuse_blind_spots(self.client, max(earliest, since))
            # A new index may have appeared meanwhile, with other fields.
            fields, self._known_fields = self.fields, None
            if self.fields != fields:
                return self.not_found(absent, earliest)
        return absent

    def not_found(self, ids: set[int], earliest: int) -> set[int]:
        """Return the ids that no search finds. `earliest` only says where to look first."""
        absent = set(ids)
        for field in self.fields.exact:
            if absent:
                absent -= self._listed(field, absent, earliest)
        while absent:
            found, has_more = self._in_documents(absent)
            absent -= found
            if not has_more:
                break
        return absent

    def _listed(self, field: str, ids: set[int], earliest: int) -> set[int]:
        """Find ids the quick way, which reads no document and skips older indices."""
        filters: list[Json] = [{"terms": {field: list(map(str, ids))}}]
        filters += [dated_after(time, earliest - DAY) for time in self.fields.times[:1]]
        values = {"terms": {"field": field, "size": len(ids), "execution_hint": "map"}}
        body = {"size": 0, "query": {"bool": {"filter": filters}}, "aggs": {"ids": values}}
        buckets = buckets_of(self.client.search(body, _PARAMETERS), "ids")
        keys = {str(bucket["key"]) for bucket in buckets}
        return {id_ for id_ in ids if str(id_) in keys}

    def _in_documents(self, ids: set[int]) -> tuple[set[int], bool]:
        """Find ids the sure way. Also say whether to ask again, as when repeats filled the page."""
        names, texts = [*self.fields.ids, *self.fields.texts], list(map(str, ids))
        query = {"bool": {"should": [{"terms": {name: texts}} for name in (*names, "_id")]}}
        body = {"query": query, "_source": names or False}
        answer = self.client.search(
            {**body, "size": len(ids), "track_total_hits": True}, _PARAMETERS
        )
        hits = hits_of(answer)
        found = ids.intersection(self.ids_in(hits))
        if len(hits) >= answer["hits"]["total"]["value"]:
            return found, False
        if found:
            return found, True
        # The whole page only mentions these ids, and the events themselves may lie behind it.
        pages = self.client.scroll({**body, "size": HITS_PER_PAGE})
        return ids.intersection(id_ for page in pages for id_ in self.ids_in(page)), False

    def _refuse_unsearchable_ids(self, since: int) -> None:
        query = {"bool": {"filter": self.fields.after(since), "must_not": self.fields.has_an_id}}
        hits = hits_of(self.client.search({"size": SAMPLE, "query": query}, _PARAMETERS))
        if missed := self.not_found(set(self.ids_in(hits)), since):
            raise UsageError(
                f"The index holds the event {min(missed)}, but a search for that id does not find "
                "it, so nothing can be called absent. Map the id's field as keyword."
            )
