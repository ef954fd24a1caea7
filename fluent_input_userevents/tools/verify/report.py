"""What `verify` found, at any depth: the table, the JSON and the verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ... import __version__
from ...checkpoint.destinations import Destination
from ...checkpoint.state import RouteMemory
from ...rsa.events import Event
from ...text import printable
from ...times import BEGINNING, Span, format_duration, format_time
from ..archive.damage import Damage
from .scope import Backlog, Omission, Scope, count_of

LISTED = 5  # The report lists this many ranges or events of each kind.
_WIDTHS = {"day": 10, "at_rsa": 10, "delivered": 10, "missing": 8, "repeated": 9}


class LedgerDay(NamedTuple):
    """One day of a comparison with the ledger."""

    day: str
    at_rsa: int = 0
    delivered: int = 0
    missing: int = 0
    unexplained: int = 0  # RSA counts these events, but a full read does not get them.


class StoreDay(NamedTuple):
    """One day of a comparison with a store."""

    day: str
    at_rsa: int = 0
    missing: int = 0
    repeated: int = 0  # The store has this many surplus copies.


@dataclass
class LogResult:
    """What comparing one log found, for one destination."""

    log: str
    now: int  # the time from which an age in --since or --until was counted
    span: Span
    days: Sequence[LedgerDay | StoreDay] = ()
    total: LedgerDay | StoreDay = field(default=StoreDay("total"))
    compared: str = "ids"  # or "counts"
    is_unreached: bool = False  # The checkpoint covers none of the range that was asked for.
    omissions: Sequence[Omission] = ()
    gaps: Sequence[Span] = ()
    unexplained: int = 0
    waiting: Backlog = field(default_factory=Backlog)
    route: RouteMemory = field(default_factory=RouteMemory)  # It names the destination.
    names_destination: bool = False  # The log has several, so the title says which.
    stalled: Destination | None = None  # the destination, if it is behind or no longer fed
    excluded: int = 0  # --exclude-code left these events out, so they are not missing.
    damages: Sequence[Damage] = ()  # The destination is an archive with these damaged files.
    damage_remedy: str = ""
    is_repaired: bool = False  # The missing events were delivered, but for the `unrepaired`.
    # Only a comparison with the ledger finds these three.
    not_in_index: int = 0  # --heal has sent these events again, and the index still lacks them.
    lost: Sequence[Span] = ()
    overcounted: Sequence[Span] = ()
    # Only a comparison with a store finds the rest.
    newer_than_source: Backlog = field(default_factory=Backlog)
    first_missing: Sequence[Event] = ()
    without_id: int = 0  # RSA gave these events no id, so they cannot be compared.
    unrepaired: int = 0  # RSA did not serve these missing events again to --repair.

    @property
    def is_overdue(self) -> bool:
        return self.waiting.is_overdue or self.newer_than_source.is_overdue

    @property
    def is_in_doubt(self) -> bool:
        """Whether something other than a missing event rules out "Complete"."""
        doubts = self.is_unreached, self.is_overdue, self.gaps, self.unexplained, self.damages
        return any(doubts) or bool(self.not_in_index)


class Extras(NamedTuple):
    """What the source of --against holds besides RSA's events, and the warnings about it."""

    not_at_rsa: int
    records_without_id: int
    warnings: list[str]


