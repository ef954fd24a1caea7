"""`userevents verify`"""

import json
import sys

from ..api.logs import Log
from ..checkpoint.files import checkpoint_path, open_checkpoint, scratch_checkpoint
from ..checkpoint.state import State
from ..checkpoint.tenant import Tenant
from ..clock import Lifetime
from ..collector.identity import claim
from ..collector.polling import keep_waits
from ..collector.verify import Day, Verification
from ..errors import CheckpointError
from ..outputs import Nowhere
from ..times import format_time
from .pipeline import Pipeline
from .places import directory_for, kept_logs
from .program import INCOMPLETE, show
from .settings import Settings

Result = tuple[Verification, State]


def run(settings: Settings, lifetime: Lifetime) -> int:
    pipeline = Pipeline(settings, lifetime, None if settings.repair else Nowhere())
    tenant = Tenant.of(pipeline.service.credentials, settings.tenant)
    directory = directory_for(settings, tenant)
    logs = kept_logs(settings, directory)
    results: dict[str, Result] = {}

    def verify_log(log: Log) -> None:
        path, source = checkpoint_path(directory, log.name), pipeline.service.source(log)
        with open_checkpoint(path) if settings.repair else scratch_checkpoint(path) as checkpoint:
            if not checkpoint.state.begun:
                raise CheckpointError(f"{path} has had no successful poll. Run collect first.")
            keep_waits(source, checkpoint)
            claim(checkpoint, directory, tenant, source)
            verification = Verification(source, checkpoint)
            pipeline.pump(log, verification.batches())
            results[log.name] = verification, checkpoint.state

    code = pipeline.run(logs, verify_log)
    results = {log.name: results[log.name] for log in logs if log.name in results}
    if results:
        report = (_json if settings.json else _tables)(results, settings.repair)
        print(report, file=sys.stderr) if settings.repair else show(report)
    missing = any(verification.total.missing for verification, _ in results.values())
    return code or (INCOMPLETE if missing and not settings.repair else 0)


def _json(results: dict[str, Result], repaired: bool) -> str:
    logs = [
        {
            "log": log,
            "from": format_time(verification.span.start),
            "to": format_time(verification.span.end),
            **{
                name: value for name, value in verification.total._asdict().items() if name != "day"
            },
            "days": [day._asdict() for day in verification.days],
            "lost": [span.as_json() for span in state.lost],
        }
        for log, (verification, state) in results.items()
    ]
    missing = sum(verification.total.missing for verification, _ in results.values())
    return json.dumps({"missing": missing, "repaired": repaired, "logs": logs}, indent=2)


def _tables(results: dict[str, Result], repaired: bool) -> str:
    return "\n\n".join(_table(log, *result, repaired) for log, result in results.items())


def _table(log: str, verification: Verification, state: State, repaired: bool) -> str:
    total = verification.total
    lines = [
        f"{log} log, {verification.span}",
        f"{'day (UTC)':10} {'at RSA':>10} {'delivered':>10} {'missing':>8}",
        *map(_row, [*verification.days, total]),
    ]
    if any(day.miscounted for day in verification.days):
        lines.append("* RSA's count differs from the events that it serves; those were all read.")
    lines += [f"Purged before it was collected: {span}" for span in state.lost]
    if not total.missing:
        lines.append("Complete: every event that RSA holds in this range was delivered.")
    elif repaired:
        lines.append(f"Repaired: {total.missing} delivered just now.")
    else:
        lines.append(f"{total.missing} missing. `userevents verify --repair` delivers just those.")
    return "\n".join(lines)


def _row(day: Day) -> str:
    mark = " *" if day.miscounted else ""
    return f"{day.day:10} {day.at_rsa:10} {day.delivered:10} {day.missing:8}{mark}"
