"""Signs that an export is not whole, such as a search's error or a line that is cut short.

A source that was read in part can still prove that every event has arrived. It cannot prove that
one is missing, and sending that one again would repeat it.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ...errors import UsageError
from ...text import printable
from .id_finder import fields_of

logger = logging.getLogger(__name__)

WARNINGS_SHOWN = 10
NUMBERS_KEPT = 20_000
_LIKE_AN_ID = re.compile(r"[0-9]{15,19}")

_TOTAL = re.compile(r"total(?:_?(?:count|elements|hits|records|results))?|@odata\.count", re.I)
_NEXT_PAGE = re.compile(
    r"(?:@odata\.)?next_?(?:link|cursor|(?:page_?)?token)|next|cursor|has_?more", re.I
)
_SAYS_PARTIAL = re.compile(r"incomplete|partial|truncat|finaliz|prematurely", re.I)


class Caveats:
    """Collects the warnings about a source, and the reasons not to call an event missing."""

    def __init__(self) -> None:
        self.file = ""  # The name of the file that is being read.
        self.warnings: list[str] = []
        self._hints: list[str] = []
        self._first_doubt = ""
        self._numbers: dict[int, tuple[str, str]] = {}  # Each has its file and field.

    def warn(self, text: str) -> None:
        if len(self.warnings) < WARNINGS_SHOWN and printable(text) not in self.warnings:
            self.warnings.append(printable(text))
            logger.warning("%s", self.warnings[-1])

    def hint(self, text: str) -> None:
        """Keep a warning that is shown only if something is missing."""
        self._hints.append(text)

    def doubt(self, text: str) -> None:
        """Warn that some of the source was not read. No event can then be called missing."""
        self._first_doubt = self._first_doubt or text
        self.warn(text)

    def note_numbers(self, value: Any, field: str = "") -> None:
        """Remember the long numbers in a record that has no id, since one may be its id."""
        if isinstance(value, dict):
            for name, inner in value.items():
                self.note_numbers(inner, f"{field}.{name}" if field else name)
        elif isinstance(value, list):
            for inner in value:
                self.note_numbers(inner, field)
        elif len(self._numbers) < NUMBERS_KEPT and _LIKE_AN_ID.fullmatch(str(value).strip()):
            self._numbers[int(value)] = self.file, field

    def before_calling_missing(self, ids: Iterable[int]) -> None:
        """Raise an error if the source may hold some of these ids after all."""
        if self._first_doubt:
            raise UsageError(
                "No verdict, and nothing was sent: the events that were not found may be in what "
                f"could not be read. {self._first_doubt}"
            )
        if (id_ := next((each for each in ids if each in self._numbers), None)) is not None:
            file, field = self._numbers[id_]
            place = f"the field {field[:100]}" if field else "a row"
            raise UsageError(
                f"No verdict, and nothing was sent: {file} holds the event {id_} in {place}, where "
                "no id was expected. Export every record with its id in one field, and name that "
                "with --id-field."
            )
        for hint in self._hints:
            self.warn(hint)


class SearchPages:
    """Adds up the replies in a source, to tell whether they hold all of a search's results."""

    def __init__(self) -> None:
        self._rows: Counter[int] = Counter()  # By the total that their replies state.
        self._total = 0
        self._unassigned = 0
        self._has_next: set[bool] = set()

    def add_rows(self, count: int) -> None:
        self._unassigned += count

    def end_page(self, reply: dict[str, Any]) -> None:
        has_next = False
        for path, value in fields_of(reply):
            if path == ("total", "value") and type(value) is int:
                # An index stops counting at 10,000, and then says only that there are more.
                self._total = value + 1 if reply["total"].get("relation") == "gte" else value
            elif _TOTAL.fullmatch(path[-1]) and type(value) is int and path[0] != "_shards":
                self._total = value
            elif _NEXT_PAGE.fullmatch(path[-1]) and value:
                has_next = True
        self._has_next.add(has_next)
        self._rows[self._total] += self._unassigned
        self._unassigned = 0

    def check_whole(self, source: str, caveats: Caveats) -> None:
        remedy = "Save every page of the search, or point --against at the index's URL."
        if (rows := self._rows.total()) < (total := max(self._rows, default=0)):
            raise UsageError(
                f"{source} holds only {rows} of the {total} or more results of its search, so "
                f"there is no verdict. {remedy}"
            )
        if any(rows < total for total, rows in self._rows.items()):
            caveats.doubt(f"{source} has a reply with fewer results than it counts. {remedy}")
        if self._has_next == {True}:
            caveats.doubt(
                f"{source} points to a next page of results, and lacks the last. {remedy}"
            )


def check_splunk_messages(reply: dict[str, Any], caveats: Caveats) -> None:
    """Raise an error if Splunk says that its search failed, and pass on its warnings."""
    messages = reply.get("messages")
    for message in messages if isinstance(messages, list) else []:
        if not (isinstance(message, dict) and "text" in message):
            continue
        level, text = message.get("type"), str(message["text"])[:500]
        if level in ("ERROR", "FATAL") or (
            level in ("WARN", "INFO") and _SAYS_PARTIAL.search(text)
        ):
            raise _failed(f"Splunk says {level}: {text}")
        if level == "WARN":
            caveats.warn(f"{caveats.file}: Splunk says WARN: {text}")


def refuse_failed_search(reply: dict[str, Any]) -> None:
    if error := reply.get("error") or reply.get("errors"):
        raise _failed(f"The server says: {' '.join(dict.fromkeys(_words(error)))[:500] or error}")
    refuse_partial_answer(reply, UsageError)


def refuse_partial_answer(answer: dict[str, Any], error: type[Exception]) -> None:
    shards, clusters = (_counts(answer.get(name)) for name in ("_shards", "_clusters"))
    if (
        shards["failed"]
        or shards["successful"] < shards["total"]
        or any(clusters[name] for name in ("skipped", "partial", "failed", "running"))
        or any(map(answer.get, ("timed_out", "terminated_early", "is_partial", "is_running")))
    ):
        raise error(
            "The search gave a partial answer (failed shards or a time-out), so nothing can be "
            "called missing. Try again when the cluster is healthy."
        )


def _counts(value: Any) -> Counter[str]:
    items = value.items() if isinstance(value, dict) else ()
    return Counter({name: count for name, count in items if type(count) is int})


def _words(error: Any) -> list[str]:
    """Return the messages in an error object. Servers nest them at any depth."""
    if isinstance(error, dict):
        error = [
            inner
            for name, inner in error.items()
            if name in ("message", "reason") or isinstance(inner, dict | list)
        ]
    if isinstance(error, list):
        return [word for inner in error for word in _words(inner)]
    return [error] if isinstance(error, str) else []


def _failed(said: str) -> UsageError:
    return UsageError(
        f"Its search failed or was cut short, so there is no verdict. {said.rstrip('.')}. "
        "Fix that, and export again."
    )
