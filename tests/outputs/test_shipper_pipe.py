"""Provisional deliveries. The reader here stores lines as late as any shipper may."""

import os
import select
import signal
import subprocess
import threading

import pytest
from support.shippers import RealShipper
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.checkpoint import provisional
from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.formats import converter
from fluent_input_userevents.outputs.lines import LineEncoder, LineOutput
from fluent_input_userevents.outputs.shipper_pipe import STORED_AFTER, Shipper, ShipperPipe
from fluent_input_userevents.outputs.streams import Stream
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, parse_moment

PROGRAMS = ["fluent-input-userevents", "vector-exec-userevents"]
IN_MEMORY = 1200  # lines that the reader loses when it is killed
MAY_REPEAT = 2000  # the last lines before each kill; with several logs, not all in the next run


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("options", [["--take-back", "stop"], ["--log", "user,admin"]], ids=str)
def test_killed_together_with_its_reader(live, program, options):
    expected = live.spread(5000, over=20 * HOUR)
    if "--log" in options:
        expected += live.spread(1000, over=20 * HOUR, log="admin")
    stored, final, runs = set(), set(), []
    for lines in (2500, 2100, 300):
        process = live.start(*live.common, *options, program=program)
        read = [process.stdout.readline() for _ in range(lines)]
        process.kill()
        read = ids(parse_lines(b"".join(read) + process.stdout.read()))
        process.wait()
        stored.update(read[:-IN_MEMORY])
        assert final.isdisjoint(read)
        final.update(read[:-MAY_REPEAT])
        runs.append(read)
    assert live.run("verify", *live.common, "--json", code=1).json["missing"] > 0
    last = live.run(*live.common, *options, program=PROGRAMS[0]).ids
    assert stored | set(last) == set(expected)
    assert len(last) == len(set(last)) and final.isdisjoint(last)
    if "--log" not in options:  # one log sends its repeats first, so they never add up
        seen = set()
        for read in (*runs, last):
            assert sum(each in seen for each in read) <= MAY_REPEAT
            seen.update(read)
    assert live.state.counters.delivered == 5000


@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_nothing_is_sent_again_once_the_reader_has_outlived_it(live, program):
    """Even though the adapter is waiting for RSA meanwhile."""
    live.spread(300, over=HOUR)
    live.tenant.before_page = lambda query: query.number and live.tenant.released.wait(30)
    process = live.start(*live.common, "--concurrency", "1", program=program)
    first = ids(parse_lines(b"".join(process.stdout.readline() for _ in range(200))))
    wait_until(provisional.FinalMark(live.path).read, "the page to become final")
    live.run("verify", *live.common, "--until", "59m")
    process.kill()
    process.wait()
    live.tenant.released.set()
    assert first + live.collect().ids == live.stored["user"]


def test_a_reader_of_whole_blocks_sees_every_line_before_the_pipe_closes(live):
    """Fluentd reads like this, and a line that it still held would be lost in a kill."""
    stored = live.spread(3, over=HOUR)
    options = "--shipper", "fluentd", "--interval", "1h"
    process = live.start(*live.common, *options, program=PROGRAMS[0])
    assert ids(parse_lines(process.stdout.read(8192).strip())) == stored
    assert process.poll() is None


def test_a_reader_that_leaves_at_once_gets_its_lines_again(live):
    stored = live.spread(50, over=HOUR)
    process = live.start(*live.common, program=PROGRAMS[0])
    select.select([process.stdout], [], [], 30)
    os.read(process.stdout.fileno(), 1 << 20)
    process.stdout.close()
    process.wait(20)
    assert live.collect().ids == stored


@pytest.mark.slow
def test_fluents_adapter_makes_nothing_final_once_told_to_stop(live):
    stored = live.spread(50, over=HOUR)
    process = live.start(*live.common, program=PROGRAMS[0])
    assert all(process.stdout.readline() for _ in stored)
    wait_until(lambda: live.state.health.last_success, "the poll")
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=10)
    assert live.run("verify", *live.common, "--json", code=1).json["missing"] == 50
    assert live.run(*live.common, program=PROGRAMS[0]).ids == stored
    counters = live.state.counters
    assert (counters.delivered, counters.resent, counters.late) == (50, 50, 0)


def test_a_file_is_confirmed_at_once(world):
    world.spread(50, over=HOUR)
    with (world.home / "events").open("wb") as file:
        world.run(*world.common, program=PROGRAMS[0], stdout=file)
    assert world.collect(stdout=subprocess.PIPE).ids == []


