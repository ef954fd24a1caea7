"""`--archive` writes each event exactly once, whatever happens to the process or the disk."""

import gzip
import os
import random
import resource
import shutil
import stat
import subprocess
import threading

import pytest
from support.archives import Archive, ids_in, warnings
from support.world import PROGRAMS, World, wait_until

from fluent_input_userevents.checkpoint.checkpoint import Checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


@pytest.fixture
def strict_umask():
    before = os.umask(0o077)
    yield
    os.umask(before)


def test_a_private_file_for_each_log_and_day(archive, world, strict_umask):
    stored = world.spread(300, over=HOUR) + world.spread(5, over=HOUR, log="admin")
    result = world.collect("--archive", archive.path, "--log", "user,admin")
    assert (result.out, result.err, archive.held) == (b"", "", sorted(stored))
    day = format_time(world.now)[:10]
    assert {
        file.name: stat.S_IMODE(file.stat().st_mode) for file in archive.path.glob("*.ndjson")
    } == {
        f"user-{day}.ndjson": 0o640,
        f"admin-{day}.ndjson": 0o640,
    }
    late = world.add([world.now - 5 * HOUR])
    world.run("verify", *world.common, "--repair", "--archive", archive.path)
    assert archive.held == sorted(stored + late)


@pytest.mark.parametrize("kills", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_any_number_of_kills(live, kills):
    archive = Archive(live)
    stored, chance = live.spread(1750 * kills, over=20 * DAY), random.Random(5)
    options = [*live.common, "--since", "21d", "--archive", archive.path]
    for _ in range(kills):
        before = archive.content
        process = live.start("collect", *options)
        wait_until(
            lambda b=before, p=process: len(archive.content) > len(b) or p.poll() == 0, "more"
        )
        threading.Event().wait(chance.uniform(0, 0.01))
        process.kill()
        process.wait()
        assert archive.content.startswith(before[: before.rfind(b"\n") + 1])
    live.run("collect", *options)
    assert archive.held == sorted(stored)
    assert live.state.counters.delivered == len(stored)


def test_lines_beyond_the_ledger_and_half_a_line(archive, world):
    stored = world.spread(100, over=HOUR, ago=HOUR)
    world.collect("--archive", archive.path)
    stored += world.spread(100, over=30 * MINUTE)
    (file,) = archive.path.glob("*.ndjson")
    with file.open("ab") as end:
        end.write(world.run("export", *world.common, "--since", "40m").out[:-5000])
    world.collect("--archive", archive.path)
    assert archive.held == sorted(stored)


def test_a_full_disk(live):
    archive = Archive(live)
    stored = live.spread(2500, over=HOUR)
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000,) * 2)}
    for _ in range(2):
        assert (
            "Free some space"
            in live.run_process(
                "collect", *live.common, "--archive", archive.path, code=5, **full
            ).err
        )
        assert 998_000 < len(archive.content) <= 1_000_000 and archive.held
    live.collect("--archive", archive.path)
    assert archive.held == sorted(stored)


@pytest.mark.parametrize("runs_while_full", [1, 2])
def test_a_disk_that_fills_just_before_a_newline(live, runs_while_full):
    archive = Archive(live)
    stored = live.spread(2000, over=HOUR)
    size = live.run("export", *live.common).out.index(b"\n", 1_000_000)
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}
    for _ in range(runs_while_full):
        live.run_process("collect", *live.common, "--archive", archive.path, code=5, **full)
        assert archive.content.endswith(b"}")
    live.collect("--archive", archive.path)
    assert archive.held == sorted(stored) and "Intact" in archive.verify().text


def test_a_day_that_is_already_compressed_is_not_written_to_again(archive, world):
    stored = world.spread(5, over=HOUR)
    world.collect("--archive", archive.path)
    (file,) = archive.path.glob("*.ndjson")
    file.with_suffix(".ndjson.gz").write_bytes(gzip.compress(file.read_bytes()))
    os.remove(file)
    stored += world.spread(5, over=HOUR)
    world.collect("--archive", archive.path)
    assert not file.exists() and archive.held == sorted(stored)


