"""Following a tenant over HTTPS for many simulated days, on the injected clock. Linux only.

python benchmarks/soak.py [DAYS]     with the test extra
"""

import gc
import json
import multiprocessing
import os
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import faults, keys
from support.world import VirtualClock, World, rsa_key

from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.checkpoint.storage import Storage
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.outputs import Output
from fluent_input_userevents.rsa.events import Event
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.session import Session
from fluent_input_userevents.run.collect import Schedule, collect
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND

INTERVAL = 15 * MINUTE
EVENTS_PER_POLL = 20  # 1,920 a day
LATENESS = {0: 900, 20 * SECOND: 80, 3 * HOUR: 15, 9 * DAY: 5}  # and how often, in a thousand
FAULTS = [*faults.QUICK_FAULTS.values(), faults.dated(365 * DAY), faults.answer(403, b"{}")]


def tenant(home: Path, pipe: Connection) -> None:
    """In a process of its own, so that its memory is not the collector's. It is told the time."""
    chance = random.Random(1)
    with World(home, VirtualClock(), https=True) as world:
        world.tenant.fault_for = lambda _: chance.choice(FAULTS) if chance.random() < 0.02 else None
        oauth = world.oauth(keys.pem(rsa_key()), rsa_key().public_key())
        pipe.send(Access(*map(str, oauth[1::2]), ca_file=str(world.ca_file)))
        origin, store = world.now, world.tenant.logs["user"]
        while (order := pipe.recv()) is not None:
            world.clock.ms, adds_events = order
            if adds_events:
                world.tenant.go_stale([chance.random() < 0.05])
                ages = chance.choices(list(LATENESS), list(LATENESS.values()), k=EVENTS_PER_POLL)
                times = (world.now - age - chance.randrange(INTERVAL) for age in ages)
                world.add(at for at in times if at > origin)
                purged = store.select(0, world.now - 40 * DAY, 0, 0)[0]
                store.entries = store.entries[purged:]
                world.tenant.requests.clear()
                world.tenant.queries.clear()
            pipe.send(None)
        pipe.send(world.stored["user"])


class SharedClock(VirtualClock):
    def __init__(self, on_move: Callable[[float], None]) -> None:
        super().__init__()
        self._on_move = on_move

    def sleep(self, seconds: float, interrupted: Callable[[], bool]) -> None:
        super().sleep(seconds, interrupted)
        self.sleeps.clear()
        with self._lock:
            self._on_move(seconds)


class Ids(Output):
    """Into a file, since a list would be a leak of this benchmark's own."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w")

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._file.writelines(json.dumps(event.record["eventId"]) + "\n" for event in events)

    def close(self) -> None:
        self._file.close()


def report(day: int, directory: Path) -> None:
    gc.collect()
    resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    size = sum(path.stat().st_size for path in directory.iterdir())
    files = len(os.listdir("/proc/self/fd"))
    memory = f"{resident / 2**20:.1f} MiB, {sys.getallocatedblocks():,} objects"
    print(f"day {day:3}: {memory}, {files} open files, checkpoint {size / 1e6:.1f} MB", flush=True)


def main(days: int, home: Path) -> None:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=tenant, args=(home, theirs), daemon=True).start()
    access, reports = ours.recv(), list(range(10, days + 1, 10))

    def on_move(seconds: float) -> None:
        day = (clock.now() - started) / DAY
        ours.send((clock.now(), day < days and seconds * SECOND >= INTERVAL))
        ours.recv()
        if reports and day >= reports[0]:
            report(reports.pop(0), home / "checkpoint")
        if day > days + 0.1:  # time for the last sweep
            lifetime.stop()

    clock = SharedClock(on_move)
    started, lifetime = clock.now(), Lifetime(clock)
    schedule = Schedule([LOGS["user"]], follow=True, interval=INTERVAL / SECOND)
    storage = Storage(str(home / "checkpoint"))
    code = collect(Session(access, lifetime), storage, schedule, Ids(home / "ids"))
    ours.send(None)
    stored, delivered = ours.recv(), Counter(map(json.loads, (home / "ids").open()))
    lost, repeated = len(set(stored) - set(delivered)), delivered.total() - len(delivered)
    print(f"{len(stored):,} events in {days} days: {lost} lost, {repeated} repeated; exit {code}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 120, Path(scratch))
