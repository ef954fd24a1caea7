"""Kills, stops, closed pipes and full disks, in real processes."""

import errno
import os
import random
import resource
import select
import signal
import socket
import threading
from collections import Counter

import pytest
from msgspec.json import Encoder
from support.faults import answer, stall
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.errors import OutputError
from fluent_input_userevents.outputs.streams import open_stream
from fluent_input_userevents.times import DAY, HOUR, SECOND


def test_twice_delivers_nothing_twice_and_says_nothing(world):
    stored = world.spread(450, over=HOUR)
    assert (world.collect().ids, world.collect().ids) == (stored, [])
    world.service_clock.shift = 5 * SECOND
    new = world.spread(3, over=SECOND)
    third = world.collect()
    assert (third.ids, third.err) == (new, "")


@pytest.mark.parametrize("to_file", [False, True])
@pytest.mark.parametrize(
    ("count", "days", "kill_after"),
    [
        (3000, 5, (1, 7, 8)),
        pytest.param(12_000, 20, (1, 2, 11, 12, 13, 14, 15, 16), marks=pytest.mark.slow),
    ],
)
def test_sigkill_at_any_moment_repeats_at_most_a_page(live, to_file, count, days, kill_after):
    stored = live.spread(count, over=days * DAY)
    chance, seen, file = random.Random(3), Counter(), live.home / "events"
    for requests in (*kill_after, None):
        countdown = iter(range(requests or -1, -(10**6), -1))
        with file.open("wb") as output:
            options = {"stdout": output} if to_file else {}
            process = live.start("collect", *live.common, "--since", f"{days}d1h", **options)
        kill = threading.Timer(chance.uniform(0, 0.004), process.kill)
        live.tenant.before_page = lambda _, n=countdown, kill=kill: next(n) == 1 and kill.start()
        written = process.communicate()[0] or file.read_bytes()
        delivered = ids(parse_lines(written[: written.rfind(b"\n") + 1]))
        assert sum(key in seen for key in delivered) <= 200
        seen.update(delivered)
    assert set(seen) == set(stored)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("fault", [None, stall, answer(429, Retry_After="40")])
def test_following_stops_cleanly_whatever_it_waits_for(live, how, fault):
    stored = live.spread(5, over=HOUR)
    interval = "0.05s" if fault else "1h"
    process = live.start("collect", *live.common, "--follow", "--interval", interval)
    assert ids(parse_lines(b"".join(process.stdout.readline() for _ in stored))) == stored
    assert b"starting a new checkpoint" in process.stderr.readline()
    assert b"caught up" in process.stderr.readline()
    if fault:
        live.tenant.faults.append(fault)
        wait_until(lambda: not live.tenant.faults, "the next poll")
    process.send_signal(how)
    out, err = process.communicate(timeout=10)
    assert (out, err, process.returncode) == (b"", b"", 0)
    assert live.state.counters.delivered == 5


def test_an_interrupted_export_does_not_pass_for_whole(live):
    live.tenant.faults.append(stall)
    process = live.start("export", *live.common)
    wait_until(lambda: live.tenant.requests, "a request")
    process.send_signal(signal.SIGINT)
    assert b"incomplete" in process.communicate(timeout=10)[1]
    assert process.returncode == 130


def test_a_time_limit_stops_early_and_the_next_run_goes_on(world):
    stored = world.spread(3000, over=20 * HOUR)
    world.tenant.before_page = lambda query: world.wait(SECOND)
    first = world.collect("--time-limit", "10s", "--concurrency", "1")
    world.tenant.before_page = lambda query: None
    assert 0 < len(first.ids) < len(stored)
    assert first.ids + world.collect().ids == stored


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_a_reader_that_leaves_without_reading(live, kind):
    stored = live.spread(20, over=HOUR)
    ours, theirs = os.pipe() if kind == "pipe" else [s.detach() for s in socket.socketpair()]
    process = live.start("collect", *live.common, stdout=theirs)
    os.close(theirs)
    select.select([ours], [], [], 30)
    os.close(ours)
    err = process.communicate(timeout=10)[1].decode()
    assert process.returncode == 5
    assert "reader closed" in err and "Traceback" not in err
    assert live.collect().ids == stored


def test_following_ends_when_its_reader_has_gone(live):
    process = live.start("collect", *live.common, "--follow", "--interval", "0.05s")
    process.stdout.close()
    assert process.wait(10) == 5


