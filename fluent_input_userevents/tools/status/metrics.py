"""Prometheus metrics, and the server of `--metrics`. All come from the checkpoints."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...clock import Lifetime
from ...errors import CredentialsError, UsageError
from ...outputs.address import Address
from ...rsa.logs import Log
from ...times import SECOND
from .status import Status, read_statuses

_REFUSED = CredentialsError.exit_code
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
    "excluded_events_total": (
        "Events left out by --exclude-code.",
        lambda s: s.state.counters.excluded,
    ),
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
        lambda s: bool(s.state.health.failure and s.state.health.failure.code == _REFUSED),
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
        lambda s: len(s.damage),
    ),
    "checkpoint_unusable": (
        "1 while the checkpoint is gone or damaged, or its disk is full.",
        lambda s: bool(s.fault),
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
_KNOWN_WITHOUT_A_CHECKPOINT = "retention_seconds", "checkpoint_unusable"

# Waiting for RSA or for the output is not hanging: a restart would cure neither.
HUNG_AFTER = 10 * 60  # seconds


class _Statuses(Collector):
    def __init__(self, statuses: list[Status]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        for name, (meaning, value) in _METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            metric = kind(f"userevents_{name}", meaning)
            for status in self._statuses:
                is_known = not status.destination.error or name in _KNOWN_WITHOUT_A_CHECKPOINT
                if is_known and (number := value(status)) is not None:
                    metric.add_sample(f"userevents_{name}", _labels(status), float(number))
            if metric.samples:
                yield metric
        requests = CounterMetricFamily(
            "userevents_requests_total",
            "Requests to RSA, by HTTP status; `none` if there was no reply.",
        )
        for status in self._statuses:
            for code, count in sorted(status.state.health.traffic.by_status.items()):
                labels = {**_labels(status), "status": code}
                requests.add_sample("userevents_requests_total", labels, count)
        yield requests


def _labels(status: Status) -> dict[str, str]:
    """A log with one destination has no label for it, as in releases that allowed only one."""
    return {"tenant": status.tenant, "log": status.log.name, **status.labels}


def exposition(statuses: list[Status]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Statuses(statuses))
    return generate_latest(registry)


@contextmanager
def serve(address: Address, directory: Path, logs: list[Log], lifetime: Lifetime) -> Iterator[None]:
    def statuses() -> list[Status]:
        now = lifetime.clock.now()
        return [status for log in logs for status in read_statuses(directory, log, now)]

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, body = 404, b"There are /metrics and /healthz.\n"
            if (path := self.path.partition("?")[0]) == "/metrics":
                status, body = 200, exposition(statuses())
            elif path == "/healthz":
                is_hung = lifetime.longest_silence() > HUNG_AFTER
                status, body = (503, b"hung\n") if is_hung else (200, b"ok\n")
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Only the collector's own diagnostics go to stderr."""

    # [::] means every address, IPv4's too, and also on a machine without IPv6.
    host = "0.0.0.0" if address.host == "::" and not socket.has_dualstack_ipv6() else address.host

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

        def server_bind(self) -> None:
            if host == "::":
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
            super().server_bind()

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A scraper may leave at any time."""

    try:
        server = Server((host, address.port or 0), Handler)
    except OSError as error:
        raise UsageError(
            f"Cannot listen on {address} for --metrics: {error.strerror}. Choose another port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
