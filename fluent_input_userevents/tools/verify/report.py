"""What `verify` found, at any depth: the table, the JSON and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...rsa.events import Event
from ...text import printable
from ...times import Span, format_duration, format_time
from .scope import Backlog, Scope

LISTED = 5  # The report lists this many ranges or events of each kind.
_HEADINGS = {"day": "day (UTC)", "at_rsa": "at RSA"}
_WIDTHS = {"day": 10, "at_rsa": 10, "delivered": 10, "missing": 8, "repeated": 9}


class LedgerDay(NamedTuple):
    """One day of a comparison with the ledger."""

    day: str
    at_rsa: int = 0
    delivered: int = 0
    missing: int = 0
    unexplained: int = 0  # RSA counts these events, but a full read does not get them.


class DestinationDay(NamedTuple):
    """One day of a comparison with a destination."""

    day: str
    at_rsa: int = 0
    missing: int = 0
    repeated: int = 0  # The destination has this many surplus copies.


@dataclass
class LogResult:
    """What comparing one log found."""

    log: str
    span: Span
    days: Sequence[LedgerDay | DestinationDay]
    total: LedgerDay | DestinationDay
    compared: str = "ids"  # Or "counts".
    is_unreached: bool = False  # The checkpoint covers none of the range that was asked for.
    gaps: Sequence[Span] = ()
    unexplained: int = 0
    waiting: Backlog = field(default_factory=Backlog)
    # Only a comparison with the ledger finds these two.
    lost: Sequence[Span] = ()
    overcounted: Sequence[Span] = ()
    # Only a comparison with a destination finds the rest.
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
        return bool(self.is_unreached or self.is_overdue or self.gaps or self.unexplained)


class Extras(NamedTuple):
    """What the source of --against holds besides RSA's events, and the warnings about it."""

    not_at_rsa: int
    records_without_id: int
    warnings: list[str]


@dataclass
class Report:
    scope: Scope
    results: list[LogResult]
    failure: int = 0  # The exit code of a log that could not be compared, and has no result.
    extras: Extras | None = None
    damages: Sequence[object] = ()  # Damaged files of an archive may explain missing events.

    @property
    def missing(self) -> int:
        return sum(result.total.missing for result in self.results)

    @property
    def unrepaired(self) -> int:
        return sum(result.unrepaired for result in self.results)

    @property
    def is_complete(self) -> bool:
        still_missing = self.unrepaired if self.scope.repair else self.missing
        is_in_doubt = any(result.is_in_doubt for result in self.results)
        return not (still_missing or is_in_doubt or self.failure)

    def as_json(self) -> dict[str, Any]:
        logs = list(map(_log_json, self.results))
        sums = ["missing", "unexplained", "waiting", *(["repeated"] if self.extras else [])]
        return {
            **{name: sum(log[name] for log in logs) for name in sums},
            **(self.extras._asdict() if self.extras else {}),
            "overdue": any(result.is_overdue for result in self.results),
            "repaired": self.scope.repair and not self.unrepaired,
            "resend_requested": self.scope.resend,
            "logs": logs,
        }

    def as_text(self, remedy: str = "") -> str:
        """Return a table for each log, and then the verdict. `remedy` follows "N missing"."""
        lines = ["\n\n".join("\n".join(_log_lines(result)) for result in self.results)]
        if self.extras and (count := self.extras.records_without_id):
            lines.append(f"Not counted: {count} records that hold no event id.")
        if self.extras and (count := self.extras.not_at_rsa):
            lines.append(f"Not counted: {count} ids that RSA does not hold in this range.")
        lines += [printable(str(damage)) for damage in self.damages]
        return "\n".join(filter(None, [*lines, self._verdict(remedy)]))

    def _verdict(self, remedy: str) -> str:
        if self.unrepaired:
            return (
                f"{self.missing - self.unrepaired} delivered just now, but RSA did not serve "
                f"{self.unrepaired} again. Run this again later."
            )
        if self.missing and self.scope.repair:
            return f"Repaired: {self.missing} delivered just now."
        if self.missing and self.scope.resend:
            return f"{self.missing} missing. The collector sends them at its next poll."
        if self.missing:
            return f"{self.missing} missing. {remedy}"
        if not self.is_complete:
            return ""
        if self.extras:
            return "Complete: every event that RSA holds in this range has arrived."
        if self.scope.deep:
            return "Complete: every event that RSA holds in this range was delivered."
        return "Complete: RSA counts no more than was delivered. --deep compares every id."


def _log_json(result: LogResult) -> dict[str, Any]:
    numbers = result.total._asdict()
    del numbers["day"]
    common = {
        "log": result.log,
        **result.span.as_json(),
        **numbers,
        "unexplained": result.unexplained,
        **_backlog_json("waiting", result.waiting),
        "days": [day._asdict() for day in result.days],
        "gaps": [span.as_json() for span in result.gaps],
    }
    if isinstance(result.total, LedgerDay):
        return common | {"compared": result.compared, "lost": [s.as_json() for s in result.lost]}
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


def _log_lines(result: LogResult) -> list[str]:
    if result.is_unreached:
        lines = [
            f"{result.log} log: nothing was compared. The checkpoint covers none of this range."
        ]
    else:
        title = f"{result.log} log, {result.span}, by {result.compared}"
        lines = [title, *_table(result), *_problem_lines(result)]
    lines += _backlog_lines(
        result.newer_than_source,
        "Newer than the export",
        "The export is out of date. Make a new one, or give --until to verify just this range.",
    )
    return lines + _backlog_lines(
        result.waiting,
        "Waiting for the collector",
        "The collector is not keeping up. `userevents status` may say why.",
    )


def _table(result: LogResult) -> list[str]:
    """Return a row for each day that differs, and one for all days together."""
    columns = [name for name in result.total._fields if name in _WIDTHS]

    def line(cells: dict[str, Any]) -> str:
        return " ".join(
            format(cells[name], f"{'<' if name == 'day' else '>'}{_WIDTHS[name]}")
            for name in columns
        )

    days = [*filter(_differs, result.days), result.total]
    lines = [line({name: _HEADINGS.get(name, name) for name in columns})]
    lines += [line(day._asdict()) + (" *" if _is_miscounted(day) else "") for day in days]
    if any(map(_is_miscounted, days)):
        lines.append("* RSA's count differs from the events that it serves.")
    return lines


def _differs(day: LedgerDay | DestinationDay) -> bool:
    others = day.unexplained if isinstance(day, LedgerDay) else day.repeated
    return bool(day.missing or others or _is_miscounted(day))


def _is_miscounted(day: LedgerDay | DestinationDay) -> bool:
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
    if result.without_id:
        lines.append(f"Not compared: {result.without_id} events that have no id at RSA.")
    return lines


def _backlog_lines(backlog: Backlog, title: str, if_overdue: str) -> list[str]:
    if backlog.since is None:
        return []
    events = "1 event" if backlog.events == 1 else f"{backlog.events} events"
    line = (
        f"{title}: {events}, since {format_time(backlog.since)} ({format_duration(backlog.age)})."
    )
    return [line, if_overdue] if backlog.is_overdue else [line]
