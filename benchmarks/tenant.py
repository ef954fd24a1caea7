"""The benchmarks' tenant, in a process of its own.

python benchmarks/tenant.py KEY_FILE EVENTS HOURS LATENCY QUOTA SCHEME
"""

import json
import math
import random
import sys
import threading
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.network import serve_https

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import HOUR, MINUTE, format_time
from fluent_input_userevents.tools.demo.activity import Activity, StoredEvent
from fluent_input_userevents.tools.demo.server import Handler, Server
from fluent_input_userevents.tools.demo.simulator import ApiRequest, PageQuery, SimulatedTenant


class CountingTenant(SimulatedTenant):
    rows = 0  # the sizes of all the ranges asked for

    def select(self, query: PageQuery) -> tuple[int, list[StoredEvent]]:
        total, entries = super().select(query)
        self.rows += total
        return total, entries


def fill(tenant: SimulatedTenant, count: int, history: int) -> None:
    """Ids and times are each event's own. The rest comes from a pool, to build millions quickly."""
    pool = [
        b"," + body.split(b",", 2)[2] for _, body in Activity("acme", 1).entries("user", [0] * 2000)
    ]
    end = tenant.clock.now() - MINUTE
    times = sorted(random.randint(end - history, end) for _ in range(count))
    head = b'{"eventId":%d,"eventLogDate":"%b UTC"%b'
    tenant.logs["user"].add(
        (at, head % (random.getrandbits(63), format_time(at)[:-1].encode(), pool[n % len(pool)]))
        for n, at in enumerate(times)
    )


class Quota:
    """So many requests in each second of the clock; the rest get 429."""

    def __init__(self, per_second: float) -> None:
        self.per_second, self.second, self.used = per_second, 0, 0
        self.counts = {"served": 0, "refused": 0}
        self.lock = threading.Lock()

    def admits(self) -> bool:
        with self.lock:
            if (second := int(time.time())) != self.second:
                self.second, self.used = second, 0
            self.used += 1
            admitted = self.used <= self.per_second
            self.counts["served" if admitted else "refused"] += 1
            return admitted


def main() -> None:
    key_file, events, hours, latency, per_second, scheme = sys.argv[1:]
    quota = Quota(float(per_second) or math.inf)

    class Metered(Handler):
        def respond(self, request: ApiRequest) -> None:
            if request.path == "/counts":
                counts = {**quota.counts, "rows": tenant.rows}
                return self.reply(200, json.dumps(counts).encode())
            if request.path == "/late":  # events that show up to eight seconds after their time
                times = [tenant.clock.now() - random.randrange(8000) for _ in range(14)]
                tenant.logs["user"].add(Activity("acme").entries("user", times))
                return self.reply(200, b"{}")
            if not quota.admits():
                return self.reply(429, b"{}", {"Retry-After": "1"})
            if float(latency):
                time.sleep(float(latency))
            return super().respond(request)

    tenant = CountingTenant(Clock())
    fill(tenant, int(events), round(float(hours) * HOUR))
    server = Server(tenant, Metered)
    if scheme == "https":
        serve_https(server, Path(key_file).with_name("ca.pem"))
    with server:
        Path(key_file).write_text(tenant.authority.issue_legacy_key(server.api_url, "acme"))
        print(server.origin, flush=True)
        sys.stdin.read()  # until the benchmark closes it, or dies


if __name__ == "__main__":
    main()
