"""The two adapters, run as their hosts run them."""

import json
import os
import select
import signal
import socket
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest
from support.faults import stall
from support.receiver import Receiver
from support.shippers import free_port
from support.world import PROGRAMS, ids, parse_lines, wait_until

from fluent_input_userevents.times import HOUR, MINUTE, SECOND

FLUENT = {"program": "fluent-input-userevents"}
VECTOR = {"program": "vector-exec-userevents"}


def test_fluent_writes_ascii_and_is_silent_when_healthy(world):
    stored = world.add([world.now - HOUR], userId="José 佐藤 😀")
    result = world.run(*world.common, **FLUENT)
    assert result.out.isascii() and result.err == ""
    assert (result.ids, result.records[0]["userId"]) == (stored, "José 佐藤 😀")


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
@pytest.mark.parametrize(
    ("members", "truncated"),
    [
        ({"userId": "😀" * 9000, "deviceName": "d" * 300}, ["userId"]),
        ({"userId": "u" * 20_000, "more": {"text": ["t" * 30_000]}}, ["userId", "more.text.0"]),
        ({"numbers": list(range(9000))}, ["numbers"]),
        ({f"member{n}": n for n in range(3000)}, ["record"]),
    ],
)
def test_a_long_event_is_cut_and_says_where(world, format, members, truncated):
    stored = world.spread(2, over=MINUTE, ago=2 * HOUR) + world.add([world.now - HOUR], **members)
    result = world.collect("--line-limit", "16000", "--format", format)
    records = [record.get("rsa") or record.get("unmapped") or record for record in result.records]
    assert ids(records) == stored
    assert [record.get("truncated") for record in records] == [None, None, truncated]
    assert 15_900 < len(result.out.splitlines(keepends=True)[-1]) <= 16_000


@pytest.mark.slow
def test_fluent_records_nothing_once_told_to_stop(live):
    stored = live.spread(1000, over=HOUR)
    process = live.start(*live.common, **FLUENT)
    select.select([process.stdout], [], [], 30)
    process.terminate()
    assert process.communicate(timeout=10)[0]  # read and thrown away, as Fluent Bit does
    assert process.returncode == 0
    assert live.run(*live.common, **FLUENT).ids == stored


@pytest.mark.parametrize("program", [FLUENT, VECTOR])
def test_an_adapter_does_not_outlive_its_parent(live, program):
    live.tenant.fault_for = lambda request: stall
    command = ["sh", "-c", '"$@" & wait', "sh", PROGRAMS / program["program"], *live.common]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=live.environment()) as parent:
        wait_until(lambda: live.tenant.requests, "a request")
        parent.kill()
        assert select.select([parent.stdout], [], [], 10)[0]
        assert os.read(parent.stdout.fileno(), 1) == b""  # the last writer has gone


@pytest.mark.parametrize("mistake", [["--key-file", "absent"], ["--since", "absent"], ["--absent"]])
def test_failures_reach_a_log_file_and_a_forward_input(world, mistake):
    file = world.home / "logs/collector.log"
    with Receiver() as receiver:
        options = ["--log-file", file, "--log-forward", receiver.address]
        assert world.run(*world.common, *mistake, *options, code=2, **FLUENT).out == b""
        ((tag, forwarded),) = wait_until(lambda: receiver.messages, "the message")
    assert (tag, forwarded) == ("userevents.log", json.loads(file.read_text()))
    assert forwarded["level"] == "error" and mistake[0] in forwarded["message"]


def test_diagnostics_that_cannot_be_written_do_not_stop_events(world):
    stored = world.spread(3, over=HOUR)
    with Receiver() as receiver:
        options = ["--log-file", world.key_file / "log", "--log-forward", receiver.address, "-v"]
    assert world.run(*world.common, *options, **FLUENT).ids == stored


def test_vector_streams_until_it_is_stopped(live):
    live.service_clock.shift = 10 * MINUTE
    process = live.start(*live.common, "--interval", "0.05s", **VECTOR)
    for _ in range(2):
        new = live.spread(1, over=HOUR)
        assert ids(parse_lines(process.stdout.readline())) == new
    process.send_signal(signal.SIGTERM)
    out, err = process.communicate(timeout=10)
    warning, _, caught_up = parse_lines(err)
    assert "caught up" in caught_up["message"]
    assert (out, process.returncode, warning["level"]) == (b"", 0, "warning")
    assert live.run(*live.common, "--once", **VECTOR).ids == []


def test_vector_reports_even_bad_usage_as_json(world):
    assert json.loads(world.run("--interval", code=2, **VECTOR).err)["level"] == "error"


PACED = ("--shipper", "fluent-bit", "--interval", "5m")


def seconds_taken(world, *arguments, **options):
    started = world.now
    result = world.run(*world.common, *arguments, **FLUENT, **options)
    return result, (world.now - started) / SECOND


