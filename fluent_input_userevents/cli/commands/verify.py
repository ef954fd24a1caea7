"""`userevents verify`"""

import json
import sys

from ...auth.credentials import Access
from ...checkpoint.storage import Storage
from ...clock import Lifetime
from ...collector.verify import Day, Verification
from ...errors import UsageError
from ...outputs import Output
from ...outputs.route import Route
from ...pipeline.verify import Scope, verify
from ...rsa.session import Session
from ..arguments import Arguments
from ..process import INCOMPLETE, show
from ..progress import watched_output

LISTED = 5  # ranges of each kind in the table; --json has them all


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    scope = arguments.read(Scope)
    if scope.resend and (scope.repair or not arguments.get("against")):
        raise UsageError("--resend needs --against SOURCE, and cannot be combined with --repair.")
    if arguments.get("against"):
        from . import verify_against

        return verify_against.run(arguments, lifetime)
    if not (scope.deep or arguments.typed("since")):
        scope = scope._replace(since=None)  # USEREVENTS_SINCE is usually meant for `collect`
    if not (scope.deep or arguments.typed("until")):
        scope = scope._replace(until=None)
    output = watched_output(arguments.read(Route), lifetime) if scope.repair else Output()
    session = Session(arguments.read(Access), lifetime)
    code, results = verify(session, arguments.read(Storage), scope, output)
    if results:
        report = (_json if arguments.get("json") else tables)(results, scope.repair)
        print(report, file=sys.stderr) if scope.repair else show(report)
    return code or (0 if all(_is_whole(v, scope.repair) for v in results.values()) else INCOMPLETE)


def _is_whole(verification: Verification, repaired: bool) -> bool:
    total = verification.total
    if verification.span.length < 0:
        return False
    return not (verification.gaps or total.unexplained or (total.missing and not repaired))


def _json(results: dict[str, Verification], repaired: bool) -> str:
    logs = [
        {
            "log": log,
            **verification.span.as_json(),
            "compared": "ids" if verification.deep else "counts",
            **dict(zip(Day._fields[1:], verification.total[1:], strict=True)),
            "days": [day._asdict() for day in verification.days],
            "gaps": [span.as_json() for span in verification.gaps],
            "lost": [span.as_json() for span in verification.lost],
        }
        for log, verification in results.items()
    ]
    missing = sum(each.total.missing for each in results.values())
    unexplained = sum(each.total.unexplained for each in results.values())
    report = {"missing": missing, "unexplained": unexplained, "repaired": repaired, "logs": logs}
    return json.dumps(report, indent=2)


def tables(results: dict[str, Verification], repaired: bool) -> str:
    return "\n\n".join(_table(log, each, repaired) for log, each in results.items())


def _table(log: str, verification: Verification, repaired: bool) -> str:
    total, compared = verification.total, "ids" if verification.deep else "counts"
    if verification.span.length < 0:
        return f"{log} log: nothing was compared. The checkpoint covers none of this range."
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
    if total.missing and repaired:
        lines.append(f"Repaired: {total.missing} delivered just now.")
    elif total.missing:
        command = "userevents verify" + " --deep" * verification.deep + " --repair"
        lines.append(f"{total.missing} missing. `{command}` delivers just those.")
    elif _is_whole(verification, repaired):
        lines.append(
            "Complete: every event that RSA holds in this range was delivered."
            if verification.deep
            else "Complete: RSA counts no more than was delivered. --deep compares every id."
        )
    return "\n".join(lines)


def _row(day: Day) -> str:
    mark = " *" if day.at_rsa != day.delivered + day.missing else ""
    return f"{day.day:10} {day.at_rsa:10} {day.delivered:10} {day.missing:8}{mark}"
