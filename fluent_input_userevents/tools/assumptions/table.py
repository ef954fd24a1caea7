"""What is assumed of RSA, how a service can differ, and when a difference is believed.

The report is made from it, and docs/internals/assumptions.md is tested against it. Each effect is
tested by running the collector against a service with that difference.
"""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import NamedTuple

ATTEMPTS = 3
TOO_FEW = "Too few events."


class Effect(Enum):
    HARMLESS = "harmless"  # Every event is delivered once, at about the usual cost.
    SLOWER = "dearer"  # Every event is delivered once, but later or with more requests.
    UNSAFE = "unsafe"  # Events can be lost or repeated, or the collector stops.


class Difference(NamedTuple):
    """One way in which a service can differ: what is seen, and what follows for the collector."""

    name: str
    seen: str
    follows: str
    effect: Effect


class Assumption(NamedTuple):
    name: str
    claim: str
    basis: str
    differences: tuple[Difference, ...] = ()
    otherwise: str = ""  # This follows if it is wrong, where no difference says so.
    is_tested: bool = True


_harmless = partial(Difference, effect=Effect.HARMLESS)
_slower = partial(Difference, effect=Effect.SLOWER)
_unsafe = partial(Difference, effect=Effect.UNSAFE)

_INEXACT_ENDS = (
    "counts are wrong at the ends of a range. On a busy log an idle poll can cost about 200 "
    "requests. A late event can stay undelivered until its range is read again a day later, or "
    "for good if it is later than that, and `verify` can miss it. "
    "`verify --deep --repair` finds and delivers it"
)

