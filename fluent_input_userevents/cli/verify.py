"""`userevents verify`"""

import json
import sys

from ..api.logs import Log
from ..api.source import Source
from ..checkpoint.files import checkpoint_path, open_checkpoint, scratch_checkpoint
from ..checkpoint.tenant import Tenant
from ..clock import Lifetime
from ..collector.identity import claim
from ..collector.polling import keep_waits
from ..collector.verify import Day, Verification
from ..errors import CheckpointError, UsageError
from ..outputs import Nowhere
from ..times import ALL_TIME, Span
from .pipeline import Pipeline
from .places import directory_for, kept_logs
from .program import INCOMPLETE, show
from .settings import Settings

LISTED = 5  # ranges of each kind in the table; --json has them all


def run(settings: Settings, lifetime: Lifetime) -> int:
    pipeline = Pipeline(settings, lifetime, None if settings.repair else Nowhere())
    tenant = Tenant.of(pipeline.service.credentials, settings.tenant)
    directory = directory_for(settings, tenant)
    logs = kept_logs(settings, directory)
    results: dict[str, Verification] = {}

    def verify_log(log: Log) -> None:
        path, source = checkpoint_path(directory, log.name), pipeline.service.source(log)
        with open_checkpoint(path) if settings.repair else scratch_checkpoint(path) as checkpoint:
            if not checkpoint.state.begun:
                raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
            keep_waits(source, checkpoint)
            claim(checkpoint, directory, tenant, source)
            verification = Verification(
                source, checkpoint, _within(settings, source), deep=settings.deep
            )
            pipeline.pump(log, verification.batches())
            results[log.name] = verification

    code = pipeline.run(logs, verify_log)
    results = {log.name: results[log.name] for log in logs if log.name in results}
    if results:
        report = (_json if settings.json else _tables)(results, settings.repair)
        print(report, file=sys.stderr) if settings.repair else show(report)
    if all(_is_whole(each, settings.repair) for each in results.values()):
        return code
    return code or INCOMPLETE


def _within(settings: Settings, source: Source) -> Span:
    # USEREVENTS_SINCE is often set for `collect`, and must not narrow a plain `verify`.
    since = settings.since if settings.deep or settings.typed("since") else None
    until = settings.until if settings.deep or settings.typed("until") else None
    now = source.now() if since or until else 0
    span = Span(
        since.at(now) if since else ALL_TIME.start, until.at(now) if until else ALL_TIME.end
    )
    if span.length < 0:
        raise UsageError("The range ends before it starts. Make --since the earlier time.")
    return span


def _is_whole(verification: Verification, repaired: bool) -> bool:
    total = verification.total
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


def _tables(results: dict[str, Verification], repaired: bool) -> str:
    return "\n\n".join(_table(log, each, repaired) for log, each in results.items())


def _table(log: str, verification: Verification, repaired: bool) -> str:
    total, compared = verification.total, "ids" if verification.deep else "counts"
    if verification.span.length <= 0:
        return f"{log} log: nothing was compared. The checkpoint covers none of this range."
    lines = [
        f"{log} log, {verification.span}, compared by {compared}",
        f"{'day (UTC)':10} {'at RSA':>10} {'delivered':>10} {'missing':>8}",
        *map(_row, [*verification.days, total]),
    ]
    if any(_is_miscounted(day) for day in verification.days):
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


def _is_miscounted(day: Day) -> bool:
    return day.at_rsa != day.delivered + day.missing


def _row(day: Day) -> str:
    mark = " *" if _is_miscounted(day) else ""
    return f"{day.day:10} {day.at_rsa:10} {day.delivered:10} {day.missing:8}{mark}"
