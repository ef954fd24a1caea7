"""Mocks for Splunk's HEC and Azure's Logs Ingestion API, written from their documentation."""

import json
import threading
from base64 import b64encode
from collections import deque
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from .network import serve_https

SECRET = "s3cret~._-"
AWKWARD_SECRET = "p\"a'ss\\ #w: $ord&é"


def splunk(request, body):
    if request.path.startswith("/services/collector/health"):
        return 200, {"code": 17}, []
    if request.headers["Authorization"] != f"Splunk {SECRET}":
        return 403, {"text": "Invalid token", "code": 4}, []
    assert request.path.partition("?")[0] in ("/services/collector", "/services/collector/event")
    text, events, decoder = body.decode().strip(), [], json.JSONDecoder()
    at = 0
    while at < len(text):
        event, at = decoder.raw_decode(text, at)
        at += text[at : at + 1].isspace()
        assert event["sourcetype"] == "rsa:idplus"
        events.append({**event["event"], "held": float(event["time"])})
    return 200, {"text": "Success", "code": 0}, events


def sentinel(request, body):
    if request.path == "/token":
        assert parse_qs(body.decode())["client_secret"] == [SECRET]
        return 200, {"access_token": "granted", "token_type": "Bearer", "expires_in": 3600}, []
    if request.headers["Authorization"] != "Bearer granted":
        return 401, {}, []
    assert urlsplit(request.path).path == "/dataCollectionRules/dcr-1/streams/Custom-RSA_CL"
    if len(body) > 1 << 20:
        return 413, {}, []
    return 204, None, [{**row, "held": row["TimeGenerated"]} for row in json.loads(body)]


def secured_index(request, body):
    """Only as much as shows that the password arrives, and that an item's 429 is retried."""
    expected = b64encode(f"a user:{AWKWARD_SECRET}".encode()).decode()
    if request.headers["Authorization"] != f"Basic {expected}":
        return 401, {}, []
    if not request.path.startswith("/below/_bulk"):
        return 200, {"version": {"number": "2.19.6", "distribution": "opensearch"}}, []
    documents = [json.loads(line) for line in body.splitlines()[1::2]]
    refused, request.server.is_busy = request.server.is_busy, False
    error = {"status": 429, "error": {"type": "es_rejected_execution_exception", "reason": "busy"}}
    items = [{"index": error if n < refused else {"status": 201}} for n in range(len(documents))]
    return 200, {"took": 1, "errors": refused, "items": items}, documents[refused:]


@contextmanager
def mock_server(answer, ca_file=None):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.bodies.append(body)
            if server.failures and len(body) > 500:
                status, reply, events = server.failures.popleft(), {}, []
            else:
                status, reply, events = answer(self, body)
            server.records += events
            server.statuses.add(status)
            data = b"" if reply is None else json.dumps(reply, separators=(",", ":")).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.scheme = "http"
        if ca_file:
            serve_https(server, ca_file)
        server.records, server.failures, server.statuses = [], deque(), set()
        server.bodies = []
        server.is_busy, server.url = True, f"{server.scheme}://localhost:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
