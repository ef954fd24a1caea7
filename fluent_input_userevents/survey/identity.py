"""Ids and dates: the two things by which the ledger knows an event."""

from collections import Counter, defaultdict
from collections.abc import Callable

from .client import Answer, Client, Row
from .findings import TOO_FEW, Finding, Moved, Undecided, as_assumed, differs
from .members import type_of
from .sample import require


def stable(client: Client, sample: Answer) -> Finding:
    """The same request twice. An event is recognised by all that it holds but the one thing."""
    require(sample, 1)
    before, after = client.page(*sample.query), client.page(*sample.query)
    if _changed(before, after, lambda row: (row.id + row.rest, row.date)):
        return differs("dates-change")
    # Most of them, since two events can be alike in all but their ids.
    if _changed(before, after, lambda row: (row.date + row.rest, row.id)) > len(before.rows) // 2:
        return differs("ids-change")
    if not before.marks & after.marks:
        raise Moved
    return as_assumed()


def id_types(client: Client) -> Finding:
    rows = _seen(client, 1)
    types = Counter(type_of(row.members.get("eventId")) for row in rows)
    counted = ", ".join(f"{count} {name}" for name, count in types.most_common())
    if "null" in types:
        return differs("ids-absent", f"{types['null']} of {len(rows)}.")
    if set(types) != {"integer"}:
        return differs("ids-not-integers", f"{counted}.")
    return as_assumed()


def unique(client: Client, *, is_stable: bool) -> Finding:
    """Across replies, only the date tells two events from one whose members have changed."""
    rows = _seen(client, 2)
    if not any(row.id for row in rows):
        raise Undecided("The events have no ids.")
    shared = _repeated([row.id for row in rows]) if is_stable else set()
    twice = set()
    for answer in client.answers:
        versions = {(row.id, row.date, row.rest) for row in answer.rows}
        shared |= _repeated([id_ for id_, _, _ in versions])
        twice |= _repeated([row.id for row in answer.rows])
    if shared:
        return differs("ids-shared", f"{len(shared)} ids, among {len(rows)} events.")
    if twice:
        return differs("rows-twice", f"{len(twice)} of {len(rows)}.")
    return as_assumed(f"{len(rows)} events.")


def readable_dates(client: Client) -> Finding:
    rows = _seen(client, 1)
    unread = [row.members.get("eventLogDate") for row in rows if row.at is None]
    if unread:
        types = ", ".join(sorted(set(map(type_of, unread))))
        return differs("dates-unreadable", f"{len(unread)} of {len(rows)}: {types}.")
    return as_assumed()


def _seen(client: Client, fewest: int) -> list[Row]:
    if len(rows := client.events) < fewest:
        raise Undecided(TOO_FEW)
    return rows


def _repeated(ids: list[str]) -> set[str]:
    return {id_ for id_, count in Counter(ids).items() if id_ and count > 1}


def _changed(before: Answer, after: Answer, split: Callable[[Row], tuple[str, str]]) -> int:
    """How many rows are there again in one part, and never with the same other part."""
    old: dict[str, set[str]] = defaultdict(set)
    new: dict[str, set[str]] = defaultdict(set)
    for answer, values in ((before, old), (after, new)):
        # Where a page ends among tied events, another reply may show others of them.
        cut = answer.rows[-1].date if answer.rows and answer.total > len(answer.rows) else None
        for same, value in (split(row) for row in answer.rows if row.date != cut):
            values[same].add(value)
    return sum(len(old[same]) for same in old.keys() & new.keys() if not old[same] & new[same])
