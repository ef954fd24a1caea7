"""Finding an event's id and its log in a record, under whatever names a SIEM gave them."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from ...rsa.logs import LOGS
from .event_ids import RoundedIds, parse_id, parse_ids
from .text_records import records_in

DEEPEST = 6
# An index is asked for these fields too. `_NAMES_THE_LOG` matches them.
LOG_FIELDS = "*eventType", "*event.dataset", "*metadata.log_name", "*deviceFacility", "cef.facility"

# This also matches event_id, EventId_s, event.id.keyword, cef.external_id, ExtID and the like.
_USUAL_ID = re.compile(
    r"(?:^|(?<!device)[._ -])(?:(?:event|ext|external)[._ -]?id|metadata[._ -]?uid)"
    r"(?:_[sdl]|\.keyword)?$",
    re.I,
)
_HOLDS_THE_RECORD = re.compile(
    r"(?:.*\.)?(?:[_@]?raw[_ ]?(?:data|event|log|message|string)?|(?:syslog|full_)?message|msg"
    r"|(?:full_)?log|original|(?:utf8_|text)?payload|body|line)(?:_s)?",
    re.I,
)
_NAMES_THE_LOG = re.compile(
    r"(?:.*\.)?(?:eventType(?:_s)?|event\.dataset|metadata\.log_name|cef\.facility"
    r"|(?i:device[_ ]?facility))"
)


class Place(NamedTuple):
    """Where in its record an id was found, and what that record says about its log.

    A SIEM may put its own number for an event beside RSA's id, and under a likelier name. Only
    their values can tell the two apart. So if fields disagree, the ids of each are kept, and
    `rivals` lists the groups of fields that agree with each other.
    """

    label: str = ""  # See `label_of`.
    fields: tuple[str, ...] = ()
    rivals: tuple[tuple[str, ...], ...] = ()


FoundId = tuple[Place, int]
FoundIds = list[FoundId | None]  # None stands for a record that has no id.
FieldPath = tuple[str, ...]
_Candidates = dict[str, dict[int, str]]  # Each field's ids, and the label of each id.
_Role = Literal["id", "text", "log"]
_Fields = list[tuple[str, _Role, Any]]
_place = lru_cache(maxsize=1024)(Place)  # Millions of ids share a few places.


class IdFinder:
    """Finds the ids in the records of one source. `chosen` is the value of --id-field."""

    def __init__(self, chosen: str | None) -> None:
        self.names: dict[str, None] = {}  # An error lists these fields if no id is found.
        self.chosen = chosen and chosen.strip().lower()

    def may_hold_the_id(self, name: str) -> bool:
        return name == "_id" or _role(name, self.chosen) in ("id", "text")

    def is_of_use(self, name: str) -> bool:
        """Say whether a field may hold the id or name the log."""
        return name == "_id" or _role(name, self.chosen) is not None

    def find(self, record: dict[str, Any]) -> list[FoundId]:
        """Return every id that a record may have. A SIEM may also merge events into one row."""
        useful = _useful_fields(record, self.chosen)
        match useful:  # The usual table has only the id, and this shortcut halves its time.
            case [(name, "id", value)] if (id_ := parse_id(value)) is not None:
                return [(_place("", (name,)), id_)]
        candidates = _candidates(record, useful, self.chosen)
        if not candidates and len(self.names) < 30:
            self.names |= dict.fromkeys([".".join(path) for path, _ in fields_of(record)][:30])
        groups = _agreeing(candidates)
        rivals = tuple(groups) if len(groups) > 1 else ()
        return [
            (_place(label, fields, rivals), id_)
            for fields, ids in groups.items()
            for id_, label in ids.items()
        ]

    def find_all(self, record: dict[str, Any]) -> list[int]:
        """Return a record's likeliest ids, where RSA's are not at hand: the longest field's."""
        found = self.find(record)
        likeliest = max(found, key=lambda each: each[1])[0].fields if found else ()
        return [id_ for place, id_ in found if place.fields == likeliest]


def bare_ids(value: Any, facility: str = "") -> list[FoundId]:
    """Return the ids in a value that is in no field of a record."""
    return [(Place(label_of(facility)), id_) for id_ in parse_ids(value)]


