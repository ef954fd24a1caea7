"""The shapes that a record can take. `raw` is the record itself, and loads nothing more."""

from collections.abc import Callable
from importlib import import_module

from ..rsa.events import Record

Convert = Callable[[Record, str], Record]  # given a raw record and its log's name

# Each format's top-level member that holds the event's time as RFC 3339 text.
TIME_KEYS = {"raw": "timestamp", "ecs": "@timestamp", "ocsf": "time_dt", "cef": "timestamp"}
# And the path to the event's id.
ID_PATHS = {
    "raw": ("eventId",),
    "ecs": ("event", "id"),
    "ocsf": ("metadata", "uid"),
    "cef": ("eventId",),
}


def converter(name: str) -> Convert:
    if name == "raw":
        return lambda record, log: record
    convert: Convert = import_module(f".{name}", __name__).convert
    return convert


def raw_record(record: Record) -> Record:
    """The `raw` record inside one of any format."""
    for marker, member in (("ecs", "rsa"), ("class_uid", "unmapped"), ("cef", "rsa")):
        if marker in record and isinstance(inner := record.get(member), dict):
            return inner
    return record