def test_what_would_spoil_an_archive_is_refused(live):
    archive = Archive(live)
    live.spread(5, over=HOUR)
    assert "Cannot write to" in live.collect("--archive", live.key_file / "below", code=5).err
    running = live.start("collect", *live.common, "--archive", archive.path, "--follow")
    wait_until(lambda: archive.path.exists() and archive.content, "the first poll")
    elsewhere = ["--archive", archive.path, "--checkpoint-dir", live.home / "second"]
    assert "Another collector" in live.collect(*elsewhere, code=5).err
    running.kill()
    running.wait()
    with World(live.home / "other", live.clock, "globex", seed=2) as other:
        other.spread(5, over=HOUR)
        assert "Use another --archive" in other.collect("--archive", archive.path, code=2).err
    assert archive.held == sorted(live.stored["user"])


@pytest.mark.parametrize("days_ago", [0, 1])
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_a_file_that_is_saved_without_its_last_newline(archive, caplog, days_ago, has_checkpoint):
    archive.fill(2)
    file = archive.file(days_ago)
    file.write_bytes(file.read_bytes().rstrip())
    if not has_checkpoint:
        archive.lose_checkpoint()
    archive.fill(1, compress_after="1h")
    assert archive.held == archive.at_rsa and len(archive.files) == 2
    assert not warnings(caplog)


@pytest.mark.skipif(
    os.geteuid() == 0 and not shutil.which("setpriv"), reason="setpriv is not on PATH"
)
def test_read_only_days_and_lost_and_found(live):
    archive = Archive(live)
    for days in (9, 2, 0):
        live.service_clock.shift = -days * DAY
        live.spread(5, over=HOUR)
        archive.collect(compress_after="never")
    for file in archive.files[:2]:
        file.chmod(0o440)
    (archive.path / "lost+found").mkdir(mode=0)
    archive.lose_checkpoint()
    live.spread(5, over=MINUTE)

    def run(*arguments):
        """Without root's power to ignore permissions."""
        powerless = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
        command = [PROGRAMS / "userevents", *arguments, *live.common]
        command = [*powerless, *command] if os.geteuid() == 0 else command
        return subprocess.run(command, env=live.environment(), capture_output=True, text=True)

    assert run("collect", "--archive", archive.path).returncode == 0
    assert archive.held == archive.at_rsa
    assert archive.files[0].suffix == ".gz" and archive.files[0].stat().st_mode & 0o777 == 0o440
    assert "Complete" in run("verify", "--against", archive.path).stdout
    archive.file().chmod(0o440)
    live.spread(5, over=MINUTE)
    refused = run("collect", "--archive", archive.path)
    assert refused.returncode == 5 and archive.file().name in refused.stderr


@pytest.mark.parametrize("shift", [-10 * DAY, 10 * DAY])
def test_files_are_named_by_the_clock_of_rsa(archive, world, shift):
    world.service_clock.shift = shift
    archive.fill(1, keep="7d")
    assert archive.files == [archive.file()]
    world.service_clock.shift, world.clock.ms = 0, world.now
    archive.collect(keep="7d")
    assert archive.held == archive.at_rsa


def test_half_a_line_that_was_compressed_by_hand_and_unpacked_again(archive, world, caplog):
    archive.fill(1)
    plain, compressed = archive.file(), archive.file().with_suffix(".ndjson.gz")
    text = plain.read_bytes() + b'{"eventId": "1'
    compressed.write_bytes(gzip.compress(text))
    plain.unlink()
    archive.collect()
    plain.write_bytes(text)
    compressed.unlink()
    archive.fill(1)
    assert archive.held == archive.at_rsa and not warnings(caplog)


def test_a_file_that_is_moved_away_between_two_pages_is_not_written_to(archive, world, monkeypatch):
    world.spread(500, over=HOUR)
    moved, record = world.home / "moved.ndjson", Checkpoint.record

    def move_once(checkpoint, events):
        record(checkpoint, events)
        if not moved.exists():
            archive.file().rename(moved)

    monkeypatch.setattr(Checkpoint, "record", move_once)
    archive.collect()
    assert archive.held and sorted(ids_in(moved) + archive.held) == archive.at_rsa
    assert archive.problems == {archive.file().name: "is gone"}


def test_beside_an_adapters_pipe_nothing_is_cut_or_left_out(archive, world):
    world.add([world.now - HOUR], eventDescription="long " * 1000, eventCode="1")
    world.add([world.now - HOUR], eventCode="2")
    limits = ["--line-limit", "4000", "--exclude-code", "2", "--omit-field", "userId"]
    options = [*world.common, "--archive", archive.path, *limits]
    (piped,) = world.run(*options, program="fluent-input-userevents").records
    assert "truncated" in piped and "userId" not in piped
    assert archive.content == world.run("export", *world.common).out
