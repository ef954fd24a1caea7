"""The Python API."""

import json
import logging
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support.faults import answer
from support.receiver import Receiver
from support.routes import Routes, collector, statuses
from support.world import REPOSITORY, ids

import fluent_input_userevents as package
from fluent_input_userevents import CheckpointError, CredentialsError, UsageError, read_events
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


def polled(program, **arguments):
    return [id_ for batch in program.poll(**arguments) for id_ in ids(batch)]


def one_run(world, **arguments):
    with collector(world, **arguments) as program:
        return polled(program)


def test_the_public_names():
    errors = {"Error", "UsageError", "CredentialsError", "ServiceError", "CheckpointError"}
    assert set(package.__all__) == {"Collector", "read_events", *errors}


def test_each_event_comes_once_and_late_ones_too(world):
    stored = world.spread(450, over=30 * DAY)
    assert one_run(world, since="all") == stored
    with collector(world, since="all") as program:
        for ago in (MINUTE, 3 * HOUR, 20 * DAY):
            world.wait(HOUR)
            late = world.add([world.now - ago])
            assert polled(program) == late and polled(program) == []


@pytest.mark.parametrize("error", [ConnectionRefusedError("down"), KeyError(1), UsageError("own")])
def test_the_callers_exception_passes_through_and_the_batch_comes_again(world, error):
    stored, got = world.spread(450, over=HOUR), []
    with pytest.raises(type(error)) as raised, collector(world) as program:
        for batch in program.poll():
            if got:
                raise error
            got += ids(batch)
    assert raised.value is error and got + one_run(world) == stored


def test_a_poll_that_was_left_repeats_its_last_batch_and_cannot_record_it_later(world):
    stored = world.spread(450, over=HOUR)
    with collector(world) as program:
        left = program.poll()
        first = next(left)
        again = program.poll()
        assert next(again) == first and list(left) == []
    assert list(again) == [] and one_run(world) == stored
    with pytest.raises(UsageError, match="closed"):
        program.poll()


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_records_are_the_commands_and_the_caller_may_change_them(live, format):
    live.spread(450, over=HOUR)
    expected = live.run("export", "--key-file", live.key_file, "--format", format).records
    options = {"key": live.key_file.read_text(), "format": format, "ca_file": live.ca_file}

    def spoil(record):
        kept = json.dumps(record)
        for part in [record, *(each for each in record.values() if isinstance(each, dict))]:
            part.clear()
            part["mine"] = object()
        return json.loads(kept)

    assert list(map(spoil, read_events(**options))) == expected
    with collector(live, key_file=None, **options) as program:
        assert [spoil(record) for batch in program.poll() for record in batch] == expected
        assert polled(program) == []


@pytest.mark.parametrize("limit", [30, "30s", timedelta(seconds=30)])
def test_a_time_limit_ends_one_poll_and_repeats_nothing(world, limit):
    stored, got = world.spread(1000, over=HOUR), []
    with collector(world) as program:
        for batch in program.poll(time_limit=limit):
            got += ids(batch)
            world.wait(MINUTE)
        assert 0 < len(got) < len(stored) and got + polled(program) == stored


def test_until_leaves_later_events_to_a_later_run(world):
    early, later = world.spread(5, over=HOUR, ago=5 * DAY), world.spread(5, over=HOUR, ago=3 * DAY)
    until = format_time(world.now - 4 * DAY)
    for expected in (early, [], []):
        assert one_run(world, since="7d" if expected else "all", until=until) == expected
        world.wait(2 * DAY)
    assert one_run(world) == later


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"key_file": None}, "either key_file"),
        ({"key": "{}"}, "either key_file"),
        ({"key_file": None, "key": "nonsense"}, "key="),
        ({"key_file": None, "key": {"accessID": "1"}}, "key must be text"),
        ({"key_file": "absent.key"}, "Cannot read"),
        ({"key_file": 5}, "key_file must be a path"),
        ({"checkpoint_dir": ""}, "checkpoint_dir must be a path"),
        ({"since": "yesterday"}, "not a time"),
        ({"since": "2099-01-01"}, "in the future"),
        ({"since": "1h", "until": "2h"}, "before it starts"),
        ({"log": "all"}, "user"),
        ({"log": ["user"]}, "log must be text"),
        ({"format": "csv"}, "raw, ecs, ocsf"),
        ({"url": "http://example.com"}, "https"),
        ({"ca_file": "absent.pem"}, "absent.pem"),
    ],
)
def test_a_mistake_is_refused_when_the_collector_is_made(world, arguments, words):
    with pytest.raises(UsageError, match=words):
        collector(world, **arguments)
    assert not world.directory.exists() and not world.tenant.requests