def label_of(*values: Any) -> str:
    """Return what a record's values say about its log, or nothing if they contradict each other.

    The label is a log's name where one can be recognised. Otherwise it is the value itself, since
    RSA does not document the system log's `eventType`.
    """
    return _label(*[value[:40] for value in values if type(value) is str])


@lru_cache(maxsize=1024)
def _label(*values: str) -> str:
    labels = {value.strip().lower().removeprefix("rsa.") for value in values if value}
    labels = {"admin" if label == "administration" else label for label in labels}
    labels = labels & LOGS.keys() or labels
    return labels.pop() if len(labels) == 1 else ""


def _agreeing(candidates: _Candidates) -> dict[tuple[str, ...], dict[int, str]]:
    """Group the fields that hold the same ids.

    Splunk extracts only the first id of merged events, so a part agrees with the whole.
    """
    if len(candidates) == 1:
        return {(name,): ids for name, ids in candidates.items()}
    groups: list[tuple[list[str], dict[int, str]]] = []
    for name, ids in sorted(candidates.items(), key=lambda item: -len(item[1])):
        for names, known in groups:
            if ids.keys() <= known.keys():
                names.append(name)
                known.update(item for item in ids.items() if item[1])
                break
        else:
            groups.append(([name], ids))
    return {tuple(names): ids for names, ids in groups}


def _candidates(
    record: dict[str, Any], useful: _Fields, chosen: str | None, depth: int = 0
) -> _Candidates:
    """Return the ids in each field that may hold RSA's. Raise if the only ones are rounded."""
    label = label_of(*[value for _, role, value in useful if role == "log"])
    candidates: _Candidates = {}
    rounded = None
    for name, role, value in useful:
        try:
            if role == "id" and (ids := parse_ids(value)):
                candidates[name] = dict.fromkeys(ids, label)
            elif role in ("id", "text") and depth < DEEPEST:
                # If --id-field names a text, the id is under a usual name inside it.
                for suffix, id_, own in _in_text(value, chosen if role == "text" else None, depth):
                    candidates.setdefault(name + suffix, {})[id_] = own or label
        except RoundedIds as error:
            rounded = error
    if rounded and not candidates:
        raise rounded
    if not (candidates or chosen) and (ids := parse_ids(record.get("_id"))):
        return {"_id": dict.fromkeys(ids, label)}  # A document's key may be a stranger's.
    return candidates


def _in_text(text: Any, chosen: str | None, depth: int) -> Iterator[tuple[str, int, str]]:
    """Yield the field, id and label of each candidate in a text, such as Splunk's `_raw`."""
    if isinstance(text, list):  # A search hit's `fields` wraps each value in a list.
        text = "\n".join(each for each in text if isinstance(each, str))
    for found in records_in(text, chosen) if isinstance(text, str) else ():
        if found.record:
            useful = _useful_fields(found.record, chosen)
            for name, ids in _candidates(found.record, useful, chosen, depth + 1).items():
                yield from ((f".{name}", id_, label) for id_, label in ids.items())
        else:
            yield from (("", id_, label_of(found.facility)) for id_ in parse_ids(found.id))


def _useful_fields(
    record: dict[str, Any], chosen: str | None, prefix: str = "", depth: int = 0
) -> _Fields:
    roles = _roles(prefix, tuple(record), chosen)
    useful = [(prefix + key, role, record[key]) for key, role in roles]
    for key, value in record.items():
        if type(value) is dict and depth < DEEPEST:
            useful += _useful_fields(value, chosen, f"{prefix}{key}.", depth + 1)
    return useful


@lru_cache(maxsize=1024)
def _roles(prefix: str, keys: tuple[str, ...], chosen: str | None) -> list[tuple[str, _Role]]:
    """Return an object's useful keys. They are cached, since most records have the same."""
    return [(key, role) for key in keys if (role := _role(prefix + key, chosen))]


def _role(name: str, chosen: str | None) -> _Role | None:
    if f".{name.lower()}".endswith(f".{chosen}") if chosen else _USUAL_ID.search(name):
        return "id"
    if _HOLDS_THE_RECORD.fullmatch(name):
        return "text"
    return "log" if _NAMES_THE_LOG.fullmatch(name) else None


def fields_of(record: dict[str, Any], above: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Yield the path and value of each field, also of those in nested objects."""
    for name, value in record.items():
        if not isinstance(value, dict):
            yield (*above, name), value
        elif len(above) < DEEPEST:
            yield from fields_of(value, (*above, name))
