"""Reading every id of a time range from an index, for `verify --against URL`."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from ...clock import Lifetime
from ...errors import Error
from ...times import SECOND, Span, read_instant
from ..siem_files.event_ids import refuse_if_mostly_rounded
from ..siem_files.id_finder import LOG_FIELDS, FoundId, fields_of
from .access import parse_index_address
from .blind_spots import refuse_blind_spots
from .client import HITS_PER_PAGE, IndexClient, Json
from .fields import Fields
from .lookup import IndexLookup

logger = logging.getLogger(__name__)

WHOLE_DOCUMENTS_PER_PAGE = 1000


class Index:
    saved_at = None  # Unlike an exported file, an index is up to date.

    def __init__(
        self,
        url: str,
        id_field: str | None,
        credentials_file: str | None,
        ca_file: str | None,
        lifetime: Lifetime,
    ) -> None:
        self.without_id = 0  # Once `ids` has ended, this counts the hits that had none.
        self._client = IndexClient(parse_index_address(url), credentials_file, ca_file, lifetime)
        self._lookup = IndexLookup(self._client, id_field, None)
        self._start = 0

    def ids(self, start: int, end: int) -> Iterator[list[FoundId]]:
        self._start, found = start, 0
        # The range is a second wider, since RSA may store a finer time than it shows.
        span = Span(start - SECOND, end + SECOND)
        for page in self._pages(start):
            by_hit = [self._lookup.finder.find(hit) for hit in page if not _is_outside(hit, span)]
            ids = [each for some in by_hit for each in some]
            if not found:
                refuse_if_mostly_rounded([id_ for place, id_ in ids if not place.rivals])
            found += len(ids)
            self.without_id += by_hit.count([])
            yield ids
        if not found:
            self._refuse_a_wrong_pattern()
        if self.without_id:
            message = "%d hits hold no event id. If they are events, name its field: --id-field."
            logger.warning(message, self.without_id)

    def holds(self, ids: list[int]) -> set[int]:
        """Return those of a few ids that the index holds, under any date."""
        return set(ids) - self._lookup.not_found(set(ids), 0)

    def refuse_if_partly_hidden(self) -> None:
        """Raise if the search left out an index. Call this before calling any event missing."""
        refuse_blind_spots(self._client, self._start)

    def _pages(self, start: int) -> Iterator[list[Json]]:
        """Yield the hits. Whole documents are fetched only if the id has no field of its own."""
        fields = Fields()
        with suppress(Error):  # Without the mappings the search is slower, or gives the reason.
            fields = self._lookup.fields
        recent = fields.after(start)
        if fields.ids:
            query = {"bool": {"filter": [recent, {"bool": {"should": fields.has_an_id}}]}}
            wanted = [*fields.ids, *fields.texts, *fields.own_times, *LOG_FIELDS]
            yield from self._client.scroll(
                {"size": HITS_PER_PAGE, "query": query, "_source": wanted}
            )
        query = {"bool": {"filter": [recent], "must_not": fields.has_an_id}}
        yield from self._client.scroll({"size": WHOLE_DOCUMENTS_PER_PAGE, "query": query})

    def _refuse_a_wrong_pattern(self) -> None:
        """A range without any id earns a verdict only if the pattern is likely to be right."""
        sample = self._lookup.sample()
        if sample is None:
            self.refuse_if_partly_hidden()
            raise self._client.no_index()
        if (sample or self.without_id) and not self._lookup.ids_in(sample):
            raise self._lookup.no_ids()


def _is_outside(hit: Json, span: Span) -> bool:
    """Say whether the hit shows the event's own time, and that lies outside the span."""
    dates = (value for path, value in fields_of(hit) if path[-1].endswith("eventLogDate"))
    at = read_instant(str(next(dates, "")))
    return at is not None and not span.start < at <= span.end
