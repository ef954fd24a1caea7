"""What `verify --against FILE --from-archive DIR` costs for a year of events. Linux only.

python benchmarks/archive_verify.py [EVENTS]

The archive is that of archive_export.py, and the file is a SIEM's CSV export of the same events.
"""

import gzip
import hashlib
import json
import resource
import sys
import tempfile
from pathlib import Path

from archive_export import DAYS, FIRST_DAY, write_archive
from run import USEREVENTS, timed

from fluent_input_userevents.times import DAY, read_instant
from fluent_input_userevents.tools.archive.day import Day
from fluent_input_userevents.tools.archive.folder import Folder
from fluent_input_userevents.tools.archive.manifest import Manifest, encode_manifest


def write_manifest_and_export(archive: Path, export: Path) -> None:
    manifest = Manifest(id="benchmark", start=FIRST_DAY - DAY, position=FIRST_DAY + DAYS * DAY)
    with export.open("w") as file:
        file.write("_time,eventId,userId\n")
        for path in sorted(archive.glob("*.gz")):
            content = gzip.decompress(path.read_bytes())
            events = list(map(json.loads, content.splitlines()))
            file.writelines(f"{e['timestamp']},{e['eventId']},{e['userId']}\n" for e in events)
            times = [event["timestamp"] for event in events]
            first, last = read_instant(min(times)), read_instant(max(times))
            digest = hashlib.sha256(content).hexdigest()
            manifest.files[path.stem] = Day(len(events), first, last, len(content), digest, True)
    Folder(archive, "user").manifest.write_bytes(encode_manifest(manifest))


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(events: int) -> None:
    with tempfile.TemporaryDirectory() as home:
        archive, export, saved = (Path(home, name) for name in ("archive", "siem.csv", "report"))
        write_archive(archive, events // DAYS)
        write_manifest_and_export(archive, export)
        command = USEREVENTS, "verify", "--against", export, "--from-archive", archive, "--json"
        before = cpu_of_children()
        with saved.open("wb") as file:
            run = timed(*command, stdout=file)
        cpu = cpu_of_children() - before
        count = json.loads(saved.read_bytes())["logs"][0]["at_rsa"]
        assert count == events // DAYS * DAYS
        print(f"{count:,} events: {run.seconds:.0f} s, {cpu:.0f} s of CPU, {run.peak_mib:.0f} MiB")


if __name__ == "__main__":
    measure(int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000)