@dataclass
class Report:
    scope: Scope
    tenant: str | None
    results: list[LogResult]
    failure: int = 0  # The exit code of a log that could not be compared, and has no result.
    extras: Extras | None = None
    others: Sequence[tuple[str, Destination]] = ()  # not compared; each with its log
    is_since_typed: bool = False  # Otherwise it is a default, or a variable for `collect`.
    reference: str = "RSA"  # or "the archive", with --from-archive

    @property
    def still_missing(self) -> int:
        return sum(r.unrepaired if r.is_repaired else r.total.missing for r in self.results)

    @property
    def is_complete(self) -> bool:
        is_in_doubt = any(result.is_in_doubt for result in self.results)
        reasons = {each.reason for result in self.results for each in result.omissions}
        harmless = {"future"} if self.is_since_typed else {"future", "purged", "before-start"}
        doubts = is_in_doubt, reasons - harmless, self.failure, self.unusable
        return not (self.still_missing or any(doubts))

    @property
    def unusable(self) -> list[str]:
        """What is wrong with each watched destination whose checkpoint proves nothing."""
        return [
            f"{log} log to {each}: {each.error or 'No poll has succeeded.'} {each.how_to_retire}"
            for log, each in self.others
            if each.is_watched
        ]

    def as_json(self) -> dict[str, Any]:
        logs = list(map(_log_json, self.results))
        sums = "missing", "unexplained", "waiting", "excluded"
        now, bounds = self.results[0].now, {"from": self.scope.since, "to": self.scope.until}
        report = {
            "tenant": self.tenant,
            "release": __version__,
            "ran_at": format_time(now),
            "asked": {name: bound and format_time(bound.at(now)) for name, bound in bounds.items()},
            "verdict": "complete" if self.is_complete else "incomplete",
            **{name: sum(log[name] for log in logs) for name in sums},
        }
        if self.extras:
            report |= {"repeated": sum(log["repeated"] for log in logs), **self.extras._asdict()}
        return report | {
            "damaged": sum(len(result.damages) for result in self.results),
            "unusable": self.unusable,
            "overdue": any(result.is_overdue for result in self.results),
            "repaired": self.scope.repair and not self.still_missing,
            "resend_requested": self.scope.resend,
            "logs": logs,
        }

    def as_text(self, remedy: str = "", rewind: str = "userevents rewind") -> str:
        """Return a table for each result, and then the verdict.

        `remedy` follows "N missing". `rewind` is that command, with the options for this tenant.
        """
        heading = "at RSA" if self.reference == "RSA" else "archived"
        lines: list[str] = []
        for result in self.results:
            lines += [*([""] if lines else []), *_log_lines(result, heading)]
            lines += self._omission_lines(result, rewind)
        if self.extras and (count := self.extras.records_without_id):
            lines.append(f"Not counted: {count} rows that hold no event id.")
        if self.extras and (count := self.extras.not_at_rsa):
            lines.append(
                f"Not counted: {count} ids that {self.reference} does not hold in this range."
            )
        for log, each in self.others:
            if not each.is_watched:
                why = "retired" if each.is_retired else "watched only while it runs"
                lines.append(f"Not compared: the {log} log to {each}, which is {why}.")
        lines += self.unusable
        return "\n".join(map(printable, lines + self._verdict(remedy)))

    def _omission_lines(self, result: LogResult, rewind: str) -> Iterator[str]:
        for span, reason, why, _ in result.omissions:
            yield f"Not compared, {span}: {why}"
            if reason == "before-start" and not self.extras:
                to = "all" if self.scope.since in (None, BEGINNING) else format_time(span.start)
                command = f"{rewind} --log {result.log} --to {to}"
                yield f"To send them, and all later events again: `{command}`"

    def _verdict(self, remedy: str) -> list[str]:
        repairs = [result for result in self.results if result.is_repaired]
        unserved = sum(result.unrepaired for result in repairs)
        delivered = sum(result.total.missing for result in repairs) - unserved
        lines = []
        if unserved:
            lines.append(
                f"{delivered} delivered just now, but RSA did not serve {unserved} again. "
                "Run this again later."
            )
        elif delivered:
            lines.append(f"Repaired: {delivered} delivered just now.")
        if damaged := [result for result in self.results if result.damages]:
            count = sum(len(result.damages) for result in damaged)
            lines.append(f"Damaged files: {count}. {damaged[0].damage_remedy}".rstrip())
        if missing := self.still_missing - unserved:
            requested = "The collector sends them at its next poll."
            if any(result.stalled and result.total.missing for result in self.results):
                requested = "They are sent only once that destination is fed again."
            lines.append(f"{missing} missing. {requested if self.scope.resend else remedy}")
        return lines or [self._proof() if self.is_complete else "Not proved: see above for why."]

    def _proof(self) -> str:
        but = ", but for those excluded" if any(each.excluded for each in self.results) else ""
        every_event = f"Complete: every event that {self.reference} holds in this range"
        if self.extras:
            return f"{every_event} has arrived{but}."
        if self.scope.deep:
            return f"{every_event} was delivered{but}."
        return "Complete: RSA counts no more than was delivered. --deep compares every id."


def _log_json(result: LogResult) -> dict[str, Any]:
    numbers = result.total._asdict()
    del numbers["day"]
    common = {
        "log": result.log,
        "destination": result.route.feeds.destination if result.route.feeds else None,
        "joined": None if result.route.joined is None else format_time(result.route.joined),
        **result.span.as_json(),
        **numbers,
        "unexplained": result.unexplained,
        "excluded": result.excluded,
        "damage": [damage.as_json() for damage in result.damages],
        **_backlog_json("waiting", result.waiting),
        "days": [day._asdict() for day in result.days],
        "not_compared": [
            {**span.as_json(), "reason": reason, "events": events}
            for span, reason, _, events in result.omissions
        ],
        "gaps": [span.as_json() for span in result.gaps],
    }
    if isinstance(result.total, LedgerDay):
        return common | {
            "compared": result.compared,
            "not_in_index": result.not_in_index,
            "lost": [span.as_json() for span in result.lost],
        }
    return common | {
        "without_id": result.without_id,
        **_backlog_json("newer_than_source", result.newer_than_source),
        "first_missing": [
            {"id": str(event.key), "time": format_time(event.at)} for event in result.first_missing
        ],
    }


