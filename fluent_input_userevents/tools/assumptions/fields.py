"""Tests of ids, dates, field names and event codes, and which names may be published."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any, get_args
from urllib.parse import urlsplit

import msgspec

from ...auth.credentials import Credentials
from ...formats.codes import UNKNOWN, meaning_of
from ...rsa.entries import AdminEntry, UserEntry, entry_type
from .recorder import RecordedPage, Recorder, RequestFailed, Row
from .sample import require
from .table import EventsChanged, Finding, Undecided, as_assumed, differs

MOST_NAMED = 40
# A name with more than one digit could hold an id, so it is withheld.
_NAME = re.compile(r"[_@]?[A-Za-z][A-Za-z_]{0,39}(?:[0-9][A-Za-z_]{0,12})?")
_CODE = re.compile(r"[0-9]{1,6}")
_CODE_FIELDS = ("eventCode", "activityCode")
_IDENTIFYING = ("customerName", "userId", "adminUserName", "serverURL")
_KNOWN = {*UserEntry.__struct_encode_fields__, *AdminEntry.__struct_encode_fields__}
_OF_EVERY_TENANT = "com net org https access auth securid restapi interface oauth token"

_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    list: "array",
    dict: "object",
}
_OWN_LINES = ("eventId", "eventLogDate")  # These two have tests of their own.
_NUMBERS = ("totalPages", "totalElements", "pageSize", "currentPage")
# RSA's page calls these fields of the user log required. The formats rely on the admin log's.
_REQUIRED = {
    "user": (
        *("eventType", "eventLevel", "eventCategory", "tenantId", "eventCode"),
        *("eventDescription", "application", "verboseFlag"),
    ),
    "admin": ("eventType", "activityCode"),
}


class Redactor:
    """Chooses the field names and codes that can be published, since none is a tenant's data."""

    def __init__(self, credentials: Credentials, rows: list[Row]) -> None:
        self._values: set[str] = set()  # It has every value, and each word of the known fields.
        identities = [credentials.file.customer, credentials.subject]
        identities += ["".join(urlsplit(url)[1:3]) for url in credentials.urls]
        for name, text in {(name, str(v)) for row in rows for name, v in row.fields.items()}:
            if name in _CODE_FIELDS and _CODE.fullmatch(text):
                continue
            self._values.add(_plain(text))
            if name in _KNOWN:
                self._values.update(re.findall(r"[^\W\d_]+", text.casefold()))
            if name in _IDENTIFYING and text != "None":
                identities.append(text)
        ordinary = _words(" ".join([*_KNOWN, _OF_EVERY_TENANT]))
        self._private = {word for word in _words(" ".join(identities)) - ordinary if len(word) > 2}

    def names(self, names: Iterable[str]) -> list[str]:
        return sorted(filter(self._is_a_name, names))[:MOST_NAMED]

    def codes(self, codes: Iterable[str]) -> list[str]:
        plain = [code for code in codes if _CODE.fullmatch(code) and code not in self._values]
        return sorted(plain, key=int)

    def _is_a_name(self, name: str) -> bool:
        if name in _KNOWN:
            return True
        if not _NAME.fullmatch(name) or _plain(name) in self._values:
            return False
        if _words(name) & self._private:
            return False
        return not any(len(word) > 3 and word in _plain(name) for word in self._private)


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _words(text: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}


def type_of(value: Any) -> str:
    return _TYPES.get(type(value), "string")


