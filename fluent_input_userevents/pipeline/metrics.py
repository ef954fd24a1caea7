"""Prometheus metrics. All come from the checkpoints, so `status` and `--metrics` agree."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..checkpoint.status import Status
from ..errors import CredentialsError
from ..times import SECOND
from .archive_damage import archive_damage

_METRICS: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "position_timestamp_seconds": (
        "How far the log is read.",
        lambda s: s.state.progress.position / SECOND,
    ),
    "retention_seconds": ("How long RSA keeps this log.", lambda s: s.log.retention / SECOND),
    "lag_seconds": (
        "Time since the last successful poll, or since the first try.",
        lambda s: (s.now - (s.state.health.created or s.now)) / SECOND if s.lag is None else s.lag,
    ),
    "delivered_events_total": ("Events delivered.", lambda s: s.state.counters.delivered),
    "late_events_total": ("Events that showed late at RSA.", lambda s: s.state.counters.late),
    "resent_events_total": (
        "Events sent again after a kill, or by --resend or --heal.",
        lambda s: s.state.counters.resent,
    ),
    "open_gaps": ("Ranges that RSA has failed to serve.", lambda s: len(s.gaps)),
    "last_success_timestamp_seconds": (
        "When a poll last succeeded, or 0.",
        lambda s: (s.state.health.last_success or 0) / SECOND,
    ),
    "last_error_timestamp_seconds": (
        "When a poll last failed, or 0.",
        lambda s: s.state.health.last_error.at / SECOND if s.state.health.last_error else 0,
    ),
    "credentials_refused": (
        "1 while RSA refuses the key.",
        lambda s: s.failing_with == CredentialsError.exit_code,
    ),
    "wait_seconds": (
        "What is left of a wait that RSA imposed.",
        lambda s: max(s.state.service.wait_until - s.now, 0) / SECOND,
    ),
    "lost_seconds": (
        "The length of the ranges lost to retention.",
        lambda s: sum(span.length for span in s.state.progress.lost) / SECOND,
    ),
    "archive_damaged_files": (
        "Files of the archive that have shrunk, changed or gone.",
        lambda s: len(archive_damage(s)),
    ),
    "request_seconds_total": ("Time spent in requests.", lambda s: s.state.health.traffic.seconds),
    # Only with --heal:
    "index_complete_timestamp_seconds": (
        "The time up to which the index is proved complete, or 0.",
        lambda s: (s.proof.complete_until or 0) / SECOND if s.proof else None,
    ),
    "index_lacking_events": (
        "Events that two checks in a row found absent from the index.",
        lambda s: s.proof.lacking if s.proof else None,
    ),
}


class _Statuses(Collector):
    def __init__(self, statuses: list[Status]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, value) in _METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            metric = kind(f"userevents_{name}", meaning, labels=("tenant", "log"))
            for status in self._statuses:
                if (number := value(status)) is not None:
                    metric.add_metric((status.tenant, status.log.name), float(number))
            if metric.samples:
                yield metric
        requests = CounterMetricFamily(
            "userevents_requests_total",
            "Requests to RSA, by HTTP status; `none` if there was no reply.",
            labels=("tenant", "log", "status"),
        )
        for status in self._statuses:
            for code, count in sorted(status.state.health.traffic.by_status.items()):
                requests.add_metric((status.tenant, status.log.name, code), count)
        yield requests


def exposition(statuses: list[Status]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Statuses(statuses))
    return generate_latest(registry)