# fmt: off
ASSUMPTIONS = (
    Assumption("order", "Events come oldest first", "RSA's page", (
        _harmless("newest-first", "Events come newest first",
                  "all are delivered, but not in time order"),
        _harmless("other-order", "Events come in a steady order that is not that of their dates",
                  "all are delivered, but not in time order"),
        _slower("no-order", "The order changes from one reply to the next",
                "ranges are read again, in smaller parts"),
    )),
    Assumption("ties", "Events with the same time keep their order", "Unknown", (
        _slower("ties-shuffled", "Events with the same time change places",
                "a range whose pages overlap is read again"),
    )),
    Assumption("start", "A range's start is excluded", "RSA's page", (
        _harmless("start-included", "A range includes its start",
                  "the ledger drops what comes twice"),
    )),
    Assumption("end", "A range's end is included", "RSA's page", (
        _harmless("end-excluded", "A range excludes its end",
                  "reads overlap, and counts find the rest"),
        _harmless("finer",
                  "An event lies just past the millisecond that it shows: RSA stores finer "
                  "times, or includes the start and excludes the end",
                  "a count's range ends on a millisecond that has no event"),
    )),
    Assumption("milliseconds", "A range is exact to the millisecond",
               "The examples on RSA's page", (
        _slower("coarse", "A range selects events up to a second outside it", _INEXACT_ENDS),
    )),
    Assumption("dates", "Every date is inside the range asked for", "RSA's page", (
        _slower("seconds-off", "A range selects by a time up to a minute from the date shown",
                _INEXACT_ENDS),
        _slower("hours-off", "A range selects by a time far from the date shown",
                "all events are delivered, but polls cost more and `verify` may exit 1"),
        _harmless("dates-outside", "Some dates are outside the range asked for",
                  "those events are delivered with a warning"),
        _unsafe("start-ignored", "A range selects events from minutes before its start",
                "they are read many times, and on a busy tenant the collector stalls"),
        _unsafe("end-ignored", "A range selects events from minutes after its end",
                "they are read many times, and on a busy tenant the collector stalls"),
    )),
    Assumption("range", "A range may be 6.1 days long", "RSA's page allows the user log 7 days", (
        _slower("range-refused", "A range of 6.1 days gets HTTP 400",
                "each such range is halved until it is served"),
    )),
    Assumption("retention", "A start past retention gets what is still held, or HTTP 400",
               "Unknown", (
        _harmless("past-retention-empty",
                  "A start past retention gets an empty page, though the range has events",
                  "the part that is still held is asked for again"),
        _slower("past-retention-fails",
                "A start past retention gets a server error, or a reply that is no page",
                "after some tries, the part that is still held is asked for"),
        _unsafe("past-retention-refused", "A start past retention gets HTTP 403, 404 or the like",
                "a catch-up from the edge of retention stops, so start it some days later with "
                "`--since`"),
    )),
    Assumption("page size", "The page size that we ask for is granted",
               "RSA's page: 200. Other clients' source: 100 for the other logs", (
        _slower("smaller-pages", "Pages are smaller than asked for", "reading takes more requests"),
        _harmless("larger-pages", "Pages are larger than asked for",
                  "the page size that a reply reports is trusted"),
    )),
    Assumption("pages", "A range's pages hold each of its events once",
               "RSA's page. For the other logs, other clients' source", (
        _slower("size-ignored", "A small page size is ignored", "each count brings a whole page"),
        _slower("pages-overlap", "Pages overlap", "the range is read again with other page sizes"),
        _unsafe("pages-skip", "Some events are on none of a range's pages",
                "counts find most of them, but not where one second holds more than a page"),
        _unsafe("number-ignored", "Every page number gets the first page",
                "events are lost where one second holds more than a page"),
    )),
    Assumption("past the end", "A page past the end is empty, or gets HTTP 400", "Unknown", (
        _harmless("past-end-repeats", "A page past the end repeats events",
                  "the ledger drops what comes twice"),
        _slower("past-end-fails",
                "A page past the end gets a server error, or a reply that is no page",
                "a range that ends with a full page is tried again, and halved"),
        _harmless("past-end-not-found", "A page past the end gets HTTP 404", "it counts as empty"),
        _unsafe("past-end-refused", "A page past the end gets HTTP 403 or the like",
                "the collector stops at a range that ends with a full page"),
    )),
    Assumption("count", "`totalElements` is the number of events in the range",
               "Inferred from its description", (
        _slower("count-high", "A count is higher than the number of events served",
                "ranges are searched in vain, with a warning, and `verify` exits 1"),
        _slower("count-low", "A count is lower than the number of events served",
                "ranges are searched in vain, and late events may wait a day"),
    )),
    Assumption("halves", "A count is the sum of its halves", "Inferred", (
        _slower("halves-differ", "A count is not the sum of its halves",
                "smaller ranges are compared"),
    )),
    Assumption("id type", "`eventId` is an integer", "RSA's page, and sample data", (
        _harmless("ids-not-integers", "Some ids are not integers",
                  "digits count as a number, and any other event is known by its content"),
        _unsafe("ids-absent", "Some events have no id",
                "they are delivered with a warning, but two that are alike in everything can be "
                "taken for one"),
    )),
    Assumption("unique ids", "No two events share an id", "RSA says that there are no duplicates", (
        _unsafe("ids-shared", "Different events share an id",
                "both are delivered, but an index keyed by id keeps one"),
        _slower("rows-twice", "A page holds the same event twice",
                "it is delivered once, but its range is read again many times"),
    )),
    Assumption("stability", "An event keeps its id and date from one reply to the next",
               "Inferred", (
        _unsafe("ids-change", "An event's id changes", "the event is delivered again"),
        _unsafe("dates-change", "An event's date changes", "the event is delivered again"),
    )),
    Assumption("date form", "`eventLogDate` is an ISO 8601 time", "RSA's page, and sample data", (
        _harmless("dates-unreadable", "Some dates cannot be read",
                  "those events are delivered with a warning, and their `timestamp` is a guess"),
    )),
    Assumption("envelope", "A reply has four numbers and an array of events",
               "RSA's page. The admin log's `elements` is from sample data. The system log's "
               "array is unknown, so the only one is taken", (
        _harmless("envelope-differs", "A reply has other fields",
                  "the count and the events are found all the same"),
        _unsafe("envelope-unusable", "The count or the events cannot be found in a reply",
                "the collector stops with exit code 4"),
    )),
    Assumption("known members", "Events have no fields but those that we know",
               "RSA's page. For the admin log, sample data", (
        _harmless("members-unknown", "Events have fields that we do not know",
                  "they are delivered as sent, but not mapped to other formats"),
    )),
    Assumption("required members", "Required fields are present, if only as null", "The same", (
        _harmless("members-absent", "Required fields are absent",
                  "the events are delivered, without what other formats make from them"),
    )),
    Assumption("member types", "Each field has its documented type, or is null", "The same", (
        _harmless("members-mistyped", "Fields have another type",
                  "they are delivered as sent, and other formats may leave them out"),
    )),
    Assumption("codes", "Our table of event codes may lack some",
               "RSA's lists were read only in part",
               otherwise="An event with an unknown code is delivered, with no action or outcome"),
    Assumption("Date header", "Replies carry a `Date` header", "HTTP requires it", (
        _harmless("no-date", "Replies have no `Date` header",
                  "the host's clock is used, so keep that right"),
        _harmless("dates-disagree", "The `Date` headers disagree by over 30 seconds",
                  "a jump is believed only when four replies agree"),
    )),
    Assumption("latency", "A reply takes under 15 seconds", "Unknown", (
        _slower("slow", "Most replies take over 15 seconds",
                "requests time out until the timeout has doubled"),
    )),
    Assumption("rate limit", "There may be a quota, with or without `Retry-After`",
               "RSA's page lists 429 and says no more", otherwise="The pace is learnt from 429s"),
    Assumption("OAuth", "A token comes from `POST ISSUER/token` with `private_key_jwt`",
               "Other clients' source", otherwise="Exit code 3"),
    Assumption("purges", "Purges take the oldest events first", "Inferred",
               otherwise="A search, and a count warning", is_tested=False),
    Assumption("late events", "A count includes events that showed late",
               "Inferred from its description", otherwise="Late events wait a day",
               is_tested=False),
    Assumption("refusals", "An expired token gets 403, and each 403 has its known wording",
               "Other clients' source", otherwise="A less exact hint", is_tested=False),
)
# fmt: on

DIFFERENCES = {each.name: each for assumption in ASSUMPTIONS for each in assumption.differences}


class Finding(NamedTuple):
    """The result of one test.

    The detail is published, so it holds only our own words, counts, and what `Redactor` allows.
    """

    verdict: str
    detail: str = ""
    difference: Difference | None = None


class Undecided(Exception):
    """A test cannot tell. The message says why, and is published."""


class EventsChanged(Undecided):
    def __init__(self) -> None:
        super().__init__("The events kept changing while they were read.")


def as_assumed(detail: str = "") -> Finding:
    return Finding("as assumed", detail)


def differs(name: str, detail: str = "") -> Finding:
    return Finding("differs", detail, DIFFERENCES[name])


def could_not_tell(why: str) -> Finding:
    return Finding("could not tell", why)


def confirmed(test: Callable[[], Finding]) -> Finding:
    """Run a test until a difference shows twice: once may be a stale reply or a late event."""
    seen, has_moved = set(), False
    for _ in range(ATTEMPTS):
        try:
            finding = test()
        except EventsChanged:
            if has_moved:
                raise
            has_moved = True
            continue
        if finding.difference is None or finding.difference in seen:
            return finding
        seen.add(finding.difference)
    raise EventsChanged
