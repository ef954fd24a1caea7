"""What a search's reply says of itself: that it failed, or that it is only a part of the result."""

import re
from collections import Counter
from typing import Any

from ..errors import UsageError
from .caveats import Caveats
from .fields import members

_TOTAL = re.compile(r"total(?:_?(?:count|elements|hits|records|results))?|@odata\.count", re.I)
_NEXT_PAGE = re.compile(
    r"(?:@odata\.)?next_?(?:link|cursor|(?:page_?)?token)|next|cursor|has_?more", re.I
)
_SAYS_PARTIAL = re.compile(r"incomplete|partial|truncat|finaliz|prematurely", re.I)


class Pages:
    """The replies in a source may be pages of one search, so they are added up before judging."""

    def __init__(self) -> None:
        self._rows: Counter[int] = Counter()  # by the total that their replies state
        self._total = 0
        self._unassigned = 0
        self._has_next: set[bool] = set()

    def add_rows(self, count: int) -> None:
        self._unassigned += count

    def end_page(self, reply: dict[str, Any]) -> None:
        has_next = False
        for path, value in members(reply):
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

    def judge(self, source: str, caveats: Caveats) -> None:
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


def heed_splunk_messages(reply: dict[str, Any], caveats: Caveats) -> None:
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
    """Servers nest the reason at any depth."""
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
        "Mend that, and export again."
    )
