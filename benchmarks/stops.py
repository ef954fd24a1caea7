"""What each route loses and repeats when its shipper is stopped or killed in mid-delivery.

python benchmarks/stops.py [ROUTE ...] [ENDING ...]

It needs the test extra, and the shippers on PATH.
"""

import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.shippers import RealShipper, free_port, kill_tree, recorded
from support.world import World, wait_until

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import HOUR

STOPS = 4
EVENTS = 16_000
LATENCY = 0.3
BETWEEN_STOPS = 2000  # So many events go by before each stop, so that some have become final.
ROUTES = [
    *(f"{shipper} forward" for shipper in ("fluent-bit", "fluentd", "vector")),
    *(
        f"{shipper} exec"
        for shipper in ("fluent-bit", "fluentd", "vector", "syslog-ng", "logstash")
    ),
]


def kill_together_while_blocked(shipper: RealShipper) -> None:
    shipper.flowing.clear()
    time.sleep(2)
    kill_tree(shipper.process.pid)
    shipper.flowing.set()
    shipper.stop(signal.SIGKILL)


ENDINGS = {
    "SIGTERM": lambda shipper: shipper.stop(signal.SIGTERM),
    "SIGKILL": lambda shipper: shipper.stop(signal.SIGKILL),
    "together": RealShipper.kill_together,
    "blocked": kill_together_while_blocked,
}


def measure(route: str, ending: str, home: Path) -> tuple[int, int, int]:
    """Return the events lost, those that came out twice, and those that a pipe had to resend."""
    name, mode = route.split()
    with World(home, Clock(), https=True) as world:
        stored = world.spread(EVENTS, over=20 * HOUR)
        world.tenant.before_page = lambda query: time.sleep(LATENCY)
        options = [*world.common, "--interval", "1s"]
        if mode == "forward":
            options += ["--forward", f"127.0.0.1:{free_port()}"]
            collector = world.start("collect", "--follow", *options)
        shipper = RealShipper(name, world, *options)

        for _ in range(STOPS):
            before = recorded(world)
            shipper.start()
            wait_until(
                lambda before=before: recorded(world) > min(before + BETWEEN_STOPS, EVENTS - 1),
                "delivery",
                300,
            )
            time.sleep(random.uniform(0, 0.3))
            if mode == "forward" and ending in ("together", "blocked"):
                collector.kill()
                collector.wait()
                collector = world.start("collect", "--follow", *options)
            ENDINGS[ending](shipper)
        shipper.start()
        wait_until(
            lambda: recorded(world) == EVENTS and not world.state.counters.owed, "the backlog", 900
        )
        for _ in range(2):  # the second start lets out what a buffer still holds
            if name == "logstash":
                time.sleep(30)  # it has nothing to show until Java has started
            arrived = -1
            while arrived != len(shipper.records):
                arrived = len(shipper.records)
                time.sleep(5)
            shipper.stop()
            if shipper.ids >= set(stored):
                break
            shipper.start()
        else:
            shipper.stop()
        return (
            len(set(stored) - shipper.ids),
            len(shipper.records) - len(shipper.ids),
            world.state.counters.resent,
        )


def main() -> None:
    print(f"{STOPS} stops in the course of {EVENTS:,} events")
    for route in [word for word in sys.argv[1:] if word not in ENDINGS] or ROUTES:
        if not shutil.which(route.split()[0]):
            print(f"{route}: not on PATH")
            continue
        for ending in [word for word in sys.argv[1:] if word in ENDINGS] or ENDINGS:
            with tempfile.TemporaryDirectory() as home:
                lost, repeated, resent = measure(route, ending, Path(home))
            result = f"{lost:5} lost, {repeated:6} repeated, {resent:6} sent again"
            print(f"{route:20}{ending:9}: {result}", flush=True)


if __name__ == "__main__":
    main()
