"""`userevents verify --against`"""

import json
import re

import msgspec

from ...auth.credentials import Access
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import ProgressBar, watched_output
from ...clock import Lifetime
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.session import Session
from ...text import printable
from ...times import format_time
from ..index.scroll import Index
from ..siem_files.reader import Files
from .comparison import Comparison, Day, Findings
from .destination_check import DestinationCheck
from .ledger_check import Scope
from .report import (
    LISTED,
    NOTHING_COMPARED,
    RESEND_REQUESTED,
    backlog_json,
    backlog_lines,
    command_with,
    print_report,
    waiting_lines,
)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    scope, access, clock = arguments.read(Scope), arguments.read(Access), lifetime.clock
    output = watched_output(arguments.read(Route), lifetime) if scope.repair else None
    source, id_field = arguments.get("against"), arguments.get("id_field")
    destination: Files | Index
    if re.match("https?://", source, re.IGNORECASE):
        credentials = arguments.get("against_credentials_file")
        destination = Index(source, id_field, credentials, access.ca_file, lifetime)
    else:
        destination = Files(source, id_field)
    with Session(access, lifetime) as session:
        audit = DestinationCheck(session, arguments.read(Storage), scope, destination)
        progress = ProgressBar(Output(), clock, clock.now(), events_on_stdout=False)
        code, findings = audit.compare(progress, lambda n: progress.say(f"{n:,} ids"))
        if not code and output:
            code = audit.repair(findings, output)
        elif not code and scope.resend:
            audit.resend(findings)
    if code:
        return code
    if arguments.get("json"):
        print_report(_json(findings, scope, destination), scope)
    else:
        damages = audit.damaged_files() if findings.missing and not scope.repair else []
        lines = _lines(findings, destination) + [printable(str(each)) for each in damages]
        lines += _verdict(findings, scope, _remedy(arguments, audit))
        print_report("\n".join(lines), scope)
    still_missing = _unrepaired(findings) if scope.repair else findings.missing
    return INCOMPLETE if still_missing or _is_in_doubt(findings) else 0


def _unrepaired(findings: Findings) -> int:
    return sum(comparison.unrepaired for comparison in findings.logs.values())


def _is_in_doubt(findings: Findings) -> bool:
    return (
        findings.is_overdue
        or any(beyond.is_unreached for beyond in findings.beyond.values())
        or any(each.gaps or each.unexplained for each in findings.logs.values())
    )


def _json(findings: Findings, scope: Scope, destination: Files | Index) -> str:
    logs = [
        {
            "log": log,
            **each.span.as_json(),
            **{name: getattr(each.total, name) for name in ("at_rsa", "missing", "repeated")},
            "without_id": each.without_id_count,
            "unexplained": each.unexplained,
            **backlog_json("waiting", findings.beyond[log].waiting),
            **backlog_json("newer_than_source", findings.beyond[log].newer),
            "days": msgspec.to_builtins(each.days),
            "first_missing": [
                {"id": str(event.key), "time": format_time(event.at)}
                for event in each.first_missing(LISTED)
            ],
            "gaps": [span.as_json() for span in each.gaps],
        }
        for log, each in findings.logs.items()
    ]
    report = {
        "missing": findings.missing,
        "repeated": sum(each.total.repeated for each in findings.logs.values()),
        "not_at_rsa": findings.not_at_rsa,
        "unexplained": sum(each.unexplained for each in findings.logs.values()),
        "records_without_id": destination.without_id,
        "waiting": sum(beyond.waiting.events for beyond in findings.beyond.values()),
        "overdue": findings.is_overdue,
        "warnings": destination.caveats.warnings if isinstance(destination, Files) else [],
        "repaired": scope.repair and not _unrepaired(findings),
        "resend_requested": scope.resend,
        "logs": logs,
    }
    return json.dumps(report, indent=2)


def _lines(findings: Findings, destination: Files | Index) -> list[str]:
    lines = []
    for log, comparison in findings.logs.items():
        beyond = findings.beyond[log]
        lines += (
            [f"{log} log: {NOTHING_COMPARED}"] if beyond.is_unreached else _table(log, comparison)
        )
        lines += backlog_lines(
            beyond.newer,
            "Newer than the export",
            "The export is out of date. Make a new one, or give --until to verify just this range.",
        )
        lines += waiting_lines(beyond.waiting)
    if destination.without_id:
        lines.append(f"Not counted: {destination.without_id} records that hold no event id.")
    if findings.not_at_rsa:
        lines.append(
            f"Not counted: {findings.not_at_rsa} ids that RSA does not hold in this range."
        )
    return lines


def _verdict(findings: Findings, scope: Scope, remedy: str) -> list[str]:
    missing, left = findings.missing, _unrepaired(findings)
    if not missing:
        complete = "Complete: every event that RSA holds in this range has arrived."
        return [] if _is_in_doubt(findings) else [complete]
    if left:
        return [
            f"{missing - left} delivered just now, but RSA did not serve {left} again. "
            "Run this again later."
        ]
    if scope.repair:
        return [f"Repaired: {missing} delivered just now."]
    return [f"{missing} missing. {RESEND_REQUESTED if scope.resend else remedy}"]


def _remedy(arguments: Arguments, audit: DestinationCheck) -> str:
    if not audit.archive:
        return "--resend has the collector send them; --repair, this command."
    how = ["--resend"] if audit.has_checkpoints else ["--repair", "--archive", str(audit.archive)]
    return f"To refill the archive: `{command_with(arguments, *how)}`"


def _table(log: str, comparison: Comparison) -> list[str]:
    def row(day: Day) -> str:
        return f"{day.day:10} {day.at_rsa:10} {day.missing:8} {day.repeated:9}"

    lines = [
        f"{log} log, {comparison.span}, by ids",
        f"{'day (UTC)':10} {'at RSA':>10} {'missing':>8} {'repeated':>9}",
        *map(row, [*comparison.days, comparison.total]),
        *(f"Missing: {e.key} at {format_time(e.at)}" for e in comparison.first_missing(LISTED)),
        *(f"Gap: RSA fails to serve {span}." for span in comparison.gaps[:LISTED]),
    ]
    if comparison.unexplained:
        lines.append(f"{comparison.unexplained} unexplained: RSA counts more than it serves.")
    if comparison.without_id_count:
        lines.append(f"Not compared: {comparison.without_id_count} events that have no id at RSA.")
    return lines
