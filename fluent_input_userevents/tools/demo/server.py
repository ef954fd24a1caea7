"""Serves the simulated tenant over HTTP, and fills it with the demo's day of events."""

import secrets
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from ...clock import Clock
from ...times import HOUR, SECOND
from .activity import Activity
from .simulator import API_PATH, ApiRequest, SimulatedTenant

HISTORY = {"user": 493, "admin": 30, "system": 10}  # The attack brings the user log to 500.


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: "Server"

    def do_GET(self) -> None:
        self._handle(self.path.partition("?")[2])

    def do_POST(self) -> None:
        self._handle(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())

    def respond(self, request: ApiRequest) -> None:
        self.reply(*self.server.tenant.answer(request))

    def reply(self, status: int, body: bytes, headers: dict[str, str] | None = None) -> None:
        usual = {
            "Date": formatdate(self.server.tenant.clock.now() // SECOND, usegmt=True),
            "Content-Type": "application/json",
            "Content-Length": str(len(body)),
        }
        self.send_response_only(status)
        for name, value in {**usual, **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _handle(self, encoded: str) -> None:
        origin = f"{self.server.scheme}://{self.headers.get('Host')}"
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        path = self.path.partition("?")[0]
        self.respond(ApiRequest(origin, path, dict(parse_qsl(encoded)), token))

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, so that stderr shows only the collector's messages."""


class Server(ThreadingHTTPServer):
    """Listens on a free port of loopback, in a thread, for the length of a `with` block."""

    scheme = "http"
    request_queue_size = 64

    def __init__(self, tenant: SimulatedTenant, handler: type[Handler] = Handler) -> None:
        super().__init__(("127.0.0.1", 0), handler)
        self.tenant = tenant

    @property
    def origin(self) -> str:
        return f"{self.scheme}://127.0.0.1:{self.server_port}"

    @property
    def api_url(self) -> str:
        return self.origin + API_PATH

    def __enter__(self) -> "Server":
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # A client may disconnect at any time.
            super().handle_error(request, client_address)


class Demo:
    """Gives a served tenant a key file and a day of events, and adds more on request."""

    def __init__(self, server: Server, directory: Path) -> None:
        # The name is new each time, so that no checkpoint of an earlier demo is taken for its own.
        name = f"demo-{secrets.token_hex(3)}"
        self.key_file = directory / "demo.key"
        self.key_file.touch(mode=0o600)
        self.key_file.write_text(server.tenant.authority.issue_legacy_key(server.api_url, name))
        self._tenant = server.tenant
        self._activity = Activity(name)
        now = self._tenant.clock.now()
        for log, count in HISTORY.items():
            history = self._activity.history(log, now - 23 * HOUR, now - 2 * SECOND, count)
            self._tenant.logs[log].add(history)
        self._tenant.logs["user"].add(self._activity.push_bombing(now - 2 * HOUR))

    def add_late_event(self, log: str) -> None:
        now = self._tenant.clock.now()
        self._tenant.logs[log].add(self._activity.entries(log, [now - 3 * HOUR]))

    def add_events(self) -> None:
        """Add two events that are not late, so that `verify` finds none missing between polls."""
        now = self._tenant.clock.now()
        self._tenant.logs["user"].add(self._activity.entries("user", [now + 100, now + 400]))


@contextmanager
def demo_tenant(clock: Clock) -> Iterator[Demo]:
    with (
        Server(SimulatedTenant(clock)) as server,
        tempfile.TemporaryDirectory(prefix="userevents-") as home,
    ):
        yield Demo(server, Path(home))