def limit_files_to(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_disk_that_fills_under_the_output_leaves_whole_lines(live):
    stored, file = live.spread(2000, over=HOUR), live.home / "events"
    with file.open("ab") as output:
        failed = live.run_process(
            "collect", *live.common, stdout=output, preexec_fn=limit_files_to(900_000), code=5
        )
        assert "Cannot write events" in failed.err
        live.collect(stdout=output)
    assert ids(parse_lines(file.read_bytes())) == stored


def test_a_disk_that_fills_under_the_checkpoint_repeats_one_page(live):
    stored = live.spread(6000, over=HOUR)
    failed = live.run_process("collect", *live.common, preexec_fn=limit_files_to(600_000), code=6)
    assert "Cannot write the checkpoint" in failed.err
    assert failed.ids
    delivered = failed.ids + live.collect().ids
    assert set(delivered) == set(stored)
    assert len(delivered) <= len(stored) + 200


def test_a_page_that_cannot_be_synced_is_not_recorded(world, monkeypatch):
    stored, file, synced = world.spread(300, over=HOUR), world.home / "events", []

    def sync_once(descriptor):
        if synced:
            raise OSError(errno.EIO, "Input/output error")
        synced.extend(ids(parse_lines(file.read_bytes())))

    monkeypatch.setattr(os, "fdatasync", sync_once, raising=False)
    with file.open("wb") as output, pytest.raises(OutputError, match="Input/output error"):
        stream = open_stream(output.fileno(), Lifetime(world.clock))
        world.poll(sink=lambda records: stream.write(Encoder().encode_lines(records)))
    assert synced == stored[:200]
    assert ids(world.poll()) == stored[200:]


def test_half_a_line_from_a_crash_does_not_spoil_the_next(world):
    stored, file = world.spread(3, over=HOUR), world.home / "events"
    file.write_bytes(b'{"eventId":"1","eventLo')
    with file.open("ab") as output:
        world.collect(stdout=output)
    assert ids(parse_lines(file.read_bytes().partition(b"\n")[2])) == stored


@pytest.mark.parametrize("rotate", [os.remove, lambda file: file.rename(f"{file}.1")])
def test_a_file_that_is_rotated_away_ends_the_run(live, rotate):
    first, file = live.spread(5, over=HOUR), live.home / "events"
    with file.open("ab") as output:
        process = live.start(
            "collect", *live.common, "--follow", "--interval", "0.05s", stdout=output
        )
    wait_until(
        lambda: live.path.exists() and live.state.counters.delivered == len(first), "the first poll"
    )
    rotate(file)
    later = live.spread(5, over=HOUR)
    assert "--archive" in process.communicate(timeout=20)[1].decode()
    assert process.returncode == 5
    assert live.collect().ids == later


def test_a_file_that_is_truncated_gets_no_hole(live):
    first, file = live.spread(5, over=HOUR), live.home / "events"
    with file.open("wb") as output:
        live.start("collect", *live.common, "--follow", "--interval", "0.05s", stdout=output)
    wait_until(
        lambda: live.path.exists() and live.state.counters.delivered == len(first), "the first poll"
    )
    os.truncate(file, 0)
    later = live.spread(5, over=HOUR)
    wait_until(lambda: live.state.counters.delivered == 10, "the next poll")
    assert ids(parse_lines(file.read_bytes())) == later


def test_a_closed_stdout_is_refused(live):
    live.spread(3, over=HOUR)
    assert (
        "closed"
        in live.run_process(
            "collect", *live.common, stdout=None, preexec_fn=lambda: os.close(1), code=5
        ).err
    )


def test_of_two_copies_one_works_and_the_other_leaves(live):
    stored = live.spread(300, over=HOUR)
    live.tenant.before_page = lambda query: live.tenant.released.wait(30)
    copies = [live.start("collect", *live.common) for _ in range(2)]
    (left,) = wait_until(lambda: [each for each in copies if each.poll() is not None], "one to go")
    live.tenant.released.set()
    (worked,) = set(copies) - {left}
    assert ids(parse_lines(worked.communicate()[0])) == stored
    out, err = left.communicate()
    assert (out, left.returncode, worked.returncode) == (b"", 6, 0)
    assert b"Another collector" in err