def test_a_key_in_place_of_its_path_names_the_argument_and_is_not_shown(world):
    for call in (lambda text: collector(world, key_file=text), lambda t: next(read_events(t))):
        with pytest.raises(UsageError, match=r"^key_file takes a path.* key=\.$"):
            call(world.key_file.read_text())


@pytest.mark.parametrize("limit", [0, -1, "soon", []])
def test_a_wrong_time_limit_is_refused(world, limit):
    with collector(world) as program, pytest.raises(UsageError, match="above zero"):
        program.poll(time_limit=limit)


def test_the_checkpoints_faults_are_checkpoint_errors(world):
    with collector(world) as program:
        polled(program)
        with pytest.raises(CheckpointError, match="already running"):
            collector(world)
    with pytest.raises(CheckpointError, match="belongs to the tenant"):
        collector(world, key_file=world.new_key("other.key", customer="globex"))
    (world.directory / "user-python.sqlite").write_text("damaged" * 100)
    with pytest.raises(CheckpointError, match="damaged"):
        collector(world)


def test_a_refusal_is_raised_and_shows_in_status(world):
    with collector(world) as program:
        world.tenant.fault_for = lambda request: answer(403, b"{}")
        with pytest.raises(CredentialsError):
            polled(program)
        assert world.run("status", *world.common).text.startswith("Failing: ")
        world.tenant.fault_for = lambda request: None
        assert world.spread(3, over=HOUR) == polled(program)


@pytest.mark.parametrize("other", ["forward", "archive", "stdout"])
@pytest.mark.parametrize("is_first", [True, False])
def test_it_takes_nothing_from_another_destination_nor_gives(world, other, is_first):
    with Receiver() as receiver:
        routes = Routes(world, receiver)
        runs = [routes.python, getattr(routes, other)][:: 1 if is_first else -1]
        for _ in range(2):
            stored = routes.new_events()
            assert [run() for run in runs] == [stored, stored]


def test_status_verify_and_rewind_cover_it(world):
    stored = world.spread(30, over=5 * DAY)
    one_run(world, since="all")
    assert [(each["destination"], each["delivered"]) for each in statuses(world)] == [
        ("python", 30)
    ]
    late = world.add([world.now - 4 * DAY])
    assert world.run("verify", *world.common, "--resend", "--json", code=1).json["missing"] == 1
    assert one_run(world) == late
    world.run("rewind", *world.common, "--to", "all")
    assert sorted(one_run(world)) == sorted(stored + late)
    world.run("verify", *world.common)


def test_it_works_in_any_thread_and_leaves_nothing_behind(world):
    def process_state():
        ours = logging.getLogger("fluent_input_userevents")
        handlers = [*map(signal.getsignal, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))]
        threads = {each for each in threading.enumerate() if "_work" in each.name}
        return handlers, [*ours.handlers], ours.level, threads

    stored, before = world.spread(900, over=HOUR), process_state()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as another:
        program = one.submit(collector, world).result()
        assert another.submit(polled, program).result() == stored
    assert process_state() != before
    program.close()
    assert process_state() == before


def example(page, number):
    return re.findall(r"```python\n(.*?)```", (REPOSITORY / page).read_text(), re.S)[number]


def test_the_readmes_lines(live):
    stored, lines = live.spread(3, over=HOUR), example("README.md", 0)
    script = f"def send(batch): print(*(each['eventId'] for each in batch))\n{lines}"
    command = [sys.executable, "-c", script]
    out = subprocess.check_output(command, cwd=live.home, env=live.environment(), text=True)
    assert out.split() == stored


def test_the_scheduled_job_survives_a_sink_that_fails(live):
    stored, got, answers = live.spread(450, over=DAY), [], [200, 503]

    class Sink(BaseHTTPRequestHandler):
        def do_POST(self):
            batch = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = answers.pop(0) if answers else 200
            got.extend(record["event"]["id"] for record in batch if status == 200)
            self.send_response(status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Sink) as sink:
        threading.Thread(target=sink.serve_forever, args=(0.01,), daemon=True).start()
        env = live.environment(
            RSA_KEY=live.key_file.read_text(),
            RSA_STATE=live.directory,
            SINK_URL=f"http://127.0.0.1:{sink.server_port}",
        )
        job = [sys.executable, "-c", example("docs/python.md", 0)]
        assert [subprocess.run(job, env=env).returncode for _ in range(2)] == [1, 0]
        sink.shutdown()
    assert got == stored
