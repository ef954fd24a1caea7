"""An HTTP gateway on loopback, which stands before an index and can interfere with requests."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Gateway(ThreadingHTTPServer):
    """`meddle` may hold a request, or return a status and a body in place of the index's."""

    def __init__(self, index=None):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.index = index
        self.scheme = "http"
        self.bodies = []
        self.credentials = set()
        self.meddle = lambda path, body: None

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):  # A client may leave at any time.
            super().handle()

    def do_POST(self):
        gateway, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        gateway.bodies.append(body)
        gateway.credentials.add(self.headers.get("Authorization"))
        reply = gateway.meddle(self.path, body)
        status, answer = reply or gateway.index.request(self.command, self.path[1:], body)
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_PUT = do_DELETE = do_POST

    def log_message(self, *_):
        pass
