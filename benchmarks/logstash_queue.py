"""What Logstash's persistent queue costs in speed. It needs `logstash` on PATH.

python benchmarks/logstash_queue.py
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.shippers import RealShipper
from support.world import World

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import HOUR

EVENTS = 20_000
# Each is an edit of the generated settings.
QUEUES = {
    "As generated": ("", ""),
    "Persistent, with the default checkpoints": ("writes: 1", "writes: 1024"),
    "In memory": ("type: persisted", "type: memory"),
}


def events_a_second(old: str, new: str) -> float:
    """From the first event to the last, so without Java's start."""
    with tempfile.TemporaryDirectory() as home, World(Path(home), Clock(), https=True) as world:
        stored = world.spread(EVENTS, over=20 * HOUR)
        with RealShipper("logstash", world, *world.common) as shipper:
            settings = world.home / "logstash.yml"
            settings.write_text(settings.read_text().replace(old, new))
            shipper.start()
            shipper.wait_for(stored[:1])
            started = time.monotonic()
            shipper.wait_for(stored)
            return EVENTS / (time.monotonic() - started)


if __name__ == "__main__":
    rates = {name: events_a_second(*edit) for name, edit in QUEUES.items()}
    for name, rate in rates.items():
        print(f"{name}: {rate:,.0f} events a second")
