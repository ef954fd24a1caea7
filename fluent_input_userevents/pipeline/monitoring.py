"""`--metrics`: a small HTTP server for /metrics and /healthz."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from ..checkpoint.status import Status
from ..clock import Lifetime
from ..errors import CheckpointError, UsageError
from ..outputs.address import Address
from ..rsa.logs import Log
from .metrics import exposition

# Waiting for RSA or for the output is not hanging: a restart would cure neither.
HUNG_AFTER = 10 * 60  # seconds


@contextmanager
def serve(address: Address, directory: Path, logs: list[Log], lifetime: Lifetime) -> Iterator[None]:
    def statuses() -> Iterator[Status]:
        for log in logs:
            with suppress(CheckpointError):  # it may not have been created yet
                yield Status.read(directory, log, lifetime.clock.now())

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, body = 404, b"There are /metrics and /healthz.\n"
            if (path := self.path.partition("?")[0]) == "/metrics":
                status, body = 200, exposition(list(statuses()))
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

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A scraper may leave at any time."""

    try:
        server = Server((address.host, address.port or 0), Handler)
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
