"""`--archive`: each event exactly once, whatever happens to the process, disk or checkpoint."""

import gzip
import os
import random
import resource
import shutil
import stat
import threading

import pytest
from support.archives import Archive
from support.hosts import original
from support.world import World, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


@pytest.fixture
def archive(live):
    return live.home / "archive"


def lines(archive):
    files = sorted(archive.glob("*.ndjson*"))
    return b"".join(gzip.open(f).read() if f.suffix == ".gz" else f.read_bytes() for f in files)


def held(archive):
    return sorted(original(record)["eventId"] for record in parse_lines(lines(archive)))


def age_by(live, archive, days):
    """As if today's file had been written so many days ago."""
    today = archive / f"user-{format_time(live.now)[:10]}.ndjson"
    return today.rename(archive / f"user-{format_time(live.now - days * DAY)[:10]}.ndjson")


def test_a_private_file_for_each_log_and_day(live, archive):
    stored = live.spread(300, over=HOUR) + live.spread(5, over=HOUR, log="admin")
    result = live.collect("--archive", archive, "--log", "user,admin", umask=0o077)
    assert (result.out, result.err, held(archive)) == (b"", "", sorted(stored))
    day = format_time(live.now)[:10]
    assert {file.name: stat.S_IMODE(file.stat().st_mode) for file in archive.glob("*.ndjson")} == {
        f"user-{day}.ndjson": 0o640,
        f"admin-{day}.ndjson": 0o640,
    }
    late = live.add([live.now - 5 * HOUR])
    live.run("verify", *live.common, "--repair", "--archive", archive)
    assert held(archive) == sorted(stored + late)


def test_any_number_of_kills(live, archive):
    stored, chance = live.spread(14_000, over=20 * DAY), random.Random(5)
    options = [*live.common, "--since", "21d", "--archive", archive]
    for _ in range(8):
        before = lines(archive)
        process = live.start("collect", *options)
        wait_until(
            lambda b=before, p=process: len(lines(archive)) > len(b) or p.poll() == 0, "more"
        )
        threading.Event().wait(chance.uniform(0, 0.01))
        process.kill()
        process.wait()
        assert lines(archive).startswith(before[: before.rfind(b"\n") + 1])
    live.run("collect", *options)
    assert held(archive) == sorted(stored)
    assert live.state.counters.delivered == len(stored)


def test_lines_beyond_the_ledger_and_half_a_line(live, archive):
    stored = live.spread(100, over=HOUR, ago=HOUR)
    live.collect("--archive", archive)
    stored += live.spread(100, over=30 * MINUTE)
    (file,) = archive.glob("*.ndjson")
    with file.open("ab") as end:
        end.write(live.run("export", *live.common, "--since", "40m").out[:-5000])
    live.collect("--archive", archive)
    assert held(archive) == sorted(stored)


def test_a_full_disk(live, archive):
    stored = live.spread(6000, over=HOUR)
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000,) * 2)}
    for _ in range(2):
        assert (
            "Free some space"
            in live.run_process("collect", *live.common, "--archive", archive, code=5, **full).err
        )
        assert 1_998_000 < len(lines(archive)) <= 2_000_000 and held(archive)
    live.collect("--archive", archive)
    assert held(archive) == sorted(stored)


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_a_lost_checkpoint_is_rebuilt(live, archive, format):
    options = ["--archive", archive, "--format", format]
    live.spread(900, over=5 * DAY, ago=3 * DAY)
    live.add([live.now - 4 * DAY], eventLogDate="unreadable")
    live.add([live.now - 4 * DAY], eventLogDate="2999-01-01T00:00:00.000Z")
    live.add([live.now - 4 * DAY], eventId="no number", timestamp="its own")
    live.collect(*options, "--since", "20d")
    age_by(live, archive, 9)
    live.collect(*options)
    assert [file.suffix for file in archive.glob("user-*")] == [".gz"]

    shutil.rmtree(live.directory)
    live.spread(50, over=2 * DAY)
    live.add([live.now - 15 * DAY, live.now - 5 * DAY])
    live.collect(*options)
    assert held(archive) == sorted(live.stored["user"])
    assert "Complete" in live.run("verify", *live.common, "--deep").text


def test_old_files_are_compressed_and_deleted_only_when_asked(live, archive):
    days = {}
    for age in (400, 30, 2):
        live.service_clock.shift = -age * DAY
        days[age] = live.spread(5, over=HOUR)
        Archive(live, archive).collect(compress_after="never")
        if age == 30:  # a crash after compressing it, before the plain file was removed
            plain = max(archive.glob("*.ndjson"))
            plain.with_suffix(".ndjson.gz").write_bytes(gzip.compress(plain.read_bytes()))
    live.service_clock.shift = 0
    live.collect("--archive", archive)
    assert [file.suffix for file in sorted(archive.glob("user-*"))] == [".gz", ".gz", ".ndjson"]
    assert {stat.S_IMODE(file.stat().st_mode) for file in archive.glob("user-*")} == {0o640}
    assert held(archive) == sorted(days[400] + days[30] + days[2])
    assert "needs a unit" in live.collect("--archive", archive, "--archive-keep", "365", code=2).err
    live.collect("--archive", archive, "--archive-keep", "365d")
    assert held(archive) == sorted(days[30] + days[2])


def test_a_day_that_is_already_compressed_is_not_written_to_again(live, archive):
    stored = live.spread(5, over=HOUR)
    live.collect("--archive", archive)
    (file,) = archive.glob("*.ndjson")
    file.with_suffix(".ndjson.gz").write_bytes(gzip.compress(file.read_bytes()))
    os.remove(file)
    stored += live.spread(5, over=HOUR)
    live.collect("--archive", archive)
    assert not file.exists() and held(archive) == sorted(stored)


def test_what_would_spoil_an_archive_is_refused(live, archive):
    live.spread(5, over=HOUR)
    assert (
        "tail the archive"
        in live.collect("--archive", archive, "--forward", "localhost", code=2).err
    )
    assert "Cannot write to" in live.collect("--archive", live.key_file / "below", code=5).err
    running = live.start("collect", *live.common, "--archive", archive, "--follow")
    wait_until(lambda: archive.exists() and lines(archive), "the first poll")
    elsewhere = ["--archive", archive, "--checkpoint-dir", live.home / "second"]
    assert "Another collector" in live.collect(*elsewhere, code=5).err
    running.kill()
    running.wait()
    with World(live.home / "other", live.clock, "globex", seed=2) as other:
        other.spread(5, over=HOUR)
        assert "Use another --archive" in other.collect("--archive", archive, code=2).err
    assert held(archive) == sorted(live.stored["user"])