def test_with_a_shipper_named_it_polls_at_once_and_then_waits_out_the_interval(world):
    stored, asked_at = world.spread(3, over=HOUR), set()
    world.tenant.before_page = lambda query: asked_at.add(world.now)
    started = world.now
    result, seconds = seconds_taken(world, *PACED)
    assert result.ids == stored and asked_at == {started}
    assert 240 < seconds < 310
    assert seconds_taken(world, "--interval", "5m")[1] < 1


def test_a_backlog_does_not_wait_for_the_interval(world):
    stored = world.spread(4000, over=HOUR)
    world.tenant.before_page = lambda query: world.wait(3 * SECOND)
    first, seconds = seconds_taken(world, *PACED, "--concurrency", "1", "--time-limit", "25s")
    assert 0 < len(first.ids) < 2000 and seconds < 35
    rest, _ = seconds_taken(world, *PACED, "--concurrency", "1")  # It has longer than 25 seconds.
    assert first.ids + rest.ids == stored


def test_a_failure_waits_for_the_interval(world):
    world.key_file.write_text("not a key")
    result, seconds = seconds_taken(world, *PACED, code=2)
    assert "is not a key" in result.err and 240 < seconds < 310


@pytest.mark.parametrize("mistake", [[], ["--env-file", "absent"]], ids=["healthy", "bad usage"])
def test_a_signal_ends_the_wait(live, mistake):
    process = live.start(*live.common, *PACED, *mistake, "-v", **FLUENT)
    assert process.stderr.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.5)
    process.terminate()
    process.communicate(timeout=20)


@pytest.fixture
def own_socket(tmp_path_factory):
    """A mock of Fluent Bit's Forward input, with the options that send to it."""
    path = tmp_path_factory.mktemp("u") / "s"
    with Receiver(socket.AF_UNIX, str(path)) as receiver:
        receiver.path = path
        receiver.options = ["--shipper", "fluent-bit", "--forward", receiver.address]
        yield receiver


def test_with_fluent_bits_socket_it_keeps_running_and_holds_none_of_its_files(live, own_socket):
    reading, writing = os.pipe()
    port = free_port()
    options = [*live.common, *own_socket.options, "--interval", "0.1s", "--metrics", port]
    for_another_receiver = {"USEREVENTS_FORWARD_TLS": "1", "USEREVENTS_FORWARD_SHARED_KEY": "k"}
    process = live.start(*options, env=for_another_receiver, pass_fds=[writing], **FLUENT)
    os.close(writing)
    for _ in range(2):
        live.spread(3, over=SECOND)
        wait_until(lambda: len(own_socket.records) == len(live.stored["user"]), "the events")
    assert sorted(ids(own_socket.records)) == sorted(live.stored["user"])
    assert select.select([reading], [], [], 0)[0] and os.read(reading, 1) == b""
    os.close(reading)
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as reply:
        assert b"userevents_" in reply.read()
    own_socket.path.unlink()
    assert process.communicate(timeout=20)[0] == b"" and process.returncode == 0


@pytest.mark.parametrize("state", ["asking RSA", "awaiting an ack", "refused", "bad usage"])
def test_it_ends_when_fluent_bit_removes_the_socket(live, own_socket, state):
    live.spread(3, over=HOUR)
    mistake = {"refused": ["--key-file", "absent"], "bad usage": ["--absent"]}.get(state, [])
    if state == "asking RSA":
        live.tenant.fault_for = lambda request: stall
    own_socket.replies.append("silence")
    process = live.start(*live.common, *own_socket.options, "--interval", "5m", *mistake, **FLUENT)
    if mistake:
        assert b"error" in process.stderr.readline()
    else:
        wait_until(
            lambda: live.tenant.requests if state == "asking RSA" else own_socket.sizes, "it"
        )
    assert process.poll() is None
    own_socket.path.unlink()
    process.communicate(timeout=9)
    assert mistake or live.state.counters.delivered == 0


def test_with_the_socket_it_has_no_time_limit(world, own_socket):
    started = world.now
    world.tenant.before_page = lambda query: (
        world.now > started + HOUR and own_socket.path.unlink(missing_ok=True)
    )
    result = world.run(*world.common, *own_socket.options, "--interval", "4m", **FLUENT)
    assert not own_socket.path.exists() and result.err.count("caught up") == 1


def test_without_its_socket_it_ends_and_complains_only_if_fluent_bit_still_listens(
    world, own_socket, monkeypatch
):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    stopping = ["--shipper", "fluent-bit", "--forward", f"unix:{world.home}/absent"]
    assert world.run(*world.common, *stopping, **FLUENT).err == ""
    own_socket.path.unlink()
    assert "Restart" in world.run(*world.common, *own_socket.options, code=5, **FLUENT).err
    assert not world.tenant.requests


@pytest.mark.parametrize("mistake", [["--key-file", "absent"], ["--absent"]])
def test_a_failure_is_written_for_fluentds_log_only_on_request(world, mistake):
    (record,) = world.run(
        *world.common, *mistake, "--failure-field", "at", code=2, **FLUENT
    ).records
    assert mistake[0] in record["userevents"] and record["at"] == "none"
    assert world.run(*world.common, *mistake, code=2, **FLUENT).out == b""
