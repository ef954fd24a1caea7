"""The queries that `--heal` and `verify --against URL` put to an index."""

from collections import Counter
from typing import NamedTuple

from ...errors import UsageError
from ...rsa.logs import LOGS
from ...text import printable
from ...times import ALL_TIME, DAY, HOUR, Span
from ..siem_files.event_ids import refuse_if_mostly_rounded
from ..siem_files.id_finder import LOG_FIELDS, IdFinder
from ..siem_files.reader import no_ids
from .blind_spots import refuse_blind_spots
from .client import HITS_PER_PAGE, IndexClient, Json, NoEvents, SearchAnswer
from .fields import Fields, dated_after, from_logs, read_fields

SAMPLE = 20  # documents

# A deleted index is no error, since it holds nothing. No answer is worth the server's cache.
_PARAMETERS = "ignore_unavailable=true&request_cache=false"


class Histogram(NamedTuple):
    by_hour: Counter[int]  # The keys are each hour's first millisecond.
    oldest: int | None  # the time of the first document


class IndexLookup:
    """Queries for one log's events, or for all. It uses no checkpoint, so any thread may ask."""

    def __init__(self, client: IndexClient, id_field: str | None, log: str | None) -> None:
        self.client = client
        self.finder = IdFinder(id_field)
        self._id_field = id_field
        self._other_logs = LOGS.keys() - {log} if log else set()
        self._known_fields: Fields | None = None

    @property
    def fields(self) -> Fields:
        if self._known_fields is None:
            self._known_fields = read_fields(self.client, self._id_field)
        return self._known_fields

    def sample(self) -> list[Json] | None:
        """Return a few of the documents, or None if the pattern matches no index."""
        answer = self.client.search({"size": SAMPLE}, _PARAMETERS)
        return None if answer.shards.get("total") == 0 else answer.hits

    def ids_in(self, hits: list[Json]) -> list[int]:
        return [id_ for hit in hits for id_ in self.finder.find_all(hit)]

    def no_ids(self) -> NoEvents:
        name = f"The index {printable(self.client.address.pattern)}"
        return NoEvents(str(no_ids(name, self.finder)))

    def examine(self, since: int) -> None:
        """Raise if a lookup would miss events, or `NoEvents` if the URL may be wrong."""
        fields, sample = self.fields, self.sample()
        if sample is None:
            refuse_blind_spots(self.client, since)
            raise self.client.no_index(" yet")
        ids = self.ids_in(sample)
        if sample and not (ids or fields.ids):
            raise self.no_ids()
        refuse_if_mostly_rounded(ids)
        self._refuse_unsearchable_ids(since)

    def doubt(self, since: int) -> str:
        """Like `examine`, but return why the URL may be wrong. A deleted index looks the same."""
        try:
            self.examine(since)
        except NoEvents as error:
            return str(error)
        return ""

    def count_by_hour(self, span: Span) -> Histogram:
        """Count the documents of each hour, by the first date field that each of them has."""
        counts: Counter[int] = Counter()
        first, last = span.start - span.start % HOUR, span.end - span.end % HOUR
        bounds = {"gte": first, "lt": last + HOUR, "format": "epoch_millis"}
        counted: list[Json] = []
        earliest = []
        for field in self.fields.times:
            query = {"bool": {"filter": {"range": {field: bounds}}, "must_not": counted}}
            hours = {"date_histogram": {"field": field, "fixed_interval": "1h"}}
            aggregations = {"hours": hours, "oldest": {"min": {"field": field}}}
            answer = self._search(query, size=0, aggs=aggregations)
            for bucket in answer.aggregation("hours").buckets:
                counts[int(bucket.key)] += bucket.doc_count
            if (oldest := answer.aggregation("oldest").value) is not None:
                earliest.append(int(oldest))
            counted.append({"exists": {"field": field}})
        return Histogram(counts, min(earliest, default=None))

    def prove_absent(self, times: dict[int, int], since: int) -> set[int]:
        """Return the ids that the index lacks, given each id's time.

        Raise if a search leaves out an index that may hold one of those that are after `since`.
        """
        earliest = min(times.values())
        absent = self.not_found(set(times), earliest)
        if absent:
            later = [times[id_] for id_ in absent if times[id_] > since]
            refuse_blind_spots(self.client, min(later, default=ALL_TIME.end))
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
        answer = self._search({"bool": {"filter": filters}}, size=0, aggs={"ids": values})
        keys = {str(bucket.key) for bucket in answer.aggregation("ids").buckets}
        return {id_ for id_ in ids if str(id_) in keys}

    def _in_documents(self, ids: set[int]) -> tuple[set[int], bool]:
        """Find ids the sure way. Also say whether to ask again, as when repeats filled the page."""
        names, texts = [*self.fields.ids, *self.fields.texts], list(map(str, ids))
        query = {"bool": {"should": [{"terms": {name: texts}} for name in (*names, "_id")]}}
        source = [*names, *LOG_FIELDS]
        answer = self._search(query, size=len(ids), _source=source, track_total_hits=True)
        found = ids & self._held_in(answer.hits)
        if len(answer.hits) >= answer.total:
            return found, False
        if found:
            return found, True
        # The whole page only mentions these ids, and the events themselves may lie behind it.
        body = {"query": self._in_this_log(query), "size": HITS_PER_PAGE, "_source": source}
        pages = self.client.scroll(body)
        return ids.intersection(id_ for page in pages for id_ in self._held_in(page)), False

    def _refuse_unsearchable_ids(self, since: int) -> None:
        query = {"bool": {"filter": self.fields.after(since), "must_not": self.fields.has_an_id}}
        hits = self._search(query, size=SAMPLE).hits
        if missed := self.not_found(self._held_in(hits).intersection(self.ids_in(hits)), since):
            raise UsageError(
                f"The index holds the event {min(missed)}, but a search for that id does not find "
                "it, so nothing can be called absent. Map the id's field as keyword."
            )

    def _held_in(self, hits: list[Json]) -> set[int]:
        """Return this log's ids. The query cannot leave out a log that is named inside a text."""
        found = (each for hit in hits for each in self.finder.find(hit))
        return {id_ for place, id_ in found if place.label not in self._other_logs}

    def _search(self, query: Json, **body: object) -> SearchAnswer:
        return self.client.search({**body, "query": self._in_this_log(query)}, _PARAMETERS)

    def _in_this_log(self, query: Json) -> Json:
        return {"bool": {"filter": query, "must_not": from_logs(self._other_logs)}}
