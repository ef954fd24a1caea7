"""The benchmarks' tenant, in a process of its own.

python benchmarks/tenant.py KEY_FILE EVENTS LATENCY QUOTA
"""

import json
import math
import random
import sys
import threading
import time
from pathlib import Path

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.simulator.activity import Activity
from fluent_input_userevents.simulator.server import Handler, Server
from fluent_input_userevents.simulator.tenant import Request, Tenant
from fluent_input_userevents.times import DAY, MINUTE, format_time

HISTORY = 39 * DAY


def fill(tenant: Tenant, count: int) -> None:
    """Ids and times are each event's own. The rest comes from a pool, to build millions quickly."""
    pool = [
        b"," + body.split(b",", 2)[2] for _, body in Activity("acme", 1).entries("user", [0] * 2000)
    ]
    end = tenant.clock.now() - MINUTE
    times = sorted(random.randint(end - HISTORY, end) for _ in range(count))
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
    key_file, events, latency, per_second = sys.argv[1:]
    quota = Quota(float(per_second) or math.inf)

    class Metered(Handler):
        def respond(self, request: Request) -> None:
            if request.path == "/counts":
                counts = {**quota.counts, "cpu": time.process_time()}
                return self.reply(200, json.dumps(counts).encode())
            if not quota.admits():
                return self.reply(429, b"{}", {"Retry-After": "1"})
            if float(latency):
                time.sleep(float(latency))
            return super().respond(request)

    tenant = Tenant(Clock())
    fill(tenant, int(events))
    with Server(tenant, Metered) as server:
        Path(key_file).write_text(tenant.authority.issue_legacy_key(server.api_url, "acme"))
        print(server.origin, flush=True)
        sys.stdin.read()  # until the benchmark closes it, or dies


if __name__ == "__main__":
    main()
