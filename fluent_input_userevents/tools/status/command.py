"""`userevents status`"""

import json
import logging
from pathlib import Path
from typing import Any

from ...auth.credentials import Access
from ...checkpoint.destinations import Destination, unreadable_code
from ...checkpoint.state import Failure, Outage
from ...checkpoint.storage import Storage, kept_logs
from ...cli.arguments import Arguments
from ...cli.process import INCOMPLETE, show
from ...clock import Lifetime
from ...errors import UsageError
from ...text import printable
from ...times import SECOND, format_duration, format_time
from ..archive.damage import remedy
from ..heal.findings import Proof
from .status import Status, read_statuses, verdict

logger = logging.getLogger(__name__)

Row = tuple[str, object]  # A row is left out if its value is empty.


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    as_json, as_metrics, max_lag = map(arguments.get, ("json", "prometheus", "max_lag"))
    if as_json and as_metrics:
        raise UsageError("Choose one of --json and --prometheus.")
    statuses = [
        status
        for directory in arguments.read(Storage).known_directories(arguments.read(Access))
        for log in kept_logs(directory, arguments.get("log"))
        for status in read_statuses(directory, log, lifetime.clock.now())
    ]
    summary = verdict(statuses)
    if as_metrics:
        from .metrics import exposition  # It loads prometheus_client, which is slow to import.

        show(exposition(statuses).decode().rstrip("\n"))
    elif as_json:
        show(json.dumps({"verdict": summary, "logs": list(map(_fields, statuses))}, indent=2))
    else:
        blocks = [[summary], *map(_lines, statuses)]
        show("\n\n".join("\n".join(map(printable, block)) for block in blocks))
    if as_metrics and not max_lag and not all(each.destination.error for each in statuses):
        return 0  # The metrics raise the alarms, so a script must go on to publish them.
    codes = [_alarm(status, max_lag, is_for_a_person=not as_json) for status in statuses]
    return max(codes, default=INCOMPLETE if max_lag else 0)


def _alarm(status: Status, max_lag: float | None, *, is_for_a_person: bool) -> int:
    """Say why a destination makes the exit code other than 0, and return that code."""
    destination, name, retire = status.destination, status.name, status.destination.how_to_retire
    if destination.error:
        logger.error("%s: %s %s", name, destination.error, retire)
        return unreadable_code(destination, status.others)
    if max_lag and (status.lag is None or status.lag > max_lag):
        logger.error("%s: no successful poll within --max-lag. %s", name, retire)
        return INCOMPLETE
    if destination.is_left_behind and is_for_a_person and not max_lag:
        logger.error("%s: %s is no longer fed, while another is. %s", name, destination, retire)
        return INCOMPLETE
    return 0


def _time(at: int | None) -> str | None:
    return None if at is None else format_time(at)


def _position(destination: Destination) -> str | None:
    progress = destination.state.progress
    return format_time(progress.position) if progress.begun else None


def _start(destination: Destination) -> str | None:
    progress = destination.state.progress
    return format_time(progress.origin) if progress.begun else None


def _unwatched(status: Status) -> list[Destination]:
    return [other for other in status.others if not other.is_watched]


