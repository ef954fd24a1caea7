"""The output formats. `raw` is the event as RSA sent it, and the others are made from it.

A format's module is imported only when that format is chosen.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ..rsa.events import Record

# It takes a raw record and the name of its log, and returns something that msgspec can encode.
Convert = Callable[[Record, str], object]

# In each format, this top-level field holds the event's time as RFC 3339 text.
TIME_KEYS = {"raw": "timestamp", "ecs": "@timestamp", "ocsf": "time_dt", "cef": "timestamp"}
# In each format, these nested fields lead to the event's id.
ID_PATHS = {
    "raw": ("eventId",),
    "ecs": ("event", "id"),
    "ocsf": ("metadata", "uid"),
    "cef": ("eventId",),
}


def converter(name: str, omitted: frozenset[str] = frozenset()) -> Convert:
    """Return the function that turns a raw record into the named format.

    `omitted` names the fields that were removed from the records on purpose, in any case.
    """
    if name == "raw":
        return lambda record, log: record
    convert = import_module(f".{name}", __name__).convert
    return partial(convert, omitted={field.lower() for field in omitted})


def raw_record(record: Record) -> Record:
    """Return the raw record that a record of any format contains."""
    for marker, field in (("ecs", "rsa"), ("class_uid", "unmapped"), ("cef", "rsa")):
        if marker in record and isinstance(inner := record.get(field), dict):
            return inner
    return record
