"""`userevents status`"""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ...auth.credentials import Access
from ...checkpoint.files import checkpoint_path, read_checkpoint
from ...checkpoint.state import State
from ...checkpoint.storage import Storage, kept_logs
from ...clock import Lifetime
from ...errors import CheckpointError, UsageError
from ...text import printable
from ...times import ALL_TIME, SECOND, Span, format_duration, format_time
from ..arguments import Arguments
from ..process import INCOMPLETE, show

logger = logging.getLogger(__name__)


class Status(NamedTuple):
    log: str
    path: Path
    state: State
    gaps: list[Span]
    now: int

    @property
    def tenant(self) -> str:
        return self.state.tenant.name if self.state.tenant else ""

    @property
    def lag(self) -> float | None:
        """Seconds since the last successful poll, so a quiet tenant is healthy."""
        last = self.state.last_success
        return None if last is None else max(self.now - last, 0) / SECOND

    @property
    def position(self) -> int | None:
        return self.state.position if self.state.begun else None

    @property
    def wait_until(self) -> int | None:
        return self.state.wait_until if self.state.wait_until > self.now else None


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    as_json, as_metrics, max_lag = map(arguments.get, ("json", "prometheus", "max_lag"))
    if as_json and as_metrics:
        raise UsageError("Choose one of --json and --prometheus.")
    statuses, code = [], 0
    for directory in arguments.read(Storage).known_directories(arguments.read(Access)):
        for log in kept_logs(directory, arguments.get("log")):
            path = checkpoint_path(directory, log.name)
            try:
                with read_checkpoint(path) as checkpoint:
                    gaps = [gap.span for gap in checkpoint.gaps.overlapping(ALL_TIME)]
                    now = lifetime.clock.now()
                    statuses.append(Status(log.name, path, checkpoint.state, gaps, now))
            except CheckpointError as error:
                logger.error("%s", error)
                code = error.exit_code
    show((_json if as_json else _prometheus if as_metrics else _text)(statuses))
    for status in statuses:
        if max_lag and (status.lag is None or status.lag > max_lag):
            logger.error("%s log: no successful poll within --max-lag.", status.log)
            code = code or INCOMPLETE
    return code


def _time(at: int | None) -> str | None:
    return None if at is None else format_time(at)


def _text(statuses: list[Status]) -> str:
    return "\n\n".join("\n".join(map(printable, _lines(status))) for status in statuses)


def _lines(status: Status) -> list[str]:
    state, error = status.state, status.state.last_error
    over = " (since recovered)" if error and (state.last_success or 0) > error.at else ""
    rows = [
        ("checkpoint", status.path),
        ("position", _time(status.position) or "not started"),
        ("lag", "unknown" if status.lag is None else format_duration(status.lag * SECOND)),
        ("delivered", f"{state.delivered} events, of which {state.late} recovered late"),
        *[("sent again", f"{state.resent} events")] * bool(state.resent),
        ("last success", _time(state.last_success) or "never"),
        ("last error", f"{format_time(error.at)}{over}: {error.message}" if error else "none"),
        *[("waiting", f"until {_time(status.wait_until)}, as RSA asked")] * bool(status.wait_until),
        *(("gap", f"{span}, which RSA fails to serve; retried hourly") for span in status.gaps),
        *(("lost", f"{span}, past retention") for span in state.lost),
    ]
    return [f"{status.log} log of {status.tenant}", *(f"  {name:14}{text}" for name, text in rows)]


def _json(statuses: list[Status]) -> str:
    return json.dumps({"logs": [_members(status) for status in statuses]}, indent=2)


def _members(status: Status) -> dict[str, Any]:
    state, error = status.state, status.state.last_error
    return {
        "tenant": status.tenant,
        "log": status.log,
        "checkpoint": str(status.path),
        "position": _time(status.position),
        "lag_seconds": status.lag,
        "delivered": state.delivered,
        "late": state.late,
        "resent": state.resent,
        "last_success": _time(state.last_success),
        "last_error": error and {"at": format_time(error.at), "message": error.message},
        "wait_until": _time(status.wait_until),
        "gaps": [span.as_json() for span in status.gaps],
        "lost": [span.as_json() for span in state.lost],
    }


_METRICS: dict[str, tuple[str, Callable[[Status], float]]] = {
    "position_timestamp_seconds": ("How far the log is read.", lambda s: s.state.position / SECOND),
    "lag_seconds": (
        "Time since the last successful poll, or since the first try.",
        lambda s: (s.now - s.state.created) / SECOND if s.lag is None else s.lag,
    ),
    "delivered_events_total": ("Events delivered.", lambda s: s.state.delivered),
    "late_events_total": ("Events that showed late at RSA.", lambda s: s.state.late),
    "last_success_timestamp_seconds": (
        "When a poll last succeeded, or 0.",
        lambda s: (s.state.last_success or 0) / SECOND,
    ),
    "last_error_timestamp_seconds": (
        "When a poll last failed, or 0.",
        lambda s: s.state.last_error.at / SECOND if s.state.last_error else 0,
    ),
    "wait_seconds": (
        "What is left of a wait that RSA imposed.",
        lambda s: max(s.state.wait_until - s.now, 0) / SECOND,
    ),
    "open_gaps": ("Ranges that RSA has failed to serve.", lambda s: len(s.gaps)),
    "lost_seconds": (
        "The length of the ranges lost to retention.",
        lambda s: sum(span.length for span in s.state.lost) / SECOND,
    ),
}


def _prometheus(statuses: list[Status]) -> str:
    lines = []
    for metric, (meaning, value) in _METRICS.items():
        name, kind = f"userevents_{metric}", "counter" if metric.endswith("_total") else "gauge"
        lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
        # A tenant's name is a slug, and needs no escaping.
        lines += [f'{name}{{tenant="{s.tenant}",log="{s.log}"}} {value(s)}' for s in statuses]
    return "\n".join(lines)
