"""Where the indices of a pattern keep ids and times, as their mappings say."""

from typing import NamedTuple

from ..times import DAY
from .fields import IdFinder
from .index_client import IndexClient, Json

_TIME_FIELDS = ("eventLogDate", "time_dt", "timestamp", "@timestamp")  # the surest first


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
