"""How fast a backlog comes out of each real shipper, and what each costs while idle. Linux only.

python benchmarks/routes.py [idle] [SHIPPER ...]

Each shipper runs on the configuration that `userevents config` generates, unchanged. It needs the
test extra, and the shippers on PATH.
"""

import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from run import USEREVENTS, Bench, tenant
from support.shippers import COMMANDS, free_port, kill_tree, process_tree

SHIPPERS = ["fluent-bit", "fluentd", "vector", "syslog-ng"]
EVENTS, LATENCY = 60_000, 0.1
SERIAL_CLIENT = EVENTS / 200 * LATENCY  # A client that does nothing but wait takes these seconds.
IDLE_SECONDS = 600
GIVE_UP_AFTER = 300


@contextmanager
def started(*command: object, **options: object) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            kill_tree(process.pid)


@contextmanager
def running(bench: Bench, shipper: str, *options: str) -> Iterator[subprocess.Popen[bytes]]:
    shutil.rmtree(bench.checkpoint, ignore_errors=True)
    file = bench.home / ("shipper.yaml" if shipper in ("fluent-bit", "vector") else "shipper.conf")
    config = USEREVENTS, "config", shipper, *bench.collect[2:], *options
    file.write_bytes(subprocess.run(config, capture_output=True, check=True).stdout)
    command = shipper, *COMMANDS[shipper](file)
    with started(*command, stdout=subprocess.PIPE, cwd=bench.home) as process:
        yield process


def arrivals(shipper: subprocess.Popen[bytes], events: int) -> Iterator[float]:
    """Yield the time at which each event comes out of the shipper."""
    watchdog = threading.Timer(GIVE_UP_AFTER, kill_tree, [shipper.pid])
    watchdog.daemon = True
    watchdog.start()
    seen = set()
    for line in shipper.stdout:
        if event_id := line.partition(b'"eventId":"')[2].partition(b'"')[0]:
            seen.add(event_id)
            yield time.monotonic()
            if len(seen) == events:
                watchdog.cancel()
                return
    raise AssertionError(f"Only {len(seen):,} of {events:,} events came.")


def backlog(bench: Bench, shipper: str, *options: str) -> tuple[float, float]:
    """Return the seconds from the shipper's start to the first event, and to the last."""
    with running(bench, shipper, *options) as process, ExitStack() as stack:
        start = time.monotonic()
        if "--forward" in options:
            stack.enter_context(started(*bench.collect, *options))
        first, *_, last = arrivals(process, bench.events)
    return first - start, last - start


def compare_routes(shippers: list[str]) -> None:
    with tenant(EVENTS, latency=LATENCY) as bench:
        alone = bench.into_file(bench.catch_up).seconds
        print(f"{EVENTS:,} events at {LATENCY} s a request; `collect` alone takes {alone:.1f} s")
        for shipper in shippers:
            first, last = backlog(bench, shipper)
            line = f"{shipper} exec: first event {first:.1f} s, last {last:.1f} s"
            line += f", {SERIAL_CLIENT / last:.2f} times as fast as a serial client"
            if shipper != "syslog-ng":
                _, forward = backlog(bench, shipper, "--forward", f"127.0.0.1:{free_port()}")
                line += f"; {last / forward:.2f} times Forward's {forward:.1f} s"
            print(line, flush=True)


def cpu_seconds(pid: int) -> float:
    """Return the CPU time of a process, its living children, and those that have ended."""
    stats = [Path(f"/proc/{each}/stat").read_text() for each in process_tree(pid)]
    ticks = [int(field) for stat in stats for field in stat.rpartition(")")[2].split()[11:15]]
    return sum(ticks) / os.sysconf("SC_CLK_TCK")


def idle_cost(shipper: str) -> str:
    with tenant(100, hours=1) as bench, running(bench, shipper) as process:
        list(arrivals(process, bench.events))
        time.sleep(10)  # The first poll has ended by then.
        requests, cpu = bench.counts()["served"], cpu_seconds(process.pid)
        time.sleep(IDLE_SECONDS)
        requests, cpu = bench.counts()["served"] - requests, cpu_seconds(process.pid) - cpu
    return f"{shipper}, idle for {IDLE_SECONDS} s: {requests} requests, {cpu:.1f} s of CPU"


def main() -> None:
    named = [word for word in sys.argv[1:] if word != "idle"] or SHIPPERS
    shippers = [shipper for shipper in named if shutil.which(shipper)]
    for shipper in sorted({*named} - {*shippers}):
        print(f"{shipper}: not on PATH")
    if "idle" in sys.argv:
        with ThreadPoolExecutor() as pool:
            print(*pool.map(idle_cost, shippers), sep="\n")
    else:
        compare_routes(shippers)


if __name__ == "__main__":
    main()
