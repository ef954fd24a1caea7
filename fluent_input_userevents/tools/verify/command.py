"""`userevents verify`"""

import json

from ...auth.credentials import Access
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE
from ...cli.progress_bar import watched_output
from ...clock import Lifetime
from ...errors import UsageError
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.session import Session
from .ledger_check import Day, Result, Scope, verify
from .report import (
    LISTED,
    NOTHING_COMPARED,
    RESEND_REQUESTED,
    backlog_json,
    command_with,
    print_report,
    waiting_lines,
)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    if arguments.get("offline") or arguments.get("accept"):
        from ..archive import command as verify_archive

        return verify_archive.run(arguments, lifetime)
    scope = arguments.read(Scope)
    if scope.resend and scope.repair:
        raise UsageError(
            "--resend has the collector send what is missing, and --repair has this command send "
            "it. Choose one."
        )
    if arguments.get("against"):
        from . import against

        return against.run(arguments, lifetime)
    if not (scope.deep or arguments.typed("since")):
        scope = scope._replace(since=None)  # USEREVENTS_SINCE is usually meant for `collect`
    if not (scope.deep or arguments.typed("until")):
        scope = scope._replace(until=None)
    output = watched_output(arguments.read(Route), lifetime) if scope.repair else Output()
    session = Session(arguments.read(Access), lifetime)
    code, results = verify(session, arguments.read(Storage), scope, output)
    if results and arguments.get("json"):
        print_report(_json(results, scope), scope)
    elif results:
        remedy = f"To have the collector send just those: `{command_with(arguments, '--resend')}`"
        report = tables(results, scope.repair, RESEND_REQUESTED if scope.resend else remedy)
        print_report(report, scope)
    return code or (0 if all(_is_whole(r, scope.repair) for r in results.values()) else INCOMPLETE)


def _is_whole(result: Result, repaired: bool) -> bool:
    verification, total = result.verification, result.verification.total
    if verification.span.length < 0 or result.waiting.is_overdue:
        return False
    return not (verification.gaps or total.unexplained or (total.missing and not repaired))


def _json(results: dict[str, Result], scope: Scope) -> str:
    logs = [
        {
            "log": log,
            **verification.span.as_json(),
            "compared": "ids" if verification.deep else "counts",
            **dict(zip(Day._fields[1:], verification.total[1:], strict=True)),
            **backlog_json("waiting", waiting),
            "days": [day._asdict() for day in verification.days],
            "gaps": [span.as_json() for span in verification.gaps],
            "lost": [span.as_json() for span in verification.lost],
        }
        for log, (verification, waiting) in results.items()
    ]
    totals = [each.verification.total for each in results.values()]
    report = {
        "missing": sum(total.missing for total in totals),
        "unexplained": sum(total.unexplained for total in totals),
        "waiting": sum(each.waiting.events for each in results.values()),
        "overdue": any(each.waiting.is_overdue for each in results.values()),
        "repaired": scope.repair,
        "resend_requested": scope.resend,
        "logs": logs,
    }
    return json.dumps(report, indent=2)


def tables(results: dict[str, Result], repaired: bool, if_missing: str = "") -> str:
    return "\n\n".join(_table(log, each, repaired, if_missing) for log, each in results.items())


def _table(log: str, result: Result, repaired: bool, if_missing: str) -> str:
    verification, waiting = result.verification, waiting_lines(result.waiting)
    total, compared = verification.total, "ids" if verification.deep else "counts"
    if verification.span.length < 0:
        return "\n".join([f"{log} log: {NOTHING_COMPARED}", *waiting])
    lines = [
        f"{log} log, {verification.span}, by {compared}",
        f"{'day (UTC)':10} {'at RSA':>10} {'delivered':>10} {'missing':>8}",
        *map(_row, [*verification.days, total]),
    ]
    if any(line.endswith("*") for line in lines):
        lines.append("* RSA's count differs from the events that it serves.")
    lines += [f"Purged before it was collected: {span}" for span in verification.lost]
    lines += [f"Gap: RSA fails to serve {span}." for span in verification.gaps[:LISTED]]
    if verification.gaps:
        lines.append(f"Open gaps: {len(verification.gaps)}. The collector tries them every hour.")
    if total.unexplained:
        lines.append(f"{total.unexplained} unexplained: RSA counts more than a full read gives in")
        lines += [f"  {span}" for span in verification.overcounted[:LISTED]]
    lines += waiting
    if total.missing and repaired:
        lines.append(f"Repaired: {total.missing} delivered just now.")
    elif total.missing:
        lines.append(f"{total.missing} missing. {if_missing}")
    elif _is_whole(result, repaired):
        lines.append(
            "Complete: every event that RSA holds in this range was delivered."
            if verification.deep
            else "Complete: RSA counts no more than was delivered. --deep compares every id."
        )
    return "\n".join(lines)


def _row(day: Day) -> str:
    mark = " *" if day.at_rsa != day.delivered + day.missing else ""
    return f"{day.day:10} {day.at_rsa:10} {day.delivered:10} {day.missing:8}{mark}"
