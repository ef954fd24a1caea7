"""What a check asks of the index. Nothing here touches the checkpoint, so any thread may ask."""

from collections import Counter

from ...errors import UsageError
from ...text import printable
from ...times import HOUR, Span
from ..index.client import IndexClient, Json, buckets_of, hits_of
from ..index.lookup import PARAMETERS, Fields, find_absent, read_fields, refuse_blind_spots
from ..siem_files.event_ids import refuse_if_mostly_rounded
from ..siem_files.id_finder import IdFinder
from ..siem_files.reader import no_ids

SAMPLE = 20


class Questions:
    def __init__(self, client: IndexClient, id_field: str | None) -> None:
        self.client = client
        self._id_field = id_field
        self._finder = IdFinder(id_field)
        self._known_fields: Fields | None = None

    def survey(self, since: int, *, must_match: bool) -> bool:
        """Whether the URL names an index that is empty or holds events.

        A mistyped pattern and a deleted index look alike, so only the past can tell them apart.
        It raises where the index holds events and a lookup would miss them.
        """
        fields, pattern = self._fields, self.client.address.pattern
        answer = self.client.search({"size": SAMPLE}, PARAMETERS)
        if answer["_shards"]["total"] == 0:
            if must_match:
                refuse_blind_spots(self.client, since)
                raise self.client.no_index(" yet, and nothing is sent again until one does")
            return False
        ids = self._ids_in(answer)
        if hits_of(answer) and not (ids or fields.ids):
            if must_match:
                raise no_ids(f"The index {printable(pattern)}", self._finder)
            return False
        if len(ids) >= SAMPLE:  # a few might look rounded by chance
            refuse_if_mostly_rounded(ids)
        self._refuse_unsearchable_ids(since)
        return True

    def count_by_hour(self, span: Span) -> Counter[int]:
        """Documents, by the first millisecond of the hour of the first date that each has."""
        counts: Counter[int] = Counter()
        first, last = span.start - span.start % HOUR, span.end - span.end % HOUR
        bounds = {"gte": first, "lt": last + HOUR, "format": "epoch_millis"}
        counted: list[Json] = []
        for field in self._fields.times:
            query = {"bool": {"filter": {"range": {field: bounds}}, "must_not": counted}}
            hours = {"date_histogram": {"field": field, "fixed_interval": "1h"}}
            body = {"size": 0, "query": query, "aggs": {"hours": hours}}
            for bucket in buckets_of(self.client.search(body, PARAMETERS), "hours"):
                counts[bucket["key"]] += bucket["doc_count"]
            counted.append({"exists": {"field": field}})
        return counts

    def find_absent(self, ids: set[int], earliest: int, since: int) -> set[int]:
        """`earliest` is the time of the first of these events, and `since` the check's start."""
        fields = self._fields
        absent = find_absent(self.client, fields, self._finder, ids, earliest)
        if absent:
            refuse_blind_spots(self.client, max(earliest, since))
            self._known_fields = None  # a new index may have appeared, with other fields
            if self._fields != fields:
                return find_absent(self.client, self._fields, self._finder, absent, earliest)
        return absent

    @property
    def _fields(self) -> Fields:
        if self._known_fields is None:
            self._known_fields = read_fields(self.client, self._id_field)
        return self._known_fields

    def _refuse_unsearchable_ids(self, since: int) -> None:
        fields = self._fields
        query = {"bool": {"filter": fields.after(since), "must_not": fields.has_an_id}}
        ids = set(self._ids_in(self.client.search({"size": SAMPLE, "query": query}, PARAMETERS)))
        if missed := find_absent(self.client, fields, self._finder, ids, since):
            raise UsageError(
                f"The index holds the event {min(missed)}, but a search for that id does not find "
                "it, so nothing can be called absent. Map the id's field as keyword."
            )

    def _ids_in(self, answer: Json) -> list[int]:
        return [id_ for hit in hits_of(answer) for id_ in self._finder.find_all(hit)]
