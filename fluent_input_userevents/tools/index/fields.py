"""Which fields of an index hold an event's id, its time and its log."""

from typing import NamedTuple

import msgspec

from ...times import DAY
from ..siem_files.id_finder import IdFinder
from .client import IndexClient, Json

# The first of these is the likeliest to hold the event's own time.
_TIME_FIELDS = ("eventLogDate", "time_dt", "timestamp", "@timestamp")

# These fields say which log a document is from. Ids are unique only within one log.
_EVENT_TYPES = {"user": "user", "admin": "Administration", "system": "system"}
_LOG_MARKS = {
    "event.dataset": {log: f"rsa.{log}" for log in _EVENT_TYPES},
    "metadata.log_name": {log: log for log in _EVENT_TYPES},
    "eventType": _EVENT_TYPES,
    "rsa.eventType": _EVENT_TYPES,
}


class _Capabilities(msgspec.Struct):
    fields: dict[str, dict[str, Json]]  # By a field's name, and then by each type that it has.


class Fields(NamedTuple):
    """The fields of all indices of a pattern. They may differ, as they do after a migration."""

    ids: tuple[str, ...] = ()  # These hold an id, and can be searched.
    exact: tuple[str, ...] = ()  # The index can list the values of these `ids`, unrounded.
    texts: tuple[str, ...] = ()  # These may hold a whole record as text.
    times: tuple[str, ...] = ()  # dates, of the event or of its arrival
    own_times: tuple[str, ...] = ()  # These hold RSA's eventLogDate, as any type.

    @property
    def has_an_id(self) -> list[Json]:
        """A document matches one of these queries if it has one of the `ids`."""
        return [{"exists": {"field": name}} for name in self.ids]

    def after(self, start: int) -> Json:
        """Return a query that matches every event after a time, and some earlier ones.

        It is generous because an index's date may be in a wrong time zone.
        """
        if not self.times:
            return {"match_all": {}}
        undated = {"bool": {"must_not": {"exists": {"field": self.times[0]}}}}
        return {"bool": {"should": [dated_after(self.times[0], start - DAY), undated]}}


def from_logs(logs: set[str]) -> list[Json]:
    """Return queries, of which a document matches one if it says that it is from these logs."""
    return [
        {"match_phrase": {field: mark}}
        for field, marks in _LOG_MARKS.items()
        for log, mark in marks.items()
        if log in logs
    ]


def dated_after(field: str, start: int) -> Json:
    return {"range": {field: {"gt": start, "format": "epoch_millis"}}}


def read_fields(client: IndexClient, id_field: str | None) -> Fields:
    """Ask the server for its mappings. `id_field` is --id-field."""
    path = f"{client.address.path}/_field_caps?fields=*&ignore_unavailable=true"
    mapped = client.ask(path, None, _Capabilities).fields
    searchable = [name for name, types in mapped.items() if _all_are(types, "searchable")]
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


def _all_are(types: Json, ability: str) -> bool:
    return all(each.get(ability) for each in types.values())


def _is_exact(types: Json) -> bool:
    return set(types) in ({"keyword"}, {"long"}) and _all_are(types, "aggregatable")


def _is_date(types: Json) -> bool:
    is_usable = _all_are(types, "searchable") and _all_are(types, "aggregatable")
    return bool(types) and set(types) <= {"date", "date_nanos"} and is_usable
