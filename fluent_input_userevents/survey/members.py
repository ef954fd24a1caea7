"""The members of replies and events, and the event codes, against those that we know."""

from collections import Counter, defaultdict
from typing import Any, get_args

import msgspec

from ..formats.codes import UNKNOWN, meaning_of
from ..rsa.entries import entry_type
from .client import Client, Failed
from .discretion import Discretion
from .findings import TOO_FEW, Finding, Undecided, as_assumed, differs

_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    list: "array",
    dict: "object",
}
_OWN_LINES = ("eventId", "eventLogDate")  # these two have tests of their own
_NUMBERS = ("totalPages", "totalElements", "pageSize", "currentPage")
# RSA's page says so of the user log. Of the admin log, these are what the formats rely on.
_REQUIRED = {
    "user": (
        *("eventType", "eventLevel", "eventCategory", "tenantId", "eventCode"),
        *("eventDescription", "application", "verboseFlag"),
    ),
    "admin": ("eventType", "activityCode"),
}


def type_of(value: Any) -> str:
    return _TYPES.get(type(value), "string")


class Members:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._log = client.log
        self._rows = client.events
        self._discretion = Discretion(client.credentials, self._rows)
        self._types = _types_by_name([row.members for row in self._rows])
        self._declared = {
            field.encode_name: {_TYPES.get(kind, "string") for kind in get_args(field.type)}
            for field in msgspec.structs.fields(entry_type(self._log.name))
        }

    def envelope(self) -> Finding:
        answers = self._client.answers
        types = _types_by_name([answer.envelope for answer in answers])
        arrays = {answer.array for answer in answers if answer.array}
        nulls = {name for name in types if "null" in types[name]}  # an empty array can be one
        usual = set(self._log.arrays[:1]) or arrays or nulls
        wrong = [name for name in _NUMBERS if set(types.get(name, ())) != {"integer"}]
        notes = [f"Absent or no integer: {', '.join(wrong)}."] if wrong else []
        if unknown := types.keys() - usual - {*_NUMBERS}:
            notes.append(f"Unknown: {self._listed(unknown, types)}.")
        if notes:
            return differs("envelope-differs", " ".join(notes))
        return as_assumed(f"The events are in {self._listed(usual, types)}.")

    def unusable_envelope(self, failure: Failed) -> Finding:
        types = _types_by_name([failure.envelope])
        return differs("envelope-unusable", f"It has {self._listed(set(types), types)}.")

    def unknown(self) -> Finding:
        self._require_events()
        if self._log.name not in _REQUIRED:
            seen = self._listed(set(self._types), self._types)
            raise Undecided(f"This log's members are not documented. Seen: {seen}.")
        if names := self._types.keys() - self._declared.keys():
            return differs("members-unknown", f"{self._listed(names, self._types)}.")
        return as_assumed()

    def absent(self) -> Finding:
        self._require_declaration()
        lacking = [
            f"{name} in {len(self._rows) - present}"
            for name in _REQUIRED[self._log.name]
            if (present := self._types[name].total()) < len(self._rows)
        ]
        if lacking:
            return differs("members-absent", f"Of {len(self._rows)} events: {', '.join(lacking)}.")
        unseen = [n for n in self._declared if n not in _OWN_LINES and not self._types[n]]
        return as_assumed(f"Optional, and never seen: {', '.join(unseen)}." if unseen else "")

    def types(self) -> Finding:
        self._require_declaration()
        wrong = [
            f"{name} ({kind}) in {count}"
            for name, allowed in self._declared.items()
            for kind, count in self._types[name].items()
            if kind not in allowed and name not in _OWN_LINES
        ]
        if wrong:
            return differs("members-mistyped", f"Of {len(self._rows)} events: {', '.join(wrong)}.")
        return as_assumed()

    def codes(self) -> Finding:
        """No difference can come of it: RSA's own list of codes is longer than ours."""
        self._require_events()
        member = "activityCode" if self._log.name == "admin" else "eventCode"
        values = (row.members.get(member) for row in self._rows)
        counts = Counter(str(value) for value in values if value is not None)
        if not counts:
            raise Undecided(f"No event has {member}.")
        unknown = [code for code in counts if not _is_known(self._log.name, code)]
        if not unknown:
            return as_assumed(f"All {len(counts)} that were seen are known.")
        shown = [f"{code} in {counts[code]}" for code in self._discretion.codes(unknown)]
        return as_assumed(f"Unknown codes, and in how many events: {_with_rest(shown, unknown)}.")

    def _listed(self, names: set[str], types: dict[str, Counter[str]]) -> str:
        shown = [
            f"{name} ({' or '.join(sorted(types[name]))})" for name in self._discretion.names(names)
        ]
        return _with_rest(shown, list(names))

    def _require_events(self) -> None:
        if not self._rows:
            raise Undecided(TOO_FEW)

    def _require_declaration(self) -> None:
        self._require_events()
        if self._log.name not in _REQUIRED:
            raise Undecided("This log's members are not documented.")


def _is_known(log: str, code: str) -> bool:
    return meaning_of(log, code, None, None).kind != UNKNOWN.kind


def _types_by_name(objects: list[dict[str, Any]]) -> dict[str, Counter[str]]:
    types: dict[str, Counter[str]] = defaultdict(Counter)
    for members in objects:
        for name, value in members.items():
            types[name][type_of(value)] += 1
    return types


def _with_rest(shown: list[str], everything: list[str]) -> str:
    withheld = len(everything) - len(shown)
    return ", ".join([*shown, f"{withheld} withheld"] if withheld else shown) or "nothing"
