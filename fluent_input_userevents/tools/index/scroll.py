"""Ids from an OpenSearch or Elasticsearch index, by scrolling through a time range."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from ...clock import Lifetime
from ...errors import Error
from ...times import SECOND, Span, read_instant
from ..siem_files.event_ids import refuse_if_mostly_rounded
from ..siem_files.id_finder import IdFinder, members
from ..siem_files.reader import no_ids
from .access import parse_index_address
from .client import HITS_PER_PAGE, IndexClient, Json, hits_of
from .lookup import Fields, find_absent, read_fields, refuse_blind_spots

logger = logging.getLogger(__name__)

WHOLE_DOCUMENTS_PER_PAGE = 1000


class Index:
    saved_at = None

    def __init__(
        self,
        url: str,
        id_field: str | None,
        credentials_file: str | None,
        ca_file: str | None,
        lifetime: Lifetime,
    ) -> None:
        self.without_id = 0  # hits in the range, once `ids` has ended
        self._client = IndexClient(parse_index_address(url), credentials_file, ca_file, lifetime)
        self._id_field = id_field
        self._finder = IdFinder(id_field)
        self._start = 0

    def ids(self, start: int, end: int) -> Iterator[list[int]]:
        self._start, found = start, 0
        # A second of slack, since RSA may store a finer time than it shows.
        span = Span(start - SECOND, end + SECOND)
        for page in self._pages(start):
            hits = [hit for hit in page if not _is_outside(hit, span)]
            by_hit = [self._finder.find_all(hit) for hit in hits]
            ids = [id_ for some in by_hit for id_ in some]
            if not found:
                refuse_if_mostly_rounded(ids)
            found += len(ids)
            self.without_id += by_hit.count([])
            yield ids
        if not found:
            self._refuse_a_wrong_pattern()
        if self.without_id:
            message = "%d hits hold no event id. If they are events, name its field: --id-field."
            logger.warning(message, self.without_id)

    def holds(self, ids: list[int]) -> set[int]:
        """Those of a few ids that it holds, under any date."""
        return set(ids) - find_absent(self._client, self._fields, self._finder, set(ids), 0)

    def refuse_if_partly_hidden(self) -> None:
        """To be asked before any event is called missing."""
        refuse_blind_spots(self._client, self._start)

    @cached_property
    def _fields(self) -> Fields:
        with suppress(Error):  # the search is then slower, or gives the reason
            return read_fields(self._client, self._id_field)
        return Fields()

    def _pages(self, start: int) -> Iterator[list[Json]]:
        """Whole documents are fetched only where the id is not in a field of its own."""
        fields, recent = self._fields, self._fields.after(start)
        if fields.ids:
            query = {"bool": {"filter": [recent, {"bool": {"should": fields.has_an_id}}]}}
            wanted = [*fields.ids, *fields.texts, *fields.own_times]
            yield from self._client.scroll(
                {"size": HITS_PER_PAGE, "query": query, "_source": wanted}
            )
        query = {"bool": {"filter": [recent], "must_not": fields.has_an_id}}
        yield from self._client.scroll({"size": WHOLE_DOCUMENTS_PER_PAGE, "query": query})

    def _refuse_a_wrong_pattern(self) -> None:
        """The range holds no id. That is a verdict only if the pattern is a likely one."""
        answer = self._client.search({"size": 20})
        if answer.get("_shards", {}).get("total") == 0:
            refuse_blind_spots(self._client, self._start)
            raise self._client.no_index()
        sample = hits_of(answer)
        if (sample or self.without_id) and not any(map(self._finder.find_all, sample)):
            raise no_ids(f"The index {self._client.address.pattern}", self._finder)


def _is_outside(hit: Json, span: Span) -> bool:
    """By the event's own time, if the hit shows it."""
    dates = (value for path, value in members(hit) if path[-1].endswith("eventLogDate"))
    at = read_instant(str(next(dates, "")))
    return at is not None and not span.start < at <= span.end
