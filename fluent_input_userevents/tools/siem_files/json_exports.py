"""Finding the ids in JSON: in records, lists of them under any name, tables and Splunk's export."""

import re
from typing import Any

from ...errors import UsageError
from .caveats import Caveats, SearchPages, check_splunk_messages, refuse_failed_search
from .id_finder import FoundIds, IdFinder, bare_ids
from .json_stream import COLUMNS, ROWS, Piece
from .text_records import RECORD_START

# Under these names a list holds the results, even if it is empty or none of them has an id.
_RESULTS = "results", "hits", "userEventLogExportEntries", "elements"
_OFTEN_RESULTS = "value", "data", "events", "records", "items"
_IN_AN_ERROR_REPLY = {"error", "errors", "status", "statusCode"}
_LONG_NUMBER = re.compile(r"[0-9]{10,19}")


class JsonExport:
    """Finds the ids in the JSON values of one file, which must be given in their order."""

    def __init__(self, finder: IdFinder, caveats: Caveats, pages: SearchPages) -> None:
        self.finder = finder
        self.caveats = caveats
        self.is_understood = False  # The file holds a list of results, even if an empty one.
        self._replies = 0
        self._pages = pages
        self._columns: list[str] = []  # A later page of a table may not repeat them.
        self._awaits_last_row = False

    def ids_in(self, value: Any) -> FoundIds:
        if isinstance(value, list):
            if any(isinstance(item, dict) for item in value):  # Skip a shipper's tag and time.
                value = [item for item in value if isinstance(item, dict | list)]
            return [id_ for item in value for id_ in self.ids_in(item)]
        if isinstance(value, dict):
            return self._in_object(value)
        return [*bare_ids(value)] or [*self.finder.find({"_raw": value})] or [None]

    def finish(self) -> None:
        if self._awaits_last_row:
            self.caveats.warn(
                f"{self.caveats.file} may be cut off: Splunk marks the end of an export with "
                '"lastrow", and this one has none. If events are missing, export it again.'
            )

    def _in_object(self, value: dict[str, Any]) -> FoundIds:
        if "messages" in value:
            check_splunk_messages(value, self.caveats)
        if isinstance(value.get("preview"), bool) and not self._has_final_rows(value):
            return []
        if ids := self.finder.find(value):
            return [*ids]
        if (found := self._unwrap(value, is_outermost=True)) is not None:
            return found
        if value.keys() <= _IN_AN_ERROR_REPLY:
            refuse_failed_search(value)
        self.caveats.note_numbers(value)
        return [None]

    def _has_final_rows(self, splunk: dict[str, Any]) -> bool:
        """Say whether a line of Splunk's has results. A preview's are sent again at the end."""
        if splunk["preview"]:
            return False
        if splunk.get("lastrow") or "result" in splunk:
            self._awaits_last_row = not splunk.get("lastrow")
            self.is_understood = True
        return not splunk.keys() <= {"preview", "lastrow", "offset", "messages"}

    def _results(self, value: dict[str, Any]) -> list[Any] | None:
        rows, columns = _list_in(value, ROWS), _list_in(value, COLUMNS)
        if rows is not None and columns:
            self._columns = [_column_name(column) for column in columns]
        if rows is not None and self._columns:
            return [self._as_record(row) if isinstance(row, list) else row for row in rows]
        return _list_in(value, _RESULTS)

    def _as_record(self, row: list[Any]) -> dict[str, Any]:
        if len(row) != len(self._columns):
            raise UsageError("Its rows do not match its columns. Export it by rows, not columnar.")
        return dict(zip(self._columns, row, strict=True))

    def _unwrap(self, reply: dict[str, Any], *, is_outermost: bool = False) -> FoundIds | None:
        """Return the ids of the results that an object wraps, at any depth, or None if none."""
        replies_before = self._replies
        if (results := self._results(reply)) is not None:
            found, rows = self.ids_in(results), len(results)
        else:
            found, rows = [], 0
            for inner in reply.values():
                if isinstance(inner, dict):
                    found += self._unwrap(inner) or []
                elif isinstance(inner, list) and (
                    _may_be_results(inner) or (is_outermost and len(reply) == 1)
                ):
                    ids = self.ids_in(inner)
                    if ids.count(None) < len(ids):
                        found, rows = found + ids, rows + len(inner)
            is_empty_page = any(reply.get(name) == [] for name in _OFTEN_RESULTS)
            if not (found or is_empty_page or self._replies > replies_before):
                return None
        refuse_failed_search(reply)
        if self._replies == replies_before:  # Otherwise it wraps replies that were counted.
            self._pages.add_rows(rows)
            if not isinstance(reply, Piece):
                self._pages.end_page(reply)
        self._replies += 1
        self.is_understood = True
        return found


def _list_in(value: dict[str, Any], names: tuple[str, ...]) -> list[Any] | None:
    return next((value[name] for name in names if isinstance(value.get(name), list)), None)


def _column_name(column: Any) -> str:
    if isinstance(column, dict):
        column = column.get("name") or column.get("ColumnName")
    return str(column).strip()


def _may_be_results(items: list[Any]) -> bool:
    """Tell a list of results from a record's own list, such as one of ports or tags."""
    first = next(iter(items), None)
    if isinstance(first, str) and RECORD_START.search(first):
        return True
    return isinstance(first, dict) or bool(_LONG_NUMBER.fullmatch(str(first)))
