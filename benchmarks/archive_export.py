"""How fast `export --from-archive` reads, and in how much memory. Linux only.

python benchmarks/archive_export.py [EVENTS]

The archive is a year of compressed days. In each, one event in a thousand came up to a day late.
"""

import gzip
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from run import USEREVENTS, timed

from fluent_input_userevents.times import DAY, format_time

DAYS, FIRST_DAY = 365, 19_723 * DAY


def write_archive(directory: Path, a_day: int) -> None:
    """Ids and times are each event's own. The rest comes from the demo's events."""
    demo = subprocess.check_output([USEREVENTS, "demo"], stderr=subprocess.DEVNULL)
    pool = [line.split(b",", 2)[2].rpartition(b",")[0] for line in demo.splitlines()]
    form = b'{"eventId":"%d","eventLogDate":"%b UTC",%b,"timestamp":"%bZ"}\n'
    directory.mkdir()
    for day in range(FIRST_DAY, FIRST_DAY + DAYS * DAY, DAY):
        with gzip.open(directory / f"user-{format_time(day)[:10]}.ndjson.gz", "wb", 6) as file:
            for n in range(a_day):
                lateness = random.randrange(DAY) if random.random() < 0.001 else 0
                time = format_time(day + n * DAY // a_day - lateness)[:-1].encode()
                file.write(form % (random.getrandbits(63), time, random.choice(pool), time))


def measure(events: int, *formats: str) -> None:
    with tempfile.TemporaryDirectory() as home:
        archive, exported = Path(home, "archive"), Path(home, "exported")
        write_archive(archive, events // DAYS)
        for format in formats:
            with exported.open("wb") as file:
                command = USEREVENTS, "export", "--from-archive", archive, "--format", format
                run = timed(*command, stdout=file)
            with exported.open("rb") as file:
                count = sum(1 for _ in file)
            assert count == events // DAYS * DAYS
            rate = count / run.seconds
            print(f"{count:,} events as {format}: {rate:,.0f} a second, {run.peak_mib:.0f} MiB")


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
    measure(most // 10, "raw", "ecs")
    measure(most, "raw")