class FieldChecks:
    """Tests the fields of the replies and events that were recorded."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._log = recorder.log
        self._rows = recorder.events
        self._redactor = Redactor(recorder.credentials, self._rows)
        self._types = _types_by_name([row.fields for row in self._rows])
        self._declared = {
            field.encode_name: {_TYPES.get(kind, "string") for kind in get_args(field.type)}
            for field in msgspec.structs.fields(entry_type(self._log.name))
        }

    def envelope(self) -> Finding:
        answers = self._recorder.answers
        types = _types_by_name([answer.envelope for answer in answers])
        arrays = {answer.array for answer in answers if answer.array}
        nulls = {name for name in types if "null" in types[name]}  # An empty array may be null.
        usual = set(self._log.arrays[:1]) or arrays or nulls
        wrong = [name for name in _NUMBERS if set(types.get(name, ())) != {"integer"}]
        notes = [f"Absent or no integer: {', '.join(wrong)}."] if wrong else []
        if unknown := types.keys() - usual - {*_NUMBERS}:
            notes.append(f"Unknown: {self._listed(unknown, types)}.")
        if notes:
            return differs("envelope-differs", " ".join(notes))
        return as_assumed(f"The events are in {self._listed(usual, types)}.")

    def unusable_envelope(self, failure: RequestFailed) -> Finding:
        types = _types_by_name([failure.envelope])
        return differs("envelope-unusable", f"It has {self._listed(set(types), types)}.")

    def unknown(self) -> Finding:
        require(self._rows, 1)
        if self._log.name not in _REQUIRED:
            seen = self._listed(set(self._types), self._types)
            raise Undecided(f"This log's fields are not documented. Seen: {seen}.")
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
        """List unknown event codes. They are no difference, since RSA has more than we know."""
        require(self._rows, 1)
        name = "activityCode" if self._log.name == "admin" else "eventCode"
        values = (row.fields.get(name) for row in self._rows)
        counts = Counter(str(value) for value in values if value is not None)
        if not counts:
            raise Undecided(f"No event has {name}.")
        kinds = {code: meaning_of(self._log.name, code, None, None).kind for code in counts}
        unknown = [code for code, kind in kinds.items() if kind == UNKNOWN.kind]
        if not unknown:
            return as_assumed(f"All {len(counts)} that were seen are known.")
        shown = [f"{code} in {counts[code]}" for code in self._redactor.codes(unknown)]
        return as_assumed(f"Unknown codes, and in how many events: {_with_rest(shown, unknown)}.")

    def _listed(self, names: set[str], types: dict[str, Counter[str]]) -> str:
        allowed = self._redactor.names(names)
        shown = [f"{name} ({' or '.join(sorted(types[name]))})" for name in allowed]
        return _with_rest(shown, list(names))

    def _require_declaration(self) -> None:
        require(self._rows, 1)
        if self._log.name not in _REQUIRED:
            raise Undecided("This log's fields are not documented.")


def _types_by_name(objects: list[dict[str, Any]]) -> dict[str, Counter[str]]:
    types: dict[str, Counter[str]] = defaultdict(Counter)
    for fields in objects:
        for name, value in fields.items():
            types[name][type_of(value)] += 1
    return types


def _with_rest(shown: list[str], everything: list[str]) -> str:
    withheld = len(everything) - len(shown)
    return ", ".join([*shown, f"{withheld} withheld"] if withheld else shown) or "nothing"


def stable(recorder: Recorder, sample: RecordedPage) -> Finding:
    """Test that ids and dates are the same in two replies to one request.

    While its id is tested, an event is recognised by its other fields, and likewise for its date.
    """
    require(sample.rows, 1)
    before, after = recorder.page(*sample.query), recorder.page(*sample.query)
    if _changed(before, after, lambda row: (row.id + row.rest, row.date)):
        return differs("dates-change")
    # Most ids must have changed, since two events can be alike in all but their ids.
    if _changed(before, after, lambda row: (row.date + row.rest, row.id)) > len(before.rows) // 2:
        return differs("ids-change")
    if not before.marks & after.marks:
        raise EventsChanged
    return as_assumed()


def id_types(recorder: Recorder) -> Finding:
    rows = require(recorder.events, 1)
    types = Counter(type_of(row.fields.get("eventId")) for row in rows)
    counted = ", ".join(f"{count} {name}" for name, count in types.most_common())
    if "null" in types:
        return differs("ids-absent", f"{types['null']} of {len(rows)}.")
    if set(types) != {"integer"}:
        return differs("ids-not-integers", f"{counted}.")
    return as_assumed()


def unique(recorder: Recorder, *, is_stable: bool) -> Finding:
    """Test that no two events share an id.

    Across replies, only the date can tell two events from one event whose fields have changed.
    """
    rows = require(recorder.events, 2)
    if not any(row.id for row in rows):
        raise Undecided("The events have no ids.")
    shared = _repeated([row.id for row in rows]) if is_stable else set()
    twice = set()
    for answer in recorder.answers:
        versions = {(row.id, row.date, row.rest) for row in answer.rows}
        shared |= _repeated([id_ for id_, _, _ in versions])
        twice |= _repeated([row.id for row in answer.rows])
    if shared:
        return differs("ids-shared", f"{len(shared)} ids, among {len(rows)} events.")
    if twice:
        return differs("rows-twice", f"{len(twice)} of {len(rows)}.")
    return as_assumed(f"{len(rows)} events.")


def readable_dates(recorder: Recorder) -> Finding:
    rows = require(recorder.events, 1)
    unread = [row.fields.get("eventLogDate") for row in rows if row.at is None]
    if unread:
        types = ", ".join(sorted(set(map(type_of, unread))))
        return differs("dates-unreadable", f"{len(unread)} of {len(rows)}: {types}.")
    return as_assumed()


def _repeated(ids: list[str]) -> set[str]:
    return {id_ for id_, count in Counter(ids).items() if id_ and count > 1}


def _changed(
    before: RecordedPage, after: RecordedPage, split: Callable[[Row], tuple[str, str]]
) -> int:
    """Count the rows that changed. `split` gives what identifies a row, and what may change."""
    old: dict[str, set[str]] = defaultdict(set)
    new: dict[str, set[str]] = defaultdict(set)
    for answer, values in ((before, old), (after, new)):
        # Where a page ends among tied events, another reply may show others of them.
        cut = answer.rows[-1].date if answer.rows and answer.total > len(answer.rows) else None
        for same, value in (split(row) for row in answer.rows if row.date != cut):
            values[same].add(value)
    return sum(len(old[same]) for same in old.keys() & new.keys() if not old[same] & new[same])
