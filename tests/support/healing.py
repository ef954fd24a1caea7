"""A collector with --heal in this process, a shipper that loses events, and an unsteady index."""

import threading
from contextlib import suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from fluent_input_userevents.checkpoint.storage import Storage
from fluent_input_userevents.outputs import Output
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.run.collect import Schedule, collect
from fluent_input_userevents.times import HOUR, parse_moment
from fluent_input_userevents.tools.heal.healer import HealOptions
from fluent_input_userevents.tools.index.access import parse_index_address
from fluent_input_userevents.tools.status.status import Status


class Gateway(ThreadingHTTPServer):
    """Stands before an index. `meddle` may hold a request, or return a reply in its place."""

    def __init__(self, index_url):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.behind = urlsplit(index_url).netloc
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.bodies = []
        self.meddle = lambda path, body: None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def pass_on(self, method, path, body):
        connection = HTTPConnection(self.behind, timeout=120)
        connection.request(method, path, body, {"Content-Type": "application/json"})
        with connection.getresponse() as reply:
            answer = reply.status, reply.read()
        connection.close()
        return answer


class _Relay(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.bodies.append(body)
        reply = self.server.meddle(self.path, body)
        status, answer = reply or self.server.pass_on(self.command, self.path, body)
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    do_GET = do_DELETE = do_POST

    def log_message(self, *_):
        pass


class Rig(Output):
    """It is the shipper too: it confirms every event, and indexes all but those in `drops`."""

    def __init__(self, world, index, gateway):
        self.world, self.index, self.gateway = world, index, gateway
        self.pattern = "heal-*"
        self.drops = set()
        self.sent = []
        self.document = lambda record: record
        self.index_of = lambda record: f"heal-{record['timestamp'][:10]}"

    def write(self, log, events):
        records = [event.record for event in events]
        self.sent += [record.get("eventId") for record in records]
        self.store([record for record in records if record.get("eventId") not in self.drops])

    def store(self, records):
        lines = []
        for record in records:
            lines += [{"index": {"_index": self.index_of(record)}}, self.document(record)]
        if lines:
            self.index.bulk(lines)

    def delete(self, ids):
        doomed = self.index.call("GET", f"heal-*/_search?q={'+OR+'.join(ids)}")["hits"]["hits"]
        assert len(doomed) == len(ids)
        self.index.bulk({"delete": {"_index": hit["_index"], "_id": hit["_id"]}} for hit in doomed)

    def run(self, limit=None, follow=False, heal=True, since="7d"):
        """Returns the ids that the run sent."""
        self.sent = []
        address = parse_index_address(f"{self.gateway.url}/{self.pattern}")
        watch = HealOptions(address, heal_since=parse_moment(since)) if heal else None
        schedule = Schedule([LOGS["user"]], parse_moment("40d"), follow)
        storage = Storage(str(self.world.directory))
        assert collect(self.world.session(limit=limit), storage, schedule, self, watch) == 0
        return self.sent

    def hours(self, count, **how):
        """An hourly run, so many times. Returns what each sent."""
        sent = []
        for _ in range(count):
            self.world.wait(HOUR)
            sent.append(sorted(self.run(**how), key=str))
        return sent

    @property
    def proof(self):
        return Status.read(self.world.directory, LOGS["user"], self.world.clock.now()).proof