def _backlog_json(name: str, backlog: Backlog) -> dict[str, object]:
    since = None if backlog.since is None else format_time(backlog.since)
    return {name: backlog.events, f"{name}_since": since}


def _log_lines(result: LogResult, heading: str) -> list[str]:
    target, joined = result.route.feeds, result.route.joined
    is_named = target and result.names_destination
    name = f"{result.log} log to {target}" if is_named else f"{result.log} log"
    if result.is_unreached:
        lines = [f"{name}: nothing was compared. The checkpoint covers none of this range."]
    else:
        title = f"{name}, {result.span}, by {result.compared}"
        lines = [title, *_table(result, heading), *_problem_lines(result)]
    if joined is not None and joined > result.span.start:
        lines.append(
            f"This destination's events start at {format_time(joined)}. Earlier ones were "
            "delivered to the destination before it."
        )
    lines += map(str, result.damages)
    lines += _backlog_lines(result.newer_than_source, "Newer than the export")
    if result.newer_than_source.is_overdue:
        lines.append(
            "The export is out of date. Make a new one, or give --until to verify just this range."
        )
    lines += _backlog_lines(result.waiting, "Waiting for the collector")
    if result.waiting.is_overdue or (result.stalled and result.total.missing):
        retire = f" {result.stalled.how_to_retire}" if result.stalled else ""
        lines.append(
            f"The collector is not keeping up with {target or 'its destination'}. `userevents "
            f"status` may say why, and --max-lag allows more time.{retire}"
        )
    return lines


def _table(result: LogResult, heading: str) -> list[str]:
    """Return a row for each day that differs, and one for all days together."""
    columns = [name for name in result.total._fields if name in _WIDTHS]

    def line(cells: dict[str, Any]) -> str:
        return " ".join(
            format(cells[name], f"{'<' if name == 'day' else '>'}{_WIDTHS[name]}")
            for name in columns
        )

    days = [*filter(_differs, result.days), result.total]
    lines = [line({name: name for name in columns} | {"day": "day (UTC)", "at_rsa": heading})]
    lines += [line(day._asdict()) + (" *" if _is_miscounted(day) else "") for day in days]
    if any(map(_is_miscounted, days)):
        lines.append("* RSA's count differs from the events that it serves.")
    return lines


def _differs(day: LedgerDay | StoreDay) -> bool:
    others = day.unexplained if isinstance(day, LedgerDay) else day.repeated
    return bool(day.missing or others or _is_miscounted(day))


def _is_miscounted(day: LedgerDay | StoreDay) -> bool:
    return isinstance(day, LedgerDay) and day.at_rsa != day.delivered + day.missing


def _problem_lines(result: LogResult) -> list[str]:
    lines = [f"Missing: {event.key} at {format_time(event.at)}" for event in result.first_missing]
    lines += [f"Purged before it was collected: {span}" for span in result.lost]
    lines += [f"Gap: RSA fails to serve {span}." for span in result.gaps[:LISTED]]
    if result.gaps and isinstance(result.total, LedgerDay):
        lines.append(f"Open gaps: {len(result.gaps)}. The collector tries them every hour.")
    if result.unexplained:
        lines.append(f"{result.unexplained} unexplained: RSA counts more than it serves.")
        lines += [f"  {span}" for span in result.overcounted[:LISTED]]
    if result.not_in_index:
        lines.append(
            f"The index lacks {result.not_in_index} events, even after --heal sent them again. "
            "Read the shipper's log, and `userevents status`."
        )
    if result.excluded:
        lines.append(f"Excluded on purpose, and so not missing: {result.excluded} events.")
    if result.without_id:
        lines.append(f"Not compared: {result.without_id} events that have no id at RSA.")
    return lines


def _backlog_lines(backlog: Backlog, title: str) -> list[str]:
    if backlog.since is None:
        return []
    since, age = format_time(backlog.since), format_duration(backlog.age)
    return [f"{title}: {count_of(backlog.events)}, since {since} ({age})."]
