"""What each route loses and repeats when its shipper is stopped or killed in mid-delivery.

python benchmarks/stops.py [ROUTE ...]     with the test extra, and the shippers on PATH
"""

import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.hosts import Host, free_port
from support.world import World, wait_until

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import HOUR

STOPS = 10
EVENTS = 100_000
ROUTES = [
    *(f"{host} forward" for host in ("fluent-bit", "fluentd", "vector")),
    *(f"{host} exec" for host in ("fluent-bit", "fluentd", "vector", "syslog-ng")),
    "fluent-bit exec-without-take-back",
]


def measure(route: str, how: signal.Signals, home: Path) -> tuple[int, int]:
    name, mode = route.split()
    with World(home, Clock()) as world:
        stored = world.spread(EVENTS, over=20 * HOUR)
        world.tenant.before_page = lambda query: time.sleep(0.08)
        options = [*world.common, "--interval", "1s", "--concurrency", "1"]
        if mode == "forward":
            options += ["--forward", f"127.0.0.1:{free_port()}"]
            world.start("collect", "--follow", *options)
        host = Host(name, world, *options)
        if mode == "exec-without-take-back":
            host.file.write_text(host.file.read_text().replace(" --take-back stop", ""))

        def recorded() -> int:
            return world.state.delivered if world.path.exists() else 0

        for _ in range(STOPS):
            before = recorded()
            host.start()
            wait_until(lambda before=before: recorded() > before + 400, "delivery")
            time.sleep(random.uniform(0, 0.5))
            host.stop(how)
        world.tenant.before_page = lambda query: None
        host.start()
        wait_until(lambda: world.state.last_success, "the backlog to end", 300)
        arrived = -1
        while arrived != len(host.records):
            arrived = len(host.records)
            time.sleep(6)
        host.stop()
        host.start()  # what a buffer still holds is not lost
        time.sleep(6)
        host.stop()
        return len(set(stored) - host.ids), len(host.records) - len(host.ids)


def main() -> None:
    print(f"{STOPS} stops in the course of {EVENTS:,} events")
    for route in sys.argv[1:] or ROUTES:
        if not shutil.which(route.split()[0]):
            print(f"{route}: not on PATH")
            continue
        for how in (signal.SIGTERM, signal.SIGKILL):
            with tempfile.TemporaryDirectory() as home:
                lost, repeated = measure(route, how, Path(home))
            print(f"{route:36}{how.name}: {lost:5} lost, {repeated:5} repeated", flush=True)


if __name__ == "__main__":
    main()