class Pipe(Stream):
    """Takes every line at once, unless it is told to stall."""

    is_terminal = False

    def __init__(self):
        self.on_write = lambda: None

    def write(self, lines):
        if lines:
            self.on_write()


def deliver(world, shipper, stream):
    """One poll on the virtual clock. Returns the output, as a kill would leave it."""
    lines = LineOutput(stream, LineEncoder(converter("raw"), None))
    output = ShipperPipe(lines, shipper, Lifetime(world.clock))
    with world.collector() as collector:
        output.attach(collector.source, collector.checkpoint)
        for batch in collector.poll(parse_moment("24h")):
            output.write("user", batch)
        output.begin("user")
        collector.checkpoint.save()
    return output


def sent_again(world):
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.forget_unstored(world.clock.monotonic())
    return len(world.poll())


def test_an_event_that_rsa_stores_finer_than_it_shows_is_sent_again_at_once(world):
    """The last event of the batch lies just past a range that ends at the time it shows."""
    world.add([world.now - 3 * DAY + 0.4])
    world.poll("1h")
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.rewind(world.now - 4 * DAY)
    output = deliver(world, Shipper(0, False), Pipe())
    assert sent_again(world) == 1
    output.close()


@pytest.mark.parametrize(("quiet", "again"), [(5 * SECOND, 3000), (2 * MINUTE, 0)])
def test_a_reboot_resends_what_may_have_been_in_the_page_cache(world, monkeypatch, quiet, again):
    world.spread(3000, over=HOUR)
    deliver(world, Shipper(0, False), Pipe()).close()
    world.wait(quiet)
    deliver(world, Shipper(0, False), Pipe()).close()
    assert sent_again(world) == 0
    monkeypatch.setattr(provisional, "boot_id", lambda: "another boot")
    assert sent_again(world) == again


@pytest.mark.parametrize(("needs", "again"), [(0, 1600), (0.75, 4000)])
def test_a_stall_makes_provisional_again_what_the_shippers_queues_may_hold(world, needs, again):
    world.spread(4000, over=HOUR)
    stream, writes = Pipe(), threading.Semaphore(20)
    lines = LineOutput(stream, LineEncoder(converter("raw"), None))
    output = ShipperPipe(lines, Shipper(needs, True), Lifetime(world.clock))

    def stall():
        if not writes.acquire(blocking=False):
            world.wait(10 * SECOND)
            output.review()
            raise TimeoutError

    stream.on_write = stall
    with world.collector() as collector:
        output.attach(collector.source, collector.checkpoint)
        for batch in collector.poll(parse_moment("24h")):
            output.write("user", batch)
        world.wait(5 * SECOND)
        output.review()
        assert provisional.FinalMark(world.path).read() == 20
        with pytest.raises(TimeoutError):
            output.write("user", batch)
    output.close()
    assert sent_again(world) == again


def test_a_log_that_is_attached_again_does_not_wait_for_its_own_lock(world):
    """A run attaches again after a failure, as when the mark could not be written."""
    stored = world.spread(3, over=HOUR)
    output = deliver(world, Shipper(0, False), Pipe())
    with world.collector() as collector:
        again = threading.Thread(
            target=output.attach, args=(collector.source, collector.checkpoint), daemon=True
        )
        again.start()
        again.join(30)
        assert not again.is_alive()
    assert ids(world.poll()) == stored


def test_pacing_keeps_vectors_queues_short(world):
    world.spread(8000, over=HOUR)
    started = world.now
    deliver(world, Shipper(0.75, True), Pipe()).close()
    paced = world.now - started - STORED_AFTER * SECOND
    assert 2.9 * SECOND < paced < 3.5 * SECOND  # four waits of 0.75 s between five bursts


@pytest.mark.integration
def test_fluentd_on_an_earlier_releases_configuration_has_every_line_that_is_final(live):
    live.spread(300, over=HOUR)
    live.tenant.before_page = lambda query: query.number and live.tenant.released.wait(60)
    with RealShipper("fluentd", live, *live.common, "--concurrency", "1") as fluentd:
        fluentd.file.write_text(fluentd.file.read_text().replace("--shipper fluentd", ""))
        fluentd.start()
        wait_until(provisional.FinalMark(live.path).read, "the page to become final")
        fluentd.kill_together()
        live.tenant.released.set()
        fluentd.start()
        fluentd.wait_for(live.stored["user"], seconds=60)
