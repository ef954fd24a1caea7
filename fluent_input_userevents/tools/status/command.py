"""`userevents status`"""

import json
import logging
from typing import Any

from ...auth.credentials import Access
from ...checkpoint.healing import Proof
from ...checkpoint.storage import Storage, kept_logs
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE, show
from ...clock import Lifetime
from ...errors import CheckpointError, UsageError
from ...text import printable
from ...times import SECOND, format_duration, format_time
from .status import Status, archive_damage, describe_archive_damage

logger = logging.getLogger(__name__)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    as_json, as_metrics, max_lag = map(arguments.get, ("json", "prometheus", "max_lag"))
    if as_json and as_metrics:
        raise UsageError("Choose one of --json and --prometheus.")
    statuses, code = [], 0
    for directory in arguments.read(Storage).known_directories(arguments.read(Access)):
        for log in kept_logs(directory, arguments.get("log")):
            try:
                statuses.append(Status.read(directory, log, lifetime.clock.now()))
            except CheckpointError as error:
                logger.error("%s", error)
                code = error.exit_code
    show((_json if as_json else _prometheus if as_metrics else _text)(statuses))
    for status in statuses:
        if max_lag and (status.lag is None or status.lag > max_lag):
            logger.error("%s log: no successful poll within --max-lag.", status.log.name)
            code = code or INCOMPLETE
    return code


def _time(at: int | None) -> str | None:
    return None if at is None else format_time(at)


def _text(statuses: list[Status]) -> str:
    return "\n\n".join("\n".join(map(printable, _lines(status))) for status in statuses)


def _lines(status: Status) -> list[str]:
    state, error = status.state, status.state.health.last_error
    over = "" if status.failing_with else " (since recovered)"
    rows = [
        ("checkpoint", status.path),
        ("position", _time(status.position) or "not started"),
        ("lag", "unknown" if status.lag is None else format_duration(status.lag * SECOND)),
        (
            "delivered",
            f"{state.counters.delivered} events, of which {state.counters.late} recovered late",
        ),
        ("sent again", state.counters.resent and f"{state.counters.resent} events"),
        ("last success", _time(state.health.last_success) or "never"),
        ("last error", f"{format_time(error.at)}{over}: {error.message}" if error else "none"),
        ("waiting", status.wait_until and f"until {_time(status.wait_until)}, as RSA asked"),
        *(("gap", f"{span}, which RSA fails to serve; retried hourly") for span in status.gaps),
        *(("lost", f"{span}, past retention") for span in state.progress.lost),
        *(("archive", line) for line in describe_archive_damage(status)),
        *(_index_rows(status.proof) if status.proof else ()),
    ]
    return [
        f"{status.log.name} log of {status.tenant}",
        *(f"  {name:14}{text}" for name, text in rows if text),
    ]


def _index_rows(proof: Proof) -> list[tuple[str, object]]:
    until, failure = _time(proof.complete_until), proof.failure
    return [
        ("index", proof.url),
        ("complete", f"up to {until}" if until else "not proved yet"),
        ("lacking", f"{proof.lacking} events"),
        ("awaited", proof.awaited and f"{proof.awaited} events, absent at one check so far"),
        ("not checked", proof.unmatchable and f"{proof.unmatchable} events that have no id"),
        ("last check", _time(proof.checked_at) or "never"),
        ("check failed", failure and f"{format_time(failure.at)}: {failure.message}"),
    ]


def _json(statuses: list[Status]) -> str:
    return json.dumps({"logs": [_fields(status) for status in statuses]}, indent=2)


def _fields(status: Status) -> dict[str, Any]:
    state, error = status.state, status.state.health.last_error
    return {
        "tenant": status.tenant,
        "log": status.log.name,
        "checkpoint": str(status.path),
        "position": _time(status.position),
        "lag_seconds": status.lag,
        "delivered": state.counters.delivered,
        "late": state.counters.late,
        "resent": state.counters.resent,
        "last_success": _time(state.health.last_success),
        "last_error": error and {"at": format_time(error.at), "message": error.message},
        "wait_until": _time(status.wait_until),
        "gaps": [span.as_json() for span in status.gaps],
        "lost": [span.as_json() for span in state.progress.lost],
        "archive_damage": [damage.as_json() for damage in archive_damage(status)],
        "index": status.proof and _index_fields(status.proof),
    }


def _index_fields(proof: Proof) -> dict[str, Any]:
    failure = proof.failure
    return {
        "url": proof.url,
        "complete_until": _time(proof.complete_until),
        "lacking": proof.lacking,
        "awaited": proof.awaited,
        "unmatchable": proof.unmatchable,
        "checked_at": _time(proof.checked_at),
        "error": failure and {"at": format_time(failure.at), "message": failure.message},
    }


def _prometheus(statuses: list[Status]) -> str:
    from .metrics import exposition  # and prometheus_client, which is slow to import

    return exposition(statuses).decode().rstrip("\n")
