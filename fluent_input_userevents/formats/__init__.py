"""The shapes that a record can take. `raw` is the record itself, and loads nothing more."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

Record = dict[str, Any]
Convert = Callable[[Any, str], Any]  # given an event's entry and its log's name

# Each format's top-level member that holds the event's time as RFC 3339 text.
TIME_KEYS = {"raw": "timestamp", "ecs": "@timestamp", "ocsf": "time_dt"}


def converter(name: str) -> Convert:
    if name == "raw":
        return lambda entry, log: entry
    from ..api.events import as_record

    convert = import_module(f".{name}", __name__).convert
    return lambda entry, log: convert(as_record(entry), log)