def _lines(status: Status) -> list[str]:
    destination, state = status.destination, status.state
    counters, health, error = state.counters, state.health, state.health.last_error
    over = "" if health.failure else " (since recovered)"
    rows: list[Row] = [
        ("events go to", destination.target or "a receiver or standard output"),
        ("collector", "running" if destination.is_running else "not running at this moment"),
        ("checkpoint", destination.path),
        ("fault", status.fault),
        ("starts at", _start(destination)),
        ("position", _position(destination) or "not started"),
        ("lag", "unknown" if status.lag is None else format_duration(status.lag * SECOND)),
        ("delivered", f"{counters.delivered} events, of which {counters.late} recovered late"),
        ("took over at", _time(state.route.joined)),
        ("excluded", counters.excluded and f"{counters.excluded} events, by --exclude-code"),
        ("sent again", counters.resent and f"{counters.resent} events"),
        ("last success", _time(health.last_success) or "never"),
        ("last error", f"{format_time(error.at)}{over}: {error.message}" if error else "none"),
        *(("outage", _describe(outage)) for outage in reversed(health.outages)),
        ("waiting", status.wait_until and f"until {_time(status.wait_until)}, as RSA asked"),
        *(("gap", f"{span}, which RSA fails to serve; retried hourly") for span in status.gaps),
        *(("lost", f"{span}, past retention") for span in state.progress.lost),
        *(("archive", damage) for damage in status.damage),
    ]
    if destination.error:
        rows = rows[:1] + rows[2:4]
    if status.damage:
        archive = Path(destination.folder)
        rows.append(("archive", remedy(archive, [*status.damage], destination.path.parent)))
    rows += _index_rows(status.proof) if status.proof else []
    for each in _unwatched(status):
        where = f"whose {each.path.name} cannot be read" if each.error else f"at {_position(each)}"
        rows.append(("retired" if each.is_retired else "not watched", f"{each}, {where}"))
    return [
        f"{status.name} of {status.tenant}".removesuffix(" of "),
        *(f"  {name:14}{text}" for name, text in rows if text),
    ]


def _describe(outage: Outage) -> str:
    cause = outage.cause or "No poll finished."
    return f"{format_duration(outage.span.length)}, from {outage.span}: {cause}"


def _index_rows(proof: Proof) -> list[Row]:
    start, until, failure = _time(proof.complete_from), _time(proof.complete_until), proof.failure
    codes = ",".join(proof.dropped_codes)
    hint = f"If the pipeline drops these events on purpose, add --exclude-code {codes}"
    return [
        ("index", proof.url),
        ("complete", f"from {start} up to {until}" if until else "not proved yet"),
        ("lacking", f"{proof.lacking} events"),
        ("lost", proof.lost and f"{proof.lost} of those, which RSA has purged"),
        ("hint", codes and hint),
        ("awaited", proof.awaited and f"{proof.awaited} events, absent at one check so far"),
        ("not checked", proof.unmatchable and f"{proof.unmatchable} events that have no id"),
        ("last check", _time(proof.checked_at) or "never"),
        ("check failed", failure and f"{format_time(failure.at)}: {failure.message}"),
    ]


def _fields(status: Status) -> dict[str, Any]:
    state = status.state
    return {
        "tenant": status.tenant,
        "log": status.log.name,
        **_destination_fields(status.destination),
        "running": status.destination.is_running,
        "fault": status.fault and str(status.fault),
        "start": _start(status.destination),
        "lag_seconds": status.lag,
        "delivered": state.counters.delivered,
        "late": state.counters.late,
        "resent": state.counters.resent,
        "excluded": state.counters.excluded,
        "last_success": _time(state.health.last_success),
        "last_error": _failure_fields(state.health.last_error),
        "outages": [{**each.span.as_json(), "cause": each.cause} for each in state.health.outages],
        "wait_until": _time(status.wait_until),
        "gaps": [span.as_json() for span in status.gaps],
        "lost": [span.as_json() for span in state.progress.lost],
        "archive_damage": [damage.as_json() for damage in status.damage],
        "index": status.proof and _index_fields(status.proof),
        "not_in_use": list(map(_destination_fields, _unwatched(status))),
    }


def _destination_fields(destination: Destination) -> dict[str, Any]:
    return {
        "destination": destination.kind or None,
        "place": (destination.target and destination.target.place) or None,
        "checkpoint": str(destination.path),
        "position": _position(destination),
        "retired": destination.is_retired,
    }


def _index_fields(proof: Proof) -> dict[str, Any]:
    return {
        "url": proof.url,
        "complete_from": _time(proof.complete_from),
        "complete_until": _time(proof.complete_until),
        "lacking": proof.lacking,
        "lost": proof.lost,
        "dropped_codes": proof.dropped_codes,
        "awaited": proof.awaited,
        "unmatchable": proof.unmatchable,
        "checked_at": _time(proof.checked_at),
        "error": _failure_fields(proof.failure),
    }


def _failure_fields(failure: Failure | None) -> dict[str, str] | None:
    return {"at": format_time(failure.at), "message": failure.message} if failure else None
